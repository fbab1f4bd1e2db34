"""The best plan under limits on totals, as a linear programme with whole numbers where needed."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.contract.cash import UnitPrices
from gasjax.contract.daily import DailyTerms
from gasjax.contract.duties import Duty
from gasjax.contract.feasibility import Region
from gasjax.contract.rates import Band, Rates

Daily = Float[np.ndarray, " day"]
GAP = 1e-6
"""The search ends once no plan can be better by this share."""
MOST_BRANCHES = 2_000
"""It also ends after so many branches. A limit on time would give each machine its own plan."""
SAME = 1e-8
"""Volumes that are closer than this share of the capacity are the same."""
AROUND = 10
"""The days on each side of a fault that get whole numbers too, or it would only move next door."""


class Solved(NamedTuple):
    closing: Daily
    doubt: float
    """The most that a better plan could add, in money. It is 0 unless the search was cut short."""


class _Programme:
    """Columns and rows, gathered for SciPy. The cost is minimised."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[dict[int, float], float, float]] = []

    def column(self, low: float, high: float, cost: float = 0.0, whole: bool = False) -> int:
        self.columns.append((cost, low, high, whole))
        return len(self.columns) - 1

    def row(self, weights: dict[int, float], low: float = -np.inf, high: float = np.inf) -> None:
        self.rows.append((weights, low, high))

    def solve(self) -> tuple[Float[np.ndarray, " column"], float] | None:
        """The best values found, and how far their cost may be from the least."""
        from scipy import optimize, sparse  # it takes long to import, and few leases need it

        weights, low, high = zip(*self.rows, strict=True)
        starts = np.cumsum([0, *map(len, weights)])
        entries = [x for row in weights for x in row.values()], [c for row in weights for c in row]
        matrix = sparse.csr_array((*entries, starts), shape=(len(weights), len(self.columns)))
        cost, lowest, highest, whole = np.array(self.columns).T
        found = optimize.milp(
            cost,
            integrality=whole,
            bounds=(lowest, highest),
            constraints=(matrix, low, high),
            options={"mip_rel_gap": GAP, "node_limit": MOST_BRANCHES},
        )
        if found.x is None:
            return None
        return found.x, 0.0 if found.success else found.fun - found.mip_dual_bound


def solve_plan(
    terms: DailyTerms, regions: list[Region], prices: UnitPrices, duties: tuple[Duty, ...]
) -> Solved | None:
    """None if no schedule meets the terms.

    Whole numbers make a programme slow, and most days need none. So it is solved without them,
    and then again with them around each day on which its plan was not a real one. A real plan
    keeps to its ratchet's rates, and does not inject and withdraw on one day.
    """
    strict, one_way = np.zeros(len(terms.days), bool), np.asarray(prices.buy < prices.sell)
    while True:
        programme, flows, closing, money = _written_out(
            terms, regions, prices, duties, strict, one_way
        )
        if (found := programme.solve()) is None:
            return None
        values, slack = found[0] * terms.capacity, SAME * terms.capacity
        moves, opening = np.subtract(*values[flows]), np.append(terms.initial, values[closing])
        too_fast = [
            not rates.constant and not _can_move(rates, inventory, move, slack)
            for rates, inventory, move in zip(terms.rates, opening, moves, strict=False)
        ]
        more_strict, more_one_way = np.array(too_fast) & ~strict, np.zeros_like(one_way)
        for total in terms.totals:
            if total.breach(moves) > slack:
                more_one_way[total.first : total.end] = ~one_way[total.first : total.end]
        if not (more_strict.any() or more_one_way.any()):
            return Solved(values[closing], found[1] * money)
        for day in np.flatnonzero(more_strict):
            strict[max(day - AROUND, 0) : day + AROUND + 1] = True
        one_way |= more_one_way


def _can_move(rates: Rates, inventory: float, move: float, slack: float) -> bool:
    injection, withdrawal = rates.at(inventory + slack * np.array([-1, 0, 1]))
    return bool(-withdrawal.max() - slack <= move <= injection.max() + slack)


