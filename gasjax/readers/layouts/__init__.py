"""What a table of prices means. Each family of layouts has a module, and a place in `LAYOUTS`."""

from collections.abc import Callable
from dataclasses import replace

from gasjax.readers.layouts import by_date, by_delivery, quotes
from gasjax.readers.layouts.declared import as_declared, side_by_side
from gasjax.readers.layouts.symbols import by_place, one_product, other_hub
from gasjax.readers.layouts.units import record_columns
from gasjax.readers.series import Reading
from gasjax.readers.tables.table import DataTable

Layout = Callable[[DataTable, Reading], bool]
"""Adds a table's series to the reading, if the table is of its family, and says whether it was."""
LAYOUTS: tuple[Layout, ...] = quotes.read, by_delivery.read, by_date.read
OTHER_HUB = "looks like prices of the hub"


def interpret(whole: DataTable) -> Reading:
    reading = Reading(warnings=list(whole.notes))
    parts = side_by_side(as_declared(whole)) if whole.amounts else []
    for place, table in (found for part in parts for found in by_place(part)):
        table, known = one_product(table, reading), len(reading.series)
        any(layout(table, reading) for layout in LAYOUTS)
        reading.report_losses(table)
        other = None
        if place is not None:
            reading.series[known:] = [
                replace(s, name=place, place=place) for s in reading.series[known:]
            ]
        elif other := other_hub(table.sheet, table):
            reading.note(
                table,
                f"{OTHER_HUB} {other}, and is read as {table.context.hub.name}, "
                "with that hub's calendar, expiries and unit of price. Nothing is converted. "
                "Set market.hub, or --hub.",
            )
        if reading.foreign and not other:
            ours = table.context.hub
            reading.note(
                table,
                f"has prices in {min(reading.foreign)}, which are read as "
                f"{ours.currency}/{ours.unit}. Convert them, or set market.hub or --hub.",
            )
    if reading.series:
        record_columns(whole, reading)
    return reading
