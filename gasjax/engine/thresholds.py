"""The spot prices at which a policy starts to inject and to withdraw, with its state held."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.contract.allowed import Allowed
from gasjax.contract.cash import Tariff
from gasjax.contract.feasibility import Region
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Totals
from gasjax.contract.lease import Lease
from gasjax.contract.moves import TIE, from_table, locate
from gasjax.runtime.executor import Executor, to_host

Table = Float[np.ndarray, "day inventory"]
Average = Float[np.ndarray, "day level"]
SLACK = 1e-5
"""A move that is smaller than this share of the working gas counts as none."""
TELLING = 1e-3
"""The smallest move from which to work out the worth of a unit of gas. In float32, a smaller one
would mostly show rounding."""


class _Moves(NamedTuple):
    """One day's moves from some inventories, measured from the least move."""

    move: Float[np.ndarray, "inventory option"]
    gain: Float[np.ndarray, "inventory option"]
    """What each adds to the continuation value. Both are for a unit of working gas."""
    allowed: Bool[np.ndarray, "inventory option"]
    must_move: Bool[np.ndarray, " inventory"]


def trigger_prices(
    call: Executor,
    lease: Lease,
    average: Average,
    inventories: Table,
    rooms: Float[np.ndarray, "day slot"] | None = None,
) -> tuple[Table, Table]:
    """The prices below which to inject and above which to withdraw, given the mean continuation.

    A move that is forced has an infinite trigger that always fires, and one that is impossible has
    one that never does. Inventories that no schedule reaches have NaN. Any limits on totals open
    each day with these `rooms`, or else with those that they began with.
    """
    tariff = lease.cash.tariff()
    slack = SLACK * lease.working_gas
    inject, withdraw = np.full((2, *inventories.shape), np.nan)
    linear = replace(tariff, penalty=0 * tariff.penalty, duties=())
    regions = lease.tube.regions if lease.tube else lease.regions
    given = lease, average, inventories
    by_day = _within_limits(call, *given, rooms) if lease.totals else _within_rates(*given)
    for day, (move, gain, allowed, must_move) in enumerate(by_day, lease.terms.lead):
        marginal = gain / np.where(abs(move) > SLACK, move, 1)
        up = allowed & (move > SLACK)
        down = allowed & (move < -SLACK)
        # The spot at which a unit's cash and its worth as stock cancel.
        slope, fixed = linear.on(day).coefficients(np.array([1, -1]), 0, np.array([1, -1]))
        with np.errstate(divide="ignore", invalid="ignore"):
            buy = (marginal + fixed[0]) / max(TIE - slope[0], 0)
            sell = (marginal - fixed[1]) / max(slope[1] - TIE, 0)
        # Gas that would be sold again at once has no price at which it starts to pay.
        lowest = 0 if tariff.salvage[day] > 0 else -np.inf
        below = np.where(up & (buy > lowest), buy, -np.inf).max(axis=1)
        above = np.where(down & ~np.isnan(sell), sell, np.inf).min(axis=1)
        if tariff.salvage[day] > 0:
            above[:] = np.inf  # what is left is sold at the same spot, at no cost
        below[must_move & ~down.any(axis=1)] = np.inf
        above[must_move & ~up.any(axis=1)] = -np.inf
        feasible = _inside(inventories[day], regions[day], slack)
        inject[day, feasible] = below[feasible]
        withdraw[day, feasible] = above[feasible]
    return inject, withdraw


def _within_rates(lease: Lease, average: Average, inventories: Table) -> Iterator[_Moves]:
    grid = lease.grid
    working = lease.working_gas
    terms = lease.terms
    tariff = lease.cash.tariff()
    for day in range(terms.lead, len(inventories)):
        opening = inventories[day]
        region = lease.regions[day + 1]
        levels = (grid.closing[day] + grid.floor[day]) * working
        kept = opening * (1 - terms.loss[day])
        fastest_in, fastest_out = terms.rates[day].at(opening)
        closing = np.clip(levels[None], (kept - fastest_out)[:, None], (kept + fastest_in)[:, None])
        least = kept + np.minimum(fastest_in, 0)  # for a swing, after its least take
        later = average[day] - tariff.penalty[day] * levels.clip(0) / working
        if tariff.duties:
            later = later - tariff.on(day).closing_duties(levels) / working
        gain = np.interp(closing, levels, later) - np.interp(least, levels, later)[:, None]
        allowed, may_rest = (_inside(each, region, SLACK * working) for each in (closing, least))
        yield _Moves((closing - least[:, None]) / working, gain, allowed, ~may_rest)


def _within_limits(
    call: Executor, lease: Lease, average: Average, inventories: Table, rooms: np.ndarray | None
) -> Iterator[_Moves]:
    totals = lease.totals
    days = len(inventories)
    working = lease.working_gas
    assert totals is not None
    rooms = totals.room[:days] if rooms is None else rooms / working
    tariff = lease.cash.per(working).tariff()
    daily = jax.tree.map(lambda leaf: leaf[:days], (lease.grid, tariff, totals))
    given = average[:days], inventories / working - lease.grid.floor[:days, None], rooms
    found = to_host(call(_tried, *daily, *given))
    for move, worth, allowed in zip(*(each[lease.terms.lead :] for each in found), strict=True):
        least = abs(move).argmin(axis=1)[:, None]
        idle, resting, may_rest = (np.take_along_axis(x, least, 1) for x in (move, worth, allowed))
        must_move = (abs(idle) > SLACK) | ~may_rest
        reach = np.where(
            move > 0, *((sign * move * allowed).max(1, keepdims=True) for sign in (1, -1))
        )
        telling = abs(move) >= np.minimum(reach, TELLING)
        yield _Moves(
            move.astype(float), (worth - resting).astype(float), allowed & telling, must_move[:, 0]
        )


def _tried(
    grid: Grid,
    tariff: Tariff,
    totals: Totals,
    average: Float[Data, "day state"],
    inventories: Float[Data, "day inventory"],
    rooms: Float[Data, "day slot"],
) -> tuple[Array, Array, Array]:
    """Each option's move and worth, and whether it is allowed, by day, inventory and option."""

    def on_day(
        grid: Grid, tariff: Tariff, totals: Totals, average: Array, opening: Array, rooms: Array
    ) -> tuple[Array, Array, Array]:
        start = locate(grid.opening, opening, grid.exact)
        # Each inventory has at least the room that it needs.
        rooms = jnp.maximum(rooms[:, None], jax.vmap(start.of)(totals.opening.low))
        allowed = Allowed(grid, tariff, totals, start, rooms)
        worth = allowed.worth(from_table(jnp.tile(average[:, None], (1, len(opening)))))
        worth = worth - tariff.closing_duties(allowed.closing + grid.floor)
        return allowed.move.T, worth.T, allowed.open.T

    return jax.vmap(on_day)(grid, tariff, totals, average, inventories, rooms)


def _inside(volumes: np.ndarray, region: Region, slack: float) -> np.ndarray:
    return np.any([(low - slack <= volumes) & (volumes <= high + slack) for low, high in region], 0)
