"""Finds the table in a sheet: its header, its rows of data, and what each column holds."""

import datetime as dt
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.market.hub import Hub
from gasjax.readers.options import ReadOptions, option
from gasjax.readers.products import contracts, periods
from gasjax.readers.tables import cells
from gasjax.readers.tables.sheets import Cell, Sheet

DATE_NAMES = re.compile(r"date|day|time|period|month|deliver|datum|as.?of|expir|last.?trad", re.I)


class Context(NamedTuple):
    """What a file is read with."""

    options: ReadOptions
    hub: Hub
    date: dt.date | None = None
    """The trade date that is wanted."""
    flow: dt.date | None = None
    """The flow day that is valued, where gas is dealt a day ahead. Undated quotes are of then."""
    location: str | None = None
    """The location whose prices are wanted, if they are not the hub's."""
    basis: bool = False
    """Whether those prices are differences from the hub's."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    labels: tuple[Cell, ...]
    """The cells above the data, nearest first."""
    cells: list[Cell]

    def mostly(self, test: Callable[[Cell], Any]) -> bool:
        sample = self.cells[:: len(self.cells) // 300 + 1]
        present = [cell for cell in sample if not cells.is_missing(cell)]
        present = present or [cell for cell in self.cells if not cells.is_missing(cell)][:300]
        return 2 * sum(bool(test(cell)) for cell in present) >= max(len(present), 1)

    def named(self, pattern: str) -> bool:
        """Whether the name, with its words parted by single spaces, is all of the pattern."""
        return (
            re.fullmatch(pattern, " ".join(re.findall(r"[^\W_]+", self.name.lower()))) is not None
        )

    @property
    def holds_days(self) -> bool:
        dated = DATE_NAMES.search(self.name) and self.mostly(cells.serial_day)
        return bool(dated) or self.mostly(cells.as_day)


@dataclass(frozen=True)
class DataTable:
    sheet: Sheet
    context: Context
    numbers: list[int]
    """Each row's number in the sheet."""
    columns: list[Column]
    notes: tuple[str, ...]
    used: dict[str, str] = field(default_factory=dict)
    """What each column has been read as, by its name. A table's parts share it."""

    @property
    def options(self) -> ReadOptions:
        return self.context.options

    @functools.cached_property
    def dated(self) -> list[Column]:
        return [column for column in self.columns if column.holds_days]

    @functools.cached_property
    def monthly(self) -> list[Column]:
        return [c for c in self.columns if c not in self.dated and c.mostly(contracts.as_month)]

    @functools.cached_property
    def amounts(self) -> list[Column]:
        rest = [c for c in self.columns if c not in self.dated and c not in self.monthly]
        return [column for column in rest if column.mostly(cells.looks_numeric)]

    def where(self, kept: list[bool]) -> "DataTable":
        def pick(values: list[Any]) -> list[Any]:
            return [value for value, keep in zip(values, kept, strict=True) if keep]

        columns = [replace(column, cells=pick(column.cells)) for column in self.columns]
        return replace(self, numbers=pick(self.numbers), columns=columns)

    def refuse(self, row: int, column: Column, problem: str) -> NoReturn:
        cell = str(column.cells[row])[:40]
        raise InputError(
            f"{self.sheet.place}, row {self.numbers[row]}, {column.name[:60]}: {cell!r} {problem}"
        )

    def days(self, column: Column) -> Days:
        self.used[column.name] = "dates"
        found = [cells.as_day(cell) or cells.serial_day(cell) for cell in column.cells]
        unordered = {row: day for row, day in enumerate(found) if isinstance(day, cells.Unordered)}
        day_first = self._day_first(column, unordered) if unordered else False
        for row, (first, second, year, _) in unordered.items():
            found[row] = cells.make_day(year, *((second, first) if day_first else (first, second)))
        if None in found:
            hint = (
                f", or change {option('day_first')}" if self.options.day_first is not None else ""
            )
            self.refuse(found.index(None), column, f"is not a date. Write it as 2007-04-01{hint}.")
        return np.array(found, "M8[D]")

    def _day_first(self, column: Column, dates: dict[int, cells.Unordered]) -> bool:
        if self.options.day_first is not None:
            return self.options.day_first
        proofs = [[row for row, day in dates.items() if day[side] > 12] for side in (0, 1)]
        if all(proofs):
            rare, common = sorted(proofs, key=len)
            other = self.numbers[common[0]]
            self.refuse(
                rare[0], column, f"has day and month in another order than row {other}. Use one."
            )
        doubtful = [row for row, day in dates.items() if day.first != day.second and not day.dotted]
        if doubtful and not any(proofs):
            self.refuse(
                doubtful[0],
                column,
                f"could have the day or the month first. Set {option('day_first')}.",
            )
        return not proofs[1]

    def months(self, column: Column, dealt: Days | None = None) -> Days:
        """A year of one digit is near the row's trade date, or else the one that is wanted."""
        self.used[column.name] = "delivery months"
        near = [self.context.date] * len(column.cells) if dealt is None else dealt.tolist()
        found = [contracts.as_month(*pair) for pair in zip(column.cells, near, strict=True)]
        if None in found:
            self.refuse(found.index(None), column, "is not a delivery month. Write it as 2007-04.")
        return np.array(found, "M8[M]")

    def prices(self, columns: list[Column], like: list[Column] | None = None) -> list[np.ndarray]:
        """The columns' numbers, with NaN for a missing one. Some exports write 0 for that.

        They have the decimal mark of the columns `like`, by default their own.
        """
        decimal = self.options.decimal or self._decimal(like or columns)
        found = []
        for column in columns:
            known = {cell: cells.as_number(cell, decimal) for cell in set(column.cells)}
            values = [known[cell] for cell in column.cells]
            if None in values:
                self.refuse(
                    values.index(None), column, "is not a price. Correct it, or leave it empty."
                )
            found.append(np.array(values, float))
        return found

    def _decimal(self, columns: list[Column]) -> str:
        """A comma or a point, by the cells that leave no doubt. Mixed marks must be thousands."""
        if not any(isinstance(cell, str) and "," in cell for c in columns for cell in c.cells):
            return "."
        texts = [
            (c, row, cell)
            for c in columns
            for row, cell in enumerate(c.cells)
            if isinstance(cell, str)
        ]
        commas, points = (
            [entry for entry in texts if mark in entry[2] and cells.looks_numeric(entry[2])]
            for mark in ",."
        )
        if not commas:
            return "."
        proved = {cells.decimal_mark(cell) for *_, cell in commas + points} - {None}
        if not proved and not points and self.sheet.separator == ";":
            return ","
        if len(proved) == 1 and (mark := proved.pop()):
            other = points if mark == "," else commas
            sizes = [
                cells.as_number(cell, mark) or 0 for *_, cell in (commas if mark == "," else points)
            ]
            if not other or max(sizes) > 300:
                return mark
        column, row, _ = min(commas, points or commas, key=len)[0]
        self.refuse(
            row, column, f"could have a decimal or a thousands mark. Set {option('decimal')}."
        )


