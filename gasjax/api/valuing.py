"""Value, intrinsic and rolling intrinsic."""

import functools
import time
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import pandas as pd

from gasjax.api.checks import check_count, effort_of
from gasjax.api.stage_results import Policy
from gasjax.api.terms import by_term
from gasjax.case.build import doubt_of, job_of, lease_of, table_of, with_numerics
from gasjax.case.case import Case
from gasjax.contract.lease import Lease
from gasjax.engine.bumps import doubtful_parameters, is_users
from gasjax.engine.estimate import Estimate
from gasjax.engine.gamma import gamma_of
from gasjax.engine.job import Job
from gasjax.engine.kept import Kept
from gasjax.engine.operation import Operation, operation_of
from gasjax.engine.outlook import Doubt
from gasjax.engine.stack import Wanted
from gasjax.engine.valuation import Valued, all_greeks, value_job
from gasjax.errors import InputError
from gasjax.models.base import PriceModel
from gasjax.plans.exact import Schedule, intrinsic_plan, locked_in
from gasjax.plans.rolling import lay_out_rolling, rolling_gains, simulated
from gasjax.plans.rolling_cash import lay_out_with_cash, simulated_with_cash
from gasjax.report.bid import Bid
from gasjax.report.html import number
from gasjax.report.intrinsic import Intrinsic, RollingIntrinsic
from gasjax.report.result import RunInfo
from gasjax.report.valuation import Valuation
from gasjax.runtime.executor import Executor, Progress
from gasjax.stages.hedge import ONE_HEDGE

GUARD_SHARE = 1e-3
GRID_ERROR = 1e-3
"""About the most by which the default grid lowers a bound. docs/accuracy.md has the evidence."""
WIDE_GAP = 0.02
LEAST_DRIFT = 0.005
"""A smaller drift in the futures, as a share of their price, is not warned of."""
BET_OF_EXTRINSIC, BET_OF_VALUE = 0.05, 0.005
"""A bet against the curve is warned of where it is over both of these shares."""


class Extras(NamedTuple):
    """What a valuation is asked for beyond the value and the hedge."""

    upper_bound: bool = False
    greeks: bool = False
    gamma: bool = False

    def wanted(self, job: Job) -> Wanted:
        """The work that gives them. It refuses derivatives where there can be none."""
        if (self.greeks or self.gamma) and not job.model.starts_from_market:
            raise InputError(
                f"{type(job.model).__name__}: given paths have no derivatives. Leave out "
                f"{'greeks' if self.greeks else 'gamma'}, or give a model."
            )
        return Wanted(job, all_greeks(job) if self.greeks else None, self.upper_bound)


def run_of(job: Job) -> RunInfo:
    run = RunInfo.of(job.executor, job.request.seed, job.paths, job.lease.timeline.timing.name)
    return replace(run, tolerance=job.request.tolerance).at(job.lease.timeline.hub)


def intrinsic(case: Case) -> Intrinsic:
    """The exact value of the best plan on today's curve. It needs no model and no device.

    Args:
        case: The lease and its market.

    Returns:
        `intrinsic` in the case's money, `positions` by month in its volume, `monthly`, and the
        daily `schedule`.

    Raises:
        InputError: The curve does not cover the lease.
        InfeasibleError: No schedule meets the terms.
    """
    case, began = with_numerics(case, None, None), time.perf_counter()
    lease = lease_of(case)
    schedule = intrinsic_plan(lease)
    plan = _plan_fields(case, lease, schedule) | {"schedule": schedule.table(lease)}
    run = RunInfo(seconds={"compile": 0.0, "run": time.perf_counter() - began})
    warnings = (*case.origin.notes, *lease.warnings, *lease.timeline.assumed, *_cut_short(schedule))
    return Intrinsic(**plan, run=run.at(lease.timeline.hub), warnings=warnings)


def _cut_short(plan: Schedule) -> list[str]:
    if not plan.doubt:
        return []
    return [
        "The search for the best plan under storage.limits was cut short. The intrinsic plan meets "
        f"every term, but another may be worth up to {plan.doubt:,.4g} more."
    ]


def _plan_fields(case: Case, lease: Lease, plan: Schedule) -> dict[str, Any]:
    """What every result says of its case and of the best plan on today's curve."""
    amounts = {"intrinsic": float(plan.cash.sum()), "shape": plan.shape}
    return {"title": case.title, "case": case, "_bid": Bid.of(case, lease)} | amounts


