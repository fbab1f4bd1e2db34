"""Which rows of a file of trades count, and whether each is gas or futures, bought or sold."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float

from gasjax.errors import InputError
from gasjax.market.hub import Hub
from gasjax.readers.products.contracts import Cell, as_month, contract_code, plain_text
from gasjax.readers.products.periods import PROMPT_NAMES, is_product
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column
from gasjax.readers.trades import words
from gasjax.readers.trades.options import by_hand
from gasjax.readers.trades.roles import Roles
from gasjax.readers.trades.words import meaning, spelt, symbol_of

Found = TypeVar("Found")
YES, NO = r"y|yes|true|1|x", r"|n|no|false|0"
TOTAL = re.compile(r"((sub|grand)[- ]?)?totals?:?|summe?:?", re.I)
OPTION = re.compile(r"\w+\d [cp] ?[\d.]+|.*\b[\d.]+ ?(c|p|call|put)", re.I)


def each(column: Column, read: Callable[[Cell], Found]) -> list[Found]:
    """`read` of each cell. A long file has few distinct ones."""
    found = {cell: read(cell) for cell in set(column.cells)}
    return [found[cell] for cell in column.cells]


def understood(
    roles: Roles, column: Column, read: Callable[[Cell], str | None], what: str, choices: str
) -> list[str]:
    """Each cell's meaning, which is "" for an empty one. Refuses a word that has none."""
    found = each(column, lambda cell: "" if cell == "" else read(cell))
    if None in found:
        row = found.index(None)
        word = str(column.cells[row]).removesuffix(".0")[:40]
        remedy = by_hand(f'words."{word}" to {choices}')
        roles.table.refuse(row, column, f"is no {what} that is known. Change it, or {remedy}.")
    return [str(means) for means in found]


def with_contract(roles: Roles) -> Bool[np.ndarray, " row"]:
    """Whether each row names a month or a strip. `DA` and `WE` are cash gas."""
    found = np.zeros(len(roles.table.numbers), bool)
    for column in roles.all("month", "expiry"):
        found |= np.array(each(column, lambda c: not (cells.is_missing(c) or is_cash(c))), bool)
    return found


def is_cash(cell: Cell) -> bool:
    return PROMPT_NAMES.fullmatch(plain_text(cell)) is not None


def reasons_to_leave_out(roles: Roles, locations: Sequence[str] = ()) -> list[str | None]:
    """For each row, why it is no trade of this book, or None."""
    table, hub = roles.table, roles.table.context.hub
    why: list[str | None] = [None] * len(table.numbers)

    def mark(column: Column, chosen: list[bool], reason: str) -> None:
        for row in np.flatnonzero(chosen):
            why[row] = (
                why[row] or f"{column.name[:40]} is {str(column.cells[row])[:30]!r}, {reason}"
            )

    for column in table.columns[:3]:
        total = [TOTAL.fullmatch(str(cell)) is not None for cell in column.cells]
        mark(column, total, "which is no trade")
    for column in roles.all("cancelled"):
        flags = each(column, lambda cell: meaning(cell, {"yes": YES, "no": NO}))
        if None in flags:
            table.refuse(flags.index(None), column, "is neither yes nor no. Write one of them.")
        mark(column, [flag == "yes" for flag in flags], "so it was not dealt")
    for column in roles.all("strike"):
        none = each(
            column,
            lambda cell: (
                cells.is_missing(cell)
                or cells.as_number(cell, ".") == 0
                or spelt(cell) in ("f", "fut", "future")
            ),
        )
        mark(column, [not empty for empty in none], "so it is an option")
    for column in roles.all("kind"):
        mark(
            column,
            [kind == "other" for kind in each(column, lambda cell: _kind(roles, cell))],
            "another product",
        )
    for column in roles.all("month", "product", "place"):
        found = each(column, lambda cell: _goods(roles, cell, hub))
        if column in roles.all("place"):
            # Gas may flow at a point of any name, but futures are of a hub.
            local = each(column, lambda cell: any(spelt(n) in spelt(cell) for n in locations))
            rows = zip(found, with_contract(roles), local & _of_a_lease(roles), strict=True)
            found = [goods if listed else "" if own else goods or "" for goods, listed, own in rows]
        # Beside the book's own product, one that is not known is another. Alone, it may be ours.
        unsure = "ours" not in found or column in roles.all("place")
        for row in (n for n, goods in enumerate(found) if goods is None and not why[n]):
            if unsure or re.search("ng|hh|ttf|tfm|nbp", spelt(column.cells[row])):
                name = symbol_of(column.cells[row]) or str(column.cells[row])[:40]
                remedy = by_hand(f'words."{name}" to "ours" or "other"')
                table.refuse(
                    row,
                    column,
                    f"is not known as gas at {hub.name}. Change it, or {remedy}.",
                )
        mark(column, [goods in ("other", None) for goods in found], "another product")
    for column in (c for c in roles.all("harmless") if "description" in spelt(c.name)):
        other = each(column, lambda cell: words.goods(cell, hub) == "other")
        mark(column, (np.array(other, bool) & with_contract(roles)).tolist(), "another product")
    for column in roles.all("status"):
        mark(column, _not_dealt(roles, column, why), "so it was not dealt")
    return why


