"""What a table of prices means: spot, nearby futures, contracts, or one curve."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.readers import cells
from gasjax.readers.options import option
from gasjax.readers.sheets import Cell
from gasjax.readers.table import Column, DataTable

Kind = Literal["spot", "nearby", "contract", "curve", "price", "expiries"]
PRICE_NAMES = (
    r"(final |daily )?settle(ment)?( price)?|px settle",
    r"(\w+ )?prices?( \w+){0,3}|value|mid",
    r"close|closing price|last|px last",
)
DELIVERY = r".*(deliver|contract|month|matur|flow).*"
NOT_TRADE = r".*(expir|last trad|\bend\b|\bto\b|until).*"
NOT_PRICE = r"(\w+ )*(vol|volume|interest|oi|year|month|day|id|no|index|chg|change|unnamed( \d+)?)"


@dataclass(frozen=True)
class Series:
    """Prices on ascending dates or, for a curve, by delivery day or month."""

    name: str
    kind: Kind
    key: str | int | None
    """A contract's month, a nearby's number or a curve's trade date."""
    dates: Days
    prices: np.ndarray
    sheet: str = ""
    zero: str | None = None
    """Where the first price of 0 was dropped. A history may have them; a curve may not."""


@dataclass
class Reading:
    """The series of a file, and what was dropped or assumed on the way."""

    series: list[Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    losses: dict[str, list[tuple[str, list[int]]]] = field(default_factory=dict)
    """For each cause, the series that lost cells to it and their rows."""


def interpret(table: DataTable) -> Reading:
    reading = Reading(warnings=list(table.notes))
    table = _one_symbol(table, reading)
    days = [column for column in table.columns if column.holds_days]
    months = [c for c in table.columns if c not in days and c.mostly(cells.as_month)]
    amounts = [c for c in table.columns if c not in days and c.mostly(cells.looks_numeric)]
    if not amounts:
        return reading
    trades = [c for c in days if not c.named(NOT_TRADE)] or (days if not months else [])
    delivery = table.months(months[0]) if months else _from_parts(table)
    if delivery is None and len(trades) > 1:
        named = [column for column in trades if column.named(DELIVERY)]
        if not named or len(named) == len(trades):
            raise InputError(
                f"{table.sheet.place}: has dates in both {trades[0].name!r} and "
                f"{trades[1].name!r}. "
                "Name them trade_date and delivery, or remove one."
            )
        trades.remove(named[0])
        delivery = whole_months(table.days(named[0]))
    dates = table.days(trades[0]) if trades else None
    if delivery is not None:
        if dates is not None and (dates == delivery).all() and len(dates) > 1:
            dates = None  # the same thing twice, as a month and as its first day
        _by_delivery(table, _price_column(table, amounts), dates, delivery, reading)
    elif dates is not None:
        _by_date(table, amounts, dates, reading)
    for why, losses in reading.losses.items():
        rows = sorted({row for _, lost in losses for row in lost})
        whose = repr(losses[0][0][:60]) if len(losses) == 1 else f"{len(losses)} series"
        listed = ", ".join(map(str, rows[:5])) + (" and more" if len(rows) > 5 else "")
        count = sum(len(lost) for _, lost in losses)
        reading.warnings.append(
            f"{table.sheet.place}: dropped {count} cell(s) of {whose} with {why}, in row {listed}."
        )
    return reading


def whole_months(days: Days) -> Days:
    """As months if there are several and each day is the first of one."""
    months = days.astype("M8[M]")
    return months if (months == days).all() and len(np.unique(months)) > 2 else days


def _one_symbol(table: DataTable, reading: Reading) -> DataTable:
    """The rows of one product. Henry Hub's, NG, is the default among several."""
    wanted = table.options.symbol
    named = (
        c
        for c in table.columns
        if c.named(r"(product )?(symbol|code)|product|ticker|root|commodity|hub")
    )
    coded = (c for c in table.columns if c.mostly(cells.contract_code))
    column = next(named, None) or next(coded, None)
    headed = {code[0] for c in table.columns if (code := cells.contract_code(c.name))} - {""}
    if column is None:
        symbols = []
    else:
        symbols = [(cells.contract_code(c) or (str(c).upper(),))[0] for c in column.cells]
    present = sorted(set(symbols) or headed)
    if wanted is None and len(present) < 2:
        return table
    symbol = (wanted or "NG").strip().upper()
    if symbol not in present:
        listed = ", ".join(name[:20] for name in present[:8]) + (
            " and more" if len(present) > 8 else ""
        )
        found = f"has the symbols {listed}" if present else "has no symbols"
        raise InputError(f"{table.sheet.place}: {found}, and not {symbol}. Set {option('symbol')}.")
    if wanted is None:
        reading.warnings.append(
            f"{table.sheet.place}: took NG of {len(present)} symbols. For another, set "
            f"{option('symbol')}."
        )
    if symbols:
        return table.where([each == symbol for each in symbols])
    kept = [c for c in table.columns if (cells.contract_code(c.name) or (symbol,))[0] == symbol]
    return DataTable(table.sheet, table.options, table.numbers, kept, table.notes)


def _from_parts(table: DataTable) -> Days | None:
    """Delivery months from a column of years and one of months."""
    year, month = (
        next((c for c in table.columns if c.named(rf"((contract|delivery) )?{part}")), None)
        for part in ("year", "month")
    )
    if not year or not month or (year.named("year") and any(c.holds_days for c in table.columns)):
        return None
    pairs = zip(year.cells, month.cells, strict=True)
    spelt = [f"{str(y).removesuffix('.0')}-{cells.month_number(m) or m}" for y, m in pairs]
    return table.months(Column(month.name, (), spelt))


def _chosen(table: DataTable, amounts: list[Column]) -> list[Column]:
    wanted = table.options.column
    if wanted is None:
        return [column for column in amounts if not column.named(NOT_PRICE)] or amounts
    text = " ".join(wanted.split()).casefold()
    exact = [c for c in amounts if text in (str(label).casefold() for label in (c.name, *c.labels))]
    return exact or [column for column in amounts if text in column.name.casefold()]


def _price_column(table: DataTable, amounts: list[Column]) -> Column:
    columns = _chosen(table, amounts)
    for names in PRICE_NAMES:
        columns = [
            c for c in columns if c.named(names) and not c.named("(prior|prev).*")
        ] or columns
    if len(columns) != 1:
        listed = ", ".join(repr(column.name) for column in (columns or amounts)[:8])
        raise InputError(
            f"{table.sheet.place}: the price could be any of {listed}. Set {option('column')}."
        )
    return columns[0]


def _by_delivery(
    table: DataTable, price: Column, dates: Days | None, delivery: Days, reading: Reading
) -> None:
    (prices,) = table.prices([price])
    if dates is None or len(np.unique(dates)) == 1 or delivery.dtype != "M8[M]":
        for day in [None] if dates is None else np.unique(dates):
            rows = np.arange(len(prices)) if dates is None else np.flatnonzero(dates == day)
            name = price.name if day is None else f"{price.name} on {day}"
            _add(table, reading, Series(name, "curve", day and str(day), delivery, prices), rows)
        return
    for month in np.unique(delivery):
        series = Series(str(month), "contract", str(month), dates, prices)
        _add(table, reading, series, np.flatnonzero(delivery == month))


def _by_date(table: DataTable, amounts: list[Column], dates: Days, reading: Reading) -> None:
    names = next(
        (
            c
            for c in table.columns
            if c.named(r"series( id)?|variable|nearby|position|tenor|contract")
        ),
        None,
    )
    if names is not None and len(np.unique(dates)) < len(dates):
        (prices,) = table.prices([_price_column(table, [c for c in amounts if c is not names])])
        labels = np.array([str(cell).removesuffix(".0") for cell in names.cells])
        found = [str(label) for label in np.unique(labels)]
        for name, (kind, key) in zip(found, _kinds([(name,) for name in found]), strict=True):
            _add(
                table,
                reading,
                Series(name, kind, key, dates, prices),
                np.flatnonzero(labels == name),
            )
        return
    kinds = dict(zip(amounts, _kinds([c.labels for c in amounts]), strict=True))
    columns = _chosen(table, amounts)
    if any(column.named("open|high|low") for column in columns) and len(columns) > 1:
        columns = [_price_column(table, columns)]
    for column, prices in zip(columns, table.prices(columns), strict=True):
        series = Series(column.name, *kinds[column], dates, prices)
        _add(table, reading, series, np.arange(len(prices)))


def _kinds(labels: list[tuple[Cell, ...]]) -> list[tuple[Kind, str | int | None]]:
    """Columns that differ only in a number from 1 up are nearby futures."""

    def template(label: Cell) -> tuple[str, int] | None:
        found = re.fullmatch(r"(\D*)(\d{1,3})(?:\.0)?(\D*)", str(label).lower())
        return (f"{found[1]}#{found[3]}", int(found[2])) if found and int(found[2]) else None

    firsts = {t[0] for each in labels for label in each if (t := template(label)) and t[1] == 1}
    counts = Counter(t[0] for each in labels for label in each if (t := template(label)))
    bare = {
        str(each[0])[:1].lower()
        for each in labels
        if each and (cells.contract_code(each[0]) or "x")[0] == ""
    }

    def kind(label: Cell) -> tuple[Kind, str | int | None] | None:
        day, month, shape = cells.as_day(label), cells.as_month(label), template(label)
        if month and not (len(str(label)) == 3 and len(bare) == 1):
            return "contract", month
        if day and getattr(day, "day", 0) == 1:
            return "contract", str(day)[:7]
        if re.search(r"spot|cash|rngwhhd|dhhngsp", str(label), re.I):
            return "spot", None
        if shape and (
            re.search(r"(contract|nearby|future|month|\bng|rngc|\b[mcf]\+?)[ _]*#", shape[0])
            or (shape[0] in firsts and counts[shape[0]] > 1)
        ):
            return "nearby", shape[1]
        prompt = re.fullmatch(r"(prompt|front)([ _]month)?", str(label), re.I)
        return ("nearby", 1) if prompt else None

    return [next(filter(None, map(kind, each)), ("price", None)) for each in labels]


def _add(table: DataTable, reading: Reading, series: Series, rows: np.ndarray) -> None:
    """Add the series on these rows: sorted, with no empty cells and one price for each date."""
    place, prices = f"{table.sheet.place}, {series.name[:60]}", series.prices[rows]
    present = np.flatnonzero(~np.isnan(prices))
    if not len(present):
        return
    inner = rows[present[0] : present[-1] + 1] if series.kind == "contract" else rows
    for dropped, why in (
        (np.isnan(series.prices[inner]), "no price"),
        (series.prices[inner] <= 0, "a price of 0 or less"),
    ):
        if dropped.any():
            reading.losses.setdefault(why, []).append(
                (series.name, [table.numbers[i] for i in inner[dropped]])
            )
    zeros = [] if table.options.drop_nonpositive else rows[prices == 0]
    zero = f"{table.sheet.place}, row {table.numbers[zeros[0]]}" if len(zeros) else None
    rows = rows[prices > 0]
    rows = rows[np.argsort(series.dates[rows], kind="stable")]
    dates, prices = series.dates[rows], series.prices[rows]
    repeated = dates[1:] == dates[:-1]
    if repeated.any():
        clash = np.flatnonzero(repeated & (prices[1:] != prices[:-1]))
        rule = table.options.duplicates
        if len(clash) and rule is None:
            i = clash[0]
            raise InputError(
                f"{place}: {dates[i]} has two prices, {prices[i]:g} in row "
                f"{table.numbers[rows[i]]} and "
                f"{prices[i + 1]:g} in row {table.numbers[rows[i + 1]]}. Remove one, or set "
                f"{option('duplicates')} to first, last or mean."
            )
        reading.warnings.append(
            f"{place}: merged {repeated.sum()} repeated row(s), from {dates[1:][repeated][0]}."
        )
        prices = pd.Series(prices).groupby(dates.astype(int)).agg(rule or "first").to_numpy()
        dates = np.unique(dates)
    if len(dates):
        reading.series.append(
            Series(series.name, series.kind, series.key, dates, prices, table.sheet.name, zero)
        )
