"""Runs a user's own rule for each day's move, held to the terms. It can be differentiated."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import PerPath, Scalar
from gasjax.contract.allowed import Allowed
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Rooms, Totals
from gasjax.contract.moves import locate
from gasjax.contract.rows import take
from gasjax.errors import InputError
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.blocks import on_day
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation

Rule = Callable[[Int[Array, ""], PerPath, Prices], Any]
"""Gives each path's move from the day's number, its opening inventory and its prices."""
Daily = Float[Array, "day path"]


class Followed(NamedTuple):
    """What a rule did, as JAX arrays in the case's units. `operate` gives this under a trace."""

    spot: Daily
    moves: Daily
    inventory: Daily
    cash: Daily
    overrun: Float[Array, ""]
    """The most by which a limit on totals was broken, as a share of the working gas."""

    @property
    def wealth(self) -> PerPath:
        """The sum of `cash` on each path."""
        return self.cash.sum(axis=0)


def follow_rule(
    model: PriceModel,
    problem: Problem,
    rule: Rule,
    paths: Simulation,
    working_gas: Scalar,
    shape: tuple[int, int],
) -> Followed:
    """Make each day's move by the rule. `shape` is the days and the months without padding."""
    days, months = shape
    tariff = problem.cash.tariff()

    def step(held: tuple[PerPath, Rooms | None], day: Array) -> tuple[tuple, Followed]:
        opening, rooms = held
        grid, terms, totals = on_day((problem.grid, tariff, problem.totals), day)
        prices = model.observe(*on_day((paths.states, paths.days), day))
        basis = 0 if problem.cash.basis is None else problem.cash.basis[day]
        seen = prices._replace(spot=prices.spot + basis, forwards=prices.forwards[:months])
        wanted = _checked(rule(day, (opening + grid.floor) * working_gas, seen), opening)

        kept = opening - grid.loss * (opening + grid.floor)
        closing = kept + wanted / working_gas
        overrun = jnp.zeros((), opening.dtype)
        if totals and rooms is not None:
            rooms = totals.opened(rooms)
            closing = _within_limits(grid, terms, totals, opening, rooms, closing)
        closing = _within_rates(grid, opening, kept, closing)
        move = closing - kept
        if totals and rooms is not None:
            rooms = totals.after(rooms, move)
            overrun = jnp.where(totals.ends[:, None], -rooms, 0).max()

        cash = terms.cash(move, opening + grid.floor, closing + grid.floor, prices.spot)
        volumes = (working_gas * each for each in (move, closing + grid.floor, cash))
        return (closing, rooms), Followed._make([seen.spot, *volumes, overrun])

    first = jnp.full(paths.size, problem.start.of(problem.grid.opening[0]))
    rooms = jnp.zeros((problem.totals.slots, paths.size), first.dtype) if problem.totals else None
    _, found = jax.lax.scan(step, (first, rooms), jnp.arange(days, dtype="int32"))
    return found._replace(overrun=found.overrun.max())


def _checked(moves: Any, opening: PerPath) -> PerPath:
    if moves is None or np.shape(moves) not in ((), opening.shape):
        what = "nothing" if moves is None else f"the shape {np.shape(moves)}"
        raise InputError(f"policy: the rule gave {what}. Give one move, or one for each path.")
    return jnp.asarray(moves, opening.dtype)


def _within_rates(grid: Grid, opening: PerPath, kept: PerPath, wanted: PerPath) -> PerPath:
    """The nearest closing inventory that the rates allow, and from which the terms can be met."""
    start = locate(grid.opening, opening, exact=False)
    lowest = kept - start.of(grid.withdrawal)
    highest = kept + start.of(grid.injection)
    closing = jnp.clip(jnp.clip(wanted, lowest, highest), grid.closing[0], grid.closing[-1])
    if grid.exact:
        return closing
    # Step ratchets leave holes among the feasible inventories. Take the nearer side in reach.
    level = locate(grid.closing, closing, exact=False).level
    below = take(grid.closing, level)
    above = take(grid.closing, (level + 1).clip(max=grid.levels - 1))
    out_of_reach = jnp.maximum(lowest - below, 0) - jnp.maximum(above - highest, 0)
    goes_up = jnp.where(out_of_reach == 0, 2 * closing > below + above, out_of_reach > 0)
    return jnp.where(take(grid.joined, level), closing, jnp.where(goes_up, above, below))


def _within_limits(
    grid: Grid, tariff: Tariff, totals: Totals, opening: PerPath, rooms: Rooms, wanted: PerPath
) -> PerPath:
    """The nearest closing inventory from which every limit on totals can still be met."""
    # A rule's moves end between levels even on an exact grid, and so reach one level further.
    window = min(grid.window + 1, grid.levels)
    nearest = grid.nearest.clip(max=grid.levels - window)
    grid = replace(grid, exact=False, window=window, nearest=nearest)
    allowed = Allowed(grid, tariff, totals, locate(grid.opening, opening, exact=False), rooms)
    lowest = jnp.where(allowed.open, allowed.closing, jnp.inf).min(axis=0)
    highest = jnp.where(allowed.open, allowed.closing, -jnp.inf).max(axis=0)
    return jnp.clip(wanted, lowest, highest)
