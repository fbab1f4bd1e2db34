"""The moves open from an inventory, and the best of them.

The continuation value is linear between levels and cash is linear on each side of idle, so a best
move ends on a level, at full rate, or idle. Those are the options.
"""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, PerPath, Rows, array_module, stored
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.rows import take

PENALTY = 1e25
"""The cost of breaking a limit by a unit. It is finite, so that the least breach can win."""
TIE = 1e-5
"""Moving gas counts as worse by this share of spot, so that a tie goes to the smaller move."""
LONGEST_CHAIN = 8
"""XLA takes ever longer to compile a chain of comparisons that is longer."""

Window = Callable[[Int[Array, " path"], int], Float[Array, "offset path"]]
"""A function that gives each path's continuation values on a run of levels. It takes each path's
first level, and the length of the run."""


class Position(NamedTuple):
    """An inventory that is `weight` of the way from a level to the next.

    On an exact grid every inventory is on a level, and the weight is None.
    """

    level: Int[Data, "*n"]
    weight: Float[Data, "*n"] | None

    def read(self, at: Callable[[Array], Array]) -> Array:
        """Interpolate something that is known on levels. Its first axis runs along `level`."""
        below = at(self.level)
        if self.weight is None:
            return below
        weight = self.weight.reshape(-1, *[1] * (below.ndim - 1))
        return below * (1 - weight) + at(self.level + (self.weight > 0)) * weight

    def of(self, table: Float[Array, "level ..."]) -> Array:
        """Interpolate a table by level at this position."""
        return self.read(functools.partial(take, table))


class Blend(NamedTuple):
    """A weighted sum of some rows of a table, which has a row for each layer and level."""

    rows: list[Int[Array, "*n"]]
    weights: list[Float[Array, "*n"]] | None
    """None where there is one row."""

    def of(self, table: Float[Array, "state ..."]) -> Array:
        """The weighted sum of this table's rows."""
        if self.weights is None:
            return take(table, self.rows[0])
        spread = (..., *[None] * (table.ndim - 1))
        parts = (take(table, r) * w[spread] for r, w in zip(self.rows, self.weights, strict=True))
        return functools.reduce(jnp.add, parts)


class Option(NamedTuple):
    """One move that could be made, with where it ends and what it earns."""

    to: Any
    """Where it ends: a `Position`, or under limits on totals a `Blend`."""
    move: Float[Array, " n"]
    slope: Float[Array, " n"]
    fixed: Float[Array, " n"]
    """The day's cash is `slope * spot + fixed`."""
    penalty: Float[Array, " n"]
    """What the move is charged for breaking a term. It is 0 if the move is allowed."""


def on_own_path(values: Float[Array, "level path"]) -> Callable[[Int[Array, " path"]], PerPath]:
    """Reads each path's value at that path's level."""
    return lambda level: jnp.take_along_axis(values, level[None], 0, mode="promise_in_bounds")[0]


def from_table(values: Float[Array, "level path"]) -> Window:
    """The `Window` of a table that has every level's value on every path."""
    return lambda first, size: jax.vmap(on_own_path(values))(first[None] + _offsets(size)[:, None])


def from_regression(
    coefficients: Float[Array, "feature level"], features: Rows, lanes: int
) -> Window:
    """The `Window` of a regression, which values only the levels that a path can reach.

    A path reaches few levels in a day, so this is far less work than the whole table. Its levels
    are valued in multiples of `lanes`.
    """

    def level_by_level(first: Int[Array, " path"], size: int) -> Float[Array, "offset path"]:
        levels = first[None] + _offsets(size)[:, None]
        columns = stored(list(coefficients))
        each = zip(columns, features, strict=True)
        return functools.reduce(jnp.add, (take(c, levels) * feature[None] for c, feature in each))

    def in_lanes(first: Int[Array, " path"], size: int) -> Float[Array, "offset path"]:
        width = size + -size % lanes
        # Each apart, or under `vmap` a GPU would launch a kernel to cut each one out.
        columns = stored(list(jnp.pad(coefficients, ((0, 0), (0, width - size)))))
        rows = jax.lax.GatherDimensionNumbers((1,), (), (0,))
        terms = [
            jax.lax.gather(column, first[:, None], rows, (width,), mode="promise_in_bounds")
            * feature[:, None]
            for column, feature in zip(columns, features, strict=True)
        ]
        return stored(functools.reduce(jnp.add, terms))[:, :size].T

    return in_lanes if lanes > 1 else level_by_level


