"""Files that are sent stand in for folders on a disk, and never for each other."""

import pytest

from gasjax.errors import InputError
from gasjax.files import only_these, read_bytes
from gasjax.service.bodies import BookFilesBody


def read(path):
    return read_bytes(path, 100)


def test_a_file_without_a_folder_is_found_in_one_folder_only():
    with only_these({"fills.csv": b"cme", "screen.csv": b""}) as sent:
        assert read("cme/fills.csv") == read("leases/../cme\\fills.csv") == b"cme"
        with pytest.raises(InputError, match=r"fills\.csv: files of this name in two folders"):
            read("ice/fills.csv")
        assert sent.unread == ["screen.csv"]


def test_files_with_their_folders_are_told_apart():
    with only_these({"desk/cme/fills.csv": b"cme", "desk/ice/fills.csv": b"ice"}):
        assert [read(f"desk/{name}/fills.csv") for name in ("cme", "ice")] == [b"cme", b"ice"]
        with pytest.raises(InputError, match="not among the files"):
            read("desk/otc/fills.csv")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "none is a book"),
        (["a.toml", "b.toml"], "each of a.toml, b.toml is a book"),
        (["a.toml", "a.toml"], "2 are named a.toml"),
    ],
)
def test_the_files_hold_one_book(names, message):
    body = BookFilesBody(files=[{"name": name, "text": "leases = []"} for name in names])
    with pytest.raises(InputError, match=message):
        body.check()
