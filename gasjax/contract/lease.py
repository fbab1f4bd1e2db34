"""A contract and a market, turned into arrays once, on the host."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from gasjax.contract.cash import CashTerms
from gasjax.contract.daily import DailyTerms
from gasjax.contract.feasibility import Region
from gasjax.contract.grid import Grid, build_grid
from gasjax.contract.layers import POLICY_LEVELS, Totals, count_states, lay_out_totals
from gasjax.contract.moves import Position, locate
from gasjax.contract.needs import Tube
from gasjax.errors import InputError
from gasjax.market.timeline import Timeline

TOO_TIGHT = (
    "storage.limits: they can be met, but so narrowly that no policy was found which keeps to "
    "them on every path. Relax one a little. Intrinsic value takes them as they are."
)


@dataclass(frozen=True)
class Lease:
    """A contract that is known to be feasible, in its market."""

    terms: DailyTerms
    regions: list[Region]
    cash: CashTerms
    timeline: Timeline
    levels: int | None = None
    tube: Tube | None = None
    """The regions as any limits on totals narrow them."""
    fine: bool = False
    """Whether a lease with such limits has the levels and layers that its upper bound takes."""
    care: float = 1.0
    """A policy aims a little above each minimum on total flow, so that no path falls short. This
    multiplies that safety margin."""
    fitted_grid: tuple[Grid, float] | None = None
    """The grid and working gas to use in place of its own, since a policy was fitted on them."""

    @functools.cached_property
    def _gridded(self) -> tuple[Grid, float]:
        if self.fitted_grid:
            return self.fitted_grid
        if not self.terms.totals:
            return build_grid(self.terms, self.regions, self.levels)
        if self.tube is None:
            raise InputError(TOO_TIGHT)
        # A coarse grid would have to keep too wide of a minimum.
        least = any(total.sign < 0 for total in self.terms.totals)
        most = None if self.fine or self.levels or least else POLICY_LEVELS
        return build_grid(
            self.terms, self.tube.regions, self.levels, self.tube.marks, most, not self.fine
        )

    @functools.cached_property
    def totals(self) -> Totals | None:
        """Any limits on totals, as the stages take them."""
        if not self.terms.totals:
            return None
        return lay_out_totals(self.terms, *self._gridded, self.fine, self.care)

    @functools.cached_property
    def for_bound(self) -> "Lease":
        """The lease as its upper bound takes it."""
        return replace(self, fine=True, fitted_grid=None) if self.terms.totals else self

    @property
    def states(self) -> int:
        """The number of rows in a table of values: the levels, in each layer of any limits."""
        return count_states(self.grid, self.totals)

    @property
    def exact(self) -> bool:
        """Whether neither inventory nor the room under a limit is ever interpolated."""
        return self.grid.exact and (self.totals is None or self.totals.exact)

    @property
    def working_gas(self) -> float:
        """The range of feasible inventories, which is the volume that the stages call 1."""
        return self._gridded[1]

    @property
    def grid(self) -> Grid:
        """The inventory levels of each day."""
        return self._gridded[0]

    @property
    def start(self) -> Position:
        """Where the opening inventory lies on the grid."""
        inventory = self.terms.initial / self.working_gas - self.grid.floor[0]
        found = locate(self.grid.opening[0], np.array([inventory]), self.grid.exact)
        return jax.tree.map(lambda each: np.asarray(each[0]), found)

    def opened_at(self, inventory: float) -> "Lease":
        """The same lease and grid, from another inventory of its first region."""
        terms = replace(self.terms, initial=inventory)
        return replace(self, terms=terms, fitted_grid=self._gridded)

    def at_prices(self, **prices: Any) -> "Lease":
        """The same lease and grid, with other fields of its `Market`, such as the curve."""
        timeline = replace(self.timeline, market=replace(self.timeline.market, **prices))
        return replace(self, timeline=timeline, fitted_grid=self._gridded)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of its terms and of its market."""
        return self.terms.warnings + self.timeline.warnings

    @property
    def decided_day(self) -> int:
        """The day that today's advice is for: the lease's first if it is dealt today, or else 0."""
        lead = self.terms.lead
        return lead if lead <= self.timeline.market.last_covered[0] else 0

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days of the lease that are left."""
        return pd.DatetimeIndex(self.terms.days[self.terms.lead :], name="date")

    @property
    def contracts(self) -> pd.PeriodIndex:
        """The months of its curve."""
        return pd.PeriodIndex(self.timeline.months.astype(str), freq="M", name="month")

    def by_day(self, **columns: np.ndarray) -> pd.DataFrame:
        """A table of the lease's days, from arrays that begin on the valuation date."""
        return pd.DataFrame({k: v[self.terms.lead :] for k, v in columns.items()}, self.dates)


def by_month(daily: pd.DataFrame) -> Any:
    """Group a table of days by calendar month."""
    return daily.groupby(pd.DatetimeIndex(daily.index).to_period("M").rename("month"))
