"""Curves and histories, from files or pandas objects."""

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gasjax.api.checks import as_date, check_count
from gasjax.case.market_table import Venue
from gasjax.errors import InputError
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.readers import reader
from gasjax.readers.layouts import Reading, Series
from gasjax.readers.options import ReadOptions
from gasjax.readers.sheets import Readable, Upload, source_name
from gasjax.report.inspection import Inspection
from gasjax.report.result import Run
from gasjax.schema import validated
from gasjax.studies.sample import simulated_history

OwnCalendar = Readable | Mapping[str, Any] | None
OwnHub = str | Mapping[str, Any] | None


def _hub(hub: OwnHub, expiries: OwnCalendar, options: ReadOptions) -> Hub:
    if expiries is not None and not isinstance(expiries, Mapping):
        expiries = reader.expiries_of(expiries, ReadOptions(day_first=options.day_first))
    return validated(Venue, {"hub": hub, "expiries": expiries}).venue


def read_curve(
    source: Readable,
    *,
    date: dt.date | str | None = None,
    hub: OwnHub = None,
    expiries: OwnCalendar = None,
    **options: Any,
) -> pd.Series:
    """Read a forward curve. What was dropped or assumed is issued as a Python warning.

    Args:
        source: A CSV file, a workbook, a Series or a DataFrame.
        date: The trade date, which picks one curve from a history of them.
        hub: A hub's name, or a table as in a case. By default Henry Hub.
        expiries: Last trade dates by delivery month, or a file of them, in place of the hub's.
        **options: `sheet`, `column`, `symbol`, `day_first`, `decimal`, `encoding`, `duplicates`
            and `drop_nonpositive`. Each is needed only where a message asks for it.

    Returns:
        Prices by delivery month or by day, in the file's own units.

    Raises:
        InputError: The source has no curve, or can be read in more than one way.
    """
    chosen = validated(ReadOptions, options)
    day = as_date("date", date)
    prices, notes = reader.curve_of(
        source, chosen, [day] if day else [], _hub(hub, expiries, chosen)
    )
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
    futures_sheet: str | None = None,
    futures_column: str | None = None,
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
        futures_sheet: The sheet that has the futures.
        futures_column: Their column of prices, in a long table.
        **options: Those of `read_curve`.

    Returns:
        The prices by trade date. Its `warnings` say what was dropped or assumed.

    Raises:
        InputError: A source has no such prices, or can be read in more than one way.
    """
    given = (
        {"sheet": spot_sheet, "column": spot_column},
        {"sheet": futures_sheet, "column": futures_column, "symbol": options.pop("symbol", None)},
    )
    first, second = (
        validated(ReadOptions, options | {k: v for k, v in own.items() if v is not None})
        for own in given
    )
    several = isinstance(futures, list | tuple) and not isinstance(futures, Upload)
    sources: list[Any] = list(futures) if several else [] if futures is None else [futures]  # type: ignore[arg-type]
    return reader.history_of(spot, sources, (first, second), _hub(hub, expiries, first))


def inspect_file(source: Readable, **options: Any) -> Inspection:
    chosen = validated(ReadOptions, options)
    try:
        reading = reader.read(source, chosen)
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
        title=name, run=Run(), warnings=tuple(reading.warnings), series=reading.series
    )


def sample_history(
    start: dt.date | str = "1997-01-01", end: dt.date | str = "2010-04-30", *, seed: int = 0
) -> History:
    """A simulated Henry Hub history of spot and 24 contracts, for trying things out.

    Args:
        start: The first day.
        end: The last day, from 30 days to 30 years later.
        seed: Of the random numbers.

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
