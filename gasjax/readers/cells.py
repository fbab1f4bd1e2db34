"""What one cell says: a day, a delivery month or a number, in the spellings that people use."""

import calendar
import datetime as dt
import functools
import math
import numbers
import re
from typing import NamedTuple

import pandas as pd

from gasjax import limits
from gasjax.readers.sheets import Cell

MONTH_CODES = "FGHJKMNQUVXZ"
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {n[:size]: i for i, n in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_MISSING = re.compile(
    r"|[.\-?]+|#?n[/.]?a\.?|#n/a.*|#[a-z/0]+[!?]|nan|nat|null|none|nd|w|<na>", re.I
)
_TIME = r"(?:[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PLAIN = re.compile(r"\d{1,15}(\.\d{1,30})?")
_AMOUNT = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?) ?(?:[$€£]|usd|eur|gbp)? ?(?P<digits>[+-]?[\d.,' ]*\d[.,]?)"
    r"(?P<power>e[+-]?\d+)?(?P<minus>-)? ?(?:(?:[$€£]|usd|eur|gbp)(?: ?/ ?[a-z]+)?)?(?(open)\))",
    re.I,
)


class Unordered(NamedTuple):
    """A date such as 01/04/2026, whose day and month the rest of its column must tell apart."""

    first: int
    second: int
    year: int
    dotted: bool


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= limits.FIRST_YEAR % 100 else 2000)


def make_day(year: int, month: int, day: int) -> dt.date | None:
    real = (
        1900 <= year <= 2200
        and 1 <= month <= 12
        and 1 <= day <= calendar.monthrange(year, month)[1]
    )
    return dt.date(year, month, day) if real else None


def as_day(cell: Cell) -> dt.date | Unordered | None:
    """A time of day is ignored: the date counts as it is written."""
    if isinstance(cell, dt.date) or (isinstance(cell, pd.Period) and cell.freqstr in ("D", "B")):
        return make_day(cell.year, cell.month, cell.day)
    return _spelt_day(cell.lower()) if isinstance(cell, str) and 5 < len(cell) < 50 else None


@functools.lru_cache(maxsize=256)
def _spelt_day(text: str) -> dt.date | Unordered | None:
    if m := re.fullmatch(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_TIME}", text):
        return make_day(int(m[1]), int(m[3]), int(m[4]))
    if m := re.fullmatch(rf"{_WEEKDAY}(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_TIME}", text):
        return Unordered(int(m[1]), int(m[3]), _year(m[4]), m[2] == ".")
    day, name, year = (
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
        r"(?P<name>[a-z]{3,9})",
        r"(?P<year>\d{4}|\d\d)",
    )
    for first, second in (day, name), (name, day + r"(?=\D)"):
        m = re.fullmatch(rf"{_WEEKDAY}{first}[-/. ]*{second}[-/., ]*{year}{_TIME}", text)
        if m and m["name"] in _MONTHS:
            return make_day(_year(m["year"]), _MONTHS[m["name"]], int(m["day"]))
    return None


def serial_day(cell: Cell) -> dt.date | None:
    """A date stored as a number: Excel's count of days, 20070401, or a Unix time."""
    try:
        number = float(cell)
    except (TypeError, ValueError):
        return None
    if 29_221 <= number < 73_051:
        return dt.date(1899, 12, 30) + dt.timedelta(int(number))
    if 19_800_101 <= number < 21_000_000:
        return make_day(int(number) // 10_000, int(number) // 100 % 100, int(number) % 100)
    seconds = number / 1000 if number > 1e11 else number
    return dt.date(1970, 1, 1) + dt.timedelta(seconds // 86_400) if 3e8 < seconds < 4e9 else None


def as_month(cell: Cell) -> str | None:
    """A delivery month as `2015-01`, from that or `Jan-15`, `01/2015`, `NGF15` and the like."""
    if isinstance(cell, pd.Period):
        return str(cell) if cell.freqstr == "M" else None
    if not isinstance(cell, str) or not 2 < len(cell) < 30:
        return None
    text, year, month = cell.lower(), "0", 0
    if m := re.fullmatch(r"(\d{4}) ?[-/m] ?(\d\d?)", text):
        year, month = m[1], int(m[2])
    elif m := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        year, month = m[2], int(m[1])
    elif (m := re.fullmatch(r"(?:\w+ )?([a-z]{3,9})[-/.,' ]*(\d{4}|\d\d)", text)) and m[
        1
    ] in _MONTHS:
        year, month = m[2], _MONTHS[m[1]]
    elif m := re.fullmatch(r"(\d{4})[-/ ]([a-z]{3,9})", text):
        year, month = m[1], _MONTHS.get(m[2], 0)
    elif code := contract_code(cell):
        return code[1]
    day = make_day(_year(year), month, 1)
    return day.isoformat()[:7] if day else None


def contract_code(cell: Cell) -> tuple[str, str] | None:
    """The symbol and month of `NGF15`. `NG15` is the fifteenth nearby, not a contract."""
    pattern = rf"(\w{{2,4}}?|)[ _]?([{MONTH_CODES}])[ _]?(\d{{4}}|\d\d)(?:\.\w+| COMDTY)?"
    found = re.fullmatch(pattern, cell.upper()) if isinstance(cell, str) else None
    day = found and make_day(_year(found[3]), MONTH_CODES.index(found[2]) + 1, 1)
    return (found[1], day.isoformat()[:7]) if found and day else None


def month_number(cell: Cell) -> int | None:
    """A month of the year, as a number, a name or a letter."""
    text = str(cell).removesuffix(".0").lower()
    if len(text) == 1 and text.upper() in MONTH_CODES:
        return MONTH_CODES.index(text.upper()) + 1
    return int(text) if re.fullmatch(r"0?[1-9]|1[0-2]", text) else _MONTHS.get(text)


def looks_numeric(cell: Cell) -> bool:
    if isinstance(cell, str):
        return len(cell) < 60 and _AMOUNT.fullmatch(cell) is not None
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def decimal_mark(cell: Cell) -> str | None:
    """The decimal mark that a cell proves. `1,234` and `1.234` prove none."""
    found = _AMOUNT.fullmatch(cell) if isinstance(cell, str) and len(cell) < 60 else None
    digits = found["digits"].lstrip("+-") if found else ""
    marks = re.findall("[.,]", digits)
    if not marks or (len(marks) == 1 and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits)):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {",": ".", ".": ","}[marks[-1]]


def as_number(cell: Cell, decimal: str) -> float | None:
    """NaN for a cell that is missing, and None for one that is no number."""
    if decimal == "." and isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return float(cell)
    if not looks_numeric(cell):
        return math.nan if is_missing(cell) else None
    if not isinstance(cell, str):
        return float(cell) if math.isfinite(cell) else None
    found = _AMOUNT.fullmatch(cell)
    assert found is not None
    whole, _, fraction = found["digits"].strip().partition(decimal)
    if (
        not re.fullmatch(r"[+-]?(\d*|\d{1,3}([.,' ]\d{3})+)", whole)
        or not (fraction or "0").isdigit()
    ):
        return None
    number = float(re.sub("[.,' ]", "", whole) + "." + fraction + (found["power"] or ""))
    negative = found["open"] or found["minus"] or found["sign"] == "-"
    return (-number if negative else number) if math.isfinite(number) else None
