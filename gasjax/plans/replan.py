"""The intrinsic problem for many curves at once, on the device."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data
from gasjax.contract.allowed import Held, as_seen_before, best_move, day_choices
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Rooms, Totals, count_states
from gasjax.contract.moves import best_values, from_table, locate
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
    totals: Totals | None = None

    def replan(self, plan: Plan, first: Int[Array, ""], prices: Prices, tariff: Tariff) -> Plan:
        (days, paths), daily = prices.shape, (self.grid, tariff, self.totals)

        def back(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (later, stored), day = carry, days - 1 - count
            grid, terms, totals = on_day(daily, day)
            earlier = best_values(day_choices(grid, terms, totals), prices[day], later)
            return as_seen_before(totals, earlier), stored.at[day].set(later)

        states = count_states(self.grid, self.totals)
        stored = jnp.zeros((days, states, paths), prices.dtype)
        _, stored = jax.lax.fori_loop(0, days - first, back, (stored[0], stored))

        def forward(day: Array, carry: tuple[Held, Plan]) -> tuple[Held, Plan]:
            (held, plan), (grid, terms, totals) = carry, on_day(daily, day)
            after, chosen = best_move(
                grid, terms, totals, held, prices[day], from_table(stored[day])
            )
            move = chosen.volume(grid, held.inventory)
            closing = chosen.to.of(grid.closing) + grid.floor
            return after, Plan(
                plan.moves.at[day].set(move), plan.inventory.at[day + 1].set(closing)
            )

        opening = on_day(self.grid, jnp.minimum(first, days - 1))
        start = locate(opening.opening, plan.inventory[first] - opening.floor, opening.exact)
        return jax.lax.fori_loop(
            first, days, forward, (Held(start, self._rooms(plan, first)), plan)
        )[1]

    def _rooms(self, plan: Plan, first: Int[Array, ""]) -> Rooms | None:
        """What the plan's days before `first` leave of any limits."""
        if (totals := self.totals) is None:
            return None

        def follow(day: Array, rooms: Rooms) -> Rooms:
            today = on_day(totals, day)
            return today.after(today.opened(rooms), plan.moves[day])

        nothing = jnp.zeros((totals.slots, plan.moves.shape[1]), plan.moves.dtype)
        return jax.lax.fori_loop(0, first, follow, nothing)
