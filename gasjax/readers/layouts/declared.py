"""The rows and columns that are meant: by a user's options, or by those of a known source."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from gasjax.errors import InputError
from gasjax.readers.options import option
from gasjax.readers.products.listed import PRODUCTS, product_of
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column, DataTable
from gasjax.readers.taken import listed

PLACE = r"(\w+ )?(hub|location|region|point|area|data item)( name)?"
FLOW = r".*(applicable for|gas ?day|gastag|flow|deliver).*"
BASIS = re.compile(r"\bbasis\b", re.I)


class Source(NamedTuple):
    """A table that has all of these headings is read with these options, and a user's over them."""

    headings: set[str]
    options: dict[str, Any]


SOURCES = {
    "ICE's report of settlements": Source(
        {"trade date", "hub", "product", "strip", "contract", "contract type", "settlement price"},
        {
            "column": "settlement price",
            "date_column": "trade date",
            "delivery_column": "strip",
            "symbol_column": "contract",
            "rows": {"contract type": ("F", "M")},
            "day_first": False,
            "dated": "month",
        },
    ),
}


def as_declared(table: DataTable) -> DataTable:
    """The table without the rows and the dates that are not meant."""
    headings = {_plain(column.name) for column in table.columns}
    own = table.options.model_dump(exclude_none=True)
    for source in SOURCES.values():
        if source.headings <= headings:
            rows = source.options["rows"] | {_plain(k): v for k, v in own.get("rows", {}).items()}
            table = _with_options(table, **source.options | own | {"rows": rows})
    table = with_rows(table)
    table = _of_location(table) if table.context.location else table
    table = _of_listed_product(table)
    _check_currency(table)
    return _with_dates(table)


def _check_currency(table: DataTable) -> None:
    """ICE lists each European hub in dollars too, under a code that is the hub's very name."""
    hub = table.context.hub
    for column in (c for c in table.columns if c.named("product") and hub.currency != "USD"):
        if all("(USD/" in str(cell) for cell in set(column.cells)):
            raise InputError(
                f"{table.sheet.place}: {column.cells[0][:80]!r} is not in {hub.currency}. Leave "
                f"out {option('symbol')}, or set it to the code of the hub's own futures."
            )


def with_rows(table: DataTable) -> DataTable:
    """The rows that the option `rows` keeps."""
    for name, wanted in (table.options.rows or {}).items():
        column = _named(table, name, "rows")
        texts = [wanted] if isinstance(wanted, str) else wanted
        table = _where(table, column, texts, f"Change {option('rows')}.")
    return table


def of_place(table: DataTable, name: str) -> DataTable:
    """The rows of one place, if a column names places."""
    column = next((c for c in table.columns if c.named(PLACE) and c not in table.amounts), None)
    if column is None or not column.cells:
        return table
    return _where(table, column, [name], f"Or set {option('rows')}.")


def check_no_basis(table: DataTable, prices: Column) -> None:
    """Refuse differences from a hub, where whole prices are wanted."""
    if table.context.basis:
        return
    texts = (column for column in table.columns if column not in table.amounts)
    all_rows = any(all(BASIS.search(str(cell)) for cell in set(c.cells)) for c in texts)
    # Beside futures, the basis of the very place that is named shows what was meant.
    named = [c for c in table.amounts if table.context.hub.name.lower() in c.name.lower()]
    if all_rows or any(BASIS.search(column.name) for column in (prices, *named)):
        raise InputError(
            f"{table.sheet.place}: has a basis, which is a difference from a hub's price. Give the "
            "hub's futures as market.curve, this file as market.basis, and the place's name as "
            "market.location."
        )


def _plain(cell: object) -> str:
    return " ".join(str(cell).removesuffix(".0").replace("_", " ").casefold().split())


def _with_options(table: DataTable, **changes: Any) -> DataTable:
    options = table.options.model_copy(update=changes)
    return replace(table, context=table.context._replace(options=options))


def _named(table: DataTable, name: str, key: str) -> Column:
    for column in table.columns:
        if _plain(column.name) == _plain(name):
            return column
    names = listed([repr(column.name[:30]) for column in table.columns], 12)
    raise InputError(
        f"{table.sheet.place}: has no column {name[:40]!r}, only {names}. Change {option(key)}."
    )


