"""A case's market and path as history had them."""

import datetime as dt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.errors import InputError
from gasjax.market.carried import (
    AROUND,
    STALE_FUTURES,
    balance_weights,
    carried_on,
    moved_with_prompt,
)
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days
from gasjax.market.history import History, days_of
from gasjax.market.hub import Hub
from gasjax.market.timeline import Market, Timeline
from gasjax.market.timing import Timing

STALE_SPOT = 31
"""The most days for which a missing cash price is carried forward."""


class TooFewContracts(InputError):
    """The history's curves do not reach the end of the lease."""


class Path(NamedTuple):
    """One path. A forward is NaN once its contract has expired, unless the timeline carries it."""

    spot: Float[Data, "day 1"]
    forwards: Float[Data, "day month 1"]

    def padded(self, market: Market) -> "Path":
        """To a market with padding, on whose days the last prices stay."""
        days, months = market.days - len(self.spot), len(market.curve) - self.forwards.shape[1]
        forwards = np.pad(self.forwards, ((0, 0), (0, months), (0, 0)), constant_values=np.nan)
        return Path(*(np.append(a, a[-1:].repeat(days, 0), 0) for a in (self.spot, forwards)))


def known_on(date: dt.date, hub: Hub, timing: Timing) -> tuple[np.datetime64, np.datetime64]:
    """The latest trade dates of spot and of futures that the day's decision may see."""
    quoted, settled = timing.price_dates(hub, np.array([date], "M8[D]"))
    return quoted[0], settled[0]


def market_on(history: History, date: dt.date, timing: Timing) -> tuple[dict[str, float], float]:
    """The curve and the spot that are known on a day."""
    quoted, settled = known_on(date, history.hub, timing)
    futures = history.between(str(settled - STALE_FUTURES * ONE_DAY), str(settled)).futures
    spot = history.between(str(quoted - STALE_SPOT * ONE_DAY), str(quoted)).spot
    if futures.empty or spot.empty:
        raise InputError(
            f"The history has no {'futures' if futures.empty else 'spot'} on or just before "
            f"{date}. It has {history!r}."
        )
    curve = futures.ffill().iloc[-1]
    return {str(month): float(price) for month, price in curve.items()}, float(spot.iloc[-1])


def carried_curve(
    history: History, date: dt.date, timing: Timing, seen_on: dt.date | None = None
) -> dict[str, float]:
    """The curve from the day's own month on. That month's price is of the days that are left.

    With `seen_on`, it is made of the settlements that this earlier day had.
    """
    today, (_, settled) = np.datetime64(date), known_on(seen_on or date, history.hub, timing)
    month, listed = today.astype("M8[M]"), market_on(history, seen_on or date, timing)[0]
    months = np.arange(month, max(np.datetime64(max(listed)), month) + ONE_MONTH)
    prices = carried_on(history, np.array([settled]), months)[0]
    if today > month:
        around = carried_on(history, np.array([settled]), month + AROUND)[0]
        prices[0] = balance_weights(history.hub, today) @ around
    return {str(m): float(price) for m, price in zip(months, prices, strict=True) if price > 0}


def spot_on(history: History, date: dt.date, timing: Timing) -> float:
    """The day's cash price. Where it is missing, the last one moves with the prompt."""
    (quoted, settled), spot = (
        known_on(date, history.hub, timing),
        market_on(history, date, timing)[1],
    )
    dated = days_of(history.spot)[np.searchsorted(days_of(history.spot), quoted, "right") - 1]
    if not history.hub.count(dated + ONE_DAY, quoted + ONE_DAY):
        return spot
    then = history.hub.before(dated, timing.lag(history.hub))
    return moved_with_prompt(spot, history, then, settled)


def observe(history: History, timeline: Timeline) -> tuple[Path, list[str]]:
    """The prices of each day of the timeline, from that day's past alone, and warnings.

    Weekends and holidays keep the last prices. On a trading day with no spot, spot keeps its last
    ratio to the futures, since a stale price against a moving curve would look like free money.
    """
    market, months = timeline.market, timeline.months
    quoted, settled = timeline.timing.price_dates(timeline.hub, timeline.days)
    last = timeline.hub.before(np.array([quoted[-1], settled[-1]]) + ONE_DAY)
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
    forwards = carried_on(history, span, months)[np.searchsorted(span, settled)]
    live = market.expiry[None] >= np.arange(market.days)[:, None]
    if (missing := np.argwhere(live & np.isnan(forwards))).size:
        day, month = missing[0]
        raise TooFewContracts(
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
    missed = timeline.hub.count(dated + ONE_DAY, quoted + ONE_DAY)
    holes = np.flatnonzero(missed > 0)
    for day in holes[holes > 0]:
        spot[day] = (
            spot[day - 1]
            * forwards[day, market.driver[day]]
            / forwards[day - 1, market.driver[day]]
        )
    if timeline.carried:
        # The curve may have the balance of a month that has expired, or spot in its place.
        prompt = forwards[np.arange(market.days), market.driver]
        before = forwards[np.arange(market.days - 1), market.driver[1:]]
        growth = np.append(1, prompt[1:] / before).cumprod()
        forwards[:, ~live[0]] = np.outer(growth, market.curve[~live[0]])
    else:
        forwards[~live] = np.nan
    return Path(spot[:, None], forwards[..., None]), _missing_notes(quoted[holes])


def _missing_notes(days: Days) -> list[str]:
    if len(days) == 0:
        return []
    return [f"Spot is missing on {len(days)} day(s), from {days[0]}; it follows the prompt there."]
