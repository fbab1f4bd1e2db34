"""Curves and histories, from files or pandas objects."""

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gasjax import limits
from gasjax.api.checks import as_date, check_count
from gasjax.case.market_table import Venue
from gasjax.errors import InputError
from gasjax.market.curve import Curve, Delivered
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.readers import reader
from gasjax.readers.locations import at_location
from gasjax.readers.options import ReadOptions
from gasjax.readers.series import Reading, Series
from gasjax.readers.tables.sheets import Readable, Upload, source_name
from gasjax.readers.tables.table import Context
from gasjax.report.curve import BuiltCurve
from gasjax.report.inspection import Inspection
from gasjax.report.result import RunInfo
from gasjax.schema import validated
from gasjax.studies.sample import simulated_history

OwnCalendar = Readable | Mapping[str, Any] | None
OwnHub = str | Mapping[str, Any] | None


def _hub(hub: OwnHub, expiries: OwnCalendar, options: ReadOptions) -> Hub:
    if expiries is not None and not isinstance(expiries, Mapping):
        expiries = reader.expiries_of(expiries, ReadOptions(day_first=options.day_first))
    return validated(Venue, {"hub": hub, "expiries": expiries}).venue


def _several(sources: Readable | Sequence[Readable]) -> list[Any]:
    several = isinstance(sources, list | tuple) and not isinstance(sources, Upload)
    return list(sources) if several else [sources]  # type: ignore[arg-type]


def _curve(
    source: Any, date: Any, hub: OwnHub, expiries: OwnCalendar, options: dict[str, Any]
) -> tuple[dict[str, float], list[str], Hub]:
    chosen, day = validated(ReadOptions, options), as_date("date", date)
    if not (sources := _several(source)):
        raise InputError("source: is empty. Give a file.")
    venue = _hub(hub, expiries, chosen)
    found = reader.curve_of(sources, chosen, [day] if day else [], venue)
    return found.prices, found.warnings, venue


def build_curve(
    source: Readable | Sequence[Readable] | Mapping[str, float],
    *,
    hub: OwnHub = None,
    date: dt.date | str | None = None,
    shape: str = "flat",
    expiries: OwnCalendar = None,
    **options: Any,
) -> BuiltCurve:
    """Build a curve by month and by day from whatever is quoted, overlapping or not.

    Args:
        source: As in `read_curve`, or prices by product, such as `{"Q3-26": 30.75}`.
        hub: A hub's name, or a table as in a case. It weights each month's days.
        date: The trade date. The curve begins no earlier.
        shape: `flat`, or `smooth` for the smoothest daily curve that keeps each month's mean.
        expiries: Last trade dates by delivery month, or a file of them, in place of the hub's.
        **options: Those of `read_curve`.

    Returns:
        `monthly` and `daily` prices in the source's units. Its `warnings` name the quotes that
        cannot hold beside the shorter ones.

    Raises:
        InputError: The source has no curve, or can be read in more than one way.
    """
    if shape not in ("flat", "smooth"):
        raise InputError(f'shape: must be "flat" or "smooth", not {shape!r:.40}.')
    prices, notes, venue = _curve(source, date, hub, expiries, options)
    curve = Curve.of(prices)
    first = max(
        curve.starts[0].astype("M8[D]"), np.datetime64(as_date("date", date) or dt.date.min)
    )
    days = np.arange(first, curve.last_day() + ONE_DAY)
    if not 0 < len(days) <= limits.HORIZON_DAYS:
        raise InputError(
            f"The curve runs from {curve.starts[0]} to {curve.starts[-1]}, which is before the "
            "date or over 30 years."
        )
    whole = Delivered.of(days, curve.on(days), venue)
    smooth = whole.prices + whole.bend() @ np.nan_to_num(whole.monthly)
    shapes = pd.DataFrame(
        {"flat": whole.prices, "smooth": smooth}, pd.DatetimeIndex(days, name="date")
    )
    months = pd.period_range(str(days[0]), str(days[-1]), freq="M", name="month")
    return BuiltCurve(
        title="Forward curve" + (f" of {date}" if date else ""),
        run=RunInfo().at(venue),
        warnings=(*notes, *curve.doubts(days[-1]), *venue.doubts_of(prices.values())),
        monthly=pd.Series(whole.monthly, months, name="price").dropna(),
        daily=shapes[shape].dropna(),
        shapes=shapes,
    )


def read_curve(
    source: Readable | Sequence[Readable],
    *,
    date: dt.date | str | None = None,
    hub: OwnHub = None,
    expiries: OwnCalendar = None,
    **options: Any,
) -> pd.Series:
    """Read a forward curve. What was dropped or assumed is issued as a Python warning.

    Args:
        source: A CSV file, a workbook, a Series or a DataFrame; or a file for each nearby.
        date: The trade date, which picks one curve from a history of them.
        hub: A hub's name, or a table as in a case. By default Henry Hub.
        expiries: Last trade dates by delivery month, or a file of them, in place of the hub's.
        **options: The reader's options, such as `sheet`, `column`, `rows` and `day_first`. A
            message says when one is needed.

    Returns:
        Prices by delivery month or by day, in the file's own units.

    Raises:
        InputError: The source has no curve, or can be read in more than one way.
    """
    prices, notes, _ = _curve(source, date, hub, expiries, options)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    monthly = len(next(iter(prices))) == len("2007-04")
    index = (
        pd.PeriodIndex(list(prices), freq="M", name="month")
        if monthly
        else pd.DatetimeIndex(list(prices), name="date")
    )
    return pd.Series(list(prices.values()), index, name="price")


