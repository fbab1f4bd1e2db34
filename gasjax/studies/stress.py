"""The change in a lease's value under each of some scenarios, on the same random numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gasjax.case.case import Case
from gasjax.engine.estimate import Estimate
from gasjax.engine.job import Job
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import GasjaxError, InputError, NumericalError
from gasjax.models.base import PriceModel
from gasjax.stages.simulate import BUNDLE
from gasjax.studies.scenarios import Quoted, Scenario, factor_of

SHARE_OF_PATHS = 0.25
"""A scenario that the lease's own policy can serve is valued on this share of its paths."""

MakeJob = Callable[[Case], Job]
Outcome = Estimate | InputError | NumericalError


class Stressed(NamedTuple):
    """A lease as it stands, ready for scenarios."""

    case: Case
    make_job: MakeJob
    base: Valued

    @classmethod
    def of(cls, case: Case, make_job: MakeJob) -> "Stressed":
        return cls(case, make_job, value_job(make_job(case)))

    @property
    def prices(self) -> Quoted:
        """Where the case gives no cash price, it is the one that its model opens with."""
        market = self.case.market
        timeline = self.base.job.lease.timeline
        own = self.base.evaluation.sample.spot[0, 0] + timeline.basis_on(0)
        spot = float(own if market.spot is None else market.spot)
        basis = market.basis
        if basis is not None and not isinstance(basis, dict):
            basis = dict.fromkeys(
                np.unique(timeline.days.astype("M8[M]")).astype(str).tolist(), basis
            )
        return Quoted(market.date, dict(market.curve), spot, basis, market.location)

    def changes(self, scenarios: Sequence[Scenario]) -> list[Outcome]:
        """Each scenario's change in value, or why it has none.

        Those near today's prices keep the policy, and the others get a whole valuation.
        """
        found: dict[int, Outcome] = {}
        jobs = {}
        for number, scenario in enumerate(scenarios):
            try:
                jobs[number] = self._job_in(scenario)
            except InputError as error:
                found[number] = error

        quick = {number: own for number, job in jobs.items() if (own := self._quick(job)).kept}
        # The same few paths and the same policy on both sides, so that little but the change shows.
        if quick and (unchanged := value_job(self._quick(self.base.job))).job.kept:
            found |= _changes(quick, unchanged)
        found |= _changes({n: job for n, job in jobs.items() if n not in found}, self.base)
        return [found[number] for number in range(len(scenarios))]

    def _quick(self, job: Job) -> Job:
        paths = max(round(SHARE_OF_PATHS * job.paths / BUNDLE), 1) * BUNDLE
        return job.asking(paths=paths, fresh_paths=paths).keeping(self.base.to_keep())

    def _job_in(self, scenario: Scenario) -> Job:
        case = self.case
        moved = scenario.moved(self.prices, case.market.venue)
        changes: dict[str, object] = {"market": {"curve": moved.curve, "basis": moved.basis}}
        if case.market.spot is not None or scenario.spot is not None:
            changes["market.spot"] = moved.spot
        if scenario.outage and case.storage:
            outages = *case.storage.outages, scenario.outage
            changes["storage.outages"] = [each.model_dump(exclude_none=True) for each in outages]
        job = self.make_job(case.replace(changes))
        if scenario.volatility is None:
            return job
        if type(job.model).more_volatile is PriceModel.more_volatile:
            raise InputError(f"{type(job.model).__name__} has no more_volatile method. Add one.")
        factor = factor_of(scenario.volatility)
        job = job.at_prices(volatility=factor * job.lease.timeline.market.volatility)
        return replace(job, model=job.model.more_volatile(factor))


def _changes(jobs: Mapping[int, Job], unchanged: Valued) -> dict[int, Outcome]:
    """The jobs' values less that one's. A job that lost its kept policy on the way is left out."""
    numbers = list(jobs)
    found: dict[int, Outcome] = {}
    for place, valued in value_jobs([Wanted(job) for job in jobs.values()]):
        if isinstance(valued, InputError | NumericalError):
            found[numbers[place]] = valued
        elif isinstance(valued, GasjaxError):
            raise valued
        elif bool(valued.job.kept) == bool(unchanged.job.kept):
            gains = valued.evaluation.payoffs - unchanged.evaluation.payoffs
            found[numbers[place]] = Estimate.of(gains)
    return found
