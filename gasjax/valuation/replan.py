"""The intrinsic problem for many curves at once, on the device."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, Tree
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.valuation.moves import Position, best_option, best_values, on_own_path
from gasjax.valuation.simulate import on_day

Prices = Float[Array, "stage path"]


class Plan(NamedTuple):
    moves: Float[Data, "stage *path"]
    inventory: Float[Data, "stage+1 *path"]


class Planner(eqx.Module):
    @abc.abstractmethod
    def replan(self, plan: Plan, first: Int[Array, ""], prices: Prices, tariff: Tariff) -> Plan:
        """The best plan that keeps the stages before `first` as they are."""


class ByThreshold(Planner):
    """Exact, for rates that ignore inventory, with no loss and no holding cost.

    For each price at which any stage buys or sells, it carries backward the inventory at which
    the marginal value of gas falls to that price. A stage fills or draws toward its own two.
    """

    edges: Float[Data, "stage+1 2"]
    rates: Float[Data, "stage 2"]

    def replan(self, plan: Plan, first: Int[Array, ""], prices: Prices, tariff: Tariff) -> Plan:
        buy = tariff.buy[:, None] * prices + tariff.buy_fixed[:, None]
        sell = tariff.sell[:, None] * prices - tariff.sell_fixed[:, None]
        asked, stages = jnp.stack([buy, sell], axis=1), jnp.arange(len(prices))

        def back(levels: Array, inputs: Tree) -> tuple[Array, Array]:
            stage, own, rates, edges = inputs
            buy, sell = own[:, None, None]
            moved = levels - rates[0] * (buy <= asked) + rates[1] * (sell > asked)
            return jnp.clip(moved, *edges), levels[stage]

        low, high = self.edges[-1]
        last = jnp.where((tariff.salvage[-1] * prices[-1])[None, None] > asked, high, low)
        inputs = stages, asked, self.rates, self.edges[:-1]
        _, targets = jax.lax.scan(back, last, inputs, reverse=True)

        def forward(opening: Array, inputs: Tree) -> tuple[Array, Array]:
            stage, target, rates, edges, planned = inputs
            closing = jnp.clip(jnp.clip(opening, *target), opening - rates[1], opening + rates[0])
            closing = jnp.where(stage < first, planned, jnp.clip(closing, *edges))
            return closing, closing

        days = stages, targets, self.rates, self.edges[1:], plan.inventory[1:]
        inventory = plan.inventory.at[1:].set(jax.lax.scan(forward, plan.inventory[0], days)[1])
        moves = jnp.where((stages < first)[:, None], plan.moves, jnp.diff(inventory, axis=0))
        return Plan(moves, inventory)


class ByGrid(Planner):
    """For any contract: dynamic programming by day on the inventory grid."""

    grid: Grid

    def replan(self, plan: Plan, first: Int[Array, ""], prices: Prices, tariff: Tariff) -> Plan:
        days, paths = prices.shape

        def back(count: Array, carry: Tree) -> Tree:
            (later, stored), day = carry, days - 1 - count
            earlier = best_values(on_day(self.grid, day), on_day(tariff, day), prices[day], later)
            return earlier, stored.at[day].set(later)

        stored = jnp.zeros((days, self.grid.levels, paths), prices.dtype)
        _, stored = jax.lax.fori_loop(0, days - first, back, (stored[0], stored))

        def forward(day: Array, carry: Tree) -> Tree:
            (position, plan), grid = carry, on_day(self.grid, day)
            continuation = on_own_path(stored[day])
            to, move = best_option(grid, on_day(tariff, day), position, prices[day], continuation)
            closing = to.of(grid.closing) + grid.floor
            return to, Plan(plan.moves.at[day].set(move), plan.inventory.at[day + 1].set(closing))

        opening = on_day(self.grid, jnp.minimum(first, days - 1))
        start = _locate(opening, plan.inventory[first] - opening.floor)
        return jax.lax.fori_loop(first, days, forward, (start, plan))[1]


def _locate(grid: Grid, inventory: Float[Array, " path"]) -> Position:
    levels = grid.opening
    if grid.exact:
        return Position(abs(levels[:, None] - inventory[None]).argmin(axis=0).astype("int32"), None)
    below = (levels[:, None] <= inventory[None] + 2e-7).sum(axis=0, dtype="int32") - 1
    below = below.clip(0, jnp.argmax(levels).astype("int32"))
    width = levels[jnp.minimum(below + 1, len(levels) - 1)] - levels[below]
    weight = jnp.where(width > 1e-5, (inventory - levels[below]) / width, 0)
    return Position(below, weight.clip(0, 1))
