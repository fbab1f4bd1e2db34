"""The physical terms of a lease, laid out day by day."""

import datetime as dt
import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gasjax.contract.amounts import Amounts
from gasjax.contract.duties import Duty, add_duty
from gasjax.contract.ratchets import PLAIN, rows_of, tables_in_force
from gasjax.contract.rates import ROUNDING, Band, Rates
from gasjax.contract.storage import RATES, FinalRange, Period, Storage
from gasjax.contract.swing import Contract, Swing
from gasjax.contract.totals import Total, totals_of, without_implied
from gasjax.errors import InfeasibleError
from gasjax.market.days import days_until
from gasjax.market.hub import Hub

TRADE_ROUNDING = 1e-4
"""By how much rounded trades may add up to more than the rates allow, as a share of the whole."""


@dataclass(frozen=True)
class Bound:
    """A limit on each day's opening inventory, and on the closing one, with the key that set it."""

    volume: Float[np.ndarray, " day+1"]
    term: np.ndarray

    def tighten(self, where: slice | np.ndarray, volume: float, term: str, sign: int) -> None:
        """Take this volume as the bound on the chosen days, wherever it is the tighter one.

        `sign` is 1 for a lower bound and -1 for an upper one.
        """
        chosen = np.zeros(len(self.volume), bool)
        chosen[where] = True
        chosen &= sign * (volume - self.volume) >= 0
        self.volume[chosen] = volume
        self.term[chosen] = term


@dataclass(frozen=True)
class DailyTerms:
    """A lease's terms by day, from the valuation date. Until it opens nothing moves or is lost."""

    days: np.ndarray
    lead: int
    """Days before the first decision."""
    capacity: float
    initial: float
    rates: list[Rates]
    loss: Float[np.ndarray, " day"]
    low: Bound
    high: Bound
    warnings: tuple[str, ...]
    table: str = "storage"
    """The case's table that has these terms: `storage` or `swing`."""
    totals: tuple[Total, ...] = ()
    """The limits on totals that may yet bind."""
    duties: tuple[Duty, ...] = ()
    """The gates that have a penalty, with their prices not yet discounted."""

    @property
    def span(self) -> float:
        """The distance from the lowest inventory that any day allows to the capacity."""
        return self.capacity - min(float(self.low.volume.min()), 0)

    @property
    def linear(self) -> bool:
        """Whether rates never depend on inventory, which makes the value concave in it."""
        return all(rates.constant for rates in set(self.rates))


def daily_terms(contract: Contract, today: dt.date, hub: Hub) -> DailyTerms:
    """Lay out the terms. Those that can never apply are named in the warnings."""
    if isinstance(contract, Swing):
        return _swing_terms(contract, today, hub)
    return _storage_terms(contract, today, hub)


def _swing_terms(swing: Swing, today: dt.date, hub: Hub) -> DailyTerms:
    """A swing's terms as those of a store. It refuses totals that the days which are left cannot
    meet.
    """
    days = days_until(today, swing.end)
    lead = max((swing.start - today).days, 0)
    least, most = (
        swing.daily(r, hub, days) * (days >= swing.start)
        for r in (swing.daily_min, swing.daily_max)
    )
    taken = swing.volume(swing.taken or 0.0, hub)
    floor = swing.volume(swing.total_min, hub)
    ceiling = np.inf if swing.total_max is None else swing.volume(swing.total_max, hub)
    capacity = swing.most(hub)
    left = f"the {len(days) - lead} days that are left"
    slack = ROUNDING * capacity
    start = "The contract cannot be met: swing."
    if (least > most).any():
        raise InfeasibleError(f"{start}daily_min is above swing.daily_max. Change one of them.")
    possible = swing.daily(
        swing.daily_max, hub, np.arange(np.datetime64(swing.start), days[0])
    ).sum()
    if taken > possible + TRADE_ROUNDING * capacity:
        raise InfeasibleError(
            f"{start}taken ({taken:.12g}) is above the {possible:.12g} that swing.daily_max allows "
            f"from {swing.start} to market.date. Correct it."
        )
    if floor > ceiling:
        raise InfeasibleError(f"{start}total_min is above swing.total_max. Change one of them.")
    if taken + least.sum() > ceiling + slack:
        raise InfeasibleError(
            f"{start}total_max ({ceiling:.12g}) is below the {taken + least.sum():.12g} that "
            f"swing.daily_min on {left} comes to, with swing.taken. Relax one of these terms."
        )
    if swing.penalty is None and taken + most.sum() < floor - slack:
        raise InfeasibleError(
            f"{start}total_min ({floor:.12g}) is above the {taken + most.sum():.12g} that "
            f"swing.daily_max on {left} comes to, with swing.taken. Relax one of these terms, or "
            "give swing.penalty."
        )
    edges = len(days) + 1
    lowest = floor - min(ceiling, max(capacity, taken + most.sum()))
    low = Bound(np.full(edges, lowest), np.full(edges, "total_max", object))
    high = Bound(np.full(edges, floor), np.full(edges, "taken", object))
    if swing.penalty is None:
        high.tighten(slice(-1, None), 0.0, "total_min", -1)

    @functools.cache
    def rates(least: float, most: float) -> Rates:
        return Rates(
            (Band(lowest, max(floor, capacity), -least, most),), ("daily_max", "daily_min")
        )

    by_day = [rates(*pair) for pair in zip(least.tolist(), most.tolist(), strict=True)]
    rest = np.zeros(len(days)), low, high, tuple(swing.doubts(today, hub))
    return DailyTerms(days, lead, capacity, floor - taken, by_day, *rest, table="swing")


