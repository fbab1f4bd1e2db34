"""The moves open from an inventory, and the best of them.

The continuation value is linear between levels and cash is linear on each side of idle, so a best
move ends on a level, at full rate, or idle. Those are the options.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.models.base import PerPath

PENALTY = 1e25
"""Per unit of a broken limit. Finite, so that the least breach wins if rounding leaves no other."""


class Position(NamedTuple):
    """An inventory `weight` of the way from a level to the next. None means on the level."""

    level: Int[Array, " n"]
    weight: Float[Array, " n"] | None

    def read(self, at: Callable[[Array], Array]) -> Array:
        """Interpolate something that is known on levels. Its first axis runs along `level`."""
        below = at(self.level)
        if self.weight is None:
            return below
        weight = self.weight.reshape(-1, *[1] * (below.ndim - 1))
        return below * (1 - weight) + at(self.level + (self.weight > 0)) * weight

    def of(self, table: Float[Array, "level ..."]) -> Array:
        return self.read(functools.partial(take, table))


class Option(NamedTuple):
    to: Position
    move: Float[Array, " n"]
    slope: Float[Array, " n"]
    fixed: Float[Array, " n"]
    """The day's cash is `slope * spot + fixed`."""
    penalty: Float[Array, " n"]
    """0 if the move is allowed."""


def take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def on_own_path(values: Float[Array, "level path"]) -> Callable[[Int[Array, " path"]], PerPath]:
    """Reads each path's value at that path's level."""
    return lambda level: jnp.take_along_axis(values, level[None], 0, mode="promise_in_bounds")[0]


def initial_position(grid: Grid, paths: int) -> Position:
    weight = None if grid.exact else jnp.zeros(paths, grid.opening.dtype)
    return Position(jnp.zeros(paths, "int32"), weight)


def every_level(grid: Grid) -> Position:
    return Position(jnp.arange(grid.levels, dtype="int32"), None)


def options(grid: Grid, tariff: Tariff, start: Position) -> list[Option]:
    """One day's options from each of the positions."""
    opening = start.of(grid.opening)
    kept = opening - grid.loss * (opening + grid.floor)
    injection, withdrawal = start.of(grid.injection), start.of(grid.withdrawal)
    nearest = take(grid.nearest, start.level)
    rounding = max(4 * float(jnp.finfo(opening.dtype).eps), 2e-9)

    def option(to: Position, closing: Array, move: Array, breach: Array) -> Option:
        slope, fixed = tariff.coefficients(move, opening + grid.floor, closing + grid.floor)
        return Option(to, move, slope, fixed, jnp.where(breach > rounding, PENALTY * breach, 0))

    found = []
    window = [take(grid.closing, nearest + offset) for offset in range(grid.window)]
    for offset, closing in enumerate(window):
        move = closing - kept
        breach = jnp.maximum(move - injection, -move - withdrawal)
        found.append(option(Position(nearest + offset, None), closing, move, breach))
    for move in () if grid.exact else (jnp.zeros_like(kept), injection, -withdrawal):
        closing = kept + move
        level = nearest + sum((edge <= closing).astype("int32") for edge in window[1:-1])
        below, above = take(grid.closing, level), take(grid.closing, level + 1)
        inside = take(grid.joined, level) & (below <= closing) & (closing < above)
        weight = jnp.where(inside, (closing - below) / jnp.where(inside, above - below, 1), 0)
        found.append(option(Position(level, weight), closing, move, jnp.where(inside, 0, 10.0)))
    return found


def best_values(
    grid: Grid, tariff: Tariff, spot: PerPath, continuation: Float[Array, "level path"]
) -> Float[Array, "level path"]:
    """One step of dynamic programming, on every level and path."""
    totals = [
        o.to.of(continuation) + (o.slope[:, None] * spot[None] + (o.fixed - o.penalty)[:, None])
        for o in options(grid, tariff, every_level(grid))
    ]
    return functools.reduce(jnp.maximum, totals)


class Move(NamedTuple):
    to: Position
    move: PerPath


def best_option(
    grid: Grid,
    tariff: Tariff,
    start: Position,
    spot: PerPath,
    continuation: Callable[[Int[Array, " path"]], PerPath],
) -> Move:
    """The best option of each path, given each path's continuation value on any level."""
    best: tuple[Array, ...] = ()
    highest = None
    for option in options(grid, tariff, start):
        # A tie goes to the smaller move, rather than to rounding.
        cash = (option.slope - 1e-5 * abs(option.move)) * spot + option.fixed
        total = option.to.read(continuation) + cash - option.penalty
        weight = jnp.zeros_like(spot) if option.to.weight is None else option.to.weight
        fields = (option.to.level, weight, option.move)
        if highest is None:
            best, highest = fields, total
        else:
            best = tuple(
                jnp.where(total > highest, *pair) for pair in zip(fields, best, strict=True)
            )
            highest = jnp.maximum(highest, total)
    return Move(Position(best[0], None if grid.exact else best[1]), best[2])
