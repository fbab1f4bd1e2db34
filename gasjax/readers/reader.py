"""The one reader of curves, histories and expiry tables."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.curve import Curve
from gasjax.market.history import History, OfPast
from gasjax.market.hub import Hub
from gasjax.market.hubs import hub_of
from gasjax.market.quotes import Quote, quotes_from_curve
from gasjax.readers.futures import by_contract
from gasjax.readers.layouts import interpret
from gasjax.readers.layouts.by_delivery import as_delivery
from gasjax.readers.options import ReadOptions, option
from gasjax.readers.series import Reading, Series
from gasjax.readers.tables.sheets import Readable, Sheet, load_sheets, source_name
from gasjax.readers.tables.table import Context, find_table
from gasjax.readers.taken import Taken


class NoPrices(InputError):
    """The source has no table of prices."""


def read(source: Readable, context: Context) -> Reading:
    """Every series of prices in the source."""
    options = context.options
    whole, sheets = Reading(), load_sheets(source, options)
    for sheet in sheets:
        if len(sheets) > 1 and sheet.name.casefold() == "contents":
            continue
        table = find_table(sheet, context)
        part = interpret(table) if table else Reading()
        if not part.series and (table := find_table(_transposed(sheet), context)):
            part = interpret(table)
        if part.series:
            whole.series += part.series
            whole.warnings += part.warnings
            whole.columns += part.columns
    if not whole.series and options.column:
        raise InputError(
            f"{source_name(source)}: has no prices under {options.column!r}. Change "
            f"{option('column')}."
        )
    if not whole.series:
        raise NoPrices(
            f"{source_name(source)}: no prices found. Give a column of dates or delivery months, "
            "such as 2007-04-01 or 2007-04, and beside it a column of prices."
        )
    return whole


def _transposed(sheet: Sheet) -> Sheet:
    """A curve may run across the page: a row of months, and a row of prices."""
    rows = sheet.rows if len(sheet.rows) < 20 else []
    return replace(sheet, rows=[list(column) for column in zip(*rows, strict=True)])


def only(source: Readable, found: list[Series], what: str) -> Series:
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(
            f"{source_name(source)}: has no {what}. See what it has with gasjax inspect."
        )
    several_sheets = len({series.sheet for series in found}) > 1
    names = ", ".join(repr(s.sheet if several_sheets else s.name) for s in found[:8])
    remedy = option("sheet" if several_sheets else "symbol" if found[0].place else "column")
    raise InputError(f"{source_name(source)}: the {what} could be any of {names}. Set {remedy}.")


class ReadCurve(NamedTuple):
    prices: dict[str, float]
    """The curve's prices, by month or by day."""
    warnings: list[str]
    quotes: list[Quote]
    """What the source quotes, which may be products of any length."""
    by_product: bool
    """Whether the source names its products, where others have a price for each month or day."""
    of_reading: list[str]
    """The warnings that still hold if another curve is built from the quotes."""
    columns: list[Taken]


def curve_of(
    sources: Sequence[Readable | Mapping[str, float]],
    options: ReadOptions,
    dates: Sequence[dt.date],
    hub: Hub,
    flow: dt.date | None = None,
    basis_of: str | None = None,
) -> ReadCurve:
    """Read one curve. From a history of curves, it is that of the first of `dates` that is there.

    `flow` is the flow day that is to be valued, where gas is dealt a day ahead. With `basis_of`, it
    is the curve of that location's differences from the hub.
    """
    sources = [_as_table(each) if isinstance(each, Mapping) else each for each in sources]
    source, date = sources[0], next(iter(dates), None)
    name, context = source_name(source), Context(options, hub, date, flow, basis_of, bool(basis_of))
    readings = [read(each, context) for each in sources]
    reading = Reading(
        [s for r in readings for s in r.series], [w for r in readings for w in r.warnings]
    )

    def pick(days: list[str]) -> str:
        for day in days if len(days) == 1 else map(str, dates):
            if day in days:
                return day
        raise InputError(_no_such_day(name, date, days))

    curves = [series for series in reading.series if series.kind == "curve"]
    if len({series.key for series in curves}) > 1:
        day = pick(sorted({str(series.key) for series in curves}))
        curves = [series for series in curves if series.key == day]
    if not curves and any(series.kind in ("nearby", "contract") for series in reading.series):
        futures, notes = _futures(source, reading, hub)
        days = list(futures.index.strftime("%Y-%m-%d"))
        day = pick(days)
        row = futures.iloc[days.index(day)].dropna()
        curves = [
            Series(name, "curve", day, np.array(row.index.astype(str), "M8[M]"), row.to_numpy())
        ]
        # What was dropped on other days is no part of this curve.
        reading.warnings = [n for n in reading.warnings + notes if "dropped" not in n or day in n]
    curve = only(source, curves or reading.series, "curve")
    if curve.zero:
        raise InputError(f"{curve.zero}: 0 is not a positive price. Correct it, or remove the row.")
    if date and curve.key and curve.key != str(date):
        reading.warnings.append(f"{name}: is the curve of {curve.key}, not of {date}.")
    delivery = (
        curve.dates
        if curve.dates.dtype == "M8[M]"
        else as_delivery(curve.dates, name, context, reading.warnings)
    )
    prices = dict(zip(map(str, delivery), curve.prices.tolist(), strict=True))
    quotes = list(curve.quotes) or quotes_from_curve(Curve.of(prices))
    of_reading = [note for note in reading.warnings if note not in curve.conflicts]
    return ReadCurve(
        prices,
        reading.warnings,
        quotes,
        bool(curve.quotes),
        of_reading,
        [c for r in readings for c in r.columns],
    )


