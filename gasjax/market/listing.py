"""Which futures and options trade on each day, for a model whose spot follows its own month."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gasjax.market.days import DAY
from gasjax.market.timeline import Timeline

LIKELY_VOLATILITIES = 0.1, 2.5
"""An implied volatility outside these is warned of. It may be a daily one, or a slip."""


def with_expiries(timeline: Timeline) -> Timeline:
    """Contracts expire by the hub's rule. The last trades on, where there is no prompt after it."""
    days, months = timeline.days, timeline.months
    _, settled = timeline.timing.price_dates(timeline.hub, days)
    prompt = (timeline.hub.prompt(np.maximum(settled, days[0])) - months[0]).astype(int)
    driver = prompt.clip(0, len(months) - 1)
    expiry = np.searchsorted(driver, np.arange(len(months)), "right") - 1
    later = np.arange(len(months)) >= driver[-1]
    last_trades = (timeline.hub.last_trade(months[later]) - days[0]).astype(int)
    expiry[later] = np.maximum(expiry[later], last_trades)
    market = replace(timeline.market, driver=driver, expiry=expiry)
    return replace(timeline, market=market, carried=True)


def with_options(timeline: Timeline, volatilities: Mapping[str, float]) -> Timeline:
    """An option counts if it expires after today's settlement, and by the lease's last."""
    quoted, settled = timeline.timing.price_dates(timeline.hub, timeline.days)
    if timeline.market.live:
        settled = np.maximum(settled, quoted[0])
    given = np.array([volatilities.get(str(month), np.nan) for month in timeline.months])
    expiry, listed = np.full(len(given), settled[0]), ~np.isnan(given)
    expiry[listed] = timeline.hub.option_expiry(timeline.months[listed])
    counts = (settled[0] < expiry) & (expiry <= settled[-1]) & (timeline.market.expiry > 0)
    market = replace(
        timeline.market,
        volatility=np.where(counts, given, 0),
        option_years=counts * (expiry - settled[0]).astype(int) * DAY,
        option_day=np.searchsorted(settled, expiry, "right") - 1,
    )
    unused = "market.volatilities: none is used, as none of those options expires during the lease."
    notes: tuple[str, ...] = () if counts.any() else (unused,)
    low, high = LIKELY_VOLATILITIES
    if (odd := counts & ((given < low) | (given > high))).any():
        notes += (
            f"market.volatilities: {timeline.months[odd][0]} is {given[odd][0]:.1%} a year, which "
            "is unlikely for gas. Check it, since the extrinsic value is about in proportion.",
        )
    return replace(timeline, market=market, warnings=timeline.warnings + notes)
