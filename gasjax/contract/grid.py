"""The inventory grid: levels that follow each day's feasible range."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax import limits
from gasjax.arrays import Data, Scalar
from gasjax.contract.daily import DailyTerms
from gasjax.contract.duties import levels_by_edge
from gasjax.contract.feasibility import Region
from gasjax.contract.rates import ROUNDING, Rates, Volumes
from gasjax.errors import InputError

EXACT_LEVELS = 520
"""The most levels for which an exact grid is better than interpolation."""
EXACT_MOVES = 26
"""The most moves from one level for which an exact grid is better than interpolation."""
USUAL_LEVELS = 100
"""About how many levels a grid that interpolates has. A slow rate asks for more."""
MOST_LEVELS = 400
"""About the most levels that a slow rate can ask for."""
USUAL_MOVES = 16
"""About the most levels that one day's moves span, in a grid that interpolates."""
SWING_PARTS = 4
"""The most levels that a swing's choice on one day is cut into."""
SIZES = 56, 80, 104, 128, 160, 192, 224
"""The counts of levels to which grids are padded, so that leases share compiled programs."""
LEAST_WINDOW = 6
"""A day's window of closing levels is padded to at least this, for the same reason."""
LIMITED_SIZES = 56, 72, 104, 160, 224
"""With limits on totals a program takes longer to compile, so there are fewer sizes."""
LIMITED_WINDOW = 8
"""With limits on totals, the window is padded to a multiple of this."""
BELOW_STEP = 2e-6
"""How far under a ratchet's step, as a share of the working range, the level below it lies."""

Marks = tuple[float, ...]
"""Inventories at which a day should have levels."""


class Grid(eqx.Module):
    """Arrays with a leading day axis, or one day of them inside a scan.

    Inventory is measured from the lowest feasible one, in units of the working range, so float32
    resolves every lease alike. A day with few levels repeats its last.
    """

    opening: Float[Data, "*day level"]
    closing: Float[Data, "*day level"]
    """The next day's opening levels."""
    joined: Bool[Data, "*day level"]
    """Whether every inventory between a closing level and the next one is feasible."""
    injection: Float[Data, "*day level"]
    withdrawal: Float[Data, "*day level"]
    nearest: Int[Data, "*day level"]
    """A move from between this level and the next can end among `window` closing levels. This is
    the first of them."""
    loss: Float[Data, "*day"]
    floor: Float[Data, "*day"]
    """The lowest feasible inventory, from which levels are measured."""
    window: int = eqx.field(static=True)
    exact: bool = eqx.field(static=True)
    """Whether every best move ends on a level, so that nothing is interpolated."""

    @property
    def levels(self) -> int:
        """The number of levels on each day, with any repeats of the last."""
        return self.opening.shape[-1]

    def widened(self, levels: int, window: int) -> "Grid":
        """The same grid with its last level repeated, and with more moves that are not allowed."""
        more = (0, 0), (0, levels - self.levels)
        wide = jax.tree.map(
            lambda leaf: np.pad(leaf, more, "edge") if leaf.ndim == 2 else leaf, self
        )
        return replace(wide, nearest=wide.nearest.clip(max=levels - window), window=window)


