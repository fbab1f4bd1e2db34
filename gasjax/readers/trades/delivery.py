"""When each trade was dealt, and the months or days on which it delivers."""

import datetime as dt
import functools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.market.days import ONE_DAY, ONE_MONTH, Days
from gasjax.market.hub import Hub
from gasjax.readers.products.contracts import (
    Cell,
    as_month,
    month_number,
    plain_text,
    strip_days,
)
from gasjax.readers.products.periods import as_period
from gasjax.readers.tables import cells
from gasjax.readers.tables.table import Column
from gasjax.readers.trades.roles import Roles
from gasjax.readers.trades.rows import each, is_cash
from gasjax.readers.trades.words import spelt, symbol_of

NO_DAY = np.datetime64("NaT", "D")


class Delivery(NamedTuple):
    date: Days
    """The trade date. Gas has one only beside its own days of flow."""
    first: Days
    end: Days
    """The day after the last."""


def days_in(roles: Roles, column: Column | None) -> Days:
    """Each cell's date, and no date for an empty one."""
    found = np.full(len(roles.table.numbers), NO_DAY)
    if column is not None:
        present = np.array(each(column, lambda cell: not cells.is_missing(cell)), bool)
        numbers = np.array(roles.table.numbers)[present].tolist()
        own = replace(
            column,
            cells=[
                _without_time(cell)
                for cell, kept in zip(column.cells, present, strict=True)
                if kept
            ],
        )
        found[present] = replace(roles.table, numbers=numbers).days(own)
    return found


def _without_time(cell: Cell) -> Cell:
    return (
        re.sub(r"(?i)(,? |[-;t])(\d\d?:\d\d.*|\d{6})$", "", cell) if isinstance(cell, str) else cell
    )


def _hours_of(column: Column | None, count: int) -> Float[np.ndarray, " row"]:
    """The time of day in each cell, or 0 where it has none."""

    def hour(cell: Cell) -> float:
        found = re.search(r"[ tT](\d\d?):(\d\d)", str(cell))
        return int(found[1]) + int(found[2]) / 60 if found else 0.0

    return np.array(each(column, hour)) if column else np.zeros(count)


def _last_gas_days(roles: Roles, last: Days) -> Days:
    """A deal that ends as a gas day begins, such as at 06:00, does not have that day."""
    table, (start, end) = roles.table, (roles.one(role) for role in ("start", "end"))
    opens = table.context.hub.day_starts
    for column in filter(None, (start, end)):
        hours = _hours_of(column, len(last))
        # An hour either way allows for the next time zone, and for 05:59.
        for row in np.flatnonzero((hours > 0) & (hours < 23.9) & (abs(hours - opens) > 1))[:1]:
            problem = (
                f"is inside a gas day, which begins at {opens}:00. Give each day's whole volume."
            )
            table.refuse(row, column, problem)
    return last - (abs(_hours_of(end, len(last)) - opens) <= 1) * ONE_DAY


def _of_cash_products(roles: Roles, dealt: Days) -> Days:
    """The first and the last day of each `DA` or `WE`, and no dates for any other row."""
    found, hub = np.full((len(dealt), 2), NO_DAY), roles.table.context.hub
    for column in roles.all("month"):
        for row in np.flatnonzero(each(column, is_cash) & ~np.isnat(dealt)):
            if period := as_period(column.cells[row], hub, dealt[row].item()):
                found[row] = period[0], period[1] - ONE_DAY
    return found


def of_gas(roles: Roles) -> Delivery:
    """Gas flows on its date, or from its start to its end, both included."""
    table, named = roles.table, roles.one("start") or roles.needed("date", "time")
    dated, start, last = (
        days_in(roles, roles.one(*role)) for role in (("date", "time"), ("start",), ("end",))
    )
    cash, last = _of_cash_products(roles, dated), _last_gas_days(roles, last)
    start, last = np.where(
        np.isnat(start)[:, None] & ~np.isnat(cash), cash, np.column_stack([start, last])
    ).T
    first = np.where(np.isnat(start), dated, start)
    for row in np.flatnonzero(np.isnat(first))[:1]:
        table.refuse(row, named, "is not a date. Write it as 2007-04-01.")
    if (
        (dealt := roles.one("date", "time"))
        and np.isnat(start).any()
        and spelt(dealt.name) not in ("date", "day", "datum")
        and "date" not in (roles.options.columns or {})
    ):
        roles.note(
            f"gas is dated by {dealt.name[:40]!r}, which is taken as the day on which it flows. If "
            "it flows later, add a column Flow date."
        )
    for row in np.flatnonzero(last < first)[:1]:
        table.refuse(row, roles.needed("end"), "is before the deal's first day. Correct one.")
    for row in np.flatnonzero(last > first + 3660 * ONE_DAY)[:1]:
        table.refuse(row, roles.needed("end"), "is over ten years after the first day. Correct it.")
    for column in roles.all("month"):
        named_first, named_end = _periods(roles, column, first).T
        for row in np.flatnonzero(np.isnat(last) & ((first < named_first) | (first >= named_end)))[
            :1
        ]:
            problem = f"does not have the flow day, {first[row]}. Give gas a start and an end date."
            table.refuse(row, column, problem)
    end = np.where(np.isnat(last), first, last) + ONE_DAY
    return Delivery(np.where(np.isnat(start), NO_DAY, dated), first, end)


