"""Each lease of a history: calibrated on its past, then replayed on what happened."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from gasjax.calibration.fit import ModelFit, TooLittleData, float64_executor
from gasjax.calibration.settings import Settings
from gasjax.case.build import job_of, table_of
from gasjax.case.case import Case, naming
from gasjax.engine.valuation import value_job
from gasjax.errors import DeviceError, GasjaxError
from gasjax.hedging.risk import PastMoves
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History
from gasjax.models.kinds import model_table
from gasjax.morning import DailyCases, dated_job
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling, roll
from gasjax.runtime.cluster import run_on_cluster
from gasjax.runtime.executor import Executor, Progress, to_host
from gasjax.schema import Integer, Number, Table
from gasjax.studies.leases import Moved, Start
from gasjax.studies.revalue import Revalued, Tell, replayed, revalued
from gasjax.studies.score import Operated, Year, scored

UNCALIBRATED = (
    "There is too little earlier data to calibrate, so the case's own parameters are used. They "
    "may know the future."
)
Window = Annotated[Number, Field(gt=0.5, lt=100)]


class Walk(Table):
    """How each year's lease is run."""

    window: Window = 10.0
    lead: Annotated[Integer, Field(ge=0, le=730)] = 1
    every: Annotated[Integer, Field(ge=1, le=3660)] = 7
    revalue: Annotated[Integer, Field(ge=1, le=3660)] | None = None
    starts: Literal["yearly", "monthly"] = "yearly"
    orders: Literal["tickets", "all"] = "tickets"


def past(history: History, case: Case, window: float) -> History:
    """The `window` years that end before anything that the valuation date's decision sees."""
    _, settled = case.timing.known_on(history.hub, case.market.date)
    return history.between(str(settled - round(window * 365.25) * ONE_DAY), str(settled - ONE_DAY))


def refit(
    executor: Executor, case: Case, history: History, settings: Settings
) -> tuple[Case, ModelFit]:
    """The case with its model fitted to the history."""
    table, history = table_of(case), history.less_basis()
    table.check_fit(history, settings)
    estimate = table.fit(executor, history, settings)
    return with_keys(case, estimate.table), estimate


def with_keys(case: Case, keys: dict[str, Any]) -> Case:
    """The case with these keys in place of all those of its `[model]` table."""
    return case.replace(model=None).replace(model=model_table(keys, replaced=case.model))


def calibrated(
    lease: Moved, history: History, settings: Settings, window: float, fitter: Executor
) -> tuple[Moved, bool]:
    """The lease under a model that is fitted to its past, and whether there was enough of that."""
    try:
        case, estimate = refit(fitter, lease.case, past(history, lease.case, window), settings)
    except TooLittleData:
        return lease._replace(warnings=[*lease.warnings, UNCALIBRATED]), False
    return Moved(case, lease.path, [*lease.warnings, *estimate.warnings(used_only=True)]), True


@dataclass(frozen=True)
class Study:
    """What the leases of a backtest share. It goes to a cluster's workers with each of them."""

    history: History
    settings: Settings
    walk: Walk

    def here(
        self, leases: Mapping[Start, Moved], executor: Executor, progress: Progress | None
    ) -> list[Year]:
        def tell(start: Start, share: float) -> None:
            if progress:
                progress(f"The lease of {start}", (list(leases).index(start) + share) / len(leases))

        return [
            self._one(*each, executor, functools.partial(tell, each[0])) for each in leases.items()
        ]

    def on_cluster(
        self,
        leases: Mapping[Start, Moved],
        address: str,
        device: str | None,
        progress: Progress | None,
    ) -> list[Year]:
        found = {}
        work = functools.partial(self._on_worker, device)
        for (start, _), year in run_on_cluster(work, list(leases.items()), address, device):
            if isinstance(year, GasjaxError):
                raise year
            if isinstance(year, Exception):
                raise DeviceError(f"The lease of {start}: the cluster gave it up ({year!r}).")
            found[start] = year
            if progress:
                progress("Running leases on the cluster", len(found) / len(leases))
        return [found[start] for start in leases]

    def _on_worker(self, device: str | None, item: tuple[Start, Moved]) -> Year:
        start, lease = item
        return self._one(start, lease, Executor(lease.case.numerics.precision, device))

    def _one(
        self, start: Start, lease: Moved, executor: Executor, tell: Tell | None = None
    ) -> Year:
        fitter = float64_executor(None)
        if tell:
            tell(0)
        with naming(f"The lease of {start}"):
            lease, fitted = calibrated(lease, self.history, self.settings, self.walk.window, fitter)
            executor.compile_seconds += fitter.compile_seconds
            year = run_lease(start, lease, self.history, self.walk, executor, tell)
        return replace(year, figures=year.figures | {"calibrated": fitted})


def run_lease(
    start: Start,
    lease: Moved,
    history: History,
    walk: Walk,
    executor: Executor,
    tell: Tell | None = None,
) -> Year:
    """Value the lease under its case's model, and run and hedge it on what happened."""
    run = operated(lease, DailyCases.of(lease.case, history), walk, executor, tell)
    moves = PastMoves.of(history, run.case.timing.lag(history.hub))
    return scored(start, run, moves, run.case.dealing if walk.orders == "tickets" else None)


def operated(
    lease: Moved, cases: DailyCases, walk: Walk, executor: Executor, tell: Tell | None = None
) -> Operated:
    """All of a lease's backtest that does not depend on which orders are dealt."""
    case, path, notes = lease
    case = case.replace(model=cases.model_on(case.market.date))
    job = dated_job(case, executor, hedges=True) if walk.revalue else job_of(case, None, executor)
    _, strategy, predicted, _ = value_job(job)
    if walk.revalue:
        ran = revalued(replace(cases, case=case), job, path, walk.revalue, tell)
    else:
        ran = Revalued(replayed(job, strategy, path), None, {}, {})
    schedule = best_schedule(job.lease)
    rolling = lay_out_rolling(job.lease, schedule, walk.every)
    rolled = float(to_host(job.executor(roll, rolling, path.forwards)).gain[0])
    intrinsic = float(schedule.cash.sum())
    warnings = (*job.lease.warnings, *notes, *cases.warnings(case.market.date))
    amounts = intrinsic, intrinsic + rolled * job.lease.working_gas
    return Operated(case, job.lease, path, predicted, ran, *amounts, warnings)
