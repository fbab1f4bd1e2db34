"""What more capacity or rate is worth: each limit's shadow price, on the days that it binds.

By the envelope theorem, the policy's own response to the change adds nothing to first order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import PerPath, Rows
from gasjax.contract.cash import Tariff
from gasjax.contract.edges import Edges
from gasjax.contract.grid import BELOW_STEP, Grid
from gasjax.contract.moves import Position, on_every_path
from gasjax.contract.rows import take
from gasjax.models.base import PriceModel
from gasjax.runtime.blocks import Block, on_day, over_days
from gasjax.stages.operate import Ledger
from gasjax.stages.policy import DecisionRule, features_of
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation

TERMS = "capacity", "injection_rate", "withdrawal_rate"
SAME = 5 * BELOW_STEP
"""Volumes that are closer than this share of the working gas are the same."""

Flags = Bool[Array, " path"]


class _Around(NamedTuple):
    """The levels on either side of each path's inventory, and whether it is free to go there."""

    levels: Float[Array, " level"]
    nearest: Int[Array, " path"]
    below: Flags
    above: Flags

    @classmethod
    def of(cls, levels: Array, joined: Array, position: Position) -> "_Around":
        """The spans that each path touches: one if it is between levels, and two if on one."""
        nearest = position.level + (0 if position.weight is None else position.weight > 0.5)
        off = position.of(levels) - take(levels, nearest)
        spans = jnp.pad(joined[:-1] & (jnp.diff(levels) > SAME), 1)
        below = take(spans, nearest)
        above = take(spans, nearest + 1)
        return cls(levels, nearest, below & (off < SAME), above & (off > -SAME))

    def slope(self, table: Array, read: Callable[[Array], PerPath] = lambda own: own) -> PerPath:
        """The mean slope of a table by level over those spans, or 0 where there is none."""
        others = table.ndim - 1
        widths = jnp.diff(self.levels).clip(SAME).reshape(-1, *[1] * others)
        rises = jnp.pad(jnp.diff(table, axis=0) / widths, [(1, 1)] + [(0, 0)] * others)
        total = self.below * read(take(rises, self.nearest))
        total += self.above * read(take(rises, self.nearest + 1))
        return total / jnp.where(self.below & self.above, 2, 1)


class _Side(NamedTuple):
    """What stops a day's move from being larger, in one direction."""

    price: PerPath
    """What the gas of that further move would cost or fetch."""
    rise: Float[Array, "term path"]
    """How the limit of the closing inventory moves with the log of each term. 0 if none binds."""
    carried: PerPath
    """How that limit moves with the opening inventory, less 1."""


class _Day(NamedTuple):
    marginal: PerPath
    """The value of one more unit of closing inventory."""
    free: Flags
    """Whether the closing inventory can vary at all, without which it has no such value."""
    shut: Flags
    """Whether both rates are 0."""
    up: _Side
    down: _Side


def shadow_prices(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    paths: Simulation,
    ran: Ledger,
    edges: Edges,
) -> Float[Array, "term path"]:
    """Each path's gain for a unit rise in the log of each of the `TERMS`.

    Where a limit stops a move, a unit more of it earns the gap between the policy's marginal value
    of inventory and the day's price. That gives the rates, and the opening and final inventories.
    The value is proportional to all volumes together, so what they leave of it is the capacity's.
    Summing the capacity's own shadow price is up to a third out, as the value has a kink there.
    """
    first = on_every_path(problem.start, paths.size)
    starts = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest[:-1]]), first, ran.to)
    tariff = problem.cash.tariff()

    def back(later: PerPath, both: tuple[_Day, Array]) -> tuple[PerPath, Array]:
        day, ends = both
        # Within a nomination, gas is worth what it adds at the nomination's end.
        marginal = jnp.where(ends & day.free, day.marginal, later)
        marginal = jnp.where(day.free | day.shut, marginal, day.up.price)
        up = (marginal - day.up.price).clip(0)
        down = (marginal - day.down.price).clip(max=0)
        earlier = marginal + up * day.up.carried + down * day.down.carried
        return earlier, up[None] * day.up.rise + down[None] * day.down.rise

    def on_block(later: PerPath, block: Block) -> tuple[PerPath, Array]:
        prices = paths.prices(model, block)
        rule = block.of(policy)
        features = jax.vmap(features_of, (None, 0, 0))(model, rule, prices)
        course = block.of((problem.grid, tariff, edges, starts, ran.to, ran.move))
        days = jax.vmap(_limits)(*course, prices.spot, rule.continuation, features)
        ends = block.of(problem.calendar.ends)
        earlier, gains = problem.blocks.scan(back, later, (days, ends), reverse=True)
        return earlier, jnp.where((block.days < problem.market.length)[:, None, None], gains, 0)

    opening, gains = problem.blocks.loop(on_block, 0 * ran.payoff, paths.size, reverse=True)
    last = jnp.argmax(edges.final)
    prices = on_day(tariff, last).unit_prices(ran.spot[last])
    final = edges.final[last] * jnp.where(ran.move[last] < -SAME, prices.sell, prices.buy)
    initial = opening * (problem.grid.opening[0, 0] + problem.grid.floor[0])
    gains = over_days(gains)
    return gains.at[0].set(ran.payoff - gains.sum(axis=0) - initial + final)


def _limits(
    grid: Grid,
    tariff: Tariff,
    edges: Edges,
    start: Position,
    to: Position,
    move: PerPath,
    spot: PerPath,
    continuation: Float[Array, "feature level"],
    features: Rows,
) -> _Day:
    before = _Around.of(grid.opening, jnp.ones_like(grid.joined), start)
    after = _Around.of(grid.closing, grid.joined, to)
    prices = tariff.unit_prices(spot)
    opening = start.of(grid.opening)
    closing = to.of(grid.closing)
    on_level = abs(closing - take(grid.closing, after.nearest)) < SAME
    _, injection, withdrawal = jnp.eye(3, dtype=move.dtype)[..., None]

    def side(rates: Array, term: Array, free: Flags, end: int, edge: Array, price: Array) -> _Side:
        rate = start.of(rates)
        slope = before.slope(rates)
        by_rate = abs(move - rate) < SAME
        # From the edge at full rate, it is the rate that has set the next day's edge.
        rides = by_rate & (abs(opening - grid.opening[end]) < SAME)
        by_wall = on_level & ~free & ~rides
        share = by_rate * jnp.where(by_wall, 0.5, 1).astype(
            move.dtype
        )  # where both bind, each gets half
        # Any other wall is a ratchet's step, which moves with the capacity alone.
        at_edge = by_wall & (abs(closing - grid.closing[end]) < SAME)
        rise = term * (share * rate)[None] + edge[:, None] * ((1 - share) * at_edge)[None]
        return _Side(price, rise, share * (1 + slope) - 1)

    to_raise = jnp.where(move < -SAME, prices.sell, prices.buy)
    to_lower = jnp.where(move > SAME, prices.buy, prices.sell)
    return _Day(
        after.slope(continuation.T, lambda own: (own.T * features).sum(axis=0)) + prices.salvage,
        after.below | after.above,
        start.of(grid.injection) + start.of(grid.withdrawal) == 0,
        side(grid.injection, injection, after.above, -1, edges.top, to_raise),
        side(-grid.withdrawal, withdrawal, after.below, 0, edges.bottom, to_lower),
    )
