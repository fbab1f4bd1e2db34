"""Finds the table of trades in a file, which may be one section of a broker's statement."""

from dataclasses import replace

from gasjax.errors import InputError
from gasjax.market.hub import Hub
from gasjax.readers.layouts.declared import of_place, with_rows
from gasjax.readers.products.contracts import Cell
from gasjax.readers.tables import cells
from gasjax.readers.tables.records import table_under
from gasjax.readers.tables.sheets import Readable, Sheet, load_sheets, source_name
from gasjax.readers.tables.table import Context, DataTable
from gasjax.readers.taken import listed
from gasjax.readers.trades.options import TradeOptions, by_hand
from gasjax.readers.trades.roles import by_heading
from gasjax.readers.trades.words import spelt

HEADER = "date,kind,lease,month,volume,price"
SIZES, DATES = {"volume", "bought", "sold"}, {"date", "time", "start"}


def table_of_trades(source: Readable, options: TradeOptions, hub: Hub) -> DataTable:
    sheets, context = load_sheets(source, options), Context(options, hub)
    tables = [table for sheet in sheets if (table := _section(sheet, context, options))]
    if not tables:
        remedy = by_hand('columns.volume = "its heading"')
        raise InputError(
            f"{source_name(source)}: has no trades, as no column is known as a volume. Its header "
            f"may be {HEADER}. Otherwise, {remedy}."
        )
    if len(tables) > 1:
        raise InputError(
            f"{source_name(source)}: has trades on several sheets. Name one as sheet, or list the "
            "file once for each."
        )
    table = with_rows(tables[0])
    if hub.lot == hub.basis_lot and not options.rows:  # swaps, of which a file may have any place's
        table = of_place(table, hub.name)
    return _with_order_of_dates(table)


def _section(sheet: Sheet, context: Context, options: TradeOptions) -> DataTable | None:
    """The rows from the header that has volumes, dates and prices, up to any other header."""
    mapped = {spelt(name): role for role, name in (options.columns or {}).items()}
    headers = {
        number: {mapped.get(spelt(cell)) or by_heading(str(cell)) for cell in row if cell != ""}
        for number, row in enumerate(sheet.rows)
        if _only_words(row)
    }
    sized = [number for number, roles in headers.items() if roles & SIZES]
    whole = [n for n in sized if headers[n] & DATES and "price" in headers[n]] or sized[:1]
    if not whole:
        return None
    first, header = whole[0], sheet.rows[whole[0]]
    if others := [number + 1 for number in whole if sheet.rows[number] != header]:
        raise InputError(
            f"{sheet.place}: has trades under the header of row {first + 1}, and under another in "
            f"row {listed(others)}. Keep the one table that has the book's fills."
        )
    ends = (n for n in headers if n > whole[-1] and (n in sized or _begins_section(sheet, n)))
    end = next(ends, len(sheet.rows))
    while sum(cell != "" for cell in sheet.rows[end - 1]) < 2 and end < len(sheet.rows):
        end -= 1  # the next section's title
    notes = sheet.notes
    if end < len(sheet.rows) or min(sized) < first:
        only = f"only the table in rows {first + 1} to {end} is read, and no other section."
        notes = (*notes, f"{sheet.place}: {only}")
    return table_under(replace(sheet, rows=sheet.rows[:end], notes=notes), context, first)


def _only_words(row: list[Cell]) -> bool:
    filled = [cell for cell in row if cell != ""]
    return (
        len(filled) > 2
        and all(isinstance(c, str) and not c[0].isdigit() for c in filled)
        and not any(map(cells.looks_numeric, filled))
    )


def _begins_section(sheet: Sheet, number: int) -> bool:
    """Whether a row of words says that it is a header, or follows a title after an empty row."""
    filled = [sum(cell != "" for cell in row) for row in sheet.rows[number - 2 : number]]
    return "Header" in sheet.rows[number][:2] or filled == [0, 1]


def _with_order_of_dates(table: DataTable) -> DataTable:
    """One date such as 4/14/26 shows the order of day and month for all columns and rows."""
    dated = (c for c in table.columns if by_heading(c.name) in (*DATES, "end", "expiry"))
    days = (
        cells.as_day(cell)
        for column in dated
        for cell in {str(c).split(" ")[0] for c in column.cells}
    )
    orders = {d.first > 12 for d in days if isinstance(d, cells.Unordered) and max(d[:2]) > 12}
    if table.options.day_first is not None or len(orders) != 1:
        return table
    options = table.options.model_copy(update={"day_first": orders.pop()})
    return replace(table, context=table.context._replace(options=options))