def _of_a_lease(roles: Roles) -> np.ndarray:
    """Whether each row's gas is a lease's. Any other is priced at the hub."""
    found = np.ones(len(roles.table.numbers), bool)
    for column in roles.all("lease"):
        found &= np.array(each(column, lambda cell: spelt(cell) != "none"), bool)
    return found


def _goods(roles: Roles, cell: Cell, hub: Hub) -> str | None:
    """`ours`, `other`, "" where the cell names no product, or None where that is not known."""
    root = symbol_of(cell)
    if own := roles.own_word(cell, ("ours", "other")) or roles.own_word(root, ("ours", "other")):
        return own
    if root and contract_code(cell):
        return words.goods(root, hub)
    if OPTION.fullmatch(str(cell)):
        return "other"
    if found := words.goods(cell, hub):
        return found
    first = spelt(cell).partition(" ")[0]
    if as_month(cell) or is_product(cell):
        return words.goods(root, hub) if root else ""
    in_month_column = any(cell in column.cells[:1000] for column in roles.all("month"))
    return "" if cell == "" or in_month_column or not first.isalpha() else None


def _not_dealt(roles: Roles, column: Column, why: list[str | None]) -> list[bool]:
    def read(cell: Cell) -> str | None:
        return roles.own_word(cell, ("dealt", "cancelled")) or meaning(cell, words.STATUSES)

    # Rows of other products may have any status.
    own = Column(
        column.name, (), ["" if left else c for c, left in zip(column.cells, why, strict=True)]
    )
    found, volumes, ordered = (
        understood(roles, own, read, "status", '"dealt" or "cancelled"'),
        roles.all("volume"),
        roles.all("ordered"),
    )
    filled = any(re.search("fill|exec|done", spelt(each.name)) for each in volumes)
    if "partly" in found and not filled:
        problem = "does not say how much was filled. Give the volume that was, under Filled."
        roles.table.refuse(found.index("partly"), column, problem)
    left = [status == "cancelled" for status in found]
    if filled and ordered:  # an order that was cancelled in part has still dealt the rest
        done, asked = (abs(numbers) for numbers in roles.table.prices([volumes[0], ordered[0]]))
        left = (np.array(left) & ~((done > 0) & (done < asked))).tolist()
    return left


def _kind(roles: Roles, cell: Cell) -> str | None:
    own = roles.own_word(cell, tuple(words.KINDS))
    return own or meaning(cell, words.KINDS) or ("gas" if words.moves_gas(cell) else None)


