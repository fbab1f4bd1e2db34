"""What the label of a series says: spot, a contract, a nearby position or a longer strip."""

import datetime as dt
import re
from collections import defaultdict
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.market.hub import Hub
from gasjax.market.hubs import HUBS
from gasjax.readers.options import option
from gasjax.readers.products import contracts, periods
from gasjax.readers.series import Kind
from gasjax.readers.tables import cells
from gasjax.readers.tables.sheets import Cell
from gasjax.readers.tables.table import DataTable

NEARBY = r"(contract|nearby|future|month|\bng|rngc|\b[mcf]|_m|[a-z]{2}c(?<!dec)|\.[cnv]\.)[ _+]*#"
PLAIN = (
    r"contracts?|nearby|futures?|fut|rngc|[cfnv]|prompt|front|ahead|position|pos|generic|"
    r"continuous|st|nd|rd|th|natural|nat|gas|ng|hub|ice|cme|eex|endex|base|load|comdty|px|last|"
    r"prices?|settle(ment)?|close|dollars|usd|eur|gbp|p|pence|per|million|btu|mmbtu|mwh|therm"
)
"""The words that say nothing of what is counted."""
FROM_ZERO = r"\.[cnv]\.#"
"""Databento's continuous contracts."""


class Label(NamedTuple):
    kind: Kind
    key: str | int | None = None
    symbol: str = ""
    period: Cell = ""
    """A strip's name, as `as_period` reads it."""


def read_labels(labels: list[tuple[Cell, ...]], table: DataTable, ask: bool = True) -> list[Label]:
    """What each series is, by its labels. Labels that differ only in a number go together."""
    numbers: dict[str, set[int]] = defaultdict(set)
    letters: dict[str, set[str]] = defaultdict(set)
    for label in (label for each in labels for label in each):
        if shape := _template(label):
            numbers[shape[0]].add(shape[1])
        if code := contracts.contract_code(label):
            letters[code.symbol].add(code.letter)
    near = _first_day(table)

    def counted(label: Cell) -> bool:
        """`TTF_M10` is June 2010 among contracts of other months, and the tenth beside `TTF_M1`."""
        code, shape = contracts.contract_code(label), _template(label)
        if (
            not code
            or not shape
            or letters[code.symbol] - set("MQF")
            or len(letters[code.symbol]) > 2
        ):
            return False
        expired = near is not None and str(code.month(near)) < str(near)[:7]
        return min(numbers[shape[0]]) < 10 or expired or not code.symbol

    def read(label: Cell) -> Label | None:
        day, shape, code = cells.as_day(label), _template(label), contracts.contract_code(label)
        if (month := contracts.as_month(label, near)) and not counted(label):
            return Label("contract", month, code.symbol if code else "")
        if isinstance(day, dt.date) and 1 in (day.day, (day + dt.timedelta(1)).day):
            return Label("contract", str(day)[:7])
        if re.search(r"spot|cash|rngwhhd|dhhngsp|day[- _]?ahead|(\b|_)da\b", str(label), re.I):
            return Label("spot")
        if periods.is_product(label):
            return Label("strip", period=label)
        if shape:
            template, number = shape
            tenor = _what_is_counted(template, table.context.hub)
            if tenor not in ("month", None):
                return Label("strip", period=f"{tenor}+{number}")
            in_a_run = 1 in numbers[template] and len(numbers[template]) > 1
            vouched_for = tenor or table.options.first_nearby is not None
            if vouched_for and (in_a_run or re.search(NEARBY, template)):
                return position(template, number)
        if re.fullmatch(r"(prompt|front)([ _]month)?", str(label), re.I):
            return Label("nearby", 1)
        return (
            Label("price", None, str(label).upper()) if re.fullmatch(r"\w+=F", str(label)) else None
        )

    def position(template: str, number: int) -> Label:
        first = table.options.first_nearby
        if first is None and re.search(FROM_ZERO, template):
            first = 0
        if first is None and 0 in numbers[template] and "+#" not in template and ask:
            raise InputError(
                f"{table.sheet.place}: {template.replace('#', '0')[:40]!r} could be the prompt or "
                f"the month in delivery. Set {option('first_nearby')} to the prompt's number, 0 "
                "or 1."
            )
        number += first == 0
        return Label("nearby", number) if number else Label("strip")

    return [next(filter(None, map(read, each)), Label("price")) for each in labels]


def _what_is_counted(template: str, hub: Hub) -> str | None:
    """The tenor that a label numbers, such as `quarter`, or None if any word is not known."""
    tenors = []
    for word in re.findall(r"[a-z]+", template):
        # Vendors add a c, for a continuous series.
        spellings = word, word.removesuffix("c")
        hubs = [hub.words, *(other().words for other in HUBS.values())]
        if tenor := next(filter(None, map(periods.length_of, spellings)), None):
            tenors.append(tenor)
        elif re.fullmatch("sum(mer)?|win(ter)?", word):
            tenors.append(word)
        elif not any(re.fullmatch(known, each) for known in (PLAIN, *hubs) for each in spellings):
            return None
    return next((tenor for tenor in tenors if tenor != "month"), "month")


def _template(label: Cell) -> tuple[str, int] | None:
    """The label with # for its one number, and that number."""
    found = re.fullmatch(r"(\D*)(\d{1,3})(?:\.0)?(\D*)", str(label).lower())
    return (f"{found[1]}#{found[3]}", int(found[2])) if found else None


def _first_day(table: DataTable) -> dt.date | None:
    """Roughly when the table begins, which tells the decade of its contracts."""
    ends = [cell for column in table.dated[:1] for cell in (column.cells[0], column.cells[-1])]
    days = [day for cell in ends if (day := cells.as_day(cell) or cells.serial_day(cell))]
    exact = [
        day if isinstance(day, dt.date) else dt.date(min(max(day.year, 1900), 2200), 1, 1)
        for day in days
    ]
    return min(exact, default=table.context.date)