def build_grid(
    terms: DailyTerms,
    regions: list[Region],
    levels: int | None = None,
    marks: list[Marks] | None = None,
    most: int | None = None,
    shared: bool = False,
) -> tuple[Grid, Scalar]:
    """The grid, and the working gas, which is its unit of volume. `levels` is a rough count.

    A grid of more than about `most` levels keeps only every second one, or every third, and so on.
    A `shared` one is padded to fewer sizes.
    """
    lattice, spacing, exact, floor, working = lattice_of(terms, regions, levels)
    if most and (every := math.ceil(working / spacing / most - 1e-6)) > 1:
        lattice = lattice[::every]
        spacing = spacing * every
        exact = False
    # The levels sink with any gas that must be taken, so that the least move ends on one.
    forced = [0.0, *(min(rates.bands[0].injection, 0) for rates in terms.rates)]
    sunk = np.zeros(len(forced)) if exact else -(-np.cumsum(forced) % spacing)
    if sunk.any():
        lattice = np.append(lattice, lattice[-1] + spacing)

    marks = marks if marks and not exact else [Marks()] * len(regions)
    if terms.duties and not exact:
        bends = levels_by_edge(terms.duties, len(terms.days))
        marks = [own + more for own, more in zip(marks, bends, strict=True)]
    sizes, multiple = (LIMITED_SIZES, LIMITED_WINDOW) if shared else (SIZES, 2)
    days = list(zip(regions, [*terms.rates, None], marks, sunk.tolist(), strict=True))
    distinct = {day: number for number, day in enumerate(dict.fromkeys(days))}
    places, real, linked = _place(list(distinct), exact, lattice, spacing, working, sizes)
    speeds = np.zeros((2, *places.shape))
    lowest_rate = min(forced) if terms.table == "swing" else 0
    for rates in set(terms.rates):
        rows = [number for (_, own, *_), number in distinct.items() if own is rates]
        speeds[:, rows] = np.clip(rates.at(places[rows]), lowest_rate, 2 * terms.span)
    row = [distinct[day] for day in days]
    count = places.shape[1]
    nodes = (places[row] - floor) / working
    injection, withdrawal = speeds[:, row] / working
    real = real[row]
    joined = linked[row]

    kept = nodes[:-1] - terms.loss[:, None] * (nodes[:-1] + floor / working)
    lowest = kept - withdrawal[:-1]
    highest = kept + injection[:-1]
    margin = -1e-7 if exact else 1e-6
    if not exact:
        # A path may lie anywhere up to the next level.
        inside = joined[:-1]
        lowest = np.where(inside, np.minimum(lowest, np.roll(lowest, -1, 1)), lowest)
        highest = np.where(inside, np.maximum(highest, np.roll(highest, -1, 1)), highest)
    nearest, last = np.zeros((2, *lowest.shape), int)
    for day, following in enumerate(nodes[1:]):
        nearest[day] = following.searchsorted(lowest[day] - margin, "right") - 1
        last[day] = following.searchsorted(highest[day] + margin)
    nearest, last = (index.clip(0, real[1:, None] - 1) for index in (nearest, last))
    window = int((last - nearest).max()) + 1
    window = min(max(window + -window % multiple, LEAST_WINDOW), count)
    if window > limits.MOVES:
        raise InputError(
            f"numerics.levels: a day's move could end on {window} levels, and the most is "
            f"{limits.MOVES}. Ask for fewer levels, or give the ratchets fewer rows."
        )
    grid = Grid(
        opening=nodes[:-1],
        closing=nodes[1:],
        joined=joined[1:],
        injection=injection[:-1],
        withdrawal=withdrawal[:-1],
        nearest=np.minimum(nearest, count - window),
        loss=terms.loss,
        floor=np.full(len(terms.loss), floor / working),
        window=window,
        exact=exact,
    )
    return grid, working


class Lattice(NamedTuple):
    """Evenly spaced inventories that cover all feasible ones."""

    volumes: Volumes
    spacing: float
    exact: bool
    floor: float
    working: float
    """The lowest feasible inventory, and the distance from there to the highest."""


def lattice_of(terms: DailyTerms, regions: list[Region], levels: int | None = None) -> Lattice:
    """The evenly spaced inventories of a lease. `levels` is about how many are wanted."""
    floor = min(region[0][0] for region in regions)
    top = max(region[-1][1] for region in regions)
    working = top - floor if top - floor > 1e-9 * terms.capacity else terms.capacity
    spacing, exact = _spacing(terms, regions, floor, working, levels)
    origin = floor if exact else terms.initial
    steps = math.floor((floor - origin) / spacing), math.ceil((top - origin) / spacing) + 1
    return Lattice(origin + spacing * np.arange(*steps), spacing, exact, floor, working)


def _spacing(
    terms: DailyTerms, regions: list[Region], floor: float, working: float, levels: int | None
) -> tuple[float, bool]:
    """The distance between levels, and whether it makes the grid exact."""
    tables = set(terms.rates)
    speeds = np.minimum([band[2:4] for rates in tables for band in rates.bands], working)
    swing = speeds.sum(axis=1).max()
    ends = {q - floor for region in set(regions) for part in region for q in part}
    if floor < 0 < floor + working:  # cash bends at an inventory of 0
        ends.add(-floor)
    ends |= {abs(total.room) for total in terms.totals}
    bends = {level for day in levels_by_edge(terms.duties, len(terms.days)) for level in day}
    ends |= {level - floor for level in bends if floor < level < floor + working}
    if terms.linear and not terms.loss.any():
        step = _common_step({*speeds.ravel().tolist(), *ends}, working)
        if step and (working / step < levels if levels else swing / step <= EXACT_MOVES):
            return step, True
    if levels:
        return working / (levels - 1), False
    if terms.table == "swing":
        return _swing_spacing(terms, regions) or working / USUAL_LEVELS, False
    usual = [band[2:4] for rates in terms.rates[terms.lead :: 7] for band in rates.bands]
    moving = [min(speed, working) for pair in usual for speed in pair if speed > 0]
    slow = float(np.quantile(moving, 0.25, method="lower")) if moving else working
    spacing = max(min(working / USUAL_LEVELS, slow / 2), working / MOST_LEVELS, swing / USUAL_MOVES)
    # A spacing that divides the usual rate keeps most moves on the levels.
    return (slow / round(slow / spacing) if slow >= spacing else spacing), False