def _offsets(size: int) -> Int[Array, " offset"]:
    return jnp.arange(size, dtype="int32")


def on_every_path(start: Position, paths: int) -> Position:
    """One position, repeated for each path."""
    return jax.tree.map(lambda one: jnp.full(paths, one), start)


def locate(levels: Float[Data, " level"], inventory: Float[Data, " n"], exact: bool) -> Position:
    """Where inventories lie among a day's levels. On an `exact` grid, that is on the nearest."""
    if exact:
        return Position(abs(levels[:, None] - inventory[None]).argmin(axis=0).astype("int32"), None)
    below = (levels[:, None] <= inventory[None] + 2e-7).sum(axis=0, dtype="int32") - 1
    xp = array_module(levels, inventory)
    below = below.clip(0, xp.argmax(levels).astype("int32"))
    width = levels[xp.minimum(below + 1, len(levels) - 1)] - levels[below]
    # Two levels may coincide, and the inventory is then on the lower.
    weight = (inventory - levels[below]) / xp.where(width > 1e-5, width, xp.inf)
    return Position(below, weight.clip(0, 1))


def every_level(grid: Grid) -> Position:
    """The positions of all of a grid's levels."""
    return Position(jnp.arange(grid.levels, dtype="int32"), None)


class Options:
    """One day's options from each of some positions."""

    def __init__(self, grid: Grid, tariff: Tariff, start: Position) -> None:
        self.grid = grid
        self.tariff = tariff
        self.opening = start.of(grid.opening)
        self.kept = self.opening - grid.loss * (self.opening + grid.floor)
        self.injection = start.of(grid.injection)
        self.withdrawal = start.of(grid.withdrawal)
        self.nearest = take(grid.nearest, start.level)

    @property
    def runs(self) -> list[Float[Array, " n"]]:
        """The moves that may end between levels: the least that is allowed, and at full rate."""
        least = jnp.minimum(self.injection, 0)
        return [] if self.grid.exact else [least, self.injection, -self.withdrawal]

    def stop(self, offset: int | Array) -> Option:
        """The option that ends exactly on one of the window's levels."""
        closing = take(self.grid.closing, self.nearest + offset)
        move = closing - self.kept
        breach = jnp.maximum(move - self.injection, -move - self.withdrawal)
        return self._option(Position(self.nearest + offset, None), closing, move, breach)

    def run(self, move: Float[Array, " n"]) -> Option:
        """The option that moves this volume, and so may end between two levels."""
        grid = self.grid
        closing = self.kept + move
        inner = self.nearest[None] + jnp.arange(1, grid.window - 1, dtype="int32")[:, None]
        level = self.nearest + (take(grid.closing, inner) <= closing[None]).sum(0, dtype="int32")
        below = take(grid.closing, level)
        above = take(grid.closing, level + 1)
        inside = take(grid.joined, level) & (below <= closing) & (closing < above)
        # Continuous in `closing`, unlike `inside`, so that rounding cannot move it by a level.
        weight = jnp.clip((closing - below) / jnp.where(above > below, above - below, 1), 0, 1)
        return self._option(Position(level, weight), closing, move, jnp.where(inside, 0, 10.0))

    def _option(self, to: Position, closing: Array, move: Array, breach: Array) -> Option:
        floor = self.grid.floor
        rounding = max(4 * float(jnp.finfo(move.dtype).eps), 2e-9)
        slope, fixed = self.tariff.coefficients(move, self.opening + floor, closing + floor)
        return Option(to, move, slope, fixed, jnp.where(breach > rounding, PENALTY * breach, 0))


def level_options(grid: Grid, tariff: Tariff) -> list[Option]:
    """One day's options from every level, in stacks whose first axis is the option."""
    options = Options(grid, tariff, every_level(grid))
    stacks = [jax.vmap(options.stop)(_offsets(grid.window))]
    stacks += [jax.vmap(options.run)(jnp.stack(options.runs))] if options.runs else []
    return stacks


