"""A sheet of quotes: rows for days, weekends, months, quarters, seasons and years."""

import datetime as dt
from dataclasses import replace

import numpy as np

from gasjax.market.days import ONE_DAY
from gasjax.market.quotes import BRIEF, Quote, curve_from_quotes
from gasjax.readers.layouts.declared import check_no_basis
from gasjax.readers.layouts.units import hub_prices
from gasjax.readers.options import option
from gasjax.readers.products import contracts, periods
from gasjax.readers.series import Reading, Series
from gasjax.readers.tables import cells
from gasjax.readers.tables.columns import date_columns, price_column
from gasjax.readers.tables.table import Column, Context, DataTable

START, END = r".*\b(start|from|begin|first)\b.*", r"(?!.*trad).*\b(end|to|until|last)\b.*"

WEEKS_TRADE = 180 * ONE_DAY
"""No week is quoted further ahead than this."""


def read(table: DataTable, reading: Reading) -> bool:
    texts = [
        c
        for c in table.columns
        if c not in table.dated and (c not in table.amounts or c is table.columns[0])
    ]
    ranked = sorted(texts, key=lambda column: -sum(map(_names_period, column.cells[:500])))
    named = bool(ranked) and any(map(periods.is_product, ranked[0].cells[:500]))
    lengths = next((c for c in texts if c is not ranked[0] and c.mostly(periods.length_of)), None)
    named |= bool(
        lengths and table.monthly and set(map(periods.length_of, lengths.cells)) != {"month"}
    )
    ends = [next((c for c in table.dated if c.named(name)), None) for name in (START, END)]
    trades = [column for column in date_columns(table) if column not in ends]
    dates = table.days(trades[0]) if trades else None
    if ranked and (dates is None or len(np.unique(dates)) == 1):  # in a history they are nearbys
        named |= any(map(periods.counted, ranked[0].cells[:500]))
    # One row for each trade date, with its days of delivery, is a history of spot.
    bounded = all(ends) and (dates is None or len(np.unique(dates)) < len(dates))
    if not bounded and (not named or ranked[0].mostly(cells.as_day)):
        return False
    price = price_column(table)
    check_no_basis(table, price)
    (prices,) = hub_prices(table, [price], reading)
    stated = _stated_periods(table, *ends) if bounded else None  # type: ignore[arg-type]
    for day in [_heading_date(table)] if dates is None else np.unique(dates).tolist():
        quotes, wanted = [], day or _usual_date(table.context)
        for row in (
            range(len(prices)) if dates is None else np.flatnonzero(dates == np.datetime64(day))
        ):
            name, period = stated[row] if stated else _period(table, ranked, int(row), wanted)
            if lengths and period and not stated:
                period = _as_long_as(table, lengths, int(row), period)
            # Exports write 0 for no price, but cash and a basis may really be 0.
            may_be_zero = table.context.basis or (period and period[1] - period[0] < BRIEF)
            if period is None or np.isnan(prices[row]) or not (prices[row] or may_be_zero):
                why = "its days are not known" if period is None else "it has no price"
                reading.note(table, f"row {table.numbers[row]}, {name!r}, is left out: {why}.")
                continue
            if (
                not stated
                and any(periods.is_relative(column.cells[row]) for column in ranked)
                and period[1] - period[0] > 2 * ONE_DAY
            ):
                reading.note(table, f"{name} is taken as {period[0]} to {period[1] - ONE_DAY}.")
            quotes.append(Quote(name, *period, float(prices[row])))
        if quotes:
            series = curve_series(table, price.name, day, quotes)
            if dates is None or len(np.unique(dates)) == 1 or day == table.context.date:
                reading.warnings += series.conflicts
            reading.series.append(series)
    return True


def curve_series(table: DataTable, name: str, day: dt.date | None, quotes: list[Quote]) -> Series:
    """The curve of one trade date's quotes."""
    curve, notes = curve_from_quotes(quotes, table.context.hub)
    conflicts = tuple(f"{table.sheet.place}: {note}" for note in notes)
    delivery, values = np.array(list(curve), "datetime64"), np.array(list(curve.values()))
    series = Series(name, "curve", str(day) if day else None, delivery, values, table.sheet.name)
    return replace(series, quotes=tuple(quotes), conflicts=conflicts)


def _usual_date(context: Context) -> dt.date | None:
    """The trade date of undated quotes. Cash may be dealt after the settlement that is wanted."""
    if context.flow is None:
        return context.date
    return context.hub.dealt_on(np.datetime64(context.flow)).item()


def _names_period(cell: object) -> bool:
    return bool(periods.is_product(cell) or periods.counted(cell) or contracts.as_month(cell))


def _period(
    table: DataTable, columns: list[Column], row: int, date: dt.date | None
) -> tuple[str, contracts.Period | None]:
    """A row's product and days, from the first of the columns that is not empty there."""
    column = next((c for c in columns if c.cells[row] != ""), columns[0])
    cell, table.used[column.name] = column.cells[row], "products"
    week = contracts.week_or_winter(contracts.plain_text(cell))
    if week and date and -7 * ONE_DAY < week[0] - np.datetime64(date) < WEEKS_TRADE:
        table.refuse(
            row, column, f"could be a winter, or the week from {week[0]}. Write Win or Wk."
        )
    if date is None and periods.is_relative(cell):
        table.refuse(row, column, f"depends on the trade date. Set {option('date')}.")
    if isinstance(day := cells.as_day(cell), dt.date):
        return str(day), (np.datetime64(day), np.datetime64(day) + ONE_DAY)
    return str(cell).removesuffix(".0")[:40], periods.as_period(cell, table.context.hub, date)


def _as_long_as(
    table: DataTable, lengths: Column, row: int, period: contracts.Period
) -> contracts.Period:
    """Beside a column of product types, a quarter or a season may be named by its first month."""
    table.used[lengths.name] = "the length of each product"
    length, month = periods.length_of(lengths.cells[row]), period[0].astype("M8[M]")
    if length not in ("quarter", "season", "year") or period[1] - period[0] > 31 * ONE_DAY:
        return period
    if found := periods.strips_from(month, length, table.context.hub):
        return found
    table.refuse(row, lengths, f"does not begin in {month}. Correct the type or the period.")


def _stated_periods(
    table: DataTable, start: Column, end: Column
) -> list[tuple[str, contracts.Period | None]]:
    """An end is the last day, unless every period then ends on the first of a month."""
    first, last = table.days(start), table.days(end)
    after = (
        last if (last == last.astype("M8[M]")).all() and (last > first).all() else last + ONE_DAY
    )
    for row in np.flatnonzero(after <= first)[:1]:
        table.refuse(int(row), end, "is before the period's start. Correct one.")
    return [(f"{a} to {b - ONE_DAY}", (a, b)) for a, b in zip(first, after, strict=True)]


def _heading_date(table: DataTable) -> dt.date | None:
    above = (cell for row in table.sheet.rows[: table.numbers[0] - 1] for cell in row)
    return next((day for day in map(cells.as_day, above) if isinstance(day, dt.date)), None)