def rolling_intrinsic(
    case: Case,
    *,
    every: int | None = None,
    cash: bool = False,
    bid_ask: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> RollingIntrinsic:
    """Intrinsic value, and the gains from moving to the new best plan as simulated curves change.

    Args:
        case: The lease, its market and its model.
        every: Calendar days between rebalancings: 7 by default, or 1 with `cash`.
        cash: Also deal each day's gas at its cash price, and the balance of the month.
        bid_ask: The full spread, in money for a unit of gas, in place of the case's.
        model: A model in place of the case's.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        What `intrinsic` does, with `rolling_intrinsic`, its `standard_error`, each path's `wealth`
        and the mean number of `trades`.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    every = (1 if cash else 7) if every is None else every
    check_count("every", every, 1, 3660)
    case = with_numerics(case, paths, seed)
    case = case if bid_ask is None else case.replace({"market.bid_ask": bid_ask})
    job = job_of(case, model, Executor(case.numerics.precision, device, progress))
    if not job.model.moves_forwards:
        name = type(model).__name__
        raise InputError(
            f"{name}: rolling intrinsic trades forwards, and there are none. Give them."
        )
    schedule = intrinsic_plan(job.lease)
    lay_out, program = (
        (lay_out_with_cash, simulated_with_cash) if cash else (lay_out_rolling, simulated)
    )
    gains, trades = rolling_gains(job, lay_out(job.lease, schedule, int(every)), program)
    wealth = schedule.cash.sum() + gains
    estimate = Estimate.of(wealth)
    return RollingIntrinsic(
        **_plan_fields(case, job.lease, schedule),
        run=run_of(job),
        warnings=job.warnings,
        schedule=schedule.table(job.lease),
        rolling_intrinsic=estimate.mean,
        standard_error=estimate.error,
        wealth=pd.Series(wealth, name="rolling intrinsic").rename_axis("path"),
        every=int(every),
        cash=bool(cash),
        trades=float(trades.mean()),
    )


def value(
    case: Case,
    *,
    upper_bound: bool = False,
    greeks: bool = False,
    gamma: bool = False,
    hedges: bool = True,
    policy: Policy | Valuation | None = None,
    tolerance: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Valuation:
    """Fit the operating policy and the hedges on one set of paths, and measure them on another.

    Args:
        case: The lease, its market and its model.
        upper_bound: Also bound the value from above.
        greeks: Also take the derivatives in each price, parameter, cost and term.
        gamma: Also take the second derivatives in the months' prices. It takes several times as
            long.
        hedges: Fit and run the futures hedge, which is about a third of the work.
        policy: One from `fit_policy`, or an earlier result of this lease, whose policy is kept for
            these prices and this day. If they are too far from its own, a warning says so, and a
            new one is fitted.
        tolerance: The most standard error, as a fraction of the value, such as 0.001. Unless the
            paths are given, it also chooses how many fit the policy.
        model: A model in place of the case's: any `PriceModel`, or `Scenarios`.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        The value in the case's money, today's decision, the hedge, and their distributions.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    effort, case = effort_of(hedges, tolerance), with_numerics(case, paths, seed)
    job = job_of(case, model, Executor(case.numerics.precision, device, progress), **effort)
    shows_all = model is None and table_of(case).from_paper
    if job.model.starts_from_market and not shows_all:  # the others can wait until they are read
        job = job.asking(which_hedges=ONE_HEDGE)
    job = job.keeping(_to_keep(policy))
    return valuation(case, job, Extras(upper_bound, greeks, gamma), cases_model=model is None)


def _to_keep(policy: Policy | Valuation | None) -> Kept | None:
    if policy is None:
        return None
    if not isinstance(policy, Policy | Valuation):
        raise InputError(
            f"policy: is a {type(policy).__name__}. Give one from gasjax.fit_policy, or a result "
            "of gasjax.value. A rule of your own goes to gasjax.operate."
        )
    recipe = policy._recipe
    if recipe is None or not recipe.model.starts_from_market:
        raise InputError("policy: was fitted on given paths, which hold for no other prices.")
    rule = policy._rule if isinstance(policy, Policy) else policy._policy
    return recipe.kept or Kept(recipe.lease, recipe.model, rule)


def valuation(case: Case, job: Job, extras: Extras, cases_model: bool) -> Valuation:
    """The result of a case's job. `cases_model` is false if it has another model."""
    schedule = functools.cache(functools.partial(intrinsic_plan, job.lease))
    valued = value_job(*extras.wanted(job), meanwhile=schedule)
    return valuation_of(case, valued, extras, cases_model, schedule())


def valuation_of(
    case: Case,
    valued: Valued,
    extras: Extras,
    cases_model: bool = True,
    schedule: Schedule | None = None,
) -> Valuation:
    """The result of a job that has been valued. `schedule` is its intrinsic plan, if known."""
    job, evaluation = valued.job, valued.evaluation
    schedule = schedule or intrinsic_plan(job.lease)
    operation = operation_of(valued, case.dealing, case.contract.fixed_cost)
    # Given paths may be large, and no other spot can be tried on them.
    reopens = job.model.starts_from_market
    withheld = doubtful_parameters(valued) if extras.greeks and is_users(job.model) else {}
    result = Valuation(
        **_plan_fields(case, job.lease, schedule),
        _bound=valued.upper_bound() if extras.upper_bound else None,
        _greeks=valued.sensitivities() if extras.greeks else None,
        _withheld=tuple(name for leaf in withheld for name in leaf.names),
        _terms=by_term(case, valued) if extras.greeks else None,
        _gamma=gamma_of(job) if extras.gamma else None,
        run=run_of(job),
        warnings=(),
        value=evaluation.value.mean,
        standard_error=evaluation.value.error,
        locked_in=locked_in(job.lease, schedule, operation.dealing),
        _operation=operation,
        _schedule=schedule,
        _doubt=doubt_of(case) if cases_model or _of_its_kind(case, job.model) else Doubt(),
        _given_model=None if cases_model else type(job.model).__name__,
        _recipe=job.recipe if reopens else None,
        _rule=jax.device_get(valued.strategy.policy) if reopens else None,
    )
    doubts = [*_doubts(result, job, operation), *withheld.values()]
    return replace(
        result, warnings=(*job.warnings, *evaluation.warnings, *doubts, *_cut_short(schedule))
    )


def _of_its_kind(case: Case, model: PriceModel) -> bool:
    """Whether a model is of the case's kind. The widening of a range is that kind's alone."""
    return bool(case.model and case.model.keys_of(model))


def _doubts(result: Valuation, job: Job, operation: Operation) -> list[str]:
    """What a reader should know before trusting the value."""
    found = [
        f"The model's {name.replace('_', ' ')} binds on {share:.2%} of simulated days."
        for name, share in result.guards.items()
        if share > GUARD_SHARE
    ]
    if job.objection:
        found.append(f"The policy was fitted again, since {job.objection}.")
    bet = operation.summaries.off_curve
    material = max(BET_OF_EXTRINSIC * abs(result.extrinsic), BET_OF_VALUE * abs(result.value))
    if abs(bet.mean) > material + 4 * bet.error:
        month, excess = operation.summaries.furthest_off_curve
        remedy = " model.match_curve = true removes the difference." if job.model.nearby else ""
        found.append(
            f"Mean spot is not the curve: they differ by up to {excess:+.1%}, in {month}. "
            f"{number(bet.mean, 100 * abs(bet.mean))} of the value is a bet on that.{remedy}"
        )
    drift = operation.summaries.drift
    if abs(drift.mean) > LEAST_DRIFT + 5 * drift.error:
        found.append(
            f"The model's futures are no martingales: by the lease's end their mean has moved by "
            f"{drift.mean:+.1%}. The value has a bet on that in it, which off_curve does not show."
        )
    if result.extrinsic < -4 * result.standard_error - 1e-3 * abs(result.intrinsic) - 1e-9:
        found.append(
            "The value is below intrinsic. Either mean spot is not the curve, or the policy needs "
            "more numerics.paths or numerics.levels."
        )
    if job.request.hedges:
        found += operation.dealing.doubts(job.lease.timeline.market.curve)
    if result.lock_in:
        hedged = result.net_value + result.fixed_cost
        net, locked = (number(x, abs(result.value)) for x in (hedged, result.locked_in))
        found.append(
            f"After the cost of hedging, the value of {net} is below the {locked} that locking in "
            "the intrinsic plan nets. Lock that in instead. `gasjax intrinsic` gives its futures, "
            "and its value before their bid-ask."
        )
    if result.upper_bound is not None and not job.lease.for_bound.exact:
        found.append(
            "Inventory is interpolated between levels, so the upper bound is approximate. It may "
            f"be too low by about {GRID_ERROR:.1%}. More numerics.levels make that less."
        )
    if (result.gap or 0) > WIDE_GAP and job.lease.totals and job.lease.totals.slots > 1:
        found.append(
            "The upper bound keeps to only one of storage.limits at a time, so with several it can "
            "be well above what any policy earns."
        )
    return found
