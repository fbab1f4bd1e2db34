"""The second state of a lease with limits on totals: the room that is left of each.

A value is kept for every level in several layers. Each limit has some layers, for evenly spaced
amounts of its room, in which it alone counts. Where several run at once, one more layer ignores
them all, and their costs against that one are added. That keeps the work in proportion to the
number of limits, where a full table would grow as a power of it.

Adding is right for monthly limits, of which one binds at a time. A longer limit takes their place
as it binds, so all of their layers are repeated for each amount of its room.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.contract.daily import DailyTerms
from gasjax.contract.grid import Grid
from gasjax.contract.moves import Blend, Position
from gasjax.contract.needs import needs_on
from gasjax.contract.totals import Slots

POLICY_LEVELS = 64
"""A policy gains more from layers than from levels, so its grid is coarser than without limits."""
POLICY_STATES = 1_224
"""About how many rows a policy's table of values has: its levels times its layers."""
BOUND_STATES = 20_000
"""The rows of the upper bound's table. They are many, since interpolation would lower it."""
FEWEST_NODES = 6
"""The fewest layers that a limit has."""
NARROW = 1e-6
LONGEST_MONTH = 31

Rooms = Float[Array, "slot n"]
Parts = list[tuple[Array | int, Array | float]]
"""Some layers, each with its weight."""


class Nodes(NamedTuple):
    """The room in a limit's first layer, and how much more each later layer has."""

    low: Float[Data, "*day slot level"]
    gap: Float[Data, "*day slot level"]


class Caution(NamedTuple):
    """The safety margins that a policy keeps beyond what its limits strictly need, where it can.

    Gas flows only one way on a day, so the room that a minimum needs is not quite convex in
    inventory. That need may then peak between two levels, and two limits may each be within reach
    while both together are not. The first error is about one step of the grid, and the second about
    one day's move.
    """

    margins: Float[Data, "*day check"]
    """The margins of the limits that are running, until each minimum has been met."""
    needs: Float[Data, "*day check+1 level"]
    """The needs, and the shortfall of limits that have not begun, with margins for those."""


