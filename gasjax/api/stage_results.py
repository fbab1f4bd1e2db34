"""What the public stages return: paths, a policy, a run and its hedge."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from gasjax.api.checks import as_date
from gasjax.case.case import Case
from gasjax.contract.lease import Lease
from gasjax.engine import pipeline
from gasjax.engine.job import Job, Recipe
from gasjax.errors import InputError
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.executor import to_host
from gasjax.stages import hedge as hedging
from gasjax.stages import simulate as simulating
from gasjax.stages.own_rule import Rule
from gasjax.stages.policy import DecisionRule, continuation_values
from gasjax.stages.shadow import SAME
from gasjax.stages.simulate import AnyPaths, Simulation


class _OnDevice:
    """Its paths stay on the device for the next stage. A pickle takes them to the host.

    JAX's own pickles would cut float64 to float32 when they are read.
    """

    def __getstate__(self) -> dict[str, Any]:
        def on_host(leaf: Any) -> Any:
            return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf

        return jax.tree.map(on_host, vars(self))


COSTLY = 0.1
"""A hedge whose bid-ask is more than this share of the profit is warned of."""


@dataclass(frozen=True, eq=False, repr=False)
class Paths(_OnDevice):
    """Simulated prices, from the valuation date to the lease's last day."""

    case: Case
    """The case that they were simulated for."""
    _recipe: Recipe
    _chunks: list[Simulation]

    def __len__(self) -> int:
        return self._recipe.request.fresh_paths

    def __repr__(self) -> str:
        return f"<Paths {self.case.title[:60]!r}: {len(self._days)} days by {len(self):,} paths>"

    @property
    def model(self) -> PriceModel:
        """The model that made them."""
        return self._recipe.model

    @cached_property
    def spot(self) -> pd.DataFrame:
        """The cash price of each day's gas, with a row for each day and a column for each path."""
        spot = np.hstack([self._prices(chunk, self._days).spot for chunk in self._chunks])
        lease = self._recipe.lease
        return as_table(lease.timeline.local(spot), dates_of(lease), pd.RangeIndex(len(self)))

    def futures(self, day: dt.date | str) -> pd.DataFrame:
        """The curve that a flow day sees, with a row for each month that has not expired."""
        lease = self._recipe.lease
        number = _number_of(day, lease)
        curves = [self._prices(chunk, np.array([number])).forwards[0] for chunk in self._chunks]
        table = as_table(np.hstack(curves), lease.contracts, pd.RangeIndex(len(self)))
        return table[lease.timeline.market.expiry >= number]

    @property
    def _days(self) -> np.ndarray:
        return np.arange(self._recipe.lease.timeline.market.days)

    def _prices(self, chunk: Simulation, days: np.ndarray) -> Prices:
        job = self._recipe.job()
        return jax.device_get(
            job.executor(Simulation.prices, chunk, job.on_calendar(job.model), days)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Policy(_OnDevice):
    """A fitted rule that says what to nominate, given the day, the inventory and the prices."""

    case: Case
    """The case that it was fitted for."""
    warnings: tuple[str, ...]
    """What was assumed in fitting it."""
    _recipe: Recipe
    _rule: DecisionRule
    _fitted_on: Paths | None

    def __repr__(self) -> str:
        count = len(self._fitted_on) if self._fitted_on else self._recipe.job().paths
        return f"<Policy {self.case.title[:60]!r}: fitted on {count:,} paths>"

    @property
    def model(self) -> PriceModel:
        """The model through which it reads prices."""
        return self._recipe.model

    def continuation(self, day: dt.date | str, paths: Paths | None = None) -> pd.DataFrame:
        """What the policy expects to earn after a flow day, for each inventory at its close.

        Args:
            day: The flow day.
            paths: Paths from `simulate`, of the policy's own model and market.

        Returns:
            Money of the valuation date, with a row for each inventory. It has a column for each
            path, or else one for the `mean` over the paths that fitted the policy.
        """
        job = self._recipe.job()
        lease = job.lease
        if lease.totals:
            raise InputError("storage.limits: under them, gas has no value by inventory alone.")
        number = _number_of(day, lease)
        if paths is None:
            values = to_host(self._rule.average)[number, :, None]
            columns = pd.Index(["mean"])
        elif isinstance(paths, Paths) and same_world(job, paths._recipe.job()):
            given = self._rule, np.asarray(number)
            found = [job.run(continuation_values, *given, chunk) for chunk in paths._chunks]
            values = np.hstack(to_host(found))
            columns = pd.RangeIndex(len(paths))
        else:
            raise InputError("paths: must be of the policy's own case. Make them with simulate.")
        levels = (lease.grid.closing[number] + lease.grid.floor[number]) * lease.working_gas
        inventories = pd.Index(np.unique(levels), name="inventory")
        return lease.working_gas * as_table(values, inventories, columns)

    def marginal_value(self, day: dt.date | str, paths: Paths | None = None) -> pd.DataFrame:
        """What one more unit of gas in store is worth at a flow day's close, in that day's money.

        The policy injects where this is above the price with its costs, and withdraws where it is
        below. It is the slope of `continuation`, which takes the same arguments, and each row lies
        midway between two of that table's.
        """
        values = self.continuation(day, paths)
        lease = self._recipe.lease
        number = _number_of(day, lease)
        levels = values.index.to_numpy()
        widths = np.diff(levels)
        slopes = np.diff(values, axis=0) / widths[:, None] / lease.cash.tariff().discount[number]
        middles = pd.Index(levels[:-1] + widths / 2, name="inventory")
        # Across a ratchet's step the value jumps, and has no slope.
        smooth = lease.grid.joined[number, : len(widths)] & (widths > SAME * lease.working_gas)
        return pd.DataFrame(slopes, middles, values.columns)[smooth]

    @cached_property
    def _hedges(self) -> hedging.Hedges:
        job = self._recipe.job()
        chunks = fitting_paths(job, self._fitted_on)
        return pipeline.hedges_of(job.executor, *job.placed, self._rule, chunks, hedging.ONE_HEDGE)


@dataclass(frozen=True, eq=False, repr=False)
class Run(_OnDevice):
    """What a policy did. Each table has a row for each day and a column for each path."""

    policy: Policy | Rule
    """The policy or the rule that was run."""
    case: Case
    """The case whose terms it kept to."""
    spot: pd.DataFrame
    """The cash price of each day's gas."""
    moves: pd.DataFrame
    """The gas that went into the store. A withdrawal is negative."""
    inventory: pd.DataFrame
    """The inventory at the close of each day."""
    cash: pd.DataFrame
    """The money from gas after costs, discounted to the valuation date."""
    warnings: tuple[str, ...]
    """What to know before trusting it."""
    _chunks: list[tuple[AnyPaths, Any]]
    """Each chunk of paths with its closing inventories, on the device."""

    def __repr__(self) -> str:
        return f"<Run: mean wealth {self.wealth.mean():,.6g} on {len(self.wealth):,} path(s)>"

    @property
    def _fitted(self) -> Policy:
        if not isinstance(self.policy, Policy):
            raise InputError("run: is of a rule of your own. Only a fitted policy has a hedge.")
        return self.policy

    @property
    def wealth(self) -> pd.Series:
        """The sum of `cash` on each path, with no hedge."""
        return self.cash.sum().rename("wealth")


@dataclass(frozen=True, eq=False, repr=False)
class Hedge:
    """What the policy's `pathwise` futures hedge earned beside a run, with every change dealt."""

    run: Run
    """The run that was hedged."""
    gains: pd.DataFrame
    """By day and path, the discounted gain on the futures that are held until the next day."""
    fees: pd.DataFrame
    """By day and path, the discounted bid-ask that is paid on futures."""

    def __repr__(self) -> str:
        warned = f", {len(self.warnings)} warning(s)" * bool(self.warnings)
        paths = f"{len(self.wealth):,} path(s)"
        return f"<Hedge: mean wealth {self.wealth.mean():,.6g} on {paths}{warned}>"

    @property
    def case(self) -> Case:
        """The policy's case."""
        return self.run.case

    @property
    def warnings(self) -> tuple[str, ...]:
        """The run's warnings, and one if the bid-ask on futures takes much of its profit."""
        fees, earned = self.fees.sum().mean(), abs(self.run.wealth.mean())
        costly = (
            f"This hedge deals every change in its position, and pays {fees:,.6g} of bid-ask. "
            "Tickets pay far less: gasjax.value gives their hedge_cost and hedged_wealth."
        )
        return (*self.run.warnings, *[costly] * bool(fees > COSTLY * earned))

    @property
    def wealth(self) -> pd.Series:
        """The run's profit on each path, with the gains and less the fees."""
        return (self.run.wealth + self.gains.sum() - self.fees.sum()).rename("wealth")

    def positions(self, day: dt.date | str) -> pd.DataFrame:
        """The futures that are ordered on a flow day, by month and path. Long is positive."""
        policy = self.run._fitted
        job = policy._recipe.job()
        days = np.array([_number_of(day, job.lease)])
        found = [job.run(hedging.orders, policy._hedges, *each, days) for each in self.run._chunks]
        held = np.concatenate(to_host(found), axis=-1)[0, hedging.PATHWISE].astype(float)
        return as_table(held * job.lease.working_gas, job.lease.contracts, self.gains.columns)


def same_world(one: Job, other: Job) -> bool:
    """Whether one job's policy can read the other's paths as they are."""
    worlds = (
        (job.model, job.problem.market, job.problem.blocks.days, job.executor.precision)
        for job in (one, other)
    )
    return bool(eqx.tree_equal(*worlds))


def fitting_paths(job: Job, given: Paths | None) -> list[Simulation]:
    if given is None:
        return job.executor.map(lambda d: job.run(simulating.simulate, d), job.fitting_chunks())
    *whole, last = given._chunks
    left = len(given) - sum(chunk.size for chunk in whole)
    return [*whole, job.executor(Simulation.first, last, left) if left < last.size else last]


def dates_of(lease: Lease) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(lease.timeline.days, name="date")


def _number_of(day: Any, lease: Lease) -> int:
    days = lease.timeline.days
    for number in np.flatnonzero(days == np.datetime64(as_date("day", day))):
        return int(number)
    raise InputError(f"day: must be from {days[0]} to {days[-1]}, not {day}.")


def as_table(values: np.ndarray, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """A table of the values, without the rows and paths that pad a compiled program's arrays."""
    inside = values[: len(index), : len(columns)].astype(float)
    return pd.DataFrame(inside, index, columns.rename("path"))
