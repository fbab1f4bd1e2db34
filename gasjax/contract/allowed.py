"""The moves that leave every limit on totals within reach, and the best of them."""

from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import PerPath, stored
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Parts, Rooms, Totals, blend_of
from gasjax.contract.moves import (
    PENALTY,
    TIE,
    Blend,
    Choices,
    Move,
    Option,
    Options,
    Position,
    Window,
    best_option,
    every_level,
    first_highest,
    least_move,
    level_choices,
    on_own_path,
)
from gasjax.contract.rows import take

WITHIN_A_STEP = 1e-4
"""On an exact grid a limit is broken by whole levels or not at all, and any less is rounding."""
TAPER = 50
"""A safety margin is at most this multiple of the flow that a minimum still lacks. So it shrinks to
nothing as the minimum is met."""

Several = Float[Array, "option n"]


class _Tried(NamedTuple):
    """Closing inventories, and by how much each would break the rates and each check."""

    to: Position
    closing: Several
    too_fast: Several
    short: Float[Array, "option check n"]
    near: Float[Array, "option check+1 n"] | None
    """The same as `short`, but measured against the safety margins."""


class Allowed:
    """One day's options from each of some states.

    They end on a level, at full rate, idle, or where a limit stops the move. Where none meets
    every limit, which rounding can bring about, those that come nearest are allowed.
    """

    def __init__(
        self, grid: Grid, tariff: Tariff, totals: Totals, start: Position, rooms: Rooms
    ) -> None:
        self.grid = grid
        self.totals = totals
        self.rooms = rooms
        self.plain = plain = Options(grid, tariff, start)
        levels = plain.nearest[None] + jnp.arange(grid.window, dtype="int32")[:, None]
        self.stops = take(grid.closing, levels)
        self.lowest = plain.kept - plain.withdrawal
        self.highest = plain.kept + plain.injection
        self.rounding = max(4 * float(jnp.finfo(self.stops.dtype).eps), 2e-9)
        self.slack = WITHIN_A_STEP if grid.exact else 2 * self.rounding * (1 + abs(rooms).max())
        if grid.exact:
            tried = self._tried(Position(levels, None), self.stops)
        else:
            tried = self._placed(self._knots())
            tiers = [short for short in (tried.short, tried.near) if short is not None]
            stopped = jnp.concatenate([self._stopped_by_limits(tried, short) for short in tiers])
            both = tried, self._placed(stopped)
            tried = jax.tree.map(lambda *parts: jnp.concatenate(parts), *both)
        self.to = tried.to
        self.closing = tried.closing
        self.move = self.closing - plain.kept[None]
        self.open = self._least(self._within_rates(tried), tried.short.max(axis=1))
        if tried.near is not None:
            self.open = self._least(self.open, tried.near.clip(0).sum(axis=1))

    def _least(self, among: Bool[Array, "option n"], short: Several) -> Bool[Array, "option n"]:
        short = jnp.where(among, short, jnp.inf)
        return short <= jnp.maximum(short.min(axis=0, keepdims=True), self.slack) + self.rounding

    def cash(self, closing: Several) -> tuple[Several, Several]:
        """The slope and the fixed part of the day's cash, for a move to each closing inventory."""
        plain = self.plain
        floor = self.grid.floor
        move = closing - plain.kept[None]
        opening = plain.opening[None] + floor
        return plain.tariff.coefficients(move, opening, closing + floor)

    def worth(self, continuation: Window) -> Several:
        """The continuation value of each option."""
        totals = self.totals
        grid = self.grid
        nearest = self.plain.nearest
        layers = grid.levels * jnp.arange(totals.layers, dtype="int32")
        near = jax.vmap(lambda layer: continuation(nearest + layer, grid.window))(layers)
        read = on_own_path(near.reshape(-1, len(nearest)))

        def of(to: Position, move: PerPath) -> PerPath:
            rows, weights = totals.blend(to, totals.after(self.rooms, move), grid.window, nearest)
            pairs = zip(rows, weights or [jnp.ones_like(move)], strict=True)
            return sum((read(row) * weight for row, weight in pairs), 0 * move)

        return jax.vmap(of)(self.to, self.move)

    def _knots(self) -> Several:
        """The levels with the idle move among them in order, held within the rates."""
        ends = jnp.full_like(self.stops[:1], jnp.inf)
        below = jnp.concatenate([-ends, self.stops])
        above = jnp.concatenate([self.stops, ends])
        knots = jnp.clip(self.plain.kept[None], below, above)
        held = jnp.clip(knots, self.lowest[None], self.highest[None])
        held = jnp.where(abs(held - knots) <= self.rounding, knots, held)
        return jnp.clip(held, self.stops[:1], self.stops[-1:])

    def _placed(self, closing: Several) -> _Tried:
        """An inventory that is in a hole of the feasible ones is taken to the nearer level."""
        grid = self.grid
        closing = stored(closing)
        passed = (self.stops[None, 1:] <= closing[:, None]).sum(axis=1, dtype="int32")
        level = self.plain.nearest[None] + passed
        below, above = (take(grid.closing, i.clip(max=grid.levels - 1)) for i in (level, level + 1))
        weight = jnp.where(above > below, (closing - below) / (above - below).clip(1e-30), 0)
        joined = take(grid.joined, level)
        up = stored(weight > 0.5)
        to = Position(level + (~joined & up), jnp.where(joined, weight.clip(0, 1), 0))
        return self._tried(to, jnp.where(joined, closing, jnp.where(up, above, below)))

    def _tried(self, to: Position, closing: Several) -> _Tried:
        totals = self.totals

        def summed(rooms: Rooms) -> Float[Array, "check n"]:
            return (totals.checks[..., None] * rooms[None]).sum(axis=1)

        def of(to: Position, closing: PerPath) -> tuple[Array, Array | None]:
            left = totals.after(self.rooms, closing - self.plain.kept)
            short = jax.vmap(to.of)(totals.needs) - summed(left)
            if totals.caution is None:
                return short, None
            margins, needs = totals.caution
            in_hand = jnp.minimum(margins[:, None], TAPER * summed((-left).clip(0)))
            return short, jax.vmap(to.of)(needs).at[:-1].add(in_hand - summed(left))

        too_fast = jnp.maximum(self.lowest[None] - closing, closing - self.highest[None])
        return _Tried(to, closing, too_fast, *jax.vmap(of)(to, closing))

    def _within_rates(self, tried: _Tried) -> Bool[Array, "option n"]:
        least = tried.too_fast.min(axis=0, keepdims=True).clip(0)
        return tried.too_fast <= least + 2 * self.rounding

    def _stopped_by_limits(self, knots: _Tried, short: Array) -> Float[Array, "2 n"]:
        """The lowest and the highest inventory that the limits allow between two knots."""
        before = short[:-1]
        after = short[1:]
        rise = after - before
        slack = self.slack
        crossing = (-before / jnp.where(abs(rise) > slack, rise, 1)).clip(0, 1)
        low = jnp.where((rise < -slack) & (before > 0), crossing, 0).max(axis=1)
        high = jnp.where((rise > slack) & (after > 0), crossing, 1).min(axis=1)
        within = self._within_rates(knots)
        whole = within[:-1] & within[1:] & take(self.grid.joined, knots.to.level[:-1])

        def furthest(share: Several, sign: int) -> PerPath:
            closing = knots.closing[:-1] * (1 - share) + knots.closing[1:] * share
            excess = (before + rise * share[:, None]).max(axis=1).clip(slack) - slack
            best = first_highest(jnp.where(whole, sign * closing - excess / slack, -jnp.inf))
            return on_own_path(closing)(best)

        ends = jnp.stack([furthest(low, -1), furthest(high, 1)])
        return jnp.clip(ends, knots.closing[:1], knots.closing[-1:])


