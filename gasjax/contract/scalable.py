"""A lease whose capacity and rates can be traced: its inventory grid is built inside JAX.

`grid.build_grid` chooses its shapes from the terms, and so cannot be traced. Here the shapes are
fixed, and the distance between levels follows the terms instead.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, Scalar
from gasjax.contract.daily import DailyTerms
from gasjax.contract.edges import Edges, edges_of
from gasjax.contract.feasibility import Region
from gasjax.contract.grid import BELOW_STEP, USUAL_LEVELS, Grid

MOVES = 11
"""The most spacings that a day's moves span, from the fastest withdrawal to the fastest injection.
"""
SLACK = 1e-5
"""Terms that miss each other by less than this share of the capacity do so by rounding."""
UNBOUNDED = 1e3
"""A bound, in capacities, that no inventory reaches."""

Factors = Float[Array, " 3"]
"""What the capacity, the injection rate and the withdrawal rate are multiplied by."""
ByEdge = Float[Array, " edge"]
"""One number for each day's opening, and one for the last day's close."""


class Scaled(NamedTuple):
    """A lease at some factors, as the stages take it."""

    grid: Grid
    edges: Edges
    unit: Float[Array, ""]
    """The volume that the grid calls 1."""
    feasible: Bool[Array, ""]


class Scalable(eqx.Module):
    """A lease's volumes as shares of its `span`. They scale as `Amounts.scaled` says."""

    span: Scalar
    initial: Scalar
    knots: Float[Data, " knot"]
    """The inventories between which both rates are linear on every day."""
    injection: Float[Data, "day knot"]
    withdrawal: Float[Data, "day knot"]
    loss: Float[Data, " day"]
    bounds: Float[Data, "2 edge"]
    """The least and the most inventory."""
    fixed: Bool[Data, " edge"]
    """Where the bounds are a fixed final inventory, which does not grow with the capacity."""
    final: Float[Data, " day"]
    """As in `Edges`."""

    @classmethod
    def of(cls, terms: DailyTerms, regions: list[Region], days: int) -> "Scalable":
        """Lay out a lease, with idle days after it up to this many."""
        span = terms.span
        knots = {terms.capacity - span, 0.0, terms.capacity}
        for rates in set(terms.rates):
            knots |= set() if rates.constant else {band.low for band in rates.bands}
            knots |= {step - BELOW_STEP * span for step in rates.steps}
        inventories = np.array(sorted(knots))
        speeds = np.array([rates.at(inventories) for rates in terms.rates]).clip(0, 2 * span)
        extra = days - len(terms.days)
        speeds = np.pad(speeds, ((0, extra), (0, 0), (0, 0))) / span

        bounds = np.tile([[-UNBOUNDED], [UNBOUNDED]], days + 1)
        leased = slice(terms.lead, len(terms.days) + 1)
        bounds[:, leased] = np.stack([terms.low.volume, terms.high.volume])[:, leased] / span
        ends_fixed = terms.low.term[-1] == "final_inventory"
        return cls(
            span=span,
            initial=terms.initial / span,
            knots=inventories / span,
            injection=speeds[:, 0],
            withdrawal=speeds[:, 1],
            loss=np.pad(terms.loss, (0, extra)),
            bounds=bounds,
            fixed=ends_fixed & (np.arange(days + 1) == len(terms.days)),
            final=np.pad(edges_of(terms, regions).final, (0, extra)) / span,
        )

    def at(self, factors: Factors) -> Scaled:
        """The grid at these factors. In its unit the capacity stays, and all else shrinks."""
        capacity = factors[0]
        initial = self.initial / capacity
        # The final inventory and the two rates, in the new unit.
        sizes = factors.at[0].set(1) / capacity
        injection = self.injection * sizes[1]
        withdrawal = self.withdrawal * sizes[2]

        needed = self._needed(sizes)
        low, high = self._reached(initial, needed, injection, withdrawal)
        feasible = (low <= high + SLACK).all() & (factors >= 0).all() & (capacity > 0)
        high = jnp.maximum(low, high)
        # An edge that only marks how far the opening inventory can reach limits no move.
        binds = abs(jnp.stack([low, high]) - needed) < SLACK
        rises = binds[..., None] * jax.jacfwd(self._needed)(sizes) * sizes[None, None]
        edges = Edges(rises[0, 1:], rises[1, 1:], self.final / capacity)
        grid = self._grid(low, high, injection, withdrawal)
        return Scaled(grid, edges, self.span * capacity, feasible)

    def _needed(self, sizes: Factors) -> Float[Array, "2 edge"]:
        """The least and the most inventory from which all later terms can be met.

        Under step ratchets a few inventories further out can meet them too. Those are given up.
        """
        bounds = self.bounds * jnp.where(self.fixed, sizes[0], 1)[None]
        kept = self.knots[None] * (1 - self.loss[:, None])
        highest = kept + self.injection * sizes[1]
        lowest = kept - self.withdrawal * sizes[2]

        def back(later: Array, day: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            bound, highest, lowest = day
            least = -_first_crossing(-self.knots[::-1], -highest[::-1], -later[0])
            most = _first_crossing(self.knots, lowest, later[1])
            edge = jnp.stack([jnp.maximum(least, bound[0]), jnp.minimum(most, bound[1])])
            return edge, edge

        days = bounds[:, :-1].T, highest, lowest
        _, earlier = jax.lax.scan(back, bounds[:, -1], days, reverse=True)
        return jnp.concatenate([earlier.T, bounds[:, -1:]], axis=1)

    def _reached(
        self, initial: Array, needed: Float[Array, "2 edge"], injection: Array, withdrawal: Array
    ) -> tuple[ByEdge, ByEdge]:
        """The part of each day's `needed` range that the fastest rates could reach."""

        def within(low: Array, high: Array, edge: Array) -> tuple[Array, Array]:
            return jnp.maximum(low, edge[0]), jnp.minimum(high, edge[1])

        def forward(now: tuple[Array, Array], day: tuple) -> tuple[tuple, tuple]:
            loss, most_in, most_out, edge = day
            later = within(now[0] * (1 - loss) - most_out, now[1] * (1 - loss) + most_in, edge)
            return later, later

        first = within(initial, initial, needed[:, 0])
        days = self.loss, injection.max(axis=1), withdrawal.max(axis=1), needed[:, 1:].T
        low, high = jax.lax.scan(forward, first, days)[1]
        return jnp.append(first[0], low), jnp.append(first[1], high)

    def _grid(self, low: ByEdge, high: ByEdge, injection: Array, withdrawal: Array) -> Grid:
        """Each day's levels are its two edges, and the knots and the lattice between them."""
        floor = low.min()
        swing = jnp.minimum((injection.max(axis=1) + withdrawal.max(axis=1)).max(), 2)
        spacing = jnp.maximum((high.max() - floor) / USUAL_LEVELS, swing / MOVES).clip(SLACK)
        lattice = floor + spacing * jnp.arange(1, USUAL_LEVELS, dtype=floor.dtype)
        # A level that is a hair from another would look like a wall to the shadow prices.
        clear = 0.01 * spacing
        crowded = abs(lattice[:, None] - self.knots[None]).min(axis=1) < clear
        inner = jnp.append(jnp.where(crowded, jnp.inf, lattice), self.knots)[None]
        margin = jnp.append(jnp.full_like(lattice, clear), jnp.zeros_like(self.knots))[None]
        inside = (low[:, None] + margin < inner) & (inner < high[:, None] - margin)
        levels = jnp.column_stack([low, jnp.where(inside, inner, high[:, None]), high]).sort(axis=1)

        opening = levels[:-1]
        closing = levels[1:]
        kept = opening * (1 - self.loss[:, None])
        at_levels = jax.vmap(jnp.interp, (0, None, 0))
        # From an edge the next day's range must be in reach, whatever the rounding.
        up = jnp.maximum(at_levels(opening, self.knots, injection), closing[:, :1] - kept)
        down = jnp.maximum(at_levels(opening, self.knots, withdrawal), kept - closing[:, -1:])

        # A path may lie anywhere up to the next level.
        lowest = kept - down
        lowest = jnp.minimum(lowest, jnp.column_stack([lowest[:, 1:], lowest[:, -1]]))
        below = (closing[:, None] <= lowest[..., None] - 1e-6).sum(axis=2, dtype="int32") - 1
        window = MOVES + 3 + len(self.knots)
        return Grid(
            opening=opening - floor,
            closing=closing - floor,
            joined=closing < closing[:, -1:],
            injection=up,
            withdrawal=down,
            nearest=below.clip(0, levels.shape[1] - window),
            loss=self.loss,
            floor=jnp.full_like(self.loss, floor),
            window=window,
            exact=False,
        )


def _first_crossing(x: Float[Array, " knot"], y: Float[Array, " knot"], level: Array) -> Array:
    """Where a line through these points first rises above a level. It goes on beyond its ends."""
    above = y > level
    right = jnp.where(above.any(), above.argmax(), len(x) - 1).clip(1)
    left = right - 1
    slope = (x[right] - x[left]) / jnp.maximum(y[right] - y[left], 1e-9)
    return x[left] + (level - y[left]) * slope
