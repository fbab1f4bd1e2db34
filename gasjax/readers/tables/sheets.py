"""CSV and Parquet files, workbooks and pandas objects, all as rows of cells."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import pandas as pd

from gasjax import limits
from gasjax.errors import InputError
from gasjax.files import PathLike, decode, read_bytes
from gasjax.readers.options import ReadOptions, option
from gasjax.readers.products.contracts import Cell

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET = b"PAR1"


class Upload(NamedTuple):
    """A file that is already in memory."""

    name: str
    content: bytes


Readable: TypeAlias = PathLike | Upload | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Sheet:
    """Rows of one width. Row 1 is the first, as in the user's editor."""

    place: str
    """The file and sheet, for messages."""
    name: str
    rows: list[list[Cell]]
    separator: str = ""
    notes: tuple[str, ...] = ()


def source_name(source: Readable) -> str:
    if isinstance(source, pd.Series | pd.DataFrame):
        return source.attrs.get("called", f"the {type(source).__name__}")
    return source.name if isinstance(source, Upload) else str(source)


def load_sheets(source: Readable, options: ReadOptions) -> list[Sheet]:
    name = source_name(source)
    if isinstance(source, pd.Series | pd.DataFrame):
        sheets = [_sheet(name, "", _frame_rows(source))]
    elif not isinstance(source, Upload | str) and not hasattr(source, "__fspath__"):
        raise InputError(f"{name[:40]}: is not a file's path, a Series or a DataFrame.")
    else:
        content = (
            source.content if isinstance(source, Upload) else read_bytes(source, limits.DATA_BYTES)
        )
        if content.startswith(WORKBOOKS):
            sheets = _workbook(name, content)
        elif content.startswith(PARQUET):
            sheets = [_parquet(name, content)]
        else:
            sheets = [_text(name, content, options)]
    if options.sheet is None:
        return sheets
    chosen = [
        sheet for sheet in sheets if sheet.name.casefold() == options.sheet.strip().casefold()
    ]
    if not chosen:
        names = ", ".join(repr(sheet.name) for sheet in sheets if sheet.name) or "no sheets"
        raise InputError(
            f"{name}: no sheet {options.sheet!r}; it has {names}. Change {option('sheet')}."
        )
    return chosen


def _sheet(
    place: str, name: str, rows: list[list[Cell]], separator: str = "", notes: tuple[str, ...] = ()
) -> Sheet:
    width = max([1, *map(len, rows)])
    _check_size(place, width * len(rows))
    padded = [[*map(_tidy, row), *[""] * (width - len(row))] for row in rows]
    return Sheet(place, name, padded, separator, notes)


def _check_size(place: str, cells: int) -> None:
    if cells > limits.CELLS:
        raise InputError(f"{place}: spans more than {limits.CELLS:,} cells. Trim the table.")


def _tidy(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else cell
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[\u2010-\u2015\u2212]", "-", cell)
    return cell.strip()


def _frame_rows(data: pd.Series | pd.DataFrame) -> list[list[Cell]]:
    frame = data.to_frame(data.name or "price") if isinstance(data, pd.Series) else data
    _check_size(source_name(data), frame.size)
    header, rows = list(frame.columns), frame.to_numpy(object).tolist()
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        return [header, *rows]
    keys = frame.index.to_frame().to_numpy(object).tolist()
    names = [name or "" for name in frame.index.names]
    return [names + header, *(key + row for key, row in zip(keys, rows, strict=True))]


def _workbook(name: str, content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(WORKBOOKS[0]):
            _check_archive(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tables = {
            sheet: book.get_sheet_by_name(sheet, load_merged_cells=False).to_python(
                skip_empty_area=False
            )
            for sheet in book.sheet_names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the parser's panics are not Exceptions
        raise InputError(
            f"{name}: is not a workbook that can be read ({str(error)[:80]}). "
            "Save it again as xlsx or CSV, without a password."
        ) from None
    return [_sheet(f"{name}, sheet {sheet!r}", sheet, rows) for sheet, rows in tables.items()]


def _parquet(name: str, content: bytes) -> Sheet:
    from arro3.io import read_parquet

    try:
        if not content.endswith(PARQUET):
            raise ValueError("its end is missing")
        batches = read_parquet(io.BytesIO(content))
        rows: list[list[Cell]] = [list(batches.schema.names)]
        for batch in batches:
            _check_size(name, (len(rows) + batch.num_rows) * batch.num_columns)
            rows += map(list, zip(*(column.to_pylist() for column in batch.columns), strict=True))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the parser's panics are not Exceptions
        raise InputError(
            f"{name}: is not a Parquet file that can be read ({str(error)[:80]}). Save it again."
        ) from None
    # A nested cell is no price, and must not stop the rest from being read.
    plain = [[str(c) if isinstance(c, list | dict | bytes) else c for c in row] for row in rows]
    return _sheet(name, "", plain)


def _check_archive(name: str, content: bytes) -> None:
    """The parser takes memory for every cell up to the farthest, so find that one first."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 8 * limits.DATA_BYTES:
            raise InputError(f"{name}: unpacks to over {limits.DATA_BYTES >> 17} MiB. Trim it.")
        for entry in archive.namelist():
            width = height = 0
            for found in re.finditer(
                rb"""c [^>]*?r=["']([A-Z]{1,3})(\d{1,9})""", archive.read(entry)
            ):
                column = sum((letter - 64) * 26**i for i, letter in enumerate(found[1][::-1]))
                width, height = max(width, column), max(height, int(found[2]))
            _check_size(name, width * height)


def _text(name: str, content: bytes, options: ReadOptions) -> Sheet:
    text, guessed = decode(content, name, options.encoding)
    if text.lstrip()[:1] in ("<", "{") or text.startswith("%PDF") or content[:2] == b"\x1f\x8b":
        raise InputError(f"{name}: is not a table. Give a CSV file, a Parquet file or a workbook.")
    notes = (f"{name}: is not UTF-8, and was read as {guessed}.",) if guessed else ()
    lines = re.split(r"\r\n|\r|\n", text.replace("\0", "").rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines)
    try:
        rows = list(
            csv.reader(
                (line + "\n" for line in lines),
                delimiter=separator,
                skipinitialspace=True,
                strict=False,
            )
        )
    except (csv.Error, TypeError, ValueError) as error:
        raise InputError(
            f"{name}: is not valid CSV ({error}). Check its quotation marks."
        ) from None
    for number, row in enumerate(rows, 1):
        if row and row[-1].count("\n") > 1 and number == len(rows):
            raise InputError(f"{name}, row {number}: a quotation mark is never closed. Close it.")
    return _sheet(name, "", rows, separator, notes)


def _separator(lines: list[str]) -> str:
    """The mark that most rows have alike. A comma comes last, as it may be a decimal one."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[:: len(lines) // 200 + 1]]
    sample = [line.strip(" ") for line in sample if re.search(r"\d", line) or '"' in line] or lines[
        :200
    ]
    shares = {}
    for mark in "\t;|,":
        counts = Counter(line.count(mark) for line in sample if mark in line)
        shares[mark] = max(counts.values(), default=0) / len(sample)
    best = max(shares.values())
    return next(mark for mark, share in shares.items() if share >= 0.6 * best) if best else " "
