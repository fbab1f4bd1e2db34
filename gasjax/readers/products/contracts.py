"""What the name of a contract says: a delivery month, or a strip of several."""

import datetime as dt
import re
import unicodedata
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gasjax import limits
from gasjax.market.days import ONE_DAY, ONE_MONTH
from gasjax.readers.products.listed import BY_CODE

Cell: TypeAlias = Any
"""One cell of a table: text without outer spaces, a number or a date. An empty one is ""."""
MONTH_CODES = "FGHJKMNQUVXZ"
_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
MONTHS = {
    name[:size]: number
    for names in _NAMES
    for number, name in enumerate(names.split(), 1)
    for size in (3, 4, 10)
    if name[:size] != "jui"  # June or July
} | {"jly": 7, "mrz": 3, "maerz": 3, "mrt": 3, "jaen": 1, "janner": 1}
YEAR = r"(?P<year>(?:19|20)\d\d|\d\d)"
MARK = r"[-/.,'_ ]{0,3}"


def year_of(digits: str, near: dt.date | None = None) -> int:
    """One digit is the first such year from the one before `near` on."""
    if len(digits) == 1:
        first = (near or dt.date.today()).year - 1
        return first + (int(digits) - first) % 10
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= limits.FIRST_YEAR % 100 else 2000)


def plain_text(cell: Cell) -> str:
    """A cell's text in lower case, without accents. It is empty if too long to name a contract."""
    text = str(cell).removesuffix(".0") if not isinstance(cell, dt.date) else ""
    if not text.isascii():
        text = re.sub(
            "[\u0300-\u036f]",
            "",
            unicodedata.normalize("NFKD", text.replace("’", "'").replace("–", "-")),
        )
    return " ".join(text.lower().split()) if len(text) < 60 and text.isascii() else ""


def _month(year: int, month: int) -> str | None:
    return f"{year}-{month:02}" if 1900 <= year <= 2200 and 1 <= month <= 12 else None


def _spelt_month(text: str) -> str | None:
    numbered = (
        r"(?P<year>\d{4}) ?[-/m._] ?(?P<month>\d\d?)(?<!\.\d)",
        r"m?(?P<month>\d\d?)[-/ ](?P<year>\d{4})",
        r"(?P<year>(?:19[89]|20\d)\d)(?P<month>\d\d)",
    )
    for pattern in numbered:
        if found := re.fullmatch(pattern, text):
            return _month(int(found["year"]), int(found["month"]))
    if _month_range(text) or _week(text):
        return None
    if found := re.fullmatch(r"[a-z]{1,4} (\d\d)-(\d\d)", text):  # as NinjaTrader has `NG 07-26`
        return _month(year_of(found[2]), int(found[1]))
    name = r"(?P<name>[a-z]{3,10})"
    for pattern in rf"(?:[a-z]\w*[ _]){{0,4}}{name}{MARK}{YEAR}", rf"{YEAR}[-/. ]{name}\.?":
        if (found := re.fullmatch(pattern, text)) and found["name"] in MONTHS:
            return _month(year_of(found["year"]), MONTHS[found["name"]])
    return None


class Code(NamedTuple):
    symbol: str
    letter: str
    digits: str

    @property
    def tenor(self) -> str:
        """A quarter or a season has the code of its first month."""
        return BY_CODE[self.symbol].tenor if self.symbol in BY_CODE else "month"

    def month(self, near: dt.date | None) -> str | None:
        return _month(year_of(self.digits, near), MONTH_CODES.index(self.letter) + 1)


_ROOTS = "|".join(code for code in BY_CODE if len(code) > 4)
_CODE = re.compile(
    rf"[/@]?({_ROOTS}|\w{{2,4}}?|)[ _]?([{MONTH_CODES}])[ _]?(\d{{4}}|\d\d?)"
    r"(?:\.\w+|\^\d| COMDTY| ?\(.*\))?"
)


def contract_code(cell: Cell) -> Code | None:
    """The parts of `NGF15`, `NGF5` or `NGJ26 (Apr '26)`. `NG15` is a nearby, not a contract."""
    text = plain_text(cell) if isinstance(cell, str) else ""
    found = _CODE.fullmatch(text.upper())
    if not found or _spelt_month(text) or strip_days(text) or "CASH" in found[0]:
        return None
    return Code(*found.groups()) if found[1] or len(found[3]) > 1 else None


def as_month(cell: Cell, near: dt.date | None = None) -> str | None:
    """A delivery month as `2015-01`, from that or `Jan-15`, `01/2015`, `NGF15` and the like."""
    if isinstance(cell, pd.Period):
        return str(cell) if cell.freqstr == "M" else None
    if isinstance(cell, float) and not cell.is_integer():
        return None
    if code := contract_code(cell):
        return code.month(near) if code.tenor == "month" else None
    return _spelt_month(plain_text(cell))


def month_number(cell: Cell) -> int | None:
    """A month of the year, as a number, a name or a letter."""
    text = plain_text(cell)
    if len(text) == 1 and text.upper() in MONTH_CODES:
        return MONTH_CODES.index(text.upper()) + 1
    return int(text) if re.fullmatch(r"0?[1-9]|1[0-2]", text) else MONTHS.get(text)


