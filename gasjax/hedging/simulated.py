"""The rule on many simulated paths at once, which predicts what the tickets will cost."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.contract.futures import futures_profit
from gasjax.hedging.dealing import Dealing, Listing
from gasjax.hedging.rule import Covariance, price_of_risk
from gasjax.market.days import Months

STEPS = 6
"""The most trades and spreads that a path makes in a day. Any more wait for the next."""
ByPath = Float[np.ndarray, "month path"]


class DealingDays(NamedTuple):
    """The days on which a lease's futures change hands."""

    months: Months
    days: Int[np.ndarray, " deal"]
    next_move: Int[np.ndarray, " deal"]
    """The first later day on which prices move."""
    prompt: Months
    live: Bool[np.ndarray, "deal month"]
    """The months that can be held through that move."""


class PathTotals(NamedTuple):
    """Each path's discounted totals."""

    cost: Float[np.ndarray, " path"]
    slippage: Float[np.ndarray, " path"]
    """What the futures gained over those of a hedge that deals every order."""


def deal_on_paths(
    dealing: Dealing,
    when: DealingDays,
    targets: Float[np.ndarray, "day month path"],
    forwards: Float[np.ndarray, "day month path"],
    discount: Float[np.ndarray, " day"],
) -> PathTotals:
    """Follow the targets by the rule, with the covariance that these paths have on each day."""
    held, (cost, slippage) = np.zeros(targets.shape[1:]), np.zeros((2, targets.shape[2]))
    listings: dict[tuple[np.datetime64, np.datetime64], Listing] = {}
    for day, move, prompt, live in zip(*when[1:], strict=True):
        live = live & targets[day].any()
        cost += (
            discount[day] * dealing.month_spreads(when.months, prompt)[~live] / 2 @ abs(held[~live])
        )
        held[~live] = 0
        if not live.any():
            continue
        months = when.months[live]
        if (key := (prompt, months[0])) not in listings:
            listings[key] = dealing.listing(months, *key)
        listing, target = listings[key], targets[day, live]
        prices = forwards[day, live].astype(float)
        change = forwards[move, live] - prices
        if listing.names:
            # A path's moves are in proportion to its own level of prices.
            level = (abs(prices).mean(axis=0) / (abs(prices).mean() or 1)).clip(1e-6)
            risk = price_of_risk(dealing, (change / level) @ (change / level).T / len(level))
            lots = lots_on_paths(listing, risk, held[live] - target, level)
            held[live] += listing.lots @ lots
            cost += discount[day] * (listing.sizes * listing.half_spread) @ abs(lots)
        slippage += discount[move] * futures_profit(held[live] - target, change)
    return PathTotals(cost, slippage)


def lots_on_paths(
    listing: Listing, risk: Covariance, open_position: ByPath, level: Float[np.ndarray, " path"]
) -> Float[np.ndarray, "product path"]:
    """Nearly `best_lots` on each path, whose price of risk is `risk` times its `level`.

    Each step takes the product that is most worth dealing, alone or against the best other one.
    Single steps would zigzag for long between months that move almost alike.
    """
    shares = listing.lots / listing.sizes
    pull = shares.T @ risk
    curvature = (pull @ shares).astype("float32")
    own = np.diagonal(curvature)
    # In a spread of two products. The diagonal stands for a product alone.
    paired = (own[:, None] + own[None] - 2 * curvature).clip(1e-7 * own.mean()) + np.diag(own)
    slopes = (open_position.T @ pull.T).astype("float32")
    costs = (listing.half_spread / level[:, None]).astype("float32")
    volumes, paths = np.zeros_like(slopes), np.arange(len(level))
    for _ in range(STEPS):
        slope, cost, dealt = slopes[paths], costs[paths], volumes[paths]
        # What one more unit gains. Undoing a trade of today's saves its bid-ask.
        buying = -slope - np.where(dealt < 0, -cost, cost)
        selling = slope - np.where(dealt > 0, -cost, cost)
        rows, first = (
            np.arange(len(paths)),
            (np.maximum(buying, selling) / np.sqrt(own)).argmax(axis=1),
        )
        buys = buying[rows, first] > selling[rows, first]
        lead = np.maximum(buying[rows, first], selling[rows, first])
        gains = lead[:, None] + np.where(buys[:, None], selling, buying)
        gains[rows, first] = lead
        second = (gains * abs(gains) / paired[first]).argmax(axis=1)
        side, size = np.where(buys, 1, -1), gains[rows, second] / paired[first, second]
        going, against = (lead > 0) & (size > listing.sizes[first] / 4), first != second
        # A step stops where it has undone a trade, since the bid-ask changes sign there.
        for undone in -side * dealt[rows, first], against * side * dealt[rows, second]:
            size = np.where(undone > 0, np.minimum(size, undone), size)
        paths, first, second, against = paths[going], first[going], second[going], against[going]
        if not len(paths):
            break
        step = (side * size)[going].astype("float32")
        volumes[paths, first] += step
        volumes[paths, second] -= step * against
        slopes[paths] += step[:, None] * (curvature[first] - against[:, None] * curvature[second])
    return np.rint(volumes / listing.sizes).T