def of_futures(roles: Roles) -> Delivery:
    table, hub = roles.table, roles.table.context.hub
    dated = roles.needed("date", "time", "start")
    dealt = days_in(roles, dated)
    for row in np.flatnonzero(np.isnat(dealt))[:1]:
        table.refuse(row, dated, "is not a date. Write it as 2007-04-01.")
    found, columns = np.full((len(dealt), 2), NO_DAY), roles.all("month")
    for column in columns:
        own = _periods(roles, column, dealt)
        for row in np.flatnonzero(
            (own != found).any(axis=1) & ~np.isnat(own[:, 0]) & ~np.isnat(found[:, 0])
        )[:1]:
            table.refuse(
                row, column, f"is not the contract that {columns[0].name[:40]} names. Correct one."
            )
        found = np.where(np.isnat(own), found, own)
    if roles.one("end") and (start := roles.one("start")) and start is not dated:
        stated = _whole_months(roles, start)
        # A symbol may name only a strip's first month.
        for row in np.flatnonzero(
            (stated[:, 0] != found[:, 0]) & ~np.isnat(stated[:, 0]) & ~np.isnat(found[:, 0])
        )[:1]:
            table.refuse(row, start, "is not the contract's first day. Correct one.")
        found = np.where(np.isnat(stated), found, stated)
    if np.isnat(found).any() and (expiry := roles.one("expiry")):
        found = np.where(np.isnat(found), _by_expiry(roles, expiry, dealt), found)
    named = (columns or roles.all("expiry", "start") or [roles.needed("month")])[0]
    for row in np.flatnonzero(np.isnat(found[:, 0]))[:1]:
        cell = named.cells[row]
        problem = (
            "is a day, not a delivery month" if cells.as_day(cell) else "is not a delivery month"
        )
        table.refuse(row, named, f"{problem}. Write it as 2007-04, and a spread as its two legs.")
    expiries = hub.last_trade(found[:, 0].astype("M8[M]"))
    for row in np.flatnonzero(dealt > expiries)[:1]:
        problem = f"had expired by {dealt[row]}, on {expiries[row]}. Correct the month or the date."
        table.refuse(row, named, problem)
    return Delivery(dealt, *found.T)


def _periods(roles: Roles, column: Column, near: Days) -> Days:
    """The first day of each row's month or strip and the day after it, or no dates."""
    texts, hub = column.cells, roles.table.context.hub
    if year := roles.one("year"):
        pairs = zip(year.cells, texts, strict=True)
        texts = [
            f"{str(y).removesuffix('.0')}-{month_number(m)}" if y != "" and month_number(m) else m
            for y, m in pairs
        ]
    years = (near.astype("M8[Y]").astype(int) + 1970).tolist()
    read = functools.cache(functools.partial(_period, hub))
    found = np.array([read(*pair) for pair in zip(texts, years, strict=True)], "M8[D]").reshape(
        -1, 2
    )
    # A spreadsheet turns 2024-01 into the first of that month.
    is_day = np.isnat(found[:, 0]) & np.array(
        each(column, lambda c: bool(cells.as_day(c) or cells.serial_day(c))), bool
    )
    if is_day.any():
        days = days_in(
            roles,
            replace(
                column,
                cells=[c if day else "" for c, day in zip(column.cells, is_day, strict=True)],
            ),
        )
        firsts = days == days.astype("M8[M]")
        found[firsts] = _month(days[firsts].astype("M8[M]"))
    return found


def _period(hub: Hub, cell: Cell, year: int) -> tuple[np.datetime64, np.datetime64]:
    text = plain_text(cell)
    if not text.isdigit() and (days := strip_days(text, hub.summer)):
        # Two neighbouring months are nearly always a spread, whose price is a difference.
        return days if days[1] - days[0] > 62 * ONE_DAY else (NO_DAY, NO_DAY)
    month = as_month(cell, dt.date(year, 1, 1))
    return tuple(_month(np.array([month], "M8[M]"))[0]) if month else (NO_DAY, NO_DAY)


def _month(months: np.ndarray) -> Days:
    return np.column_stack([months, months + ONE_MONTH]).astype("M8[D]")


def _whole_months(roles: Roles, start: Column) -> Days:
    """An end is a month's last day, or the first of the next."""
    first, last = days_in(roles, start), days_in(roles, roles.one("end"))
    end = (last + ONE_DAY).astype("M8[M]").astype("M8[D]")
    given = ~np.isnat(first) & ~np.isnat(last)
    for row in np.flatnonzero(
        given & ((first != first.astype("M8[M]")) | (end < last) | (end <= first))
    )[:1]:
        problem = f"to {last[row]} is not whole months, as futures are. For gas, name its lease."
        roles.table.refuse(row, start, problem)
    return np.where(given[:, None], np.column_stack([first, end]), NO_DAY)


def _by_expiry(roles: Roles, column: Column, dealt: Days) -> Days:
    """A last trade date gives the contract that expires on it. A month is the contract's own."""
    if not column.mostly(lambda cell: cells.as_day(cell) or cells.serial_day(cell)):
        roles.details[column.name] = ", as its month of delivery"
        return _periods(roles, column, dealt)
    days, hub = days_in(roles, column), roles.table.context.hub
    months = np.where(np.isnat(days), dealt, days).astype("M8[M]") + ONE_MONTH
    for row in np.flatnonzero(~np.isnat(days) & (hub.last_trade(months) != days))[:1]:
        roles.table.refuse(row, column, "is no contract's last trade date. Add a column of months.")
    return np.where(np.isnat(days)[:, None], NO_DAY, _month(months))


def symbols(roles: Roles) -> list[str]:
    """Each row's exchange symbol, such as `NG`, or ""."""
    found = [""] * len(roles.table.numbers)
    for column in roles.all("product", "month"):
        own = each(column, symbol_of)
        found = [new or old for new, old in zip(own, found, strict=True)]
    return found
