"""A lease's inventory and cash, from its trades in gas."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.case.case import Case, naming
from gasjax.contract.cash import cash_terms
from gasjax.contract.daily import DailyTerms, daily_terms
from gasjax.contract.feasibility import Region, feasible_regions, nearest_allowed
from gasjax.contract.totals import SLACK
from gasjax.errors import InputError
from gasjax.market.history import History
from gasjax.market.known import known_from


@dataclass(frozen=True)
class GasAccount:
    """A lease's inventory and cash, from its start to a date. Cash is as paid, not discounted."""

    terms: DailyTerms
    regions: list[Region]
    opening: Float[np.ndarray, " day+1"]
    moves: Float[np.ndarray, " day"]
    cash: Float[np.ndarray, " day"]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, case: Case, trades: pd.DataFrame, place: str, history: History, date: dt.date
    ) -> "GasAccount":
        """The account up to a date. Refuses, by its row, a trade that the terms do not allow."""
        contract = case.contract
        with naming(case.origin.source):
            terms = daily_terms(contract, contract.start, history.hub)
            regions = feasible_regions(terms)
        trades = trades[trades["date"] < pd.Timestamp(date)]
        day = (trades["date"] - pd.Timestamp(contract.start)).dt.days
        for row in trades.index[(day < 0) | (day >= len(terms.days))][:1]:
            raise InputError(
                f"{place}, row {row}: is outside the lease, which runs from {contract.start} to "
                f"{terms.days[-1]}. Date gas by the day on which it flows."
            )

        def by_day(amounts: pd.Series) -> Float[np.ndarray, " day"]:
            return np.bincount(day, amounts, _place(terms, date)).astype(float)

        volume, price = trades["volume"], trades["price"]
        moves, dealt = by_day(volume), by_day(volume.abs())
        opening = _inventories(terms, regions, moves, day, place)
        warnings = _broken_limits(terms, moves, day, place)
        # Fuel is priced at the day's mean. What was paid has any bid-ask in it already.
        mean = by_day(volume.abs() * price) / np.where(dealt > 0, dealt, 1)
        undiscounted = cash_terms(contract, contract.start, duties=terms.duties)
        tariff = undiscounted.tariff().on(np.arange(len(moves)))
        # Gas that is sold at the last day's spot is counted below, at the history's price.
        closing = opening[1:] * (tariff.salvage == 0)
        cash = (
            tariff.cash(moves, opening[:-1], closing, mean) + moves * mean - by_day(volume * price)
        )
        cash += tariff.closing_duties(closing) - tariff.closing_duties(opening[1:])
        cash -= by_day(trades.get("commission", 0 * volume))
        if tariff.salvage.any() and opening[-1]:
            cash[-1] += opening[-1] * known_from(history, terms.days[-1].item(), case.timing).spot
            opening[-1] = 0
        if tariff.left.any():
            opening[-1] = 0
        return cls(terms, regions, opening, moves, np.asarray(cash), warnings)

    def inventory(self, date: dt.date) -> float:
        """The inventory with which a day opens."""
        return self.allowed(date, self.opening[_place(self.terms, date)])

    def allowed(self, date: dt.date, inventory: float) -> float:
        """The nearest to this inventory that the day may open with."""
        region = self.regions[_place(self.terms, date)]
        if date > self.terms.days[-1].item():
            return float(round(self.opening[-1] / self.terms.capacity, 6) * self.terms.capacity)
        return nearest_allowed(region, inventory, self.terms.capacity)

    def used(self, case: Case, date: dt.date, until: dt.date | None = None) -> dict[str, Any]:
        """The changes that give a case's limits what is used on a date, by the trades `until`."""
        moves = self.moves[: _place(self.terms, until or date)].tolist()
        return case.used_after(moves, case.contract.start, date)

    def earned(self, since: dt.date) -> float:
        return float(self.cash[_place(self.terms, since) :].sum())


def _place(terms: DailyTerms, date: dt.date) -> int:
    """How many days of the lease come before the date."""
    return int(np.searchsorted(terms.days, np.datetime64(date)))


