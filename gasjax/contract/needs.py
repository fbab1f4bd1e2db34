"""How much of each limit's room the rest of a lease needs, by day and inventory.

A move is safe if the room that it leaves covers the need at its closing inventory. The needs come
from dynamic programming without prices, backward from the lease's end.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.contract.daily import DailyTerms
from gasjax.contract.feasibility import Region, sources
from gasjax.contract.grid import Grid, Marks, lattice_of
from gasjax.contract.rates import ROUNDING, Volumes
from gasjax.contract.totals import SLACK, Slots

Needs = Float[np.ndarray, "check level"]
SAME = 1e-8
"""Volumes that are closer than this share of the capacity are the same."""


class Tube(NamedTuple):
    """The inventories from which all limits that have not begun can still be met."""

    terms: DailyTerms
    """The lease's terms, with any room given back that only the rounding of trades has taken."""
    regions: list[Region]
    marks: list[Marks]
    """The inventories at which a need bends. The grid should have levels there."""
    sure: bool
    """Whether a schedule was found that meets every limit."""


class _Levels(NamedTuple):
    volumes: Volumes
    joined: Bool[np.ndarray, " level"]
    """Whether all is feasible from each level to the next."""


def tube_of(terms: DailyTerms, regions: list[Region], count: int | None = None) -> Tube | None:
    """Narrow the feasible regions by the limits. None if that leaves out the opening inventory.

    `count` is the number of levels that the case asks for.
    """
    slots = Slots.of(terms.totals, terms.rates)
    slack = ROUNDING * terms.capacity
    same = SAME * terms.capacity
    lattice = lattice_of(terms, regions, count).volumes
    regions, marks, sure = list(regions), [Marks()] * len(regions), True
    later = _levels(regions[-1], lattice)
    bends = np.zeros(len(slots.members))
    needs = np.zeros((len(slots.checks), len(later.volumes)))
    for day in reversed(range(len(terms.days))):
        rates = terms.rates[day]
        keep = 1 - terms.loss[day]
        region = sources(regions[day], regions[day + 1], rates, terms.loss[day], slack)
        if not region:
            return None
        # The schedule that moves least starts to use a maximum where that limit's need bends.
        ends = later.volumes[[0, -1]]
        bends = (
            np.where(slots.ends[day], ends[(slots.withdrawn[day] > 0) * 1], bends).clip(*ends)
            / keep
        )
        marks[day] = tuple(bends[slots.injected[day] + slots.withdrawn[day] > 0].tolist())
        extra = np.concatenate([lattice, marks[day], [band.low for band in rates.bands]])
        levels = _levels(region, extra)
        start = _Start(levels.volumes * keep, *rates.at(levels.volumes))
        needs = _a_day_earlier(slots, day, start, later, needs, same)
        if day == 0:
            break
        needs, breach = _before_starts(slots, day, needs)
        if breach.max() > same:
            sure &= bool(breach.min() <= same)
            region = _where_met(levels, breach - max(breach.min(), 0), same)
            before = levels
            levels = _levels(region, extra)
            needs = np.array([np.interp(levels.volumes, before.volumes, row) for row in needs])
        regions[day] = region
        later = levels

    rooms = slots.room[0].copy()
    begun = np.array([own[0].begun for own in slots.members])
    for weights, need in zip(slots.checks, needs[:, 0], strict=True):
        short = need - weights @ rooms
        if same < short <= SLACK * terms.capacity and (weights @ begun):
            rooms += (weights * begun > 0) * short / (weights @ begun)
        elif short > same:
            sure = False
    eased = {
        own[0]: own[0]._replace(room=room)
        for own, room in zip(slots.members, rooms.tolist(), strict=True)
    }
    totals = tuple(eased[total] if total.begun else total for total in terms.totals)
    return Tube(replace(terms, totals=totals), regions, marks, sure)


def needs_on(
    grid: Grid, slots: Slots, margins: Float[np.ndarray, " check"] | None = None
) -> Float[np.ndarray, "day check level"]:
    """The needs at each day's closing levels. The rooms of `slots` are in the grid's unit.

    With `margins`, each check of limits that have not begun is given that much in hand. A further
    row then has the most by which those would fall short.
    """
    if margins is not None:
        slots = slots._replace(checks=np.pad(slots.checks, ((0, 1), (0, 0))))
    found = np.zeros((len(grid.loss), len(slots.checks), grid.levels))
    idle = ~slots.running
    if margins is not None:
        found[-1, -1] = -margins.max()
    for day in reversed(range(1, len(found))):
        kept = grid.opening[day] - grid.loss[day] * (grid.opening[day] + grid.floor[day])
        later = _Levels(grid.closing[day], grid.joined[day])
        start = _Start(kept, grid.injection[day], grid.withdrawal[day])
        needs = _a_day_earlier(slots, day, start, later, found[day], SAME)
        if margins is not None:
            # A pair counts only while both of its limits run.
            counts = (slots.checks @ slots.starts[day] > 0) & (slots.checks @ idle[day] == 0)
            needs[:-1] += (margins * counts[:-1])[:, None]
        found[day - 1], breach = _before_starts(slots, day, needs)
        if margins is not None:
            found[day - 1, -1] = np.maximum(found[day - 1, -1], breach)
    return found


