"""A book's tickets on one morning, and its risk before and after them."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.book.basis import AtLocation
from gasjax.book.book import Book
from gasjax.book.deals import Deals
from gasjax.book.marking import LeaseMark
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.margin import Margin, margin_of_held
from gasjax.hedging.risk import SCENARIOS, PastMoves, Risk, Scenarios, risk_of
from gasjax.hedging.table import Hedging
from gasjax.hedging.tickets import Exposure, Ticket, rolling_only, tickets_for
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.days import ONE_DAY, ONE_MONTH
from gasjax.market.known import known_from
from gasjax.market.timing import Timing

CLOSELY, MUCH_LESS = 30, 2 / 3
"""A warning tells of it if so many times the aversion would leave only this share of the risk."""
WITHHELD = (
    "The tickets only roll what expires. The futures may hedge a lease that could not be valued, "
    "and dealing on the others alone would unwind them. Do not deal `orders` or `lots` either. The "
    "value at risk counts that hedge as an open position."
)


def dealing_of(book: Book, marks: Collection[LeaseMark]) -> tuple[Dealing, list[str]]:
    """The book's own `[hedging]` keys, or else those of its leases, and notes of any conflict."""
    keys, notes = {}, []
    for key in Hedging.model_fields:
        tables = {name: getattr(case.hedging, key, None) for name, case in book.leases.items()}
        given = {name: found for name, found in tables.items() if found is not None}
        keys[key] = getattr(book.hedging, key, None)
        if keys[key] is None and given:
            first, keys[key] = next(iter(given.items()))
            if len(set(given.values())) > 1:
                notes.append(
                    f"The leases differ in hedging.{key}, and the tickets use that of {first}. "
                    "Give the book a [hedging] table of its own."
                )
    bid_ask = max(case.market.bid_ask for case in book.leases.values())
    running = [mark for mark in marks if mark.case] or marks
    capacity = sum(mark.capacity for mark in running)
    return Dealing.of(Hedging(**keys), book.history.hub, bid_ask, capacity), notes