def _written_out(
    terms: DailyTerms,
    regions: list[Region],
    prices: UnitPrices,
    duties: tuple[Duty, ...],
    strict: Bool[np.ndarray, " day"],
    one_way: Bool[np.ndarray, " day"],
) -> tuple[_Programme, Int[np.ndarray, "2 day"], list[int], float]:
    """The programme, the columns of its flows and closing inventories, and its unit of money."""
    programme, unit, days = _Programme(), terms.capacity, len(terms.days)
    # The solver's tolerances are absolute, so the costs are scaled to be well above them.
    price = 1e-3 * (float(abs(prices.buy).max()) or 1.0)
    buy, sell, holding, salvage, loan, _ = (np.asarray(each) / price for each in prices)
    held = [programme.column(region[0][0] / unit, region[-1][1] / unit) for region in regions]
    programme.columns[held[-1]] = (-salvage[-1], *programme.columns[held[-1]][1:])
    flows = np.zeros((2, days), int)
    for day, rates in enumerate(terms.rates):
        most_in, most_out = (min(rate, 2 * terms.span) / unit for rate in rates.fastest)
        injected = programme.column(0, most_in, buy[day])
        withdrawn = programme.column(0, most_out, -sell[day])
        flows[:, day] = injected, withdrawn
        balance = {held[day + 1]: 1, held[day]: terms.loss[day] - 1, injected: -1, withdrawn: 1}
        programme.row(balance, 0, 0)
        if holding[day] or loan[day]:
            parked, lent = (programme.column(0, np.inf, cost[day]) for cost in (holding, loan))
            programme.row({held[day]: 1, parked: -1, lent: 1}, 0, 0)
        if one_way[day] and most_in and most_out:
            injects = programme.column(0, 1, whole=True)
            programme.row({injected: 1, injects: -most_in}, high=0)
            programme.row({withdrawn: 1, injects: most_out}, high=most_out)
        if not rates.constant:
            bands = _bands(rates, regions[day], unit)
            _ratchets(programme, bands, held[day], injected, withdrawn, strict[day])
    for duty in duties:
        for day in np.flatnonzero(duty.price).tolist():
            short = programme.column(0, np.inf, duty.price[day] / price)
            weights = {held[day + duty.closes]: duty.sign, short: 1.0}
            programme.row(weights, low=duty.sign * duty.level[day] / unit)
    for total in terms.totals:
        own = flows[int(not total.injects), total.first : total.end]
        programme.row(dict.fromkeys(own.tolist(), total.sign), high=total.room / unit)
    return programme, flows, held[1:], price * unit


def _bands(rates: Rates, region: Region, unit: float) -> list[Band]:
    """The bands as far as the day's inventories reach, in shares of the capacity."""
    found = []
    for band in rates.bands:
        low, high = max(band.low, region[0][0]), min(band.high, region[-1][1])
        if low <= high:
            injection, withdrawal = np.add(band[2:4], np.multiply(band[4:], low - band.low)) / unit
            found.append(Band(low / unit, high / unit, injection, withdrawal, *band[4:]))
    return found


def _ratchets(
    programme: _Programme,
    bands: list[Band],
    opening: int,
    injected: int,
    withdrawn: int,
    strict: bool,
) -> None:
    """Hold a day's flows within the rates of the band that its opening inventory is in.

    Unless `strict`, the inventory may be a mixture of several bands.
    """
    if all(_bends_down(*pair) for pair in itertools.pairwise(bands)):
        for band, (side, flow) in itertools.product(bands, enumerate((injected, withdrawn))):
            rate, slope = band[2 + side], band[4 + side]
            programme.row({flow: 1, opening: -slope}, high=rate - slope * band.low)
        return
    inventory: dict[int, float] = {opening: -1}
    speeds: list[dict[int, float]] = [{injected: -1}, {withdrawn: -1}]
    chosen = [programme.column(0, 1, whole=strict) for _ in bands]
    for band, inside in zip(bands, chosen, strict=True):
        above = programme.column(0, np.inf)
        programme.row({above: 1, inside: band.low - band.high}, high=0)
        inventory |= {inside: band.low, above: 1}
        for side, speed in enumerate(speeds):
            speed |= {inside: band[2 + side], above: band[4 + side]}
    programme.row(dict.fromkeys(chosen, 1), 1, 1)
    programme.row(inventory, 0, 0)
    for speed in speeds:
        programme.row(speed, low=0)


def _bends_down(below: Band, above: Band) -> bool:
    """Whether both rates are concave where two bands meet, which needs no whole numbers."""
    reached = np.add(below[2:4], np.multiply(below[4:], above.low - below.low))
    return bool(
        np.allclose(reached, above[2:4], atol=1e-12) and np.all(np.less_equal(above[4:], below[4:]))
    )