def _levels(region: Region, inner: Volumes) -> _Levels:
    parts = [np.unique([low, high, *inner[(low < inner) & (inner < high)]]) for low, high in region]
    joined = [np.arange(len(part)) < len(part) - 1 for part in parts]
    return _Levels(np.concatenate(parts), np.concatenate(joined))


class _Start(NamedTuple):
    """What is left of some opening inventories after the day's loss, and their rates."""

    kept: Volumes
    injection: Volumes
    withdrawal: Volumes


def _a_day_earlier(
    slots: Slots, day: int, start: _Start, later: _Levels, needs: Needs, same: float
) -> Needs:
    """Each check's least use of room from these inventories on."""
    kept, injection, withdrawal = start
    taken_in = slots.checks @ slots.injected[day]
    taken_out = slots.checks @ slots.withdrawn[day]
    levels = later.volumes
    lowest = kept - withdrawal
    highest = kept + injection
    # Under mosts alone the least move is best. Otherwise every level within reach is tried.
    reach = (lowest, highest) if slots.has_least else (kept, kept)
    first = levels.searchsorted(reach[0]) - 1
    last = levels.searchsorted(reach[1])
    window = first + np.arange((last - first).max() + 1)[:, None]
    closing = np.vstack([levels.take(window, mode="clip"), kept])
    closing = closing.clip(lowest - same / 4, highest + same / 4).clip(levels[0], levels[-1])
    if not later.joined[levels < levels[-1]].all():
        below = levels.searchsorted(closing, "right") - 1
        closing = np.where(later.joined[below], closing, levels[below])
    breach = np.maximum(lowest - closing, closing - highest)
    barred = np.where(breach > np.maximum(breach.min(axis=0), 0) + same, np.inf, 0)
    injected = (closing - kept).clip(0)
    withdrawn = (kept - closing).clip(0)
    return np.array(
        [
            (np.interp(closing, levels, need) + a * injected + b * withdrawn + barred).min(axis=0)
            for need, a, b in zip(needs, taken_in, taken_out, strict=True)
        ]
    )


def _before_starts(slots: Slots, day: int, needs: Needs) -> tuple[Needs, Volumes]:
    """The needs without the limits that start on this day, and by how much those would be broken.

    A limit that starts has its whole room. What a pair needs beyond that falls on the other one.
    """
    needs, breach = needs.copy(), np.full(needs.shape[1], -np.inf)
    pairs = list(enumerate(slots.checks))[len(slots.members) :]
    for slot in np.flatnonzero(slots.starts[day]):
        room = slots.room[day, slot]
        breach = np.maximum(breach, needs[slot] - room)
        needs[slot] = 0
        for check, weights in pairs:
            if weights[slot]:
                (other,) = {*np.flatnonzero(weights)} - {slot}
                rest = (needs[check] - weights[slot] * room) / weights[other]
                needs[other] = np.maximum(needs[other], rest)
        for check, weights in pairs:
            if weights[slot]:
                needs[check] = weights @ needs[: len(weights)]
    return needs, breach


def _where_met(levels: _Levels, breach: Volumes, same: float) -> Region:
    """The inventories at which a breach, which is linear between levels, is none."""
    volumes = levels.volumes
    met = breach <= same

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(met) or not levels.joined[min(inside, outside)]:
            return float(volumes[inside])
        share = max(breach[inside] / (breach[inside] - breach[outside]), 0)
        return float(volumes[inside] + share * (volumes[outside] - volumes[inside]))

    linked = met[:-1] & met[1:] & levels.joined[:-1]
    firsts = np.flatnonzero(met & ~np.append(False, linked))
    lasts = np.flatnonzero(met & ~np.append(linked, False))
    return tuple(
        (edge(a, a - 1), edge(b, b + 1))
        for a, b in zip(firsts.tolist(), lasts.tolist(), strict=True)
    )
