"""The rule on many simulated paths at once, which predicts what the tickets will cost."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, Scalar, stored
from gasjax.hedging.dealing import Dealing, Listing
from gasjax.hedging.rule import weighed
from gasjax.market.days import Months
from gasjax.runtime.blocks import on_day
from gasjax.runtime.devices import host_name
from gasjax.runtime.executor import Executor, to_host

STEPS = 6
"""The most trades and spreads that a path makes in a day. Any more wait for the next."""
DAYS, MONTHS, PRODUCTS = 288, 16, 24
"""Each axis is padded to a multiple of these, so that leases share one program."""
NEVER = 1e9
"""The bid-ask of a product that only pads a listing."""

ByPath = Float[Data, "month path"]
ByProduct = Float[Array, "path product"]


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

    cost: Float[Data, " path"]
    slippage: Float[Data, " path"]
    """What the futures gained over those of a hedge that deals every order."""


class Products(NamedTuple):
    """A `Listing` as arrays of a fixed size."""

    lots: Float[Data, "*deal month product"]
    half_spread: Float[Data, "*deal product"]

    @classmethod
    def of(cls, listing: Listing, live: Bool[np.ndarray, " month"], count: int) -> "Products":
        """`live` marks the listing's months among all."""
        more = count - len(listing.names)
        lots = np.zeros((len(live), count))
        lots[live] = np.pad(listing.lots, ((0, 0), (0, more)))
        return cls(lots, np.pad(listing.half_spread, (0, more), constant_values=NEVER))


class _Deal(NamedTuple):
    """All that one day's dealing needs."""

    products: Products
    live: Bool[Data, "*deal month"]
    closing_cost: Float[Data, "*deal month"]
    """What it costs to close a unit of a month that can be held no longer."""
    target: Float[Data, "*deal month path"]
    prices: Float[Data, "*deal month path"]
    later: Float[Data, "*deal month path"]
    discount: Float[Data, "*deal 2"]
    """That of the day, and that of the day of the `later` prices."""


def deal_on_paths(
    dealing: Dealing,
    when: DealingDays,
    targets: Float[np.ndarray, "day month path"],
    forwards: Float[np.ndarray, "day month path"],
    discount: Float[np.ndarray, " day"],
) -> PathTotals:
    """Follow the targets by the rule, with the covariance that these paths have on each day."""
    count = len(when.days)
    if not count:
        return PathTotals(*np.zeros((2, targets.shape[2])))
    # Days that only pad repeat the last, and are not worked on.
    rows = np.arange(count + -count % DAYS).clip(max=count - 1)
    days, moves, prompts, live = (each[rows] for each in when[1:])
    live = live & np.asarray(targets.any(axis=2))[days]
    moves = moves.clip(max=len(forwards) - 1)  # nothing is held into a day after the lease
    spreads = np.array([dealing.month_spreads(when.months, prompt) for prompt in prompts])

    def padded(by_month: np.ndarray) -> np.ndarray:
        more = [(0, 0)] * by_month.ndim
        more[1] = 0, -len(when.months) % MONTHS
        return np.pad(by_month, more)

    products = _listed(dealing, when.months, prompts, live)
    daily = live, spreads / 2, targets[days], forwards[days], forwards[moves]
    discounts = np.column_stack([discount[days], discount[moves]])
    deals = _Deal._make(
        [products._replace(lots=padded(products.lots)), *map(padded, daily), discounts]
    )
    aversion = dealing.aversion / (dealing.capacity / 100)
    # Its steps are too small and too many for an accelerator.
    found = Executor("float32", host_name())(follow_targets, deals, np.asarray(count), aversion)
    return PathTotals(*(each.astype(float) for each in to_host(found)))


def _listed(
    dealing: Dealing, months: Months, prompts: Months, live: Bool[np.ndarray, "deal month"]
) -> Products:
    """Each day's products. Few days have a listing of their own."""
    keys = [(prompt, tuple(own)) for prompt, own in zip(prompts, live.tolist(), strict=True)]
    listings = {}
    for key in dict.fromkeys(keys):
        own = months[list(key[1])]
        nothing = Listing([], np.zeros((0, 0)), np.zeros(0))
        listings[key] = dealing.listing(own, key[0], own[0]) if len(own) else nothing
    most = max(max(len(listing.names), 1) for listing in listings.values())
    count = most + -most % PRODUCTS
    found = {key: Products.of(each, np.array(key[1]), count) for key, each in listings.items()}
    return Products(*map(np.stack, zip(*(found[key] for key in keys), strict=True)))


