"""A contract and a market, turned into arrays once, on the host."""

import functools
from dataclasses import dataclass

import equinox as eqx

from gasjax.contract.cash import Cash
from gasjax.contract.daily import DailyTerms
from gasjax.contract.feasibility import Region
from gasjax.contract.grid import Grid, build_grid
from gasjax.market.timeline import Market, Timeline


class Problem(eqx.Module):
    """All that compiled programs know of a lease. Their volumes and cash are per `Lease.unit`."""

    market: Market
    grid: Grid
    cash: Cash


@dataclass(frozen=True)
class Lease:
    """A contract that is known to be feasible, in its market."""

    terms: DailyTerms
    regions: list[Region]
    cash: Cash
    timeline: Timeline
    levels: int | None = None

    @functools.cached_property
    def _gridded(self) -> tuple[Grid, float]:
        return build_grid(self.terms, self.regions, self.levels)

    @property
    def unit(self) -> float:
        """The volume that compiled programs call 1."""
        return self._gridded[1]

    @property
    def problem(self) -> Problem:
        return Problem(self.timeline.market, self._gridded[0], self.cash)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.terms.warnings + self.timeline.warnings