def find_table(sheet: Sheet, context: Context, priced: bool = True) -> DataTable | None:
    """The rows that have a date or a month in one column, and the header above them."""
    rows = sheet.rows
    key, is_key = _key_column(rows)
    keyed = [is_key(row[key]) for row in rows]
    if any(periods.is_product(row[key]) or periods.counted(row[key]) for row in rows[:500]):
        # In a sheet of quotes, a row may have its name elsewhere, or one that is not known.
        keyed = [found or _is_quote(row) for found, row in zip(keyed, rows, strict=True)]
    start = next(
        (n for n, row in enumerate(rows) if keyed[n] and (not priced or _is_data(rows, n, key))),
        None,
    )
    if start is None:
        return None
    end = max(n for n, found in enumerate(keyed) if found)
    above = [row for row in reversed(rows[:start]) if any(cell != "" for cell in row)]
    notes, kept, skipped = list(sheet.notes), [], []
    for n, row in enumerate(rows[start:], start):
        dated = re.match(r"\d+[-/.]\d+", str(row[key])) and not cells.looks_numeric(row[key])
        if (
            keyed[n]
            or dated
            or (n < end and row not in above[:3] and any(map(cells.looks_numeric, row)))
        ):
            kept.append(n)
        elif any(cell != "" for cell in row):
            skipped.append(n)
    if skipped:
        text = " ".join(str(cell) for cell in rows[skipped[0]] if cell != "")[:40]
        notes.append(
            f"{sheet.place}: dropped {len(skipped)} row(s) with no date, from row {skipped[0] + 1} "
            f"({text!r})."
        )
    if priced and len(above) > 1 and _is_priced(above[0], key):
        text = " ".join(str(cell) for cell in above[0] if cell != "")[:40]
        notes.append(f"{sheet.place}: {text!r} has no date, and is taken as part of the heading.")
    if any("simulated" in str(cell).lower() for row in above[:20] for cell in row):
        notes.append(f"{sheet.place}: holds SIMULATED prices, not market data.")
    if any("MADE UP" in str(cell) for row in above[:20] for cell in row):
        notes.append(f"{sheet.place}: says that its prices are made up. Put in real ones.")

    filled = [i for i in range(len(rows[0])) if any(rows[n][i] != "" for n in kept)]
    header = _header(above, key, filled)
    columns = []
    for i in filled:
        labels = tuple(row[i] for row in header if row[i] != "")
        name = _label(labels[0]) if labels else f"column {i + 1}"
        columns.append(Column(name, labels, [rows[n][i] for n in kept]))
    table = DataTable(sheet, context, [n + 1 for n in kept], columns, tuple(notes))
    if (
        sheet.separator == ","
        and len(columns) > 2
        and columns[-2].labels
        and not columns[-1].labels
    ):
        first = next(n for n, cell in enumerate(columns[-1].cells) if cell != "")
        if columns[-1].mostly(cells.looks_numeric):
            table.refuse(
                first,
                columns[-1],
                "lies beyond the header. If its comma is a decimal one, use a point.",
            )
    return table


