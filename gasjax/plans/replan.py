"""The intrinsic problem for many curves at once, on the device."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.moves import Position, best_option, best_values, from_table, level_choices
from gasjax.runtime.blocks import on_day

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
        priced = tariff.on(np.s_[:, None]).unit_prices(prices)
        asked, stages = jnp.stack([priced.buy, priced.sell], axis=1), jnp.arange(len(prices))

        def back(levels: Array, stage: Int[Array, ""]) -> tuple[Array, Array]:
            (buy, sell), (fill, draw) = asked[stage][:, None, None], self.rates[stage]
            forced = jnp.minimum(fill, 0)
            moved = levels - forced - (fill - forced) * (buy <= asked)
            moved += (draw + forced) * (sell > asked)
            return jnp.clip(moved, *self.edges[stage]), levels[stage]

        low, high = self.edges[-1]
        last = jnp.where(priced.salvage[-1][None, None] > asked, high, low)
        _, targets = jax.lax.scan(back, last, stages, reverse=True)

        def forward(opening: Array, stage: Int[Array, ""]) -> tuple[Array, Array]:
            fill, draw = self.rates[stage]
            closing = jnp.clip(jnp.clip(opening, *targets[stage]), opening - draw, opening + fill)
            closing = jnp.clip(closing, *self.edges[stage + 1])
            closing = jnp.where(stage < first, plan.inventory[stage + 1], closing)
            return closing, closing

        inventory = plan.inventory.at[1:].set(jax.lax.scan(forward, plan.inventory[0], stages)[1])
        moves = jnp.where((stages < first)[:, None], plan.moves, jnp.diff(inventory, axis=0))
        return Plan(moves, inventory)


class ByGrid(Planner):
    """A planner for any contract, by dynamic programming by day on the inventory grid."""

    grid: Grid

    def replan(self, plan: Plan, first: Int[Array, ""], prices: Prices, tariff: Tariff) -> Plan:
        days, paths = prices.shape

        def back(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (later, stored), day = carry, days - 1 - count
            earlier = best_values(
                level_choices(*on_day((self.grid, tariff), day)), prices[day], later
            )
            return earlier, stored.at[day].set(later)

        stored = jnp.zeros((days, self.grid.levels, paths), prices.dtype)
        _, stored = jax.lax.fori_loop(0, days - first, back, (stored[0], stored))

        def forward(day: Array, carry: tuple[Position, Plan]) -> tuple[Position, Plan]:
            (position, plan), grid = carry, on_day(self.grid, day)
            continuation = from_table(stored[day])
            chosen = best_option(grid, on_day(tariff, day), position, prices[day], continuation)
            move, closing = chosen.volume(grid, position), chosen.to.of(grid.closing) + grid.floor
            return chosen.to, Plan(
                plan.moves.at[day].set(move), plan.inventory.at[day + 1].set(closing)
            )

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