def _as_table(prices: Mapping[str, float]) -> pd.Series:
    table = pd.Series(prices, name="price").rename_axis("product")
    table.attrs["called"] = "The quotes"
    return table


def _no_such_day(name: str, date: dt.date | None, days: list[str]) -> str:
    if date is None:
        return f"{name}: has curves from {days[0]} to {days[-1]}. Give the date of the one to use."
    nearest = max((day for day in days if day < str(date)), default=days[0])
    return f"{name}: has no curve of {date}. The nearest is that of {nearest}; use that date."


def _futures(source: Readable, reading: Reading, hub: Hub) -> tuple[pd.DataFrame, list[str]]:
    found = [series for series in reading.series if series.kind in ("nearby", "contract")]
    for curve in reading.series:
        if curve.kind == "curve" and curve.key and curve.dates.dtype == "M8[M]":
            day = np.array([curve.key], "M8[D]")
            pairs = zip(curve.dates, curve.prices, strict=True)
            found += [Series(str(m), "contract", str(m), day, np.array([p])) for m, p in pairs]
    if not found:
        names = ", ".join(repr(series.name) for series in reading.series[:8])
        raise InputError(
            f"{source_name(source)}: has no futures, only {names}. Name the columns by nearby "
            "number (NG1, NG2, …) or by contract (NGF15, Jan-15, 2015-01). If their numbers count "
            f"months, set {option('first_nearby')} to the prompt's."
        )
    for key in {series.key for series in found}:
        only(source, [series for series in found if series.key == key], f"futures {key}")
    frame, notes = by_contract(found, hub)
    return frame, [_of(source, note) for note in notes]


def _of(source: Readable, note: str) -> str:
    text = f"{source_name(source)}: {note}"
    return OfPast.until(note.last, text) if isinstance(note, OfPast) else text


def history_of(
    spot: Readable | None,
    futures: list[Readable],
    options: tuple[ReadOptions, ReadOptions],
    hub: Hub,
    location: str | None = None,
) -> History:
    """Spot from the first source and futures from the others. One source alone may hold both."""
    if spot is None and not futures:
        raise InputError("No history was given. Give spot prices, futures prices or both.")
    readings = [(source, read(source, Context(options[1], hub))) for source in futures]
    of_spot = Context(options[0], hub, location=location)
    source, first = readings[0] if spot is None else (spot, read(spot, of_spot))
    if not futures and any(s.key is not None and not s.named_by_file for s in first.series):
        readings = [(source, first)]

    prices = [series for series in first.series if series.kind == "spot"]
    if spot is not None:
        plain = [
            s
            for s in first.series
            if s.kind == "price" or s.named_by_file or options[0].column or location
        ]
        prices = prices or plain
    for each in (s for _, r in readings for s in r.series if s.key is not None):
        if each.negative:
            raise InputError(
                f"{each.negative}, {each.name[:60]}: is not a positive price, which the models' "
                f"fits need. Correct it, or set {option('drop_nonpositive')}."
            )
    series, redated = pd.Series([], pd.DatetimeIndex([]), float), list[str]()
    if prices or (spot is not None and (futures or not readings)):
        series, redated = only(source, prices, "spot price").by_trade_date(hub)

    found = [_futures(*each, hub) for each in readings] or [by_contract([], hub)]
    frames = sorted((frame for frame, _ in found), key=lambda frame: -frame.count(axis=1).median())
    warnings = [
        *first.warnings,
        *(_of(source, note) for note in redated),
        *(w for _, r in readings for w in r.warnings),
        *(n for _, notes in found for n in notes),
    ]
    frame = functools.reduce(pd.DataFrame.combine_first, frames)
    frame = frame.sort_index().sort_index(axis=1)
    return History(
        series.rename("spot").rename_axis("date"), frame, hub, tuple(dict.fromkeys(warnings))
    )


def expiries_of(source: Readable, options: ReadOptions) -> dict[str, str]:
    """Last trade dates by delivery month."""
    for sheet in load_sheets(source, options):
        table = find_table(sheet, Context(options, hub_of(None)), priced=False)
        days = [column for column in table.columns if column.holds_days] if table else []
        months = table.monthly if table else []
        named = [column for column in days if column.named(r".*(last|expir).*")] or days[-1:]
        others = [column for column in days if column is not named[0]]
        if table and named and (months or others):
            delivery = table.months(months[0]) if months else table.days(others[0]).astype("M8[M]")
            found: dict[str, str] = {}
            for row, (month, day) in enumerate(zip(delivery, table.days(named[0]), strict=True)):
                if found.setdefault(str(month), str(day)) != str(day):
                    table.refuse(row, named[0], f"is a second date for {month}. Remove one.")
            return found
    raise InputError(
        f"{source_name(source)}: is not an expiry table. Give a column of delivery months and one "
        "of last trade dates."
    )