def _inventories(
    terms: DailyTerms,
    regions: list[Region],
    moves: Float[np.ndarray, " day"],
    day_of_row: pd.Series,
    place: str,
) -> Float[np.ndarray, " day+1"]:
    opening = [terms.initial]
    for day, move in enumerate(moves.tolist()):
        closing = opening[-1] * (1 - terms.loss[day]) + move
        inventory = nearest_allowed(regions[day], opening[-1], terms.capacity)
        problem = _too_fast(terms, day, inventory, move) or _stranded(terms, regions, day, closing)
        if problem:
            raise InputError(f"{_blame(place, day_of_row, day)}: on {terms.days[day]} {problem}")
        opening.append(closing)
    return np.array(opening)


def _too_fast(terms: DailyTerms, day: int, inventory: float, move: float) -> str | None:
    rates, side = terms.rates[day], int(move > 0)
    if terms.table == "swing":
        return _outside_swing(terms, day, -move)
    if not move:
        return None
    most = rates.at(np.array([inventory]))[1 - side][0]
    if abs(move) <= most + SLACK * terms.capacity:
        return None
    return (
        f"{abs(move):.8g} is {('withdrawn', 'injected')[side]}, and the rate is {most:.8g} "
        f"(storage.{rates.terms[side]}). Correct the volume."
    )


def _broken_limits(
    terms: DailyTerms, moves: Float[np.ndarray, " day"], day_of_row: pd.Series, place: str
) -> tuple[str, ...]:
    """Refuses trades that break a limit which is running. One that is over gets a warning."""
    found, slack = [], SLACK * terms.capacity
    for total in terms.totals:
        if (over := total.breach(moves)) <= slack:
            continue
        flow = "injections" if total.injects else "withdrawals"
        side, since = "above" if total.sign > 0 else "below", terms.days[total.first]
        text = f"the {flow} from {since} come to {over:.8g} {side} {total.term}."
        if total.end > len(moves):
            day = total.first + int(np.argmax(total.left_by_day(moves) < -slack))
            raise InputError(
                f"{_blame(place, day_of_row, day)}: {text} Correct them, or the limit."
            )
        found.append(f"A limit was broken, and no charge is counted for it: {text}")
    return tuple(found)


def _outside_swing(terms: DailyTerms, day: int, taken: float) -> str | None:
    band, slack = terms.rates[day].bands[0], SLACK * terms.capacity
    if taken < -slack:
        return f"{-taken:.8g} is bought. Write gas that is taken under a swing as a sale."
    if taken < -band.injection - slack:
        return (
            f"{taken + 0:.8g} is taken, below swing.daily_min ({-band.injection:.8g}). Add a trade."
        )
    if taken > band.withdrawal + slack:
        return f"{taken:.8g} is taken, above swing.daily_max ({band.withdrawal:.8g}). Correct it."
    return None


def _stranded(terms: DailyTerms, regions: list[Region], day: int, closing: float) -> str | None:
    slack = SLACK * terms.capacity
    nearest = nearest_allowed(regions[day + 1], closing, terms.capacity)
    if abs(nearest - closing) <= slack:
        return None
    if terms.table == "swing":
        size, broken = ("large", "total_max") if closing < nearest else ("small", "total_min")
        return (
            f"the takes so far are {abs(nearest - closing):.8g} too {size} for swing.{broken} to "
            "be met. Correct the volume."
        )
    for bound, sign, word in (terms.low, -1, "below"), (terms.high, 1, "above"):
        if sign * (closing - bound.volume[day + 1]) > slack:
            return (
                f"the inventory closes at {closing:.8g}, {word} storage.{bound.term[day + 1]} "
                f"({bound.volume[day + 1]:.8g}). Correct the volume, or add a trade."
            )
    return (
        f"the inventory closes at {closing:.8g}, from which the lease cannot finish within its "
        f"terms. The nearest that can is {nearest:.8g}. Correct the volume, or add a trade."
    )


def _blame(place: str, day_of_row: pd.Series, day: int) -> str:
    """The day's rows, or else the last before it."""
    earlier = day_of_row[day_of_row <= day]
    if earlier.empty:
        return f"{place}, with no trade of this lease"
    rows = ", ".join(f"row {row}" for row in earlier.index[earlier == earlier.max()][-4:])
    return f"{place}, {rows}" + (" and no later trade" if earlier.max() < day else "")