class Totals(eqx.Module):
    """The limits as arrays with a leading day axis, or one day of them. See `Slots`."""

    injected: Float[Data, "*day slot"]
    withdrawn: Float[Data, "*day slot"]
    starts: Bool[Data, "*day slot"]
    ends: Bool[Data, "*day slot"]
    room: Float[Data, "*day slot"]
    checks: Float[Data, "*day check slot"]
    needs: Float[Data, "*day check level"]
    """The room that each check needs at each closing level."""
    caution: Caution | None
    """None where the needs are exact."""
    opening: Nodes
    closing: Nodes
    nodes: int = eqx.field(static=True)
    """The number of layers of each `inner` slot."""
    outer: int = eqx.field(static=True)
    """The number of rooms of the first slot for which the other slots' layers are repeated. It is 0
    if there is no outer slot."""
    exact: bool = eqx.field(static=True)
    """Whether every move ends in a layer, so that no room is interpolated."""

    @property
    def slots(self) -> int:
        """The number of limits that can run at once."""
        return self.room.shape[-1]

    @property
    def running(self) -> Bool[Data, "*day slot"]:
        """Whether each slot has a limit in force."""
        return self.injected + self.withdrawn != 0

    @property
    def inner(self) -> range:
        """The slots that have layers of their own, which is all but any outer one."""
        return range(bool(self.outer), self.slots)

    @property
    def free(self) -> bool:
        """Whether the layers begin with one that ignores the `inner` slots."""
        return len(self.inner) > 1

    @property
    def repeat(self) -> int:
        """The number of layers for each room of an outer slot."""
        return self.free + len(self.inner) * self.nodes

    @property
    def layers(self) -> int:
        """The number of layers in all."""
        return max(self.outer, 1) * self.repeat

    def first_layer(self, slot: Array | int) -> Array | int:
        """Where an inner slot's layers begin, within one repeat."""
        return self.free + (slot - self.inner[0]) * self.nodes

    def opened(self, rooms: Rooms) -> Rooms:
        """The rooms with which the day opens, given those with which the day before closed."""
        return jnp.where(self.starts[:, None], self.room[:, None], rooms * self.running[:, None])

    def after(self, rooms: Rooms, move: Float[Array, " n"]) -> Rooms:
        """The room that is left of each limit after a move."""
        injected = move.clip(0)[None]
        withdrawn = (-move).clip(0)[None]
        return rooms - self.injected[:, None] * injected - self.withdrawn[:, None] * withdrawn

    def blend(
        self,
        to: Position,
        rooms: Rooms,
        rows_in_layer: int,
        first: Array | int = 0,
        counted: Sequence[int] | None = None,
    ) -> Blend:
        """Where a closing state lies, in a table whose layers begin with the level `first`.

        The costs of inner slots that are not `counted` are left out.
        """
        slots = [s for s in self.inner if counted is None or s in counted or not self.free]
        parts: Parts = [] if len(slots) == 1 else [(0, 1.0 - len(slots))]
        for slot in slots:
            own = jax.tree.map(itemgetter(slot), self.closing)
            between = self.between(own, to, rooms[slot], self.nodes)
            parts += [(self.first_layer(slot) + node, weight) for node, weight in between]
        parts = self.repeated(parts, to, rooms[0])
        return blend_of(parts, to._replace(level=to.level - first), rows_in_layer)

    def repeated(self, parts: Parts, to: Position, room: Array) -> Parts:
        """Repeat some layers for the two rooms of an outer slot that lie around each path's own."""
        if not self.outer:
            return parts
        sides = self.between(jax.tree.map(itemgetter(0), self.closing), to, room, self.outer)
        return [(side * self.repeat + layer, a * b) for side, a in sides for layer, b in parts]

    def between(self, nodes: Nodes, to: Position, room: Array, count: int) -> Parts:
        """Those of a slot's `count` rooms that lie on either side of this one, with weights."""
        place = ((room - to.of(nodes.low)) / to.of(nodes.gap)).clip(0, count - 1)
        if self.exact:
            return [(place.round().astype("int32"), 1.0)]
        below = place.astype("int32").clip(max=count - 2)
        below = jax.lax.optimization_barrier(below)  # or its uses might round differently
        return [(below, 1 - (place - below)), (below + 1, place - below)]

    def before_starts(self, values: Float[Array, "state n"]) -> Float[Array, "state n"]:
        """A day's opening values as the day before sees them, before its new limits have begun.

        A limit that starts has its whole room in all of its layers, so alone it needs no change.
        """
        if not self.free:
            return values
        starts = self.starts[self.inner[0] :, None, None]

        def folded(repeat: Array) -> Array:
            free, own = self.split(repeat)
            cost = jnp.where(starts, own[:, 0] - free[None], 0).sum(axis=0)
            own = jnp.where(starts[..., None], free[None, None], own)
            return self.joined(free + cost, own + cost[None, None])

        repeats = values.reshape(max(self.outer, 1), -1, values.shape[1])
        return jax.vmap(folded)(repeats).reshape(values.shape)

    def split(
        self, values: Float[Array, "state n"]
    ) -> tuple[Float[Array, "level n"], Float[Array, "slot node level n"]]:
        """One repeat's `free` layer, and those of its inner slots."""
        layers = values.reshape(self.repeat, -1, values.shape[1])
        return layers[0], layers[1:].reshape(-1, self.nodes, *layers.shape[1:])

    def joined(
        self, free: Float[Array, "level n"], own: Float[Array, "slot node level n"]
    ) -> Float[Array, "state n"]:
        """One repeat's layers as a single table. It undoes `split`."""
        return jnp.concatenate([free, own.reshape(-1, free.shape[1])])

    def padded(self, days: int) -> "Totals":
        """The same limits with further days, on which none runs."""

        def after(leaf: np.ndarray, value: float = 0) -> np.ndarray:
            more = [(0, days - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
            return np.pad(leaf, more, constant_values=value)

        closing = Nodes(after(self.closing.low), after(self.closing.gap, 1))
        return replace(jax.tree.map(after, self), closing=closing)


def count_states(grid: Grid, totals: Totals | None) -> int:
    """The rows of a table of values: the levels, in each layer of any limits."""
    return grid.levels * (totals.layers if totals else 1)


def blend_of(parts: Parts, to: Position, rows_in_layer: int) -> Blend:
    """Layers and their weights, at a position between levels."""
    levels: list[tuple[Array, Array | float]] = [(to.level, 1.0)]
    if to.weight is not None:
        levels = [(to.level, 1 - to.weight), (to.level + (to.weight > 0), to.weight)]
    rows = [layer * rows_in_layer + level for layer, _ in parts for level, _ in levels]
    weights = [jnp.broadcast_to(a * b, to.level.shape) for _, a in parts for _, b in levels]
    return Blend(rows, weights if len(rows) > 1 else None)


def lay_out_totals(
    terms: DailyTerms, grid: Grid, working: float, fine: bool, care: float
) -> Totals:
    """The limits in a policy's layers, or in the `fine` ones of an upper bound."""
    totals = [total._replace(room=total.room / working) for total in terms.totals]
    slots = Slots.of(totals, terms.rates)
    needs = needs_on(grid, slots)
    count = len(slots.members)
    nodes, outer = _counts(slots, grid.levels, fine)
    low, high = _rooms_that_matter(slots, grid)
    lowest = np.maximum(needs[:, :count], low[..., None])
    exact = False
    spans = np.array([outer or nodes, *[nodes] * (count - 1)])[:, None] - 1
    gap = ((high[..., None] - lowest) / spans).clip(NARROW)
    if grid.exact and (steps := np.diff(grid.closing)).any():
        # Every room is then a whole number of the grid's steps, and so is every layer's.
        step = steps[steps > NARROW].min()
        lowest = np.ceil(lowest / step - 1e-3) * step
        widths = np.ceil((high[..., None] - lowest) / step - 1e-3).clip(1)
        gap = np.ceil(widths / spans) * step
        if fine and widths.max() < nodes:
            exact = True
            nodes = int(widths.max()) + 1
    goes_on = (slots.running & ~slots.starts)[..., None]
    opening = Nodes(
        np.where(goes_on, np.roll(lowest, 1, axis=0), slots.room[..., None]),
        np.roll(gap, 1, axis=0) * goes_on,
    )
    days = slots.injected, slots.withdrawn, slots.starts, slots.ends, slots.room
    checks = np.tile(slots.checks, (len(gap), 1, 1))
    caution = None if fine else _caution(slots, grid, care)
    return Totals(*days, checks, needs, caution, opening, Nodes(lowest, gap), nodes, outer, exact)


def _counts(slots: Slots, levels: int, fine: bool) -> tuple[int, int]:
    """The rooms of each inner slot, and those of any outer one."""
    count = len(slots.members)
    layers = (BOUND_STATES if fine else POLICY_STATES) // levels
    if fine or count == 1 or max(total.days for total in slots.members[0]) <= LONGEST_MONTH:
        return max((layers - (count > 1)) // count, FEWEST_NODES), 0
    nodes = FEWEST_NODES if count == 2 else 4
    return nodes, max(2 * layers // ((count - 1) * nodes), FEWEST_NODES + 1)


def _caution(slots: Slots, grid: Grid, care: float) -> Caution | None:
    count = len(slots.members)
    if not slots.has_least or (grid.exact and count == 1):
        return None
    step = 0.0 if grid.exact else np.diff(grid.closing)[grid.joined[:, :-1]].max(initial=0)
    fastest = min(max(grid.injection.max(), grid.withdrawal.max()), 1)
    if (~grid.joined[:, :-1] & (np.diff(grid.closing) > 0)).any():  # needs jump at a ratchet's step
        step += fastest / 2
    margins = np.full(len(slots.checks), care * (step + fastest))
    margins[:count] = [care * step * (own[0].sign < 0) for own in slots.members]
    counts = (slots.running[:, None] | (slots.checks == 0)[None]).all(axis=2)
    return Caution(margins * counts, needs_on(grid, slots, margins))


def _rooms_that_matter(slots: Slots, grid: Grid) -> Float[np.ndarray, "2 day slot"]:
    """The least room that a day can close with, and the most that the rest could make use of."""
    fastest = np.array([grid.injection.max(axis=1), grid.withdrawal.max(axis=1)]).clip(max=1)
    found = np.zeros((2, *slots.room.shape))
    for slot, members in enumerate(slots.members):
        for total in members:
            days = slice(total.first, total.end)
            flowed = fastest[int(not total.injects), days].cumsum()
            if total.sign > 0:
                ends = total.room - flowed, np.minimum(total.room, flowed[-1] - flowed)
            else:
                ends = np.full(len(flowed), total.room), np.minimum(total.room + flowed, 0)
            found[:, days, slot] = ends
    return found
