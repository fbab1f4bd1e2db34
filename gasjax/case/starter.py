"""A commented case and a curve to start from. The prices are made up."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from gasjax.case.case import Case
from gasjax.case.load import parse_case, parse_document
from gasjax.case.paper import UNITS
from gasjax.errors import InputError
from gasjax.market.hubs import HUBS
from gasjax.models.kinds import usual_table
from gasjax.schema import nearest

CASE_FILE, CURVE_FILE = "case.toml", "curve.csv"
DEMO_DATE = dt.date(2027, 3, 2)


class Typical(NamedTuple):
    price: float
    capacity: int
    """A capacity in the hub's unit that makes a lease of some millions in its money."""
    bid_ask: float


TYPICAL = {
    "henry": Typical(3.5, 1_000_000, 0.005),
    "ttf": Typical(30, 300_000, 0.05),
    "nbp": Typical(75, 10**7, 0.15),
    **dict.fromkeys(("the", "psv", "peg", "cegh"), Typical(31, 300_000, 0.1)),
}
WINTER_PREMIUM = 0.1

CASE = """\
# A storage lease. Change the terms to yours, and put real prices in {curve}.
# Volumes are in {unit} and prices in {currency}/{unit}. A volume may also be text, as "2 Bcf".
name = "A {pace} lease at {title}, April {year} to March {next_year}"

[storage]
start = {year}-04-01
end = {next_year}-04-01  # the first day after the lease
capacity = {capacity:_}
injection_rate = {injection:_}  # a day
withdrawal_rate = {withdrawal:_}
# injection_cost = 0.01  # money for each unit; also withdrawal_cost
# injection_fuel = "1%"  # gas that is burnt; also withdrawal_fuel
# gates = [{{ from = {year}-11-01, min = "90%" }}]
# limits = [{{ flow = "withdrawal", each = "month", max = "40%" }}]
# fixed_cost = 10_000  # money a month

[market]
hub = "{hub}"
date = {date}  # the valuation date
curve = "{curve}"  # its prices are MADE UP
bid_ask = {bid_ask}  # of gas and of futures. Put in your own
# rate = 0.04
# volatilities = {{ "{year}-07" = 0.5, "{next_year}-01" = 0.55 }}  # implied, at the money

[model]
kind = "desk"
preset = "{preset}"  # fitted to ten years of prices; `gasjax calibrate` fits your own

# [hedging]  # the bid-ask of futures, from the nearest on, where it is not that of gas
# bid_ask = {{ months = [{bid_ask}, {wider}], seasons = {wider} }}

# [numerics]
# paths = 2000
"""


def starter_files(hub: str, today: dt.date, unit: str = "fast") -> dict[str, str]:
    """The texts of the starting files, by name, for the storage year that begins after today."""
    if hub not in TYPICAL:
        raise InputError(f"hub: {hub!r:.40} is no hub. {nearest(hub, list(TYPICAL))}")
    if unit not in UNITS:
        raise InputError(f"unit: {unit!r:.40} is no unit. {nearest(unit, list(UNITS))}")
    year, venue, capacity = _year(today), HUBS[hub](), TYPICAL[hub].capacity
    injection, withdrawal = (round(rate / 100 * capacity) for rate in UNITS[unit])
    case = CASE.format(
        curve=CURVE_FILE,
        unit=venue.unit,
        currency=venue.currency,
        pace=unit,
        hub=hub,
        title=venue.title,
        year=year,
        next_year=year + 1,
        capacity=capacity,
        injection=injection,
        withdrawal=withdrawal,
        date=today,
        wider=2 * TYPICAL[hub].bid_ask,
        bid_ask=TYPICAL[hub].bid_ask,
        preset=usual_table(hub)["preset"],
    )
    rows = "".join(f"{month},{price}\n" for month, price in _curve(hub, today).items())
    title = "These prices are MADE UP. Put in your own and remove this line."
    return {CASE_FILE: case, CURVE_FILE: f"{title}\nmonth,price\n{rows}"}


def demo_case(unit: str) -> Case:
    """The starter at Henry Hub on a fixed date. Its name says that its prices are made up."""
    data = parse_document(starter_files("henry", DEMO_DATE, unit)[CASE_FILE], False, CASE_FILE)
    data["market"]["curve"] = _curve("henry", DEMO_DATE)
    return parse_case(data | {"name": f"{data['name']}, on made-up prices"})


def _year(today: dt.date) -> int:
    return today.year + (today.month >= 4)


def _curve(hub: str, today: dt.date) -> dict[str, float]:
    """Highest in January, to three months after the lease."""
    months = np.arange(np.datetime64(today, "M"), np.datetime64(f"{_year(today) + 1}-07"))
    waves = [math.cos(2 * math.pi * int(number) / 12) for number in months.astype(int)]
    prices = [round(TYPICAL[hub].price * (1 + WINTER_PREMIUM * wave), 3) for wave in waves]
    return dict(zip(months.astype(str).tolist(), prices, strict=True))