class Held(NamedTuple):
    """What a path carries from one day to the next."""

    inventory: Position
    rooms: Rooms | None
    """What is left of any limits on totals."""


def best_move(
    grid: Grid,
    tariff: Tariff,
    totals: Totals | None,
    held: Held,
    spot: PerPath,
    continuation: Window,
    one_use: bool = False,
) -> tuple[Held, Move]:
    """The best allowed move of each path, and what the path holds after it.

    Without limits on totals it is just `best_option`.
    """
    if totals is None or held.rooms is None:
        chosen = best_option(grid, tariff, held.inventory, spot, continuation, one_use)
        return Held(chosen.to, None), chosen
    rooms = totals.opened(held.rooms)
    allowed = Allowed(grid, tariff, totals, held.inventory, rooms)
    slope, fixed = allowed.cash(allowed.closing)
    total = allowed.worth(continuation) + (slope - TIE * abs(allowed.move)) * spot[None] + fixed
    best = first_highest(stored(jnp.where(allowed.open, total, -jnp.inf)))
    to, move = jax.tree.map(lambda rows: on_own_path(rows)(best), (allowed.to, allowed.move))
    return Held(to, totals.after(rooms, move)), Move(to, move)


def state_options(grid: Grid, tariff: Tariff, totals: Totals, every: bool) -> Option:
    """One day's options from every layer and level, with the option on the first axis.

    Unless `every` option is wanted, there are three: the lowest move, the smallest in size, and the
    highest. A day is short beside a lease, so the others add little to a value and much to its
    cost.
    """

    def of_layer(layer: Array) -> Option:
        """A layer keeps to its own inner slot, unless it is the free one, and to any outer slot."""
        place = layer % totals.repeat - totals.free
        slot = totals.inner[0] + place.clip(0) // totals.nodes
        counts = place >= 0
        kept = jnp.array([[0, layer // totals.repeat, 1], [slot, place % totals.nodes, counts]])
        slots, nodes, weights = kept[int(not totals.outer) :].T
        alone = replace(
            totals,
            injected=totals.injected[slots] * weights,
            withdrawn=totals.withdrawn[slots] * weights,
            checks=jnp.eye(len(slots), dtype=totals.checks.dtype),
            needs=totals.needs[slots] * weights[:, None],
            caution=None,
        )
        low, gap = (leaf[slots] for leaf in totals.opening)
        rooms = (low + nodes[:, None] * gap) * weights[:, None]
        allowed = Allowed(grid, tariff, alone, every_level(grid), rooms)
        to = allowed.to
        closing = allowed.closing
        move = allowed.move
        is_open = allowed.open
        if not every:
            scores = jnp.where(is_open[None], jnp.stack([-move, -abs(move), move]), -jnp.inf)
            chosen = jax.vmap(first_highest)(scores)
            to, closing, move, is_open = jax.tree.map(
                lambda rows: jax.vmap(on_own_path(rows))(chosen), (to, closing, move, is_open)
            )

        def ends(to: Position, move: Array) -> Blend:
            left = alone.after(rooms, move)
            own = jax.tree.map(itemgetter(slot), totals.closing)
            between = totals.between(own, to, left[-1], totals.nodes)
            parts: Parts = [((totals.first_layer(slot) + n) * counts, w) for n, w in between]
            return blend_of(totals.repeated(parts, to, left[0]), to, grid.levels)

        penalty = jnp.where(is_open, 0, PENALTY).astype(move.dtype)
        return Option(jax.vmap(ends)(to, move), move, *allowed.cash(closing), penalty)

    by_layer = jax.vmap(of_layer, out_axes=1)(jnp.arange(totals.layers, dtype="int32"))
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1), by_layer)


def day_choices(
    grid: Grid, tariff: Tariff, totals: Totals | None, every: bool = False
) -> list[Choices]:
    """What a step of dynamic programming needs of a day, with limits on totals or without."""
    if totals is None:
        return level_choices(grid, tariff)
    options = state_options(grid, tariff, totals, every)
    return [stored(Choices(options.to, options.slope, options.fixed - options.penalty))]


def least_allowed(grid: Grid, tariff: Tariff, totals: Totals | None) -> Option:
    """The allowed option that moves least, from every state."""
    if totals is None:
        return least_move(grid, tariff)
    return jax.tree.map(itemgetter(1), state_options(grid, tariff, totals, every=False))


def as_seen_before(totals: Totals | None, values: Float[Array, "state n"]) -> Array:
    """Turn a day's opening values into the closing values of the day before.

    The two differ only on a day on which a limit on totals begins.
    """
    if totals is None or not totals.free:
        return values
    return jax.lax.cond(
        totals.starts.any(), Totals.before_starts, lambda _, same: same, totals, values
    )
