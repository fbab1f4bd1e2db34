"""A location's past: its cash prices, its monthly indices and its quoted basis."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, Months
from gasjax.market.history import History, days_of, extent_of
from gasjax.market.location import Location
from gasjax.readers.futures import by_contract
from gasjax.readers.options import ReadOptions
from gasjax.readers.reader import only, read
from gasjax.readers.series import Series
from gasjax.readers.tables.sheets import Readable, source_name
from gasjax.readers.tables.table import Context

RECENT = 20
"""With no index and no quote, a month's basis is the median of so many earlier trading days."""
ALWAYS = pd.Timestamp("1970-01-01")
"""The trade date of a curve that has none."""


def at_location(
    history: History,
    name: str,
    sources: tuple[Readable | None, Readable | None],
    options: ReadOptions,
) -> History:
    """A history whose cash is a location's, with its basis from any quotes and any indices."""
    if history.spot.empty or history.futures.empty:
        raise InputError(
            f"location: needs its cash prices and the hub's futures. It has {extent_of(history)}."
        )
    (quotes, indices), notes = sources, list[str]()
    curves = pd.DataFrame(index=pd.DatetimeIndex([]))
    if quotes is not None:
        curves = _curves(quotes, Context(options, history.hub, location=name, basis=True), notes)
    flows = history.hub.flows(days_of(history.spot))[0].astype("M8[M]")
    months = np.arange(flows[0], flows[-1] + 2 * ONE_MONTH)
    settled = _last_quotes(curves, months).fillna(_from_cash(history, months))
    if indices is not None:
        own = _indices(indices, Context(options, history.hub, location=name), notes)
        last = history.settlements(history.hub.last_trade(months), months)
        settled = (own.reindex(settled.index) - last).fillna(settled)
    if settled.isna().all():
        raise InputError(f"location: no day has both cash at {name} and the hub's futures.")
    location = Location(name, settled.dropna(), curves)
    return replace(history, location=location, warnings=(*history.warnings, *notes))


def _by_month(series: Series) -> pd.Series:
    curve = Curve(series.dates, series.prices)
    days = np.arange(curve.starts[0].astype("M8[D]"), curve.last_day() + ONE_DAY)
    daily = pd.Series(curve.on(days), days.astype("M8[M]").astype(str))
    return daily.groupby(level=0).mean().dropna().round(10)


def _curves(source: Readable, context: Context, notes: list[str]) -> pd.DataFrame:
    reading = read(source, context)
    notes += reading.warnings
    if curves := [series for series in reading.series if series.kind == "curve"]:
        rows = {pd.Timestamp(each.key or ALWAYS): _by_month(each) for each in curves}
        return pd.DataFrame(rows).T.sort_index().sort_index(axis=1)
    if contracts := [each for each in reading.series if each.kind in ("nearby", "contract")]:
        return by_contract(contracts, context.hub, may_repeat=True)[0].rename(columns=str)
    raise InputError(f"{source_name(source)}: has no basis by month. Give it a column of months.")


def _indices(source: Readable, context: Context, notes: list[str]) -> pd.Series:
    reading = read(source, context)
    notes += reading.warnings
    series = only(source, reading.series, "monthly index")
    months = series.dates.astype("M8[M]").astype(str)
    if len(set(months)) < len(months):
        raise InputError(f"{source_name(source)}: has several prices in a month. Give one index.")
    return pd.Series(series.prices, months)


def _last_quotes(curves: pd.DataFrame, months: Months) -> pd.Series:
    found = pd.Series(np.nan, months.astype(str))
    for month in found.index.intersection(curves.columns):
        quotes = curves[month][curves.index < pd.Timestamp(month)].dropna()
        found[month] = quotes.iloc[-1] if len(quotes) else np.nan
    return found


def _from_cash(history: History, months: Months) -> pd.Series:
    """Cash over the hub's prompt, on the days before each month."""
    hub, days = history.hub, days_of(history.spot)
    settled = hub.before(days, hub.lag)
    excess = history.spot - history.settlements(settled, hub.prompt(settled))
    usual = excess.dropna().rolling(RECENT, 1).median()
    if usual.empty:
        return pd.Series(np.nan, months.astype(str))
    # The last trade date before a month may already be of that month's gas.
    rows = np.searchsorted(days_of(usual), hub.dealt_on(months.astype("M8[D]"))) - 1
    return pd.Series(usual.to_numpy()[rows.clip(0)], months.astype(str))