Period = tuple[np.datetime64, np.datetime64]
"""The first day of delivery, and the day after the last."""

_SUMMER, _WINTER = r"(?:summer|sommer|zomer|sum|smr|s)", r"(?:winter|win|wtr|w)"
_STRIPS = (
    # The pattern, the first month, and the number of months. `n` counts periods of that length.
    (rf"(?:q|qtr ?|quarter ?)(?P<n>[1-4])(?:{MARK}(?<!\d){YEAR}|(?P<short>\d\d))", 1, 3),
    (rf"(?P<n>[1-4])q{MARK}{YEAR}", 1, 3),
    (rf"{YEAR}{MARK}q(?P<n>[1-4])", 1, 3),
    (rf"(?:h(?P<n>[12]))[-/' ]{YEAR}", 1, 6),
    (rf"(?:calendar|cal|year|jahr|yr|cy|y){MARK}{YEAR}", 1, 12),
    # After any other word, such as a month's name, a number is no product.
    (r"(?:^|(?<=ttf )|(?<=nbp )|(?<=base ))(?P<year>(?:19[89]|20\d)\d)", 1, 12),
)


def _seasons(summer: range) -> list[tuple[str, int, int]]:
    """The rows of `_STRIPS` that depend on the hub. A gas year begins with the winter."""
    two_years = rf"{MARK}{YEAR}(?:[-/](?:\d{{4}}|\d\d))?"
    return [
        (rf"{_SUMMER}{MARK}{YEAR}", summer.start, len(summer)),
        (rf"{_WINTER}{two_years}", summer.stop, 12 - len(summer)),
        (rf"(?:gy|gas ?year){two_years}", summer.stop, 12),
    ]


_PREFIX = r"(?:[a-z]\w*[ _]){0,4}?"


def week_days(number: int, year: int) -> Period | None:
    """Monday to Sunday of a week, as ISO 8601 counts them."""
    try:
        monday = np.datetime64(dt.date.fromisocalendar(year, number, 1))
    except ValueError:
        return None
    return monday, monday + 7 * ONE_DAY


def week_or_winter(text: str) -> Period | None:
    """The week that a name such as `W26-27` would be, which is also a winter's."""
    found = re.fullmatch(rf"{_PREFIX}w(\d\d)-(\d\d)", text)
    both = found and int(found[2]) == int(found[1]) + 1
    return week_days(int(found[1]), year_of(found[2])) if found and both else None


def _week(text: str) -> Period | None:
    week = r"(?P<name>week|wk|kw|cw|w) ?(?P<n>\d\d?)"
    for pattern in rf"{_PREFIX}{week}[-/.,'_ ]{{1,3}}{YEAR}", rf"{YEAR}{MARK}{week}":
        if found := re.fullmatch(pattern, text):
            number, year = int(found["n"]), year_of(found["year"])
            two_years = found.start("n") < found.start("year") and number + 1 == year % 100
            return None if found["name"] == "w" and two_years else week_days(number, year)
    return None


def _month_range(text: str) -> Period | None:
    """`Apr26-Oct26`, `Apr-Oct 26`, `J26-V26` or `2026-04 to 2026-10`, both months included."""
    to, year = r" ?(?:-|to|thru|through|bis) ?", r"((?:19|20)\d\d|\d\d)"
    letter = f"[{MONTH_CODES.lower()}]"
    if found := re.fullmatch(rf"(\d{{4}})-(\d\d){to}(\d{{4}})-(\d\d)", text):
        first, last = (_month(int(found[n]), int(found[n + 1])) for n in (1, 3))
    elif found := re.fullmatch(rf"({letter}){year}{to}({letter}){year}", text):
        first, last = (_month(year_of(found[n + 1]), month_number(found[n]) or 0) for n in (1, 3))
    elif found := re.fullmatch(
        rf"{_PREFIX}([a-z]{{3,9}}?)(?:{MARK}{year})?{to}([a-z]{{3,9}}){MARK}{year}", text
    ):
        start, end = MONTHS.get(found[1], 0), MONTHS.get(found[3], 0)
        if not found[2] and start > end:  # `Nov-Mar 27` could be named for either year
            return None
        first, last = _month(year_of(found[2] or found[4]), start), _month(year_of(found[4]), end)
    else:
        return None
    if not (first and last and first < last):
        return None
    return np.datetime64(first, "D"), (np.datetime64(last) + ONE_MONTH).astype("M8[D]")


def strip_days(text: str, summer: range = range(4, 10)) -> Period | None:
    """The days of a week or of several months. Any `summer` will do to recognise them."""
    if days := _week(text) or _month_range(text):
        return days
    for pattern, first, length in (*_seasons(summer), *_STRIPS):
        if found := re.fullmatch(rf"{_PREFIX}(?:{pattern})", text):
            parts = found.groupdict()
            month = _month(year_of(parts["year"] or parts["short"]), first)
            if month is None:
                return None
            start = np.datetime64(month) + (int(parts.get("n") or 1) - 1) * length * ONE_MONTH
            return start.astype("M8[D]"), (start + length * ONE_MONTH).astype("M8[D]")
    return None
