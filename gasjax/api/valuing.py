"""Value, intrinsic and rolling intrinsic."""

import time
from dataclasses import replace

import pandas as pd

from gasjax.api.checks import check_count, check_number
from gasjax.case.build import job_of, lease_of, with_numerics
from gasjax.case.case import Case
from gasjax.errors import InputError
from gasjax.lsmc import engine
from gasjax.lsmc.operation import Operation
from gasjax.lsmc.triggers import todays_triggers
from gasjax.models.base import PriceModel
from gasjax.models.scenarios import Scenarios
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import rolling_gains
from gasjax.report.html import number
from gasjax.report.intrinsic import Intrinsic, RollingIntrinsic
from gasjax.report.result import Run
from gasjax.report.valuation import Valuation
from gasjax.runtime.runner import Progress
from gasjax.simulation.job import Job, to_host

GUARD_SHARE = 1e-3
BET_OF_EXTRINSIC, BET_OF_VALUE = 0.05, 0.005
"""A bet against the curve is warned of where it is over both of these shares."""


def run_of(job: Job) -> Run:
    return Run.of(job.runner, job.seed, job.paths, job.lease.timeline.timing.name)


def intrinsic(case: Case) -> Intrinsic:
    """The exact value of the best plan on today's curve. It needs no model and no device."""
    case, began = with_numerics(case, None, None), time.perf_counter()
    lease = lease_of(case)
    schedule = best_schedule(lease)
    return Intrinsic(
        title=case.title,
        run=Run(seconds={"compile": 0.0, "run": time.perf_counter() - began}),
        warnings=(*case.origin.notes, *lease.warnings),
        intrinsic=float(schedule.cash.sum()),
        schedule=schedule.table(lease),
    )


def rolling_intrinsic(
    case: Case,
    *,
    every: int = 7,
    bid_ask: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> RollingIntrinsic:
    """Intrinsic, and the gains from moving to the new best plan each `every` days.

    `bid_ask` replaces the case's.
    """
    check_count("every", every, 1, 3660)
    case = with_numerics(case, paths, seed)
    case = case if bid_ask is None else case.replace({"market.bid_ask": bid_ask})
    if isinstance(model, Scenarios) and model.forwards is None:
        raise InputError(
            "Scenarios: rolling intrinsic trades forwards, and there are none. Give them."
        )
    job = job_of(case, model, device, progress)
    schedule = best_schedule(job.lease)
    gains, trades = rolling_gains(job, schedule, int(every))
    wealth = schedule.cash.sum() + gains
    estimate = engine.Estimate.of(wealth)
    return RollingIntrinsic(
        title=case.title,
        run=run_of(job),
        warnings=job.warnings,
        intrinsic=float(schedule.cash.sum()),
        schedule=schedule.table(job.lease),
        rolling_intrinsic=estimate.mean,
        standard_error=estimate.error,
        wealth=pd.Series(wealth, name="rolling intrinsic").rename_axis("path"),
        every=int(every),
        trades=float(trades.mean()),
    )


def value(
    case: Case,
    *,
    upper_bound: bool = False,
    greeks: bool = False,
    tolerance: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Valuation:
    """Fit the operating policy and the hedges on one set of paths, and measure them on another.

    `tolerance` adds fresh paths until the standard error is that fraction of the value. `model`,
    `paths` and `seed` replace the case's. `progress` is told each stage and the share of it done.
    """
    if tolerance is not None:
        check_number("tolerance", tolerance, 0, 1, "a fraction of the value, such as 0.001")
    if greeks and isinstance(model, Scenarios):
        raise InputError(
            "Scenarios: given paths have no derivatives. Leave out greeks, or give a model."
        )
    case = with_numerics(case, paths, seed)
    job = job_of(case, model, device, progress)
    return value_job(job, case.title, upper_bound, greeks, tolerance)


def value_job(
    job: Job, title: str, upper_bound: bool, greeks: bool, tolerance: float | None
) -> Valuation:
    schedule = best_schedule(job.lease)
    strategy = engine.fit(job)
    evaluation = engine.evaluate(job, strategy, tolerance)
    average = to_host(strategy.policy.average).astype(float)
    triggers = todays_triggers(job, strategy.policy, float(evaluation.sample.spot[0, 0]))
    operation = Operation(job.lease, evaluation, average, triggers)
    result = Valuation(
        title=title,
        _bound=engine.upper_bound(job, strategy, evaluation) if upper_bound else None,
        _greeks=engine.sensitivities(job, strategy, len(evaluation.payoffs)) if greeks else None,
        run=run_of(job),
        warnings=(),
        value=evaluation.value.mean,
        standard_error=evaluation.value.error,
        intrinsic=float(schedule.cash.sum()),
        _operation=operation,
        _schedule=schedule,
    )
    doubts = _doubts(result, job, operation.off_curve)
    return replace(result, warnings=(*job.warnings, *evaluation.warnings, *doubts))


def _doubts(result: Valuation, job: Job, bet: engine.Estimate) -> list[str]:
    """What a reader should know before trusting the value."""
    found = [
        f"The model's {name.replace('_', ' ')} binds on {share:.2%} of simulated days."
        for name, share in result.guards.items()
        if share > GUARD_SHARE
    ]
    material = max(BET_OF_EXTRINSIC * abs(result.extrinsic), BET_OF_VALUE * abs(result.value))
    if abs(bet.mean) > material + 4 * bet.error:
        excess = result.monthly["mean_spot"] / result.monthly["curve"] - 1
        month = excess.abs().idxmax()
        remedy = " model.match_curve = true removes the difference." if job.model.nearby else ""
        found.append(
            f"Mean spot is not the curve: they differ by up to {excess[month]:+.1%}, in {month}. "
            f"{number(bet.mean, 100 * abs(bet.mean))} of the value is a bet on that.{remedy}"
        )
    if result.extrinsic < -4 * result.standard_error - 1e-3 * abs(result.intrinsic) - 1e-9:
        found.append(
            "The value is below intrinsic. Either mean spot is not the curve, or the policy needs "
            "more numerics.paths or numerics.levels."
        )
    if result.upper_bound is not None and not job.lease.problem.grid.exact:
        found.append("Inventory is interpolated between levels, so the upper bound is approximate.")
    return found