@dataclass(frozen=True)
class Orders:
    dealing: Dealing
    exposure: Exposure
    prices: Float[np.ndarray, " month"]
    past: PastMoves
    unhedged: list[Unhedged]
    complete: bool
    """Whether the exposure has every lease."""
    locations: tuple[AtLocation, ...] = ()

    @classmethod
    def of(
        cls,
        book: Book,
        dealing: Dealing,
        marks: Collection[LeaseMark],
        deals: Deals,
        position: pd.Series,
        morning: tuple[dt.date, Timing, dict[str, float] | None],
        complete: bool,
    ) -> "Orders":
        """`morning` is the flow day, its timing, and any live prices."""
        (date, timing, live), history, hub = morning, book.history, book.history.hub
        quoted, settled = timing.known_on(hub, date)
        expiring, prompt = hub.prompt(np.array([quoted, hub.after(quoted)]))
        named = [*position[position != 0].index, *(m for mark in marks for m in mark.delta.index)]
        named += deals.delta.index.tolist()
        months = np.arange(
            expiring, max([prompt, *(np.datetime64(str(m)) for m in named)]) + ONE_MONTH
        )
        index = pd.PeriodIndex(months.astype(str), freq="M")
        valued = [mark for mark in marks if len(mark.delta)]
        delta = sum(
            (m.delta.reindex(index, fill_value=0).to_numpy() for m in valued), np.zeros(len(months))
        )
        delta += deals.delta.reindex(index, fill_value=0).to_numpy()
        unhedged = [*(m.unhedged for m in marks if not m.location), Unhedged.fixed(deals.basis)]
        # Leases share their random numbers, so their errors add row by row.
        errors = np.zeros((max((len(mark.errors) for mark in valued), default=0), len(months)))
        for mark in valued:
            errors[: len(mark.errors)] += mark.errors.reindex(
                columns=index, fill_value=0
            ).to_numpy()
        held = position.reindex(index, fill_value=0).to_numpy(float)
        curve = pd.Series(known_from(history, date, timing).curve | (live or {}))
        recent = history.between(str(settled - 2 * SCENARIOS * ONE_DAY), str(quoted))
        return cls(
            dealing,
            Exposure(months, held, -delta, errors, prompt, prompt),
            curve.reindex(months.astype(str)).ffill().bfill().to_numpy(),
            PastMoves.of(recent, timing.lag(hub)).until(settled),
            unhedged,
            complete,
        )

    @cached_property
    def tickets(self) -> list[Ticket]:
        return self.tickets_at(self.dealing.aversion)

    def tickets_at(self, aversion: float) -> list[Ticket]:
        if not self.complete:
            return rolling_only(self.dealing, self.exposure)
        covariance = self.past.covariance(self.exposure.months, self.prices, self.exposure.prompt)
        return tickets_for(replace(self.dealing, aversion=aversion), self.exposure, covariance)

    def risk_after(self, tickets: list[Ticket], swaps: bool = True) -> Risk:
        """One day's, once these and perhaps the basis `swaps` are dealt. It needs `past.enough`."""
        exposure = self.exposure
        net = exposure.after(tickets) - exposure.target
        given = exposure.months, self.prices, exposure.prompt
        local = [each.gains(each.past.scenarios(*given), swaps) for each in self.locations]
        return risk_of(self._scenarios, net, self.unhedged, local)

    @property
    def vega(self) -> float:
        local = (each for place in self.locations for each in place.unhedged)
        return sum(each.vega for each in (*self.unhedged, *local))

    @cached_property
    def _scenarios(self) -> Scenarios:
        return self.past.scenarios(self.exposure.months, self.prices, self.exposure.prompt)

    @cached_property
    def margin(self) -> Margin:
        """That of the futures after the tickets, if each is kept to its expiry."""
        held = self.exposure.after(self.tickets) * self.prices
        return margin_of_held(held, self.exposure.months, self.dealing.hub, self.past)

    def warnings(self) -> list[str]:
        months, prompt = self.exposure.months, self.exposure.prompt
        found = [
            f"{ticket.product} trades for the last time today, so its ticket cannot wait."
            for ticket in self.tickets
            if ticket.volumes[months < prompt].any()
        ]
        if not self.complete:
            return [WITHHELD, *found]
        found += [note for place in self.locations for note in place.warnings()]
        return found + self.dealing.doubts(self.prices) + self._of_risk() + self._of_far_months()

    def _of_risk(self) -> list[str]:
        """The rule weighs a usual day's risk and knows no cash, so the scenarios may differ."""
        if not self.past.enough:
            return []
        keen = CLOSELY * self.dealing.aversion
        closer = self.tickets_at(keen)
        now, after, least = (self.risk_after(each).var for each in ([], self.tickets, closer))
        more = sum(t.cost for t in closer) - sum(t.cost for t in self.tickets)
        if least < MUCH_LESS * after and after - least > more:
            return [
                f"The tickets leave a value at risk of {after:,.0f}. With hedging.aversion = "
                f"{keen:g} it would be {least:,.0f}, for {more:,.0f} more of bid-ask."
            ]
        if after > 1.01 * now:
            return [
                "The tickets raise the value at risk a little. They cut the risk of the futures' "
                "prices, which has lately offset some of that of cash."
            ]
        return []

    def _of_far_months(self) -> list[str]:
        months, _, target, _, prompt, first = self.exposure
        listed = self.dealing.listing(months, prompt, first).lots.any(axis=1)
        beyond = months[~listed & (abs(target) > 0.02 * self.dealing.capacity)]
        if not len(beyond):
            return []
        return [
            f"No product that can be dealt delivers in {len(beyond)} month(s) with a delta, from "
            f"{beyond[0]} on, so nearer ones stand in. hedging.products can list more."
        ]
