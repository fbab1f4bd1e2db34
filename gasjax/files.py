"""Users' files and text: reading with a size limit, and writing that never leaves half a file."""

import codecs
import contextlib
import io
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from gasjax.errors import InputError

PathLike = str | os.PathLike[str]
_SENT: ContextVar["Sent | None"] = ContextVar("sent", default=None)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5"]


class Sent:
    """Files that stand in for the disk. One that was sent without a folder may be in any."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._files = files
        self._names = {_whole(name): name for name in files}
        self._read_as: dict[str, str] = {}

    @property
    def unread(self) -> list[str]:
        """The files that nothing has asked for."""
        return [name for name in self._files if name not in self._read_as]

    def content(self, path: PathLike) -> bytes:
        """What the file at this path holds."""
        whole = _whole(path)
        name = self._names.get(whole, os.path.basename(whole))
        if name not in self._files:
            raise InputError(f"{name}: is not among the files that were sent. Choose it with them.")
        # Or one file of trades would be counted twice, in place of another.
        if self._read_as.setdefault(name, whole) != whole:
            raise InputError(
                f"{name}: files of this name in two folders are needed, and one was sent. Choose "
                "the whole folder, or give them different names."
            )
        return self._files[name]


def _whole(path: PathLike) -> str:
    return os.path.abspath(os.fspath(path).replace("\\", "/"))


@contextlib.contextmanager
def only_these(files: Mapping[str, bytes]) -> Iterator[Sent]:
    """Within this, every file is one of these. No disk is read."""
    sent = Sent(files)
    token = _SENT.set(sent)
    try:
        yield sent
    finally:
        _SENT.reset(token)


def _opened(path: PathLike) -> BinaryIO:
    sent = _SENT.get()
    return open(path, "rb") if sent is None else io.BytesIO(sent.content(path))


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with _opened(path) as file:
            content = file.read(limit + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB. Trim the file.")
    return content


def check_writable(path: PathLike, inputs: tuple[PathLike, ...] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder is not writable. Choose another.")
    if target.exists() and any(Path(i).exists() and target.samefile(i) for i in inputs):
        raise InputError(f"{path}: is an input of this run. Choose another name for the output.")


def can_write_in(folder: PathLike) -> bool:
    """Whether files can be made in the folder. It is created if it is not there."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace `path` with `content` in one step, or leave it as it was."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is not a regular file. Name a file to write.")
    scratch = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(scratch, "xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another.") from None
    finally:
        scratch.unlink(missing_ok=True)


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
    marks["utf-16"] = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
    encoding = encoding or next((k for k, v in marks.items() if content.startswith(v)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), None
    except (UnicodeError, LookupError, ValueError):
        if encoding:
            raise InputError(f"{name}: is not {encoding} text. Save it as UTF-8.") from None
    from charset_normalizer import from_bytes

    content = content.removeprefix(codecs.BOM_UTF8)
    guesses = from_bytes(content, cp_isolation=CODE_PAGES)
    likely = [guess for guess in guesses if guess.chaos <= guesses[0].chaos + 0.02]
    western = not likely or any("cp1252" in guess.could_be_from_charset for guess in likely)
    page = "cp1252" if western else likely[0].encoding
    return content.decode(page, "replace"), page


def printable(text: str) -> str:
    """The text without the control characters by which it could drive a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)
