"""A lease's path of prices as history had them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.errors import InputError
from gasjax.market.carried import STALE_FUTURES, carried_on
from gasjax.market.days import ONE_DAY, Days
from gasjax.market.history import History, days_of, extent_of
from gasjax.market.known import STALE_SPOT
from gasjax.market.timeline import Market, Timeline


class TooFewContracts(InputError):
    """The history's curves do not reach the end of the lease."""


class PricePaths(NamedTuple):
    """Given prices. A forward is NaN once it has expired, unless the timeline carries it."""

    spot: Float[Data, "day path"]
    forwards: Float[Data, "day month path"]

    def padded(self, market: Market) -> "PricePaths":
        """The prices padded like a market. On the added days, the last prices stay."""
        days, months = market.days - len(self.spot), len(market.curve) - self.forwards.shape[1]
        forwards = np.pad(self.forwards, ((0, 0), (0, months), (0, 0)), constant_values=np.nan)
        return PricePaths(*(np.append(a, a[-1:].repeat(days, 0), 0) for a in (self.spot, forwards)))


def observe(history: History, timeline: Timeline) -> tuple[PricePaths, list[str]]:
    """The prices of each day of the timeline, from that day's past alone, and warnings.

    Weekends and holidays keep the last prices. On a trading day with no spot, spot keeps its last
    ratio to the futures, since a stale price against a moving curve would look like free money.
    """
    market, months = timeline.market, timeline.months
    quoted, settled = timeline.timing.price_dates(timeline.hub, timeline.days)
    last = (
        timeline.hub.cash.before(quoted[-1] + ONE_DAY),
        timeline.hub.before(settled[-1] + ONE_DAY),
    )
    for name, data, needed in (
        ("spot", history.spot, last[0]),
        ("futures", history.futures, last[1]),
    ):
        if data.empty or days_of(data)[-1] < needed:
            raise InputError(
                f"The history has no {name} up to {needed}, where the lease ends. It has "
                f"{extent_of(history)}."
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
    if history.location:
        spot = timeline.local(spot, -1)
    missed = timeline.hub.cash.count(dated + ONE_DAY, quoted + ONE_DAY)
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
    unexpected = quoted[holes][~np.isin(quoted[holes], timeline.hub.unpublished)]
    return PricePaths(spot[:, None], forwards[..., None]), _missing_notes(unexpected)


def _missing_notes(days: Days) -> list[str]:
    if len(days) == 0:
        return []
    return [f"Spot is missing on {len(days)} day(s), from {days[0]}; it follows the prompt there."]
