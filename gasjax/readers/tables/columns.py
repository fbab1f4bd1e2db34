"""Which columns of a table are prices, and which dates are those of the trades."""

from gasjax.errors import InputError
from gasjax.readers.options import option
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column, DataTable

_ANY = r"(\w+ )*"
PRICE_NAMES = (
    rf"{_ANY}(settle|settlement|abrechnungspreis)( \w+)*",
    rf"{_ANY}(vwap|(wtd|weighted) (avg|average))( \w+)*",
    rf"(?!{_ANY}(high|low|open|opening|bid|ask|offer|last)\b)"
    rf"({_ANY}(prices?|px(?! (last|close))|preis|prijs|prix)( \w+)*|mid)",
    rf"(?!{_ANY}(bid|ask|offer)\b){_ANY}(close|closing|last|latest)( \w+)*",
    "value",  # beside a close it is the turnover
)
"""The first of these that a column's name matches decides."""
NOT_PRICE = (
    r"(\w+ )*(year|month|day|id|no|unnamed( \d+)?)|index"
    r"|(?!.*(weighted|wtd))(\w+ )*(vol|volume|volumen|umsatz|interest|open ?int\w*|oi|chg|change|"
    r"ver[aä]nderung|diff|difference|pct|percent|size|lots|quantity|qty|trades|deals|count|"
    r"turnover|notional|prior|prev|previous|volatility)( \w+)*"
)
PUBLISHED = r".*(applicable at|generated|publish|publication|updated|created|retrieved|loaded).*"
NOT_TRADE = r".*(expir|last trad|\bend\b|\bto\b|until).*"


def candidates(table: DataTable) -> list[Column]:
    """The columns that could hold prices."""
    wanted = table.options.column
    if wanted is None:
        kept = [c for c in table.amounts if not c.named(NOT_PRICE) and "%" not in c.name]
        if kept or (len(table.amounts) == 1 and table.amounts[0].named(r".*(day|month|index)")):
            return kept or table.amounts
        raise _doubt(table, table.amounts)
    text = " ".join(wanted.split()).casefold()
    labelled = [
        c for c in table.amounts if text in (str(x).casefold() for x in (c.name, *c.labels))
    ]
    return labelled or [column for column in table.amounts if text in column.name.casefold()]


def price_column(table: DataTable, columns: list[Column] | None = None) -> Column:
    columns = candidates(table) if columns is None else columns
    for names in PRICE_NAMES:
        columns = [column for column in columns if column.named(names)] or columns
    if not columns or any(column.cells != columns[0].cells for column in columns):
        raise _doubt(table, columns or table.amounts)
    return columns[0]


def _doubt(table: DataTable, columns: list[Column]) -> InputError:
    listed = ", ".join(repr(column.name[:60]) for column in columns[:8])
    return InputError(
        f"{table.sheet.place}: the price could be any of {listed}. Set {option('column')}."
    )


def date_columns(table: DataTable) -> list[Column]:
    """The columns of trade dates. Those of publication, expiry or an end are a last resort."""
    dated = [column for column in table.dated if not _of_last_trade(table, column)]
    dated = [column for column in dated if not column.named(PUBLISHED)] or dated
    return [c for c in dated if not c.named(NOT_TRADE)] or ([] if table.monthly else dated)


def _of_last_trade(table: DataTable, column: Column) -> bool:
    """Whether it is the time of each contract's last trade, which is no date of the curve."""
    if not table.monthly or len(set(table.monthly[0].cells)) < len(table.numbers):
        return False
    several = len({cells.as_day(cell) for cell in column.cells}) > 1
    return any(map(cells.is_time, column.cells)) or (
        several and column.named(rf"{_ANY}(time|updated?)( \w+)*")
    )
