"""The four stages of a valuation, one at a time, with pandas in and out."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from gasjax import limits
from gasjax.api.checks import check_count
from gasjax.api.own_rule import operate_by_rule
from gasjax.api.stage_results import (
    Hedge,
    Paths,
    Policy,
    Run,
    as_table,
    dates_of,
    fitting_paths,
    same_world,
)
from gasjax.case.build import job_of, with_numerics
from gasjax.case.case import Case
from gasjax.engine import pipeline
from gasjax.engine.job import Job
from gasjax.errors import InputError
from gasjax.market.foreign import Foreign
from gasjax.market.history import History
from gasjax.market.observed import PricePaths, observe
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import Executor, to_host
from gasjax.stages import hedge as hedging
from gasjax.stages import operate as operating
from gasjax.stages import simulate as simulating
from gasjax.stages.own_rule import Followed, Rule
from gasjax.stages.simulate import AnyPaths

NO_FUTURES = (
    "There are no futures prices, so the policy takes every move of spot for one that will pass. "
    "Its wealth may be half or twice what it would be with them."
)
EARLY = (
    "The policy has paper timing, so it deals at prices that a desk could not have had. Do not "
    "compare its wealth with that of traded timing."
)
OFF_CURVE, OFF_UNIT = 0.01, 5
"""Prices are questioned that start this share away from the curve, or stay this factor away."""


def simulate(
    case: Case,
    *,
    paths: int | None = None,
    seed: int | None = None,
    model: PriceModel | None = None,
    device: str | None = None,
) -> Paths:
    """Simulate spot and futures prices. They are the fresh paths that `value` has for that seed.

    Args:
        case: The lease, its market and its model.
        paths: How many. By default as many as value the case.
        seed: The seed of the random numbers, in place of the case's.
        model: A model in place of the case's: any `PriceModel`, or `Scenarios`.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.

    Returns:
        The paths, for `fit_policy` and `operate`, with their `spot` and `futures(day)`.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the paths do not fit on it.
    """
    case, asked = with_numerics(case, None, seed), {}
    if paths is not None:
        check_count("paths", paths, 1, limits.EVALUATION_PATHS)
        asked["fresh_paths"] = int(paths)
    job = job_of(case, model, Executor(case.numerics.precision, device), **asked)
    count = job.request.fresh_paths
    job.executor.require(count * job.path_bytes, "Ask for fewer paths.")
    draws = job.fresh_chunks(count, job.chunk_size(count))
    return Paths(
        case, job.recipe, job.executor.map(lambda d: job.run(simulating.simulate, d), draws)
    )


def fit_policy(
    case: Case,
    paths: Paths | int | None = None,
    *,
    seed: int | None = None,
    model: PriceModel | None = None,
    device: str | None = None,
) -> Policy:
    """Fit the operating policy by least-squares Monte Carlo, to keep and to run on other prices.

    Args:
        case: The lease, its market and its model.
        paths: Paths from `simulate`, of the same dates and market, whose model then counts. Or how
            many of the case's own to take. By default it is the policy that `value` fits.
        seed: The seed of the random numbers, in place of the case's.
        model: A model in place of the case's: any `PriceModel`, or `Scenarios`.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.

    Returns:
        The policy, for `operate`.

    Raises:
        InputError: The case or an argument is wrong, or the paths are of another market.
        DeviceError: The device is not there, or the job does not fit on it.
    """
    if isinstance(paths, Paths):
        if seed is not None or model is not None:
            raise InputError("paths: have their own seed and model. Leave out the other two.")
        under = {"model": paths.case.model, "numerics": paths.case.numerics}
        case = with_numerics(case, None, None).model_copy(update=under)
        job = _job_on(case, paths, device)
    elif isinstance(paths, pd.DataFrame | pd.Series | np.ndarray):
        raise InputError("paths: to fit on a table, give it as model=gasjax.Scenarios(table).")
    else:
        case = with_numerics(case, paths, seed)
        job = job_of(case, model, Executor(case.numerics.precision, device))
    given = paths if isinstance(paths, Paths) else None
    rule = pipeline.policy_of(job.executor, *job.placed, fitting_paths(job, given))
    return Policy(case, job.warnings, job.recipe, rule, given)


def operate(
    policy: Policy | Rule,
    paths: Paths | History | pd.DataFrame | pd.Series,
    futures: pd.DataFrame | None = None,
) -> Run | Followed:
    """Run a policy on prices. On each day it sees only the prices up to that day.

    Args:
        policy: From `fit_policy`. Or a function `rule(day, inventory, prices)` in `jax.numpy`,
            which gives each path's move from the days since the valuation date, the opening
            inventories and the day's `Prices`. The terms clip that move. It runs on `simulate`'s
            paths only.
        paths: Paths from `simulate`, of any model; a history; or a table of spot prices with a row
            for each day of flow from the valuation date on, and a column for each path.
        futures: With a table of spot, the curve that was known as each day's gas was dealt, with a
            row for each pair of day and month. Without it, the curve stays as it is today.

    Returns:
        The `cash`, `moves` and `inventory` by day and path, and each path's `wealth`. While JAX
        traces a rule, as under `grad`, they are its arrays and not pandas's tables.

    Raises:
        InputError: The prices do not cover the lease, or the policy's model cannot read them.
        NumericalError: The run gave no finite number.
    """
    if callable(policy) and futures is None:
        return operate_by_rule(policy, paths)
    _check("policy", policy, Policy, "fit_policy")
    assert isinstance(policy, Policy)
    job = policy._recipe.job()
    chunks, columns, notes = _seen_by(policy, job, paths, futures)
    ledgers = job.executor.map(lambda each: job.run(operating.operate, policy._rule, each), chunks)

    def table(name: str, scale: float = job.lease.working_gas) -> pd.DataFrame:
        daily = np.hstack(to_host([getattr(ledger, name) for ledger in ledgers]))
        return scale * as_table(daily, dates_of(job.lease), columns)

    closing = [(each, ledger.closing) for each, ledger in zip(chunks, ledgers, strict=True)]
    spot = table("spot", 1).add(
        job.lease.timeline.local(np.zeros(len(job.lease.terms.days))), axis=0
    )
    tables = spot, table("move"), table("closing"), table("cash")
    return Run(policy, policy.case, *tables, tuple(notes), closing)


def hedge(run: Run) -> Hedge:
    """Hedge a run with futures, as the policy's own model would. The first call fits the hedge.

    It deals every change in the position, so it pays far more bid-ask than tickets would.

    Args:
        run: From `operate`.

    Returns:
        The futures' `gains` and `fees` by day and path, hedged `wealth`, and `positions(day)`.

    Raises:
        InputError: The run had no futures prices.
        NumericalError: The hedge gave no finite number.
    """
    _check("run", run, Run, "operate")
    if NO_FUTURES in run.warnings:
        raise InputError("run: has no futures prices to hedge with. Give them to operate.")
    job = run._fitted._recipe.job()
    hedges = run._fitted._hedges
    found = job.executor.map(lambda each: job.run(hedging.hedge, hedges, *each), run._chunks)
    account = jax.tree.map(
        lambda *parts: np.concatenate(parts, -1)[:, hedging.PATHWISE], *to_host(found)
    )
    gains, fees = (as_table(daily, dates_of(job.lease), run.cash.columns) for daily in account)
    return Hedge(run, gains * job.lease.working_gas, fees * job.lease.working_gas)


def _job_on(case: Case, paths: Paths, device: str | None) -> Job:
    """The job of a lease under the model of the paths, which must have begun from its market."""
    check_count("The number of paths", len(paths), limits.MIN_PATHS, limits.FIT_PATHS)
    executor = Executor(case.numerics.precision, device) if device else paths._recipe.job().executor
    job = job_of(case, paths.model, executor, fresh_paths=len(paths))
    if not eqx.tree_equal(job.lease.timeline.market, paths._recipe.lease.timeline.market):
        raise InputError(
            "paths: are of other dates or prices than the case. Simulate them from this case."
        )
    return job


def _seen_by(
    policy: Policy, job: Job, paths: Any, futures: Any
) -> tuple[list[Any], pd.Index, list[str]]:
    """The prices in chunks as the policy's model sees them, the paths' names, and warnings."""
    timeline = job.lease.timeline

    def seen(chunks: list[PricePaths]) -> list[AnyPaths]:
        return [job.run(simulating.read_prices, each.padded(job.problem.market)) for each in chunks]

    early = [EARLY] * (not timeline.timing.day_ahead)
    paths = paths.to_frame() if isinstance(paths, pd.Series) else paths
    if isinstance(paths, pd.DataFrame):
        given = Foreign.of_tables(paths, futures, timeline).on(timeline)
        given = given._replace(spot=timeline.local(given.spot, -1))
        return seen([given]), paths.columns, [NO_FUTURES] * (futures is None) + _doubts(given, job)
    if futures is not None:
        raise InputError("futures: goes with a table of spot prices only. Leave it out.")
    if isinstance(paths, History):
        _check_hub(paths.hub.name, job)
        path, notes = observe(paths, timeline)
        return seen([path]), pd.Index(["history"]), [*notes, *early, *_doubts(path, job)]

    _check("paths", paths, Paths, "simulate")
    theirs = paths._recipe.job()
    columns = pd.RangeIndex(len(paths))
    notes = []
    fitted = policy._fitted_on
    if fitted and fitted.case.numerics.seed == paths.case.numerics.seed:
        notes.append(
            "The policy was fitted on these random numbers, which flatters it. Change the seed."
        )
    _check_hub(theirs.lease.timeline.hub.name, job)
    if paths.case.market.basis != policy.case.market.basis:
        raise InputError("paths: are of another basis than the policy's. Give their spot instead.")
    if same_world(job, theirs):
        return paths._chunks, columns, notes
    if theirs.lease.timeline.timing != timeline.timing:
        notes.append(
            f"The policy has {timeline.timing.name} timing, and the paths "
            f"{theirs.lease.timeline.timing.name}. Part of any difference comes from that."
        )
    prices = (paths._prices(chunk, paths._days) for chunk in paths._chunks)
    foreign = (Foreign.of_model(p.spot, p.forwards, theirs.lease.timeline) for p in prices)
    chunks = [each.on(timeline) for each in foreign]
    return seen(chunks), columns, notes + _doubts(chunks[0], job)


def _doubts(prices: PricePaths, job: Job) -> list[str]:
    """Warnings of prices that are not like those which the policy was fitted to."""
    curve, found = job.lease.timeline.market.curve, []
    if (apart := np.nanmax(abs(prices.forwards[0] / curve[:, None] - 1))) > OFF_CURVE:
        found.append(
            f"These futures start up to {apart:.0%} away from the curve that the policy was fitted "
            "to. It will trade and above all hedge worse than one that is fitted to theirs."
        )
    if not 1 / OFF_UNIT < (ratio := np.median(prices.spot) / np.median(curve)) < OFF_UNIT:
        found.append(f"Spot is typically {ratio:.3g} times the case's curve. Check its unit.")
    for day in job.lease.timeline.days[(prices.spot == 0).any(axis=1)][:1]:
        found.append(f"Spot is 0 on {day}, which is taken as free gas and not as a gap.")
    return found


def _check_hub(name: str, job: Job) -> None:
    if name != job.lease.timeline.hub.name:
        raise InputError(f"paths: are of {name}, and the policy of {job.lease.timeline.hub.name}.")


def _check(name: str, given: Any, kind: type, maker: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{name}: is a {type(given).__name__}. Make one with gasjax.{maker}.")
