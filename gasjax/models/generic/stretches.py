"""A history cut into months, each laid out as the market of a lease that opens the day before.

So a model needs no second form for history. Its likelihood sees the tables of its own `prepare`,
and each month starts from its own `first`, just as a morning's valuation does.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from gasjax.arrays import Data
from gasjax.market.carried import STALE_FUTURES, carried_on
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, Days, Months
from gasjax.market.history import History, days_of
from gasjax.market.listing import with_expiries
from gasjax.market.timeline import Market, lay_out
from gasjax.market.timing import Timing
from gasjax.models.base import PriceModel
from gasjax.models.filtering import Observed

LONGEST_GAP = 7
"""A month goes on from a price that is at most so many days before its first."""
DAYS = 32 + LONGEST_GAP
"""The rows of a stretch: a month, and the days back to the last price before it."""
SHARING = 128
"""The number of stretches is padded to a multiple of this, so ten years share one program."""


class Stretches(NamedTuple):
    """Each array has a leading axis of stretches. Day 0 is the last priced day before a month."""

    markets: Market
    seen: Observed
    new: Bool[Data, "stretch day path"]
    """The days with new prices. The others, and all padding, count for nothing."""


class _ByFlowDay(NamedTuple):
    """A history by day of flow."""

    days: Days
    quoted: Days
    """The trade date of each day's cash price."""
    months: Months
    spot: Float[np.ndarray, " day"]
    forwards: Float[np.ndarray, "day month"]
    trading: Bool[np.ndarray, "day month"]
    new: Bool[np.ndarray, " day"]


def stretches_of(
    history: History, model: PriceModel, timing: Timing, contracts: int
) -> tuple[Stretches | None, Days]:
    """The stretches with at most so many contracts, and the trade date of each `new` price."""
    if history.spot.empty or history.futures.empty:
        return None, np.array([], "M8[D]")
    daily = _by_day(history, timing, contracts)
    priced = np.flatnonzero(daily.new)
    found = []
    dates = [daily.quoted[:0]]
    for month in np.unique(daily.days[priced].astype("M8[M]")):
        own = priced[daily.days[priced].astype("M8[M]") == month]
        # It opens on the last price of the month before, unless there is a hole in the history.
        just_before = priced[(own[0] - LONGEST_GAP <= priced) & (priced < own[0])]
        start = just_before[-1] if just_before.size else own[0]
        market = _market(history, daily, start, own[-1], model, timing, contracts)
        if market is not None and start < own[-1]:
            found.append((market, start, own[-1]))
            dates.append(daily.quoted[own[own > start]])
    if not found:
        return None, dates[0]
    days = 31 * (contracts + 1)
    each = [_stretch(daily, market.padded(days, contracts + 1), *ends) for market, *ends in found]
    idle = each[-1]._replace(new=np.zeros_like(each[-1].new))
    each += [idle] * (-len(each) % SHARING)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *each), np.concatenate(dates)


def _by_day(history: History, timing: Timing, contracts: int) -> _ByFlowDay:
    hub = history.hub
    cash_days = days_of(history.spot)
    days = np.arange(cash_days[0], cash_days[-1] + LONGEST_GAP * ONE_DAY)
    quoted, settled = timing.price_dates(hub, days)
    first, last = days[[0, -1]].astype("M8[M]")
    months = np.arange(first, last + (contracts + 1) * ONE_MONTH)
    span = np.arange(settled[0] - STALE_FUTURES * ONE_DAY, settled[-1] + ONE_DAY)
    forwards = carried_on(history, span, months)[np.searchsorted(span, settled)]
    row = np.searchsorted(cash_days, quoted).clip(max=len(cash_days) - 1)
    spot = history.spot.to_numpy()[row]
    own_month = forwards[np.arange(len(days)), (days.astype("M8[M]") - first).astype(int)]
    first_of_nomination = np.append(True, quoted[1:] > quoted[:-1])
    new = first_of_nomination & (cash_days[row] == quoted) & (spot > 0) & (own_month > 0)
    trading = np.isfinite(history.settlements(settled[:, None], months[None]))
    return _ByFlowDay(days, quoted, months, spot, forwards, trading, new)


def _market(
    history: History,
    daily: _ByFlowDay,
    start: int,
    end: int,
    model: PriceModel,
    timing: Timing,
    contracts: int,
) -> Market | None:
    """The market of the longest lease that the curve of the day `start` covers, if any."""
    today = daily.days[start]
    ahead = daily.months >= today.astype("M8[M]")
    prices = daily.forwards[start, ahead][: contracts + 1]
    count = int((prices > 0).cumprod().sum())
    months = daily.months[ahead][:count]
    # Spot that follows the nearest futures needs contracts beyond the lease's end.
    leased = count - (model.nearby + 1 if model.nearby else 0)
    if leased < 1 or months[leased - 1] < daily.days[end].astype("M8[M]"):
        return None
    lease = today.item(), (months[leased - 1] + ONE_MONTH).astype("M8[D]").item()
    curve = Curve.of(dict(zip(map(str, months), prices.tolist(), strict=False)))
    spot = float(daily.spot[start])
    timeline = lay_out(lease[0], lease, curve, spot, model.nearby, history.hub, timing)
    return (with_expiries(timeline) if model.carries_expired else timeline).market


def _stretch(daily: _ByFlowDay, market: Market, start: int, end: int) -> Stretches:
    """One stretch, with a path axis of length 1. A day without news repeats the last prices."""
    day = np.arange(DAYS)
    new = (day > 0) & (start + day <= end) & daily.new[np.minimum(start + day, end)]
    latest = np.maximum.accumulate(np.where(new, day, 0))
    first_month = np.searchsorted(daily.months, daily.days[start].astype("M8[M]"))
    columns = np.s_[first_month : first_month + len(market.curve)]
    forwards = daily.forwards[start + latest, columns]
    known = np.isfinite(forwards) & (market.opens < market.days)[None]
    seen = Observed(
        spot=daily.spot[start + latest, None],
        forwards=np.where(known, forwards, market.curve[None])[..., None],
        trading=(known & daily.trading[start + latest, columns])[..., None],
    )
    return Stretches(market, seen, new[:, None])
