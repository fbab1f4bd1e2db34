"""The columns and cells of a file of trades that were not used, but could matter."""

import re
from collections import Counter

import numpy as np

from gasjax.readers.products.listed import PRODUCTS
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column
from gasjax.readers.taken import listed
from gasjax.readers.trades.options import by_hand
from gasjax.readers.trades.roles import Roles
from gasjax.readers.trades.rows import each
from gasjax.readers.trades.words import spelt

UNDONE = re.compile(r"\b(cancel|cxl|void|bust|reject|revers|storn|duplicate|amend)")


def question_the_rest(roles: Roles, volumes: np.ndarray, has_gas: bool) -> None:
    """Refuse an unknown column that could hold a sign, a size or a date, and name any other."""
    unknown = roles.all("unknown")
    unsigned = not (volumes < 0).any() and not roles.all("side", "sold")
    for column in unknown:
        if role := _could_be(roles, column, unsigned, has_gas):
            name, row = (
                column.name[:40],
                next(n for n, cell in enumerate(column.cells) if cell != ""),
            )
            remedy = by_hand(f'columns.{role} = "{name}" or ignore = ["{name}"]')
            roles.table.refuse(
                row,
                column,
                f"is in a column that is not known, and could be the {role}. "
                f"To say which, {remedy}.",
            )
    if unknown:
        names = listed([repr(column.name[:40]) for column in unknown], 30)
        roles.note(
            f"the column(s) {names} are not understood, and not used. If one matters, "
            f"{by_hand('columns')}. List the others there as ignore."
        )
    for column in roles.all("unknown", "harmless"):
        undone = each(
            column, lambda cell: isinstance(cell, str) and bool(UNDONE.search(cell.lower()))
        )
        if rows := [roles.table.numbers[row] for row in np.flatnonzero(undone)]:
            said = str(column.cells[undone.index(True)])[:40]
            roles.note(
                f"row {listed(rows)} counts as dealt, though {column.name[:40]} says {said!r}. "
                "Remove it if it was not."
            )
    if roles.all("version"):
        _versions(roles)
    if roles.all("id"):
        _repeats(roles)


def _could_be(roles: Roles, column: Column, unsigned: bool, has_gas: bool) -> str | None:
    values = set(column.cells) - {""}
    if not values:
        return None
    if column.mostly(cells.as_day):
        known = [other.cells for other in roles.all("date", "start", "end")]
        return "start" if has_gas and column.cells not in known and not roles.all("start") else None
    if all(map(cells.looks_numeric, values)):
        sizes = {cells.as_number(cell, ".") for cell in values}
        if (
            sizes <= {1, *(p.size for p in PRODUCTS if p.size)}
            and sizes != {1}
            and not roles.all("multiplier")
        ):
            return "multiplier"
        volumes = roles.all("volume")
        if (
            unsigned
            and volumes
            and any(
                own in ("", 0, "0") and cell not in ("", 0, "0")
                for own, cell in zip(volumes[0].cells, column.cells, strict=True)
            )
        ):
            return "sold"
        if any(abs(size or 0) > 2 for size in sizes):
            return None
    short = all(len(spelt(cell)) <= 12 for cell in values)
    two_ways = len(values) == 2 or (len(values) == 1 and len(str(min(values, key=str))) == 1)
    return "side" if unsigned and short and two_ways else None


def _versions(roles: Roles) -> None:
    """A later version of a deal, or a later cycle of a nomination, replaces the one before."""
    keys = roles.all("id") or roles.all("date", "start", "lease", "month")
    column, seen = roles.all("version")[0], dict[tuple[object, ...], object]()
    for row, key in enumerate(zip(*(own.cells for own in keys), strict=True)):
        if seen.setdefault(key, column.cells[row]) != column.cells[row]:
            remedy = by_hand(f'ignore = ["{column.name[:40]}"]')
            problem = (
                f"may replace an earlier row. Keep only the last or, if they add up, {remedy}."
            )
            roles.table.refuse(row, column, problem)


def _repeats(roles: Roles) -> None:
    """With a number for each trade, a row that is there twice was probably exported twice."""
    rows = list(zip(*(column.cells for column in roles.table.columns), strict=True))
    counts, named = Counter(rows), roles.all("id")[0].cells
    twice = zip(roles.table.numbers, rows, named, strict=True)
    if again := [number for number, row, name in twice if counts[row] > 1 and name != ""]:
        roles.note(
            f"the rows {listed(again)} repeat a trade, with its number. "
            "Each counts, so remove any copy."
        )
