"""A book's exposure at one location, which the hub's futures do not hedge."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gasjax.book.marking import LeaseMark
from gasjax.book.places import Standing
from gasjax.hedging.basis import basis_tickets
from gasjax.hedging.risk import FEWEST, SCENARIOS, PastMoves, Scenarios
from gasjax.hedging.unhedged import ByScenario, Unhedged
from gasjax.market.days import ONE_DAY
from gasjax.market.timing import Timing


@dataclass(frozen=True)
class AtLocation:
    name: str
    table: pd.DataFrame
    """Each month's `delta` in the basis, and the `position` in swaps."""
    tickets: list[dict[str, Any]]
    unhedged: list[Unhedged]
    past: PastMoves
    """With the location's own cash."""
    changes: pd.DataFrame
    """Those of the quoted basis, on the days of `past`."""

    @classmethod
    def of(
        cls, place: Standing, marks: Collection[LeaseMark], timing: Timing, complete: bool
    ) -> "AtLocation":
        book, known, deals, swaps = place
        history = book.history
        hub, location = history.hub, history.location
        assert location and swaps and known.basis
        own = [mark for mark in marks if mark.location == location.name]
        deltas = [deals.volumes, *(mark.basis_delta for mark in own)]
        delta = pd.concat(deltas).rename(index=str).groupby(level=0).sum()
        table = pd.DataFrame({"delta": delta, "position": swaps.position}, dtype=float)
        table = table.sort_index().fillna(0).rename_axis("month")

        quoted, settled = timing.known_on(hub, known.date)
        dealt = hub.of_swaps(location.name), str(hub.prompt(quoted[None])[0])
        capacity = sum(mark.capacity for mark in own)
        tickets = basis_tickets(table.sum(axis=1), known.basis, *dealt, capacity) * complete

        recent = history.between(str(settled - 2 * SCENARIOS * ONE_DAY), str(quoted))
        past = PastMoves.of(recent, timing.lag(hub)).until(settled)
        changes = location.curves.reindex(pd.DatetimeIndex(past.days), columns=table.index).diff()
        unhedged = [*(mark.unhedged for mark in own), Unhedged.fixed(deals.basis)]
        return cls(location.name, table, tickets, unhedged, past, changes)

    def gains(self, scenarios: Scenarios, dealt: bool) -> ByScenario:
        """The gain in each scenario of the location's cash and of volatility, and of its basis."""
        net = self.table.sum(axis=1)
        for ticket in self.tickets * dealt:
            net[ticket["product"]] += ticket["volume"] * (1 if ticket["side"] == "buy" else -1)
        from_basis = np.nan_to_num(self.changes.to_numpy(float)) @ net.to_numpy()
        return scenarios.gains(self.unhedged) + from_basis

    def warnings(self) -> list[str]:
        if self.table.empty or self.changes.notna().any(axis=1).sum() >= FEWEST:
            return []
        return [
            f"{self.name}: has fewer than {FEWEST} days of quotes of its basis, so the value at "
            "risk leaves out their moves. gasjax stress can move the basis."
        ]
