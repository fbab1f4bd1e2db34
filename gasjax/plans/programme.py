"""The best plan under limits on totals, as a linear programme with whole numbers where needed."""

import itertools
from typing import Any, NamedTuple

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
MOST_ROUNDS = 8
"""The last of so many searches has whole numbers on every day, so that none need follow it."""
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

    def _arrays(self) -> tuple[Any, Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
        from scipy import sparse

        weights, low, high = zip(*self.rows, strict=True)
        starts = np.cumsum([0, *map(len, weights)])
        entries = [x for row in weights for x in row.values()], [c for row in weights for c in row]
        matrix = sparse.csr_array((*entries, starts), shape=(len(weights), len(self.columns)))
        return matrix, np.array(low, float), np.array(high, float)

    def shadow_prices(self) -> Float[np.ndarray, " row"] | None:
        """What a higher top saves, for each row that has only a top. No number need be whole."""
        from scipy import optimize, sparse

        matrix, low, high = self._arrays()
        cost, lowest, highest, _ = np.array(self.columns).T
        equal, floors, tops = low == high, np.isinf(high), np.isinf(low)
        unequal = (
            sparse.vstack([-matrix[floors], matrix[tops]]),
            np.append(-low[floors], high[tops]),
        )
        found = optimize.linprog(cost, *unequal, matrix[equal], low[equal], np.c_[lowest, highest])
        return -found.ineqlin.marginals[floors.sum() :] if found.success else None

    def solve(self) -> tuple[Float[np.ndarray, " column"], float] | None:
        """The best values found, and how far their cost may be from the least."""
        from scipy import optimize  # it takes long to import, and few leases need it

        cost, lowest, highest, whole = np.array(self.columns).T
        found = optimize.milp(
            cost,
            integrality=whole,
            bounds=(lowest, highest),
            constraints=self._arrays(),
            options={"mip_rel_gap": GAP, "node_limit": MOST_BRANCHES},
        )
        if found.x is None:
            return None
        return found.x, 0.0 if found.success else found.fun - found.mip_dual_bound


def solve_plan(
    terms: DailyTerms, regions: list[Region], prices: UnitPrices, duties: tuple[Duty, ...] = ()
) -> Solved | None:
    """None if no schedule meets the terms.

    Whole numbers make a programme slow, and most days need none. So it is solved without them,
    and then again with them around each day on which its plan was not a real one. A real plan
    keeps to its ratchet's rates, and does not inject and withdraw on one day.
    """
    strict, one_way = np.zeros(len(terms.days), bool), np.asarray(prices.buy < prices.sell)
    for number in itertools.count(1):
        if number == MOST_ROUNDS:
            strict[:] = one_way[:] = True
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
    raise AssertionError("the last round always returns")


def prices_of_limits(
    terms: DailyTerms, regions: list[Region], prices: UnitPrices, duties: tuple[Duty, ...]
) -> Float[np.ndarray, " total"] | None:
    """What a unit more of room under each limit is worth, if an inventory could mix its bands."""
    never = np.zeros(len(terms.days), bool)
    programme, _, _, money = _written_out(terms, regions, prices, duties, never, never)
    found = programme.shadow_prices()
    return None if found is None else found[-len(terms.totals) :].clip(0) * money / terms.capacity


def between_steps(terms: DailyTerms, regions: list[Region], closing: Daily) -> list[Region]:
    """The regions, cut so that each day opens between the same two steps as a plan's does."""
    found = []
    for rates, region, opening in zip(
        terms.rates, regions, np.append(terms.initial, closing), strict=False
    ):
        steps = [pair for pair in itertools.pairwise(rates.bands) if pair[0].high < pair[1].low]
        passed = sum(opening > (below.high + above.low) / 2 for below, above in steps)
        low = max([region[0][0], *(above.low for _, above in steps[:passed])])
        # Further under a step than the solver's tolerance, or it would pass it.
        tops = (below.high - 20 * SAME * terms.capacity for below, _ in steps[passed:])
        found.append(((low, max(low, min([region[-1][1], *tops]))),))
    return [regions[0], *found[1:], regions[-1]]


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