def _where(table: DataTable, column: Column, wanted: Iterable[str], remedy: str) -> DataTable:
    texts = {_plain(each) for each in wanted}
    matches = {cell: _plain(cell) in texts for cell in dict.fromkeys(column.cells)}
    if not any(matches.values()):
        first = min(wanted, default="")
        names = [str(cell)[:40] for cell in matches][:200]
        # A place that is only spelt alike may be far away, so the first word must match.
        alike = [name for name in names if _plain(first.split(" ")[0]) in _plain(name)]
        hint = f"It has {listed(alike or names, 12)}."
        raise InputError(
            f"{table.sheet.place}: no row has {first[:40]!r} under {column.name[:40]}. {hint} "
            f"{remedy}"
        )
    table.used[column.name] = "the choice of rows"
    return table.where([matches[cell] for cell in column.cells])


def _of_location(table: DataTable) -> DataTable:
    """The rows or the column of the location, and of its basis if that is wanted."""
    options, (*_, location, basis) = table.options, table.context
    name = options.symbol or str(location)
    codes = _named(table, options.symbol_column, "symbol_column") if options.symbol_column else None
    places = next((c for c in table.columns if c.named(PLACE) and c not in table.amounts), None)
    chooser = codes if codes and _plain(name) in map(_plain, set(codes.cells)) else places
    if chooser:
        table = _where(table, chooser, [name], f"Or give its name there as {option('symbol')}.")
    table = _with_options(table, symbol=None, symbol_column=None)
    for column in table.columns if basis else ():
        if products := [c for c in set(column.cells) if isinstance(c, str) and BASIS.search(c)]:
            table = _where(table, _named(table, column.name, "rows"), products, "")
            break
    headings = [c.name for c in table.amounts if not basis or BASIS.search(c.name)]
    own = [c.name for c in table.amounts if _plain(BASIS.sub("", c.name)) == _plain(name)]
    own = [each for each in own if each in headings] or own or (headings if basis else [])
    return _with_options(table, column=own[0]) if len(own) == 1 and not options.column else table


def _of_listed_product(table: DataTable) -> DataTable:
    """Among products that are known by their codes, those that are asked for or the hub's own."""
    options, hub = table.options, table.context.hub
    if options.symbol_column:
        column = _named(table, options.symbol_column, "symbol_column")
    else:
        texts = (c for c in table.columns if c not in table.amounts and len(set(c.cells)) < 100)
        known = (c for c in texts if c.mostly(lambda cell: len(str(cell)) > 3 and product_of(cell)))
        if options.symbol or table.context.location or (column := next(known, None)) is None:  # type: ignore[assignment]
            return table
    present = {product: cell for cell in set(column.cells) if (product := product_of(cell))}
    own = {p.tenor: present[p] for p in PRODUCTS[::-1] if p in present and p.hub == hub.name}
    wanted = [options.symbol] if options.symbol else list(own.values())
    if not wanted and len(set(column.cells)) == 1:
        return table
    remedy = f"Set {option('symbol')} to its code, or {option('rows')}."
    table = _where(table, column, wanted or [f"a product of {hub.name}"], remedy)
    return _with_options(table, symbol=None)


def _with_dates(table: DataTable) -> DataTable:
    """The dates that are named, under headings that leave the layouts no doubt."""
    options, names = table.options, {}
    if options.delivery_column:
        names[_named(table, options.delivery_column, "delivery_column")] = "delivery"
    if options.date_column:
        column = _named(table, options.date_column, "date_column")
        names[column] = "flow date" if column.named(FLOW) else "trade date"
        others = [each for each in table.dated if each not in names]
        table.used.update({each.name: "not needed" for each in others})
        table = replace(table, columns=[c for c in table.columns if c not in others])
    table.used.update({column.name: f"the {name}" for column, name in names.items()})
    columns = [replace(c, name=names[c]) if c in names else c for c in table.columns]
    return replace(table, columns=columns) if names else table


def side_by_side(table: DataTable) -> list[DataTable]:
    """One table for each column of dates, where each series has its own to its left."""
    firsts = [number for number, column in enumerate(table.columns) if column in table.dated]
    blocks = [table.columns[a:b] for a, b in zip(firsts, [*firsts[1:], None], strict=False)]
    alike = len({re.sub(r"[\W\d_]", "", block[0].name.lower()) for block in blocks}) == 1
    if len(blocks) < 2 or table.monthly or min(map(len, blocks)) < 2:
        return [table]
    if not (alike or all(block[0].named(r".*dates?( \d+)?") for block in blocks[1:])):
        return [table]
    if any(column.named(f"{FLOW}|.*(expir|end|to|until).*") for column in table.dated):
        return [table]
    return [
        replace(table, columns=block).where([not cells.is_missing(c) for c in block[0].cells])
        for block in blocks
    ]
