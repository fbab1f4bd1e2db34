"""The days of any product, among them those that count from a trade date, such as `DA`."""

import datetime as dt
import re
from collections.abc import Callable

import numpy as np

from gasjax.market.days import ONE_DAY, ONE_MONTH
from gasjax.market.hub import Hub
from gasjax.readers.products import contracts
from gasjax.readers.products.contracts import MARK, MONTHS, YEAR, Cell, Period, plain_text
from gasjax.readers.products.listed import product_of


def _month_end(day: np.datetime64) -> np.datetime64:
    return (day.astype("M8[M]") + ONE_MONTH).astype("M8[D]")


def _from(day: np.datetime64, weekday: str, days: int) -> Period:
    first = np.busday_offset(day + ONE_DAY, 0, "forward", weekmask=weekday)
    return first, first + days * ONE_DAY


def _day_ahead(hub: Hub, dealt: np.datetime64) -> Period:
    first, end = hub.flows(dealt)
    return (end - ONE_DAY if hub.weekend_apart else first), end


def _weekend(hub: Hub, dealt: np.datetime64) -> Period:
    """The next weekend's days. Where it is its own product, it takes in the holidays beside it."""
    saturday, monday = _from(dealt, "Sat", 2)
    if not hub.weekend_apart:
        return saturday, monday
    return max(hub.cash.before(saturday), dealt) + ONE_DAY, hub.cash.after(saturday)


def _balance(hub: Hub, dealt: np.datetime64) -> Period:
    first, _ = hub.flows(dealt)
    return first, _month_end(first)


_AHEAD: dict[str, Callable[[Hub, np.datetime64], Period]] = {
    # The days of each product that counts from its trade date.
    r"da|d\+?1|day[- ]?(ahead|\+?1)|next[- ]?day": _day_ahead,
    r"wd|within[- ]?day": lambda _, dealt: (dealt, dealt + ONE_DAY),
    r"we|w/e(nd)?|wkn?e?nd|week-?end": _weekend,
    r"wdnw|working days next week": lambda _, dealt: _from(dealt, "Mon", 5),
    r"\w*bom|bal(ance)?[- ]?(of[- ](the )?)?mo(nth)?": _balance,
}
PROMPT_NAMES = re.compile(rf"(?:[a-z]\w*[ _]){{0,4}}?(?:{'|'.join(_AHEAD)})")


def _dated(text: str) -> Period | None:
    """The days of `BoM 26 Jul-21`, `WE 24 Jul-21` or `Day 23 Jul-21`, which give their first."""
    pattern = rf"(bom|we|weekend|da|day) (\d\d?){MARK}([a-z]{{3,10}}){MARK}{YEAR}"
    if not (found := re.fullmatch(pattern, text)) or found[3] not in MONTHS:
        return None
    try:
        day = np.datetime64(
            dt.date(contracts.year_of(found["year"]), MONTHS[found[3]], int(found[2]))
        )
    except ValueError:
        return None
    return day, _month_end(day) if found[1] == "bom" else day + (
        1 + found[1].startswith("w")
    ) * ONE_DAY


LENGTHS = {
    "month": r"m|months?|monthly|monat",
    "quarter": r"q|qtr|quarters?|quarterly|quartal",
    "season": r"s|sea|seasons?|seasonal|saison",
    "year": r"y|yr|cal|years?|yearly|calendar( year)?|annual|jahr",
    "week": r"w|wk|weeks?|weekly|woche",
    "day": r"days?|daily|weekends?|tag|prompt",
}


def length_of(cell: Cell) -> str | None:
    """What a cell in a column of product types says, such as `Quarter` or EEX's `G3BQ`."""
    if product := product_of(cell):
        return product.tenor
    text = plain_text(cell).removesuffix(" futures").removesuffix(" future")
    return next((name for name, words in LENGTHS.items() if re.fullmatch(words, text)), None)


def counted(cell: Cell) -> tuple[str, int] | None:
    """The length and the number of `Q+1`, or of `TTF M+2`."""
    found = re.fullmatch(r"(?:[a-z]\w*[ _]){0,4}?([a-z]+) ?\+ ?([1-9]\d?)", plain_text(cell))
    length = length_of(found[1]) if found else None
    return (length, int(found[2])) if found and length and length != "day" else None


def strips_from(month: np.datetime64, length: str, hub: Hub) -> Period | None:
    """The month, quarter, season or year that begins with this month, if one does."""
    seasons = {hub.summer.start: len(hub.summer), hub.summer.stop: 12 - len(hub.summer)}
    number = int(month.astype(int)) % 12 + 1
    months = {"month": 1, "quarter": 3 * (number % 3 == 1), "year": 12 * (number == 1)}
    count = seasons.get(number) if length == "season" else months.get(length)
    return (month.astype("M8[D]"), (month + count * ONE_MONTH).astype("M8[D]")) if count else None


def _ahead(length: str, number: int, hub: Hub, dealt: np.datetime64) -> Period:
    """The first is the next that begins after the trade date."""
    if length == "week":
        return _from(dealt + 7 * (number - 1) * ONE_DAY, "Mon", 7)
    months = dealt.astype("M8[M]") + np.arange(1, 12 * number + 1) * ONE_MONTH
    return [days for month in months if (days := strips_from(month, length, hub))][number - 1]


def is_product(cell: Cell) -> bool:
    """Whether a cell names a period other than one month. A bare year is too like a number."""
    text = plain_text(cell) if isinstance(cell, str) else ""
    if (code := contracts.contract_code(cell)) and code.tenor != "month":
        return True
    return not text.isdigit() and bool(
        contracts.strip_days(text) or _dated(text) or PROMPT_NAMES.fullmatch(text)
    )


def is_relative(cell: Cell) -> bool:
    """Whether its days depend on the trade date."""
    return bool(PROMPT_NAMES.fullmatch(plain_text(cell)) or counted(cell))


def as_period(cell: Cell, hub: Hub, trade_date: dt.date | None) -> Period | None:
    """The days of any product: `DA`, `BOM`, `Oct-25`, `4Q25`, `Win26`, `Cal27`."""
    text = plain_text(cell)
    if trade_date and (ahead := counted(cell)):
        return _ahead(*ahead, hub, np.datetime64(trade_date))
    if period := _dated(text) or contracts.strip_days(text, hub.summer):
        return period
    if (code := contracts.contract_code(cell)) and (month := code.month(trade_date)):
        return strips_from(np.datetime64(month), code.tenor, hub)
    if month := contracts.as_month(cell, trade_date):
        first = np.datetime64(month, "D")
        return first, _month_end(first)
    for pattern, days in _AHEAD.items():
        if trade_date and re.fullmatch(rf"(?:[a-z]\w*[ _]){{0,4}}?(?:{pattern})", text):
            return days(hub, np.datetime64(trade_date))
    return None