def read_history(
    spot: Readable | None = None,
    futures: Readable | Sequence[Readable] | None = None,
    *,
    hub: OwnHub = None,
    expiries: OwnCalendar = None,
    spot_sheet: str | None = None,
    spot_column: str | None = None,
    spot_symbol: str | None = None,
    spot_rows: Mapping[str, Any] | None = None,
    futures_sheet: str | None = None,
    futures_column: str | None = None,
    location: str | None = None,
    basis: Readable | None = None,
    indices: Readable | None = None,
    **options: Any,
) -> History:
    """Read daily spot and futures prices. One source alone may hold both.

    Args:
        spot: A CSV file, a workbook, a Series or a DataFrame.
        futures: The same, or several. Where two have a price, that with more contracts counts.
        hub: A hub's name, or a table as in a case. By default Henry Hub.
        expiries: Last trade dates by delivery month, or a file of them, in place of the hub's.
        spot_sheet: The sheet that has spot.
        spot_column: The column that has it.
        spot_symbol: Its hub, in a table of several.
        spot_rows: The rows that have it, by any columns. Then `rows` are those of the futures.
        futures_sheet: The sheet that has the futures.
        futures_column: Their column of prices, in a long table.
        location: The place whose cash price `spot` is, if not the hub. In files of several places
            it also chooses the column or the rows.
        basis: The location's price less the hub's, by month and perhaps by trade date.
        indices: The location's first-of-month indices, as whole prices by month.
        **options: Those of `read_curve`.

    Returns:
        The prices by trade date. Its `warnings` say what was dropped or assumed.

    Raises:
        InputError: A source has no such prices, or can be read in more than one way.
    """
    given = (
        {
            "sheet": spot_sheet,
            "column": spot_column,
            "rows": spot_rows or (None if futures is not None else options.get("rows")),
            "symbol": spot_symbol or (None if futures is not None else options.get("symbol")),
        },
        {"sheet": futures_sheet, "column": futures_column}
        | {key: options.pop(key, None) for key in ("symbol", "rows")},
    )
    first, second = (
        validated(ReadOptions, options | {k: v for k, v in own.items() if v is not None})
        for own in given
    )
    if spot is not None and futures is not None:  # each of these names a column of only one file
        of_futures = dict.fromkeys(("delivery_column", "symbol_column"))
        first = first.model_copy(update=of_futures)
        second = second.model_copy(update={"date_column": None})
    sources = [] if futures is None else _several(futures)
    if not (isinstance(location, str) and location.strip()):
        if location is not None or basis is not None or indices is not None:
            raise InputError('location: must name the place, as "Chicago".')
        return reader.history_of(spot, sources, (first, second), _hub(hub, expiries, first))
    found = reader.history_of(spot, sources, (first, second), _hub(hub, expiries, first), location)
    return at_location(found, location, (basis, indices), first.of_any_file())


def inspect_file(
    source: Readable, hub: OwnHub = None, date: Any = None, **options: Any
) -> Inspection:
    chosen = validated(ReadOptions, options)
    try:
        reading = reader.read(
            source, Context(chosen, _hub(hub, None, chosen), as_date("date", date))
        )
    except reader.NoPrices as no_prices:
        try:
            table = _hub(None, source, chosen).expiries or {}
        except InputError:
            raise no_prices from None
        months = np.array(list(table), "M8[M]")
        notice = (months.astype("M8[D]") - np.array(list(table.values()), "M8[D]")).astype(float)
        reading = Reading(
            [Series("days from last trade to delivery", "expiries", None, months, notice)]
        )
    return inspection(source_name(source), reading)


def inspection(name: str, reading: Reading) -> Inspection:
    return Inspection(
        title=name,
        run=RunInfo(),
        warnings=tuple(reading.warnings),
        series=reading.series,
        columns=reading.columns,
    )


def sample_history(
    start: dt.date | str = "1997-01-01", end: dt.date | str = "2010-04-30", *, seed: int = 0
) -> History:
    """A simulated Henry Hub history of spot and 24 contracts, for trying things out.

    Args:
        start: The first day.
        end: The last day, from 30 days to 30 years later.
        seed: The seed of the random numbers.

    Returns:
        A history whose warnings, and those of every result from it, say that it is simulated.

    Raises:
        InputError: The span or the seed is out of range.
    """
    check_count("seed", seed, 0, 2**63 - 1)
    return simulated_history(*sample_span(start, end), int(seed))


def sample_span(start: dt.date | str, end: dt.date | str) -> tuple[dt.date, dt.date]:
    first, last = as_date("start", start), as_date("end", end)
    if (
        not first
        or not last
        or not 30 <= (last - first).days <= 30 * 366
        or not 1980 < first.year <= last.year < 2097
    ):
        raise InputError(
            f"The sample from {start} to {end} must span 30 days to 30 years, within 1981 to 2096."
        )
    return first, last