def gas_rows(roles: Roles, has_contract: Bool[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
    """Whether each row is gas. With no column of kinds, a row with a contract is futures."""
    table, kinds = roles.table, np.full(len(has_contract), "", object)
    # `Gas` alone in a column says only what the commodity is, if another column tells them apart.
    for column in sorted(roles.all("kind"), key=lambda column: len(set(column.cells))):
        found = np.array(
            understood(
                roles,
                column,
                lambda cell: _kind(roles, cell),
                "kind",
                '"gas", "futures" or "other"',
            ),
            object,
        )
        only_gas = {spelt(cell) for cell in column.cells} == {"gas"} and spelt(column.name) not in (
            "kind",
            "type",
            "instrument",
        )
        kinds = kinds if only_gas else np.where(found == "", kinds, found)
    flows = np.full(len(kinds), roles.options.lease is not None)
    for column in roles.all("lease", "bought", "sold"):
        if column in roles.all("lease") or words.moves_gas(spelt(column.name).partition(" ")[0]):
            flows |= np.array([cell != "" for cell in column.cells], bool)
    for column in roles.all("side"):
        flows |= np.array(each(column, words.moves_gas), bool)
    for column in roles.all("month"):
        flows |= np.array(each(column, is_cash), bool)
    flows |= any(re.search("flow|gas", spelt(column.name)) for column in roles.all("start"))
    for row in np.flatnonzero((kinds == "") & ~has_contract & ~flows)[:1]:
        raise InputError(
            f"{table.sheet.place}, row {table.numbers[row]}: has no kind, contract or lease, so it "
            f"could be gas or futures. Give it one or, if it is gas, {by_hand('lease')}."
        )
    return np.where(kinds == "", ~has_contract, kinds == "gas").astype(bool)


def signed(roles: Roles, volumes: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    """The volumes with sales negative. A sign and a side that disagree are refused."""
    table, sides = roles.table, np.zeros(len(volumes))
    for column in roles.all("their side") if not roles.all("side") else ():
        remedy = by_hand(f'columns.side = "{column.name[:40]}", with words for what each side is')
        table.refuse(
            0, column, f"may be the other party's side. Add a column of your own, or {remedy}."
        )
    columns = roles.all("side") + [c for c in roles.all("kind") if any(each(c, words.moves_gas))]
    for column in columns:
        found = _sides(roles, column)
        for row in np.flatnonzero(found * sides < 0)[:1]:
            table.refuse(row, column, f"is the opposite of {columns[0].name[:40]}. Correct one.")
        sides = np.where(found == 0, sides, found)
    positive, signs_sales = volumes > 0, ((sides < 0) & (volumes < 0)).any()
    doubts = {
        "has a negative volume. Correct the side or the sign.": (volumes < 0) & (sides > 0),
        "has a positive volume, where other sales have negative ones. Sign all or none.": (
            positive & (sides < 0) & signs_sales
        ),
        "is no side, where other rows have one. Give it one.": (
            positive & (sides == 0) & sides.any() & ~signs_sales
        ),
    }
    for problem, wrong in doubts.items():
        for row in np.flatnonzero(wrong)[:1]:
            table.refuse(row, columns[0], problem)
    return np.where(sides == 0, volumes, sides * abs(volumes))


def _sides(roles: Roles, column: Column) -> Float[np.ndarray, " row"]:
    """1 for a purchase, -1 for a sale, and 0 where the cell gives neither."""
    codes = {str(cell).removesuffix(".0") for cell in set(column.cells)} - {""}
    # FIX has 1 and 2. Of 0 and 1, either could be the purchase.
    signs = {"1": "buy", "+1": "buy", "+": "buy", "2": "sell", "-1": "sell", "-": "sell"}
    signs |= {"P": "buy", "L": "buy"} if codes <= {"P", "L", "S"} else {}
    signs |= {"K": "buy", "V": "sell"} if codes <= {"K", "V"} else {}

    def read(cell: Cell) -> str | None:
        known = roles.own_word(cell, tuple(words.SIDES)) or meaning(cell, words.SIDES)
        found = known or signs.get(str(cell).removesuffix(".0"))
        return found or ("" if column in roles.all("kind") else None)

    found = np.array(understood(roles, column, read, "side", '"buy" or "sell"'), object)
    return (found == "buy").astype(float) - (found == "sell")
