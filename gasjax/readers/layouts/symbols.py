"""Which product and which hub a table's prices are of. Those of two are never mixed."""

import re
from dataclasses import replace
from pathlib import PurePath

from gasjax.errors import InputError
from gasjax.market.hub import Hub
from gasjax.market.hubs import HUBS
from gasjax.readers.layouts.declared import PLACE
from gasjax.readers.layouts.labels import read_labels
from gasjax.readers.options import option
from gasjax.readers.products import contracts, periods
from gasjax.readers.products.listed import OTHER_HUBS, product_of
from gasjax.readers.series import Reading
from gasjax.readers.tables.sheets import Cell, Sheet
from gasjax.readers.tables.table import DataTable

PRODUCT = r"(product )?(symbol|code)|product|ticker|root|commodity"
UNITS = {
    "henry": r"(usd|\$|dollars) ?(/|per) ?(mmbtu|million btu)",
    "ttf": r"(eur|€) ?/ ?mwh",
    "nbp": r"(p|pence|gbp) ?(/|per) ?th",
}


def by_place(table: DataTable) -> list[tuple[str | None, DataTable]]:
    """The rows of each hub or item, if there are several; or of the one that is asked for."""
    column = next((c for c in table.columns if c.named(PLACE) and c not in table.amounts), None)
    names = [str(cell) for cell in column.cells] if column else []
    table.used.update({column.name: "the hub or item of each row"} if column else {})
    places, wanted = list(dict.fromkeys(names)), (table.options.symbol or "").strip().casefold()
    chosen = [place for place in places if wanted == place.casefold()]
    if wanted and (chosen := chosen or [place for place in places if wanted in place.casefold()]):
        places, options = chosen, table.options.model_copy(update={"symbol": None})
        table = replace(table, context=table.context._replace(options=options))
    elif len(places) < 2:
        return [(None, table)]
    return [(place, table.where([name == place for name in names])) for place in places]


def one_product(table: DataTable, reading: Reading) -> DataTable:
    """The rows or columns of one product. Among several, the hub's own is the default."""
    wanted = table.options.symbol
    named = (c for c in table.columns if c.named(PRODUCT) and c not in table.dated)
    column = next(named, None) or next(
        (c for c in table.monthly if c.mostly(contracts.contract_code)), None
    )
    by_row = [str(cell).upper() for cell in column.cells] if column else []
    if column and column.mostly(lambda cell: _symbol(cell) != str(cell).upper()):
        by_row = [_symbol(cell) for cell in column.cells]
    labels = read_labels([c.labels for c in table.amounts], table, ask=False)
    by_column = {
        c: label.symbol for c, label in zip(table.amounts, labels, strict=True) if label.symbol
    }
    present = sorted(set(by_row) - {""} or set(by_column.values()))
    if wanted is None and len(present) < 2:
        return table
    own = [name for name in present if _is_of(table.context.hub, name)]
    usual = "NG" if table.context.hub.name == "henry" else table.context.hub.name.upper()
    symbol = (wanted or (own[0] if len(own) == 1 else usual)).strip().upper()
    if symbol not in present:
        listed = ", ".join(name[:20] for name in present[:8]) + " and more" * (len(present) > 8)
        found = f"has the symbols {listed}" if present else "has no symbols"
        raise InputError(f"{table.sheet.place}: {found}, and not {symbol}. Set {option('symbol')}.")
    if wanted is None:
        reading.note(
            table, f"took {symbol} of {len(present)} symbols. For another, set {option('symbol')}."
        )
    if any(by_row):
        return table.where([each in (symbol, "") for each in by_row])
    return replace(table, columns=[c for c in table.columns if by_column.get(c, symbol) == symbol])


def _is_of(hub: Hub, symbol: str) -> bool:
    product = product_of(symbol)
    return product.hub == hub.name if product else bool(re.fullmatch(hub.words, symbol.lower()))


def _symbol(cell: Cell) -> str:
    """Empty for the name of a period, which is of no product."""
    if code := contracts.contract_code(cell):
        # The months and the strips of one vendor at one hub make one curve.
        return code.symbol[:-1] + "M" if code.tenor != "month" else code.symbol
    if (
        contracts.as_month(cell)
        or periods.is_product(cell)
        or periods.counted(cell)
        or (periods.length_of(cell) and len(str(cell)) > 1)
        or re.search(r"cash|spot", str(cell), re.I)
    ):
        return ""
    return re.sub(r"(\.[CNV]\.|(?<=[A-Z]{2})C?)\d{1,2}$|^[MQSY]\+?\d\d?$", "", str(cell).upper())


def other_hub(sheet: Sheet, table: DataTable) -> str | None:
    """The hub that the file names, by its name or else by its units, if it never names ours."""
    file = PurePath(sheet.place.partition(", sheet ")[0]).stem
    above = [cell for row in sheet.rows[: table.numbers[0] - 1][:20] for cell in row]
    inside = [cell for column in table.columns for cell in column.cells[:3]]
    text = " ".join(
        [file, sheet.name, *(cell[:200] for cell in above + inside if isinstance(cell, str))]
    )
    roots = [code.symbol for cell in above + inside if (code := contracts.contract_code(cell))]
    words = " ".join(re.findall("[a-z]+", " ".join([text, *roots]).lower()))
    ours = table.context.hub
    places = (c.cells[0] for c in table.columns if c.named(PLACE) and c.cells and ours.name in HUBS)
    for place in (str(each).lower() for each in places if not table.context.location):
        if re.search(rf"\b({OTHER_HUBS})\b", re.sub(ours.words, "", place)):
            return place[:40]
    named = [name for name, hub in HUBS.items() if re.search(rf"\b({hub().words})\b", words)]
    listed = {product.hub for product in map(product_of, roots) if product}
    named += sorted(listed)
    if re.search(rf"\b({ours.words})\b", words) or ours.name in listed or table.context.location:
        return None
    by_units = [name for name, units in UNITS.items() if re.search(units, text.lower())]
    by_units = [
        n for n in by_units if (HUBS[n]().currency, HUBS[n]().unit) != (ours.currency, ours.unit)
    ]
    return next(iter(named or by_units), None)