def _storage_terms(storage: Storage, today: dt.date, hub: Hub) -> DailyTerms:
    days = days_until(today, storage.end)
    lead = max((storage.start - today).days, 0)
    amounts = Amounts(storage, hub)
    volume = amounts.volume
    capacity = amounts.capacity
    warnings = amounts.doubts()

    def span(period: Period, name: str, closing: int) -> slice:
        if period.last < storage.start or (period.start - storage.end).days >= closing:
            warnings.append(f"{name} ({period.start}) lies outside the lease and has no effect.")
        first = (period.start - today).days
        last = (period.last - today).days
        return slice(max(first, lead), max(last + 1, 0))

    edges = len(days) + 1
    low = Bound(
        np.full(edges, volume(storage.min_inventory), float),
        np.full(edges, "min_inventory", object),
    )
    high = Bound(np.full(edges, capacity), np.full(edges, "capacity", object))
    duties: list[Duty] = []
    for number, gate in enumerate(storage.gates):
        chosen = np.zeros(edges, bool)
        chosen[span(gate, f"storage.gates[{number}]", closing=1)] = True
        for key, bound, sign in ("min", low, +1), ("max", high, -1):
            level, name = getattr(gate, key), f"gates[{number}].{key}"
            if level is None:
                continue
            if gate.penalty is None:
                bound.tighten(chosen, volume(level), name, sign)
            else:
                add_duty(duties, chosen, volume(level), gate.penalty, sign, f"storage.{name}")
    if isinstance(final := storage.final_inventory, FinalRange):
        low.tighten(slice(-1, None), volume(final.min), "final_inventory.min", +1)
        if final.max is not None:
            high.tighten(slice(-1, None), volume(final.max), "final_inventory.max", -1)
    elif final != "free":
        low.tighten(slice(-1, None), volume(storage.final_inventory), "final_inventory", +1)
        high.tighten(slice(-1, None), volume(storage.final_inventory), "final_inventory", -1)

    # Where outages overlap the deepest one counts.
    share = np.ones((2, len(days)))
    cause = np.full((2, len(days)), -1)
    for number, outage in enumerate(storage.outages):
        where = span(outage, f"storage.outages[{number}]", closing=0)
        for side, left in enumerate((outage.injection, outage.withdrawal)):
            if left is not None:
                cause[side, where][share[side, where] > left] = number
                share[side, where] = np.minimum(share[side, where], left)

    tables = tables_in_force(amounts, days, lead, warnings)
    lowest = min(volume(storage.min_inventory), 0.0)

    @functools.cache
    def rates(
        tables: tuple[int, int], shares: tuple[float, float], causes: tuple[int, int], hours: float
    ) -> Rates:
        rows = rows_of(amounts, tables, hours)
        names = [
            key if table == PLAIN else f"ratchets[{table}].{key}"
            for key, table in zip(RATES, tables, strict=True)
        ]
        names = [n if c < 0 else f"{n}, outages[{c}]" for n, c in zip(names, causes, strict=True)]
        step = storage.ratchet_interpolation == "step"
        return Rates.from_rows(rows * [1, *shares], step, (lowest, capacity), (names[1], names[0]))

    by_day = zip(
        tables.T.tolist(), share.T.tolist(), cause.T.tolist(), hub.hours(days).tolist(), strict=True
    )
    in_force = [rates(tuple(t), tuple(s), tuple(c), hours) for t, s, c, hours in by_day]
    in_force[:lead] = [rates((PLAIN, PLAIN), (0, 0), (-1, -1), 24)] * lead
    loss = np.where(np.arange(len(days)) < lead, 0, storage.loss)
    initial = volume(storage.initial_inventory)
    fixed = low.volume[-1] == high.volume[-1] and not storage.loss
    net = float(low.volume[-1]) - initial if fixed else None
    totals = without_implied(totals_of(amounts, today, in_force, warnings), (lead, len(days)), net)
    rest = in_force, loss, low, high, tuple(warnings)
    return DailyTerms(days, lead, capacity, initial, *rest, totals=totals, duties=tuple(duties))
