"""The days before the prompt month, whose contracts have expired: today's gas and the balance."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.market.curve import Curve, Delivered
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days, OneDay
from gasjax.market.hub import Hub

MOST_TAKEN = 0.5
"""The most by which spot moves the later days of a quoted balance, as a share of the quote."""
FAR_FROM_PROMPT = 0.1
Sources = dict[np.datetime64, np.datetime64]
"""For each month that has no quote, the month whose price it takes."""


class Completed(NamedTuple):
    """A curve on some days, with a price for those that no contract trades for any more."""

    prices: Float[np.ndarray, " day"]
    """The price of each day, or NaN where there is still none."""
    quoted: Bool[np.ndarray, " day"]
    """Whether the day's price is the curve's own."""
    sources: Sources
    notes: tuple[str, ...]


def completed(curve: Curve, days: Days, today: OneDay, hub: Hub, spot: float | None) -> Completed:
    """A month that has expired and has no quote takes the price of the nearest that has one.

    Cash gas says little of the rest of its month, since a basis passes within days. So spot stands
    in only where the curve has no prompt. Without spot, today's month needs a quote.
    """
    prices, months, own = curve.on(days), days.astype("M8[M]"), today.astype("M8[M]")
    quoted, sources, notes = ~np.isnan(prices), {}, []
    for month in np.unique(months[~quoted & (months <= own + ONE_MONTH)]):
        inside = months == month
        if month == own and spot is None:
            continue
        if (inside & quoted).any():
            if month == own:  # the days before a balance that begins later
                prices[inside & ~quoted] = prices[inside & quoted][0]
        elif found := _next_quoted(curve, month, hub.prompt(today[None])[0], hub):
            sources[month], prices[inside] = found
            notes.append(f"market.curve has no price for {month}; that of {found[0]} stands in.")
        elif month == own:
            prices[inside] = spot
            notes.append(f"market.curve has no price for {month}; market.spot stands in for it.")
    return Completed(prices, quoted, sources, tuple(notes))


def doubts_of_expired(
    curve: Curve, dealt: OneDay, today: OneDay, hub: Hub, spot: float
) -> list[str]:
    """A warning for each quote of an expired month that is far from the prompt."""
    months = np.arange(today.astype("M8[M]"), hub.prompt(dealt[None])[0] + ONE_MONTH)
    *expired, prompt = curve.on((months + ONE_MONTH).astype("M8[D]") - ONE_DAY)
    found = []
    for month, price in zip(months, expired, strict=False):
        # Cash bears out a balance that lies between it and the prompt. A later month it cannot.
        borne_out = month == months[0] and min(spot, prompt) <= price <= max(spot, prompt)
        if prompt > 0 and abs(price / prompt - 1) > FAR_FROM_PROMPT and not borne_out:
            found.append(
                f"{month} has expired, and its price of {price:g} is {price / prompt - 1:+.0%} "
                f"from that of {months[-1]}. Today's advice leans on it. If it is only the "
                "contract's last settlement, give a fresh quote for that month."
            )
    return found


def _next_quoted(
    curve: Curve, month: np.datetime64, prompt: np.datetime64, hub: Hub
) -> tuple[np.datetime64, float] | None:
    """The first month after this one that has a price, up to the prompt, and that price."""
    for later in np.arange(month + ONE_MONTH, prompt + ONE_MONTH):
        days = np.arange(later, later + ONE_MONTH, dtype="M8[D]")
        price = Delivered.of(days, curve.on(days), hub).monthly[0]
        if np.isfinite(price) and days[0] <= curve.last_day():
            return later, float(price)
    return None


def covered_by_spot(
    days: Days, nominated: Bool[np.ndarray, " day"], curve: Curve, hub: Hub
) -> Bool[np.ndarray, " day"]:
    """Today's spot is for all of its nomination, but for a working day that has its own quote."""
    if curve.monthly or not hub.weekend_apart:
        return nominated
    prices = curve.on(days)
    apart = hub.cash.trades(days) & (days > days[0]) & ~np.isnan(prices) & (prices != prices[0])
    return nominated & ~apart


def shares_of_balance(
    whole: Delivered, covered: Bool[np.ndarray, " day"]
) -> tuple[Float[np.ndarray, " day"], Bool[np.ndarray, " day"]]:
    """`Market.gives` and `Market.takes`. The days of today's quote are those with its price."""
    size = len(covered)
    same = (whole.month == 0) & (whole.prices == whole.prices[0])
    later = same & ~np.pad(covered, (0, len(same) - size))
    if not later.any():
        return np.zeros(size), later[:size]
    return (same * whole.delivery)[:size] * covered / (whole.delivery @ later), later[:size]


def doubts_of_spot(
    spot: float, quote: float, gives: Float[np.ndarray, " day"], covered: Days, hub: Hub
) -> list[str]:
    found = []
    if spot < quote / 3 and quote > 0:
        found.append(
            f"The cash price is {quote - spot:.4g} below its forward price, which is over two "
            "thirds of that. It is taken as real. Check that it does not stand for a missing price."
        )
    if abs(spot - quote) * gives.sum() > MOST_TAKEN * abs(quote):
        found.append(
            f"The balance of the month at {quote:g} cannot hold with today's gas at {spot:g}, so "
            "it is not repriced. If it is stale, renew it or leave it out."
        )
    if hub.weekend_apart and len(covered) > 1 and hub.cash.trades(covered[-1]):
        found.append(
            f"One cash price, {spot:g}, is used for {covered[0]} to {covered[-1]}, but the "
            "weekend and the day ahead are dealt apart. Quote both WE and DA in the curve, or in "
            "a book's live prices."
        )
    return found
