"""Which source this process runs. It is imported with the package, before any other module."""

import hashlib
from pathlib import Path

_FILES = sorted(Path(__file__).parent.rglob("*.py"))


def _digest() -> str:
    digest = hashlib.sha256()
    for path in _FILES:
        digest.update(path.read_bytes())
    return digest.hexdigest()


_AT_IMPORT = _digest()


def loaded_source() -> str | None:
    """A checksum of the running source, or None if the files have changed since the import.

    Modules load on first use, so after an upgrade a process may be running some of each version.
    """
    try:
        return _AT_IMPORT if _digest() == _AT_IMPORT else None
    except OSError:  # an upgrade is under way
        return None
