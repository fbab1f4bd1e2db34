"""A case's market and path as history had them."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.errors import InputError
from gasjax.market.calendar import ONE_DAY, Days, price_dates, trading_calendar
from gasjax.market.history import History, days_of
from gasjax.market.timeline import Timeline

STALE_FUTURES, STALE_SPOT = 7, 31
"""The most days for which a missing price is carried forward."""


class Path(NamedTuple):
    """One path. A forward is NaN once its contract has expired."""

    spot: Float[Data, "day 1"]
    forwards: Float[Data, "day month 1"]


def known_on(date: dt.date, traded: bool) -> tuple[np.datetime64, np.datetime64]:
    """The latest trade dates of spot and of futures that the day's decision may see."""
    quoted, settled = price_dates(np.array([date], "M8[D]"), traded)
    return quoted[0], settled[0]


def market_on(history: History, date: dt.date, traded: bool) -> tuple[dict[str, float], float]:
    """The curve and the spot that are known on a day."""
    quoted, settled = known_on(date, traded)
    futures = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
    spot = history.between(str(quoted - STALE_SPOT * ONE_DAY), str(quoted)).spot
    if futures.empty or spot.empty:
        raise InputError(
            f"The history has no {'futures' if futures.empty else 'spot'} on or just before "
            f"{date}. It has {history!r}."
        )
    curve = futures.ffill().iloc[-1]
    return {str(month): float(price) for month, price in curve.items()}, float(spot.iloc[-1])


def observe(history: History, timeline: Timeline) -> tuple[Path, list[str]]:
    """The prices of each day of the timeline, from that day's past alone, and warnings.

    Weekends and holidays keep the last prices. On a trading day with no spot, spot keeps its last
    ratio to the futures, since a stale price against a moving curve would look like free money.
    """
    market, months = timeline.market, timeline.months
    quoted, settled = price_dates(timeline.days, market.traded)
    last = np.busday_offset([quoted[-1], settled[-1]], 0, "backward", busdaycal=trading_calendar())
    for name, data, needed in (
        ("spot", history.spot, last[0]),
        ("futures", history.futures, last[1]),
    ):
        if data.empty or days_of(data)[-1] < needed:
            raise InputError(
                f"The history has no {name} up to {needed}, where the lease ends. It has "
                f"{history!r}."
            )

    span = np.arange(settled[0] - STALE_FUTURES * ONE_DAY, settled[-1] + ONE_DAY)
    table = pd.DataFrame(history.settlements(span[:, None], months[None])).ffill(
        limit=STALE_FUTURES
    )
    forwards = table.to_numpy()[np.searchsorted(span, settled)]
    live = market.expiry[None] >= np.arange(market.days)[:, None]
    if (missing := np.argwhere(live & np.isnan(forwards))).size:
        day, month = missing[0]
        raise InputError(
            f"The history has no price for the contract {months[month]} on {settled[day]}, and the "
            f"hedge needs every contract up to {months[-1]}. Give futures with more contracts."
        )

    row = np.searchsorted(days_of(history.spot), quoted, "right") - 1
    dated = days_of(history.spot)[row]
    stale = (row < 0) | ((quoted - dated).astype(int) > STALE_SPOT)
    if stale.any():
        raise InputError(
            f"The history has no spot in the {STALE_SPOT} days up to {quoted[stale][0]}. Fill the "
            "gap."
        )
    spot = history.spot.to_numpy()[row]
    missed = np.busday_count(dated + ONE_DAY, quoted + ONE_DAY, busdaycal=trading_calendar())
    gaps = np.flatnonzero(missed > 0)
    for day in gaps[gaps > 0]:
        spot[day] = (
            spot[day - 1]
            * forwards[day, market.driver[day]]
            / forwards[day - 1, market.driver[day]]
        )
    return Path(spot[:, None], np.where(live, forwards, np.nan)[..., None]), _gap_notes(
        quoted[gaps]
    )


def _gap_notes(days: Days) -> list[str]:
    if len(days) == 0:
        return []
    return [f"Spot is missing on {len(days)} day(s), from {days[0]}; it follows the prompt there."]