def _swing_spacing(terms: DailyTerms, regions: list[Region]) -> float:
    """A part or a multiple of a day's choice, so that most days' moves end on levels."""
    choice = float(np.median([sum(r.bands[0][2:4]) for r in terms.rates[terms.lead :]]))
    widest = max(region[-1][1] - region[0][0] for region in regions)
    if not widest > ROUNDING * terms.capacity:
        return 0.0
    if widest > MOST_LEVELS * choice:
        return choice * math.ceil(widest / choice / MOST_LEVELS)
    return choice / min(math.ceil(USUAL_LEVELS * choice / widest), SWING_PARTS)


def _common_step(volumes: set[float], working: float) -> float | None:
    """The largest volume that divides all of these, if the range holds few enough of it."""
    parts = 1
    for volume in volumes:
        if abs((whole := volume / working * parts) - round(whole)) <= 10 * ROUNDING * parts:
            continue
        share = Fraction(volume / working).limit_denominator(EXACT_LEVELS)
        parts = math.lcm(parts, share.denominator)
        if parts > EXACT_LEVELS or abs(share - volume / working) > 10 * ROUNDING:
            return None
    return working / parts


def _place(
    days: list[tuple[Region, Rates | None, Marks, float]],
    exact: bool,
    lattice: Volumes,
    spacing: float,
    working: float,
    sizes: tuple[int, ...],
) -> tuple[Float[np.ndarray, "day level"], Int[np.ndarray, " day"], Bool[np.ndarray, "day level"]]:
    """Each day's levels, their number, and whether all is feasible from each to the next.

    They are the region's ends, the ratchet's rows, any marks, and the lattice between them.
    """
    parts = [
        [_corners(*part, None if exact else rates, marks, working) for part in region]
        for region, rates, marks, _ in days
    ]
    lattice = lattice[None] + np.array([sunk for *_, sunk in days])[:, None]
    corners = _table([[corner for part in day for corner in part] for day in parts])
    lows, highs = (_table([[part[end] for part in day] for day in parts]) for end in (0, -1))
    kept = np.zeros(lattice.shape, bool)
    for low, high in zip(lows.T, highs.T, strict=True):
        kept |= (low[:, None] < lattice) & (lattice < high[:, None])
    for corner in corners.T:
        kept &= abs(lattice - corner[:, None]) > 0.01 * spacing
    levels = np.sort(np.hstack([corners, np.where(kept, lattice, np.inf)]), axis=1)
    real = np.isfinite(levels).sum(axis=1)
    # Rounded up, so that similar contracts share a compiled program.
    count = next((size for size in sizes if size >= real.max()), real.max() + -real.max() % 32)
    levels = np.take_along_axis(levels, np.minimum(np.arange(count), real[:, None] - 1), axis=1)
    joined = np.ones(levels.shape, bool)
    for high in highs.T:
        joined &= levels != high[:, None]
    return levels, real, joined


def _corners(
    low: float, high: float, rates: Rates | None, marks: Marks, working: float
) -> list[float]:
    corners = [low]
    if rates and not rates.constant:
        for step in rates.steps:
            if step - BELOW_STEP * working < high < step:
                high = max(low, step - BELOW_STEP * working)
        corners += [band.low for band in rates.bands if low < band.low < high]
    if low + 1e-9 * working < 0 < high - 1e-9 * working:
        corners = sorted({*corners, 0.0})
    for mark in marks:
        if low < mark < high and min(abs(mark - q) for q in (*corners, high)) > 1e-6 * working:
            corners = sorted([*corners, mark])
    return [*corners, high] if high - low > 1e-9 * working else corners


def _table(rows: list[list[float]]) -> Float[np.ndarray, "row column"]:
    """Rows of different lengths as one array, with the short ones filled with infinity."""
    width = max(map(len, rows))
    return np.array([row + [np.inf] * (width - len(row)) for row in rows])
