"""A row for each delivery month or day: one curve, or a long table of many."""

import re

import numpy as np

from gasjax.errors import InputError
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days
from gasjax.readers.layouts.declared import check_no_basis
from gasjax.readers.layouts.units import hub_prices
from gasjax.readers.options import option
from gasjax.readers.products import contracts
from gasjax.readers.series import Reading, Series, add_series
from gasjax.readers.tables.columns import date_columns, price_column
from gasjax.readers.tables.table import Column, Context, DataTable

DELIVERY = r"gas ?day|.*(deliver|contract|month|matur|flow).*"


def read(table: DataTable, reading: Reading) -> bool:
    if table.monthly:
        table = _without_cash(table, reading)
    trades = date_columns(table)
    if not table.monthly and (delivery := _from_parts(table)) is None:
        if len(trades) < 2:
            return False
        named = [column for column in trades if column.named(DELIVERY)]
        if not named or len(named) == len(trades):
            raise InputError(
                f"{table.sheet.place}: has dates in both {trades[0].name!r} and "
                f"{trades[1].name!r}. Set {option('date_column')} to the one that is meant, and "
                f"for a curve {option('delivery_column')} to the other."
            )
        trades.remove(named[0])
        days, dates = table.days(named[0]), table.days(trades[0])
        ahead = (days - dates).astype(int)
        if len(np.unique(dates)) > 1 and ((ahead >= 0) & (ahead <= 7)).all():
            return False  # each day's price for the days just after it, which is spot
        delivery = as_delivery(days, table.sheet.place, table.context, reading.warnings)
    dealt = table.days(trades[0]) if trades else None
    if table.monthly:
        delivery = _months(table, dealt, reading)
    assert delivery is not None
    if dealt is not None and len(dealt) > 1 and _same_months(dealt, delivery):
        dealt = None  # the same thing twice, as a month and as one of its days

    price = price_column(table)
    check_no_basis(table, price)
    (prices,) = hub_prices(table, [price], reading)
    if dealt is None or len(np.unique(dealt)) == 1 or delivery.dtype != "M8[M]":
        for day in [None] if dealt is None else np.unique(dealt):
            rows = np.arange(len(prices)) if dealt is None else np.flatnonzero(dealt == day)
            name = price.name if day is None else f"{price.name} on {day}"
            add_series(
                table, reading, Series(name, "curve", day and str(day), delivery, prices), rows
            )
        return True
    for month in np.unique(delivery):
        series = Series(str(month), "contract", str(month), dealt, prices)
        add_series(table, reading, series, np.flatnonzero(delivery == month))
    return True


def as_delivery(days: Days, place: str, context: Context, notes: list[str]) -> Days:
    """The delivery months that a curve's dates stand for, or else the days themselves."""
    hub, months, distinct = context.hub, days.astype("M8[M]"), np.unique(days)
    dated, own = context.options.dated, distinct.astype("M8[M]")
    if dated is None and len(distinct) > 1 and len(np.unique(own)) == len(own):
        if (own == distinct).all():
            dated = "month" if len(distinct) > 2 else "day"
        elif (hub.after(distinct).astype("M8[M]") > own).all():
            dated = "month"
            notes.append(
                f"{place}: is dated at months' ends, so each price is taken as that month's."
            )
        elif (np.diff(distinct) < 40 * ONE_DAY).all() and (own != distinct)[1:].any():
            raise InputError(
                f"{place}: has one date a month, such as {distinct[1]}. It could be in the "
                "delivery month, the last trade date of the next month, or the day from which a "
                f"price holds. Set {option('dated')} to month, expiry or day."
            )
    return {"month": months, "expiry": months + ONE_MONTH}.get(dated or "day", days)


def _same_months(days: Days, delivery: Days) -> bool:
    return bool((days.astype(delivery.dtype) == delivery).all()) and len(np.unique(days)) > 1


def _months(table: DataTable, dealt: Days | None, reading: Reading) -> Days:
    column = table.monthly[0]
    months, first = table.months(column, dealt), column.cells[0]
    code = contracts.contract_code(first)
    undated = dealt is None and table.context.date is None
    if (code and len(code.digits) == 1 and undated) or re.fullmatch(r"\d\d\W\D+", str(first)):
        reading.note(table, f"{first!r} is taken as {months[0]}.")
    return months


def _without_cash(table: DataTable, reading: Reading) -> DataTable:
    cash = [bool(re.search(r"cash|spot", str(cell), re.I)) for cell in table.monthly[0].cells]
    if not any(cash):
        return table
    reading.note(table, f"row {table.numbers[cash.index(True)]} is a cash price, and no month.")
    return table.where([not each for each in cash])


def _from_parts(table: DataTable) -> Days | None:
    """Delivery months from a column of years and one of months."""
    year, month = (
        next((c for c in table.columns if c.named(rf"((contract|delivery) )?{part}")), None)
        for part in ("year", "month")
    )
    if not year or not month or (year.named("year") and any(c.holds_days for c in table.columns)):
        return None
    table.used[year.name] = "delivery years"
    pairs = zip(year.cells, month.cells, strict=True)
    spelt = [f"{str(y).removesuffix('.0')}-{contracts.month_number(m) or m}" for y, m in pairs]
    return table.months(Column(month.name, (), spelt))
