"""Waits for files to change."""

import os
import time
from collections.abc import Iterable

from gasjax.files import PathLike

POLL_SECONDS = 0.05
QUIET_SECONDS = 0.2
"""A file that has changed is read once it has been left alone so long, since it may be half
written before that."""

Stamps = dict[str, tuple[int, int, int] | None]
"""What tells one version of each file from the next. A file that is not there has None."""


def stamps_of(files: Iterable[PathLike]) -> Stamps:
    """The files as they are now."""
    return {str(file): _stamp(file) for file in files}


def _stamp(file: PathLike) -> tuple[int, int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def next_change(seen: Stamps) -> Stamps:
    """Wait until some file is not as it was `seen`, and all have come to rest."""
    while (now := stamps_of(seen)) == seen:
        time.sleep(POLL_SECONDS)
    while True:
        time.sleep(QUIET_SECONDS)
        before, now = now, stamps_of(seen)
        if now == before:
            return now