def least_move(grid: Grid, tariff: Tariff) -> Option:
    """The allowed option that moves least, from every level."""
    stacks = level_options(grid, tariff)
    if not grid.exact:
        stops = stacks[0].to._replace(weight=jnp.zeros_like(stacks[0].move))
        stacks[0] = stacks[0]._replace(to=stops)
    options = jax.tree.map(lambda *parts: jnp.concatenate(parts), *stacks)
    least = first_highest(-abs(options.move) - options.penalty)
    return jax.tree.map(lambda rows: on_own_path(rows)(least), options)


class Choices(NamedTuple):
    """The parts of a day's options that a step of dynamic programming needs."""

    to: Position | Blend
    slope: Float[Array, "option level"]
    fixed: Float[Array, "option level"]
    """The fixed cash of the move, less its penalty if it is not allowed."""


def level_choices(grid: Grid, tariff: Tariff) -> list[Choices]:
    """One day's options from every level, as a step of dynamic programming takes them."""
    return [Choices(o.to, o.slope, o.fixed - o.penalty) for o in level_options(grid, tariff)]


def best_values(
    stacks: list[Choices], spot: PerPath, continuation: Float[Array, "level path"]
) -> Float[Array, "level path"]:
    """One step of Bellman's dynamic programming: the best option's value, by level and path."""
    rows = (jax.tree.map(itemgetter(i), each) for each in stacks for i in range(len(each.slope)))
    totals = [
        o.to.of(continuation) + (o.slope[:, None] * spot[None] + o.fixed[:, None]) for o in rows
    ]
    # Quicker than `maximum`, which also looks for NaN. A NaN here is in all of the totals.
    return functools.reduce(lambda a, b: jnp.where(a > b, a, b), totals)


class Move(NamedTuple):
    """The option that each path has chosen."""

    to: Position
    move: PerPath | None
    """The volume moved. It is None on an exact grid, where it follows from the two levels."""

    def volume(self, grid: Grid, start: Position) -> PerPath:
        """The volume that was moved from the position `start`. An injection is positive."""
        if self.move is not None:
            return self.move
        opening = start.of(grid.opening)
        return self.to.of(grid.closing) - (opening - grid.loss * (opening + grid.floor))


def best_option(
    grid: Grid,
    tariff: Tariff,
    start: Position,
    spot: PerPath,
    continuation: Window,
    one_use: bool = False,
) -> Move:
    """The best option of each path.

    Pass `one_use` if the result is read only once, as a loop's carry is. A quicker argmax than
    `first_highest` is then safe.
    """

    def total(option: Option, later: PerPath) -> PerPath:
        cash = (option.slope - TIE * abs(option.move)) * spot + option.fixed
        return later + cash - option.penalty

    def of_run(option: Option) -> PerPath:
        later = option.to.read(lambda level: on_own_path(window)(level - options.nearest))
        return total(option, later)

    options = Options(grid, tariff, start)
    window = continuation(options.nearest, grid.window)
    if grid.exact and one_use and grid.window <= LONGEST_CHAIN:
        best = total(options.stop(0), window[0])
        offset = jnp.zeros_like(start.level)
        for other in range(1, grid.window):
            found = total(options.stop(other), window[other])
            best, offset = (
                jnp.where(found > best, found, best),
                jnp.where(found > best, other, offset),
            )
        return Move(Position(options.nearest + offset, None), None)
    totals = jax.vmap(total)(jax.vmap(options.stop)(_offsets(grid.window)), window)
    if grid.exact:
        return Move(options.stop(first_highest(stored(totals))).to, None)
    runs = jax.vmap(options.run)(jnp.stack(options.runs))
    best = first_highest(jnp.concatenate(stored([totals, jax.vmap(of_run)(runs)])))
    stop = options.stop(best.clip(max=grid.window - 1))
    stops = best < grid.window
    # Not a gather, whose indices would cost a stack a kernel a day.
    chosen = (best - grid.window).clip(0)
    run = jax.tree.map(lambda rows: jax.lax.select_n(chosen, *rows), runs)
    to = Position(jnp.where(stops, stop.to.level, run.to.level), ~stops * run.to.weight)
    return Move(to, jnp.where(stops, stop.move, run.move))


def first_highest(totals: Float[Array, "option path"]) -> Int[Array, " path"]:
    """An argmax that is taken once.

    XLA copies elementwise code into each of its users, and the copies may round differently. In a
    tie, the move could then be one option's and the closing inventory another's.
    """
    return stored(jax.lax.argmax(totals, 0, jnp.int32))