def follow_targets(deals: _Deal, count: Int[Array, ""], aversion: Scalar) -> PathTotals:
    """Deal on the first `count` of these days, from no position."""

    def deal(number: Array, before: tuple[ByPath, PathTotals]) -> tuple[ByPath, PathTotals]:
        held, (cost, slippage) = before
        day = on_day(deals, number)
        live = day.live[:, None]
        cost += day.discount[0] * (~day.live * day.closing_cost) @ abs(held)
        held = live * held
        change = jnp.where(live, day.later - day.prices, 0)

        # A path's moves are in proportion to its own level of prices.
        level = day.live.astype(held.dtype) @ abs(day.prices)
        level = (level / level.mean().clip(1e-30)).clip(1e-6)
        moves = change / level[None]
        risk = weighed(aversion, moves @ moves.T / len(level), day.live.sum().clip(1))
        lots = lots_on_paths(day.products, risk, live * (held - day.target), level)

        held += day.products.lots @ lots
        fees = day.products.lots.sum(axis=0) * day.products.half_spread
        cost += day.discount[0] * fees @ abs(lots)
        slippage += day.discount[1] * ((held - day.target) * change).sum(axis=0)
        return held, PathTotals(cost, slippage)

    flat = jnp.zeros_like(deals.target[0])
    return jax.lax.fori_loop(0, count, deal, (flat, PathTotals(flat[0], flat[0])))[1]


def lots_on_paths(
    products: Products,
    risk: Float[Data, "month month"],
    open_position: ByPath,
    level: Float[Data, " path"],
) -> Float[Array, "product path"]:
    """Nearly `best_lots` on each path, whose price of risk is `risk` times its `level`.

    Each step takes the product that is most worth dealing, alone or against the best other one.
    Single steps would zigzag for long between months that move almost alike.
    """
    sizes = jnp.sum(products.lots, axis=0)
    listed = sizes > 0
    sizes = jnp.where(listed, sizes, 1)
    shares = products.lots / sizes[None]
    pull = shares.T @ risk
    curvature = pull @ shares
    own = jnp.where(listed, jnp.diagonal(curvature), 1).clip(1e-30)
    least = 1e-7 * jnp.trace(curvature) / listed.sum().clip(1) + 1e-30
    # In a spread of two products. The diagonal stands for a product alone.
    paired = (own[:, None] + own[None] - 2 * curvature).clip(least) + jnp.diag(own)
    cost = products.half_spread[None] / level[:, None]
    columns = jnp.arange(len(sizes), dtype="int32")[None]

    def at(table: ByProduct, product: Int[Array, " path"]) -> Float[Array, " path"]:
        return jnp.take_along_axis(table, product[:, None], 1, mode="promise_in_bounds")[:, 0]

    def step(_: Array, now: tuple[ByProduct, ByProduct]) -> tuple[ByProduct, ByProduct]:
        slope, dealt = now
        # What one more unit gains. Undoing a trade of today's saves its bid-ask.
        buying = -slope - jnp.where(dealt < 0, -cost, cost)
        selling = slope - jnp.where(dealt > 0, -cost, cost)
        first = _best(jnp.maximum(buying, selling) * jax.lax.rsqrt(own)[None])
        buys = at(buying, first) > at(selling, first)
        lead = jnp.maximum(at(buying, first), at(selling, first))
        is_first = columns == first[:, None]
        gains = lead[:, None] + ~is_first * jnp.where(buys[:, None], selling, buying)
        second = _best(gains * abs(gains) / stored(paired[first]))

        side = jnp.where(buys, 1, -1)
        size = at(gains, second) / paired[first, second]
        going = (lead > 0) & (size > sizes[first] / 4)
        against = first != second
        # A step stops where it has undone a trade, since the bid-ask changes sign there.
        for undone in -side * at(dealt, first), against * side * at(dealt, second):
            size = jnp.where(undone > 0, jnp.minimum(size, undone), size)
        amount = stored(jnp.where(going, side * size, 0))[:, None]
        volumes = jnp.where(is_first, amount, jnp.where(columns == second[:, None], -amount, 0))
        return slope + volumes @ curvature, dealt + volumes

    slopes = open_position.T @ pull.T
    _, dealt = jax.lax.fori_loop(0, STEPS, step, (slopes, jnp.zeros_like(slopes)))
    return jnp.rint(dealt / sizes[None]).T


def _best(scores: ByProduct) -> Int[Array, " path"]:
    """Each path's product with the highest score, if that is above 0.

    XLA's argmax is not vectorised on a CPU. Positive floats sort as their bits do, so the
    product's number can take the place of the last few bits, and a plain maximum finds it.
    """
    last = 2 ** scores.shape[1].bit_length() - 1
    bits = jax.lax.bitcast_convert_type(scores.clip(0).astype("float32"), jnp.int32)
    marked = (bits | last) - jnp.arange(scores.shape[1], dtype="int32")[None]
    return stored(last - (stored(marked).max(axis=1) & last))