def _label(cell: Cell) -> str:
    return cell.isoformat()[:10] if isinstance(cell, dt.date) else " ".join(str(cell).split())


def _is_key(cell: Cell) -> bool:
    return bool(cells.as_day(cell) or contracts.as_month(cell) or periods.is_product(cell))


def _is_quote(row: list[Cell]) -> bool:
    words = [
        cell for cell in row if isinstance(cell, str) and cell and not cells.looks_numeric(cell)
    ]
    return bool(words or re.fullmatch(r"20\d\d(\.0)?", str(row[0]))) and any(
        map(cells.looks_numeric, row[1:])
    )


def _is_priced(row: list[Cell], key: int) -> bool:
    """Whether a row has a number with decimals beside its key, as a heading seldom has."""
    return any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", str(cell)) for cell in row[key + 1 :])


def _key_column(rows: list[list[Cell]]) -> tuple[int, Callable[[Cell], bool]]:
    """The column with the most dates or months. Numbers are dates only under a date's name."""
    sample = rows[:: len(rows) // 300 + 1]
    best: tuple[int, int, Callable[[Cell], bool]] = 0, 0, _is_key
    for i in range(len(rows[0]) if rows else 0):
        names = [str(row[i]) for row in rows[:30]]
        tests: list[Callable[[Cell], bool]] = [_is_key]
        if any(DATE_NAMES.search(name) for name in names):
            tests.append(lambda cell: _is_key(cell) or bool(cells.serial_day(cell)))
        if any(re.fullmatch(r"(contract|delivery)?[ _]?year", name, re.I) for name in names):
            tests.append(lambda cell: bool(re.fullmatch(r"(19|20)\d\d(\.0)?", str(cell))))
        for test in tests:
            if (count := sum(test(row[i]) for row in sample)) > best[0]:
                best = count, i, test
    if not best[0]:  # in a history, `M+1` names a series, so it is a key only where no date is
        counts = [
            sum(bool(periods.counted(cell)) for cell in cells)
            for cells in zip(*sample, strict=True)
        ]
        return (counts.index(max(counts)) if counts else 0), _is_key
    return best[1:]


def _is_data(rows: list[list[Cell]], number: int, key: int) -> bool:
    """A dated row is data, not a title, if it has a number or lies between header and data."""
    others = [cell for i, cell in enumerate(rows[number]) if i != key]
    followed = any(_is_key(row[key]) for row in rows[number + 1 : number + 2])
    headed = any(sum(cell != "" for cell in row) > 1 for row in rows[:number])
    return any(map(cells.looks_numeric, others)) or (
        followed and (headed or all(map(cells.is_missing, others)))
    )


def _header(above: list[list[Cell]], key: int, filled: list[int]) -> list[list[Cell]]:
    """Up to three rows of labels. Titles have one cell; units and tickers come after the names."""
    wide = [row for row in above[:3] if 2 * sum(row[i] != "" for i in filled) >= len(filled)]
    wide = [row for row in wide if any(row[i] != "" for i in filled if i != key)]
    unit = re.compile(r"|[(\[].*[)\]]|.{0,8}(/|\$|€|£|%).{0,8}|-+|usd|eur|units?|y{4}.*|text", re.I)

    def no_names(row: list[Cell]) -> bool:
        labels = [row[i] for i in filled if i != key]
        one_ticker = len(labels) > 1 and len(set(map(str, labels))) == 1
        units = all(unit.fullmatch(str(label)) and not _is_key(label) for label in labels)
        return units or one_ticker or str(row[key]).lower() in ("ticker", "symbol")

    return sorted(wide, key=no_names)
