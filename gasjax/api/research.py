"""Sweeps, and the value as a pure JAX function."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from gasjax.api.checks import effort_of
from gasjax.api.valuing import run_of
from gasjax.case.build import job_of, with_model, with_numerics
from gasjax.case.case import Case
from gasjax.engine.estimate import Estimate
from gasjax.engine.pipeline import differentiable_value
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import GasjaxError, InputError
from gasjax.models.base import PriceModel
from gasjax.plans.exact import best_schedule
from gasjax.report.sweep import Sweep
from gasjax.runtime.executor import Executor, Progress, cast
from gasjax.stages.problem import pad_problem


class ValueFunction(NamedTuple):
    """`function(model, curve)` is the value. The rest are the case's own arguments for it."""

    function: Callable[[PriceModel, Float[Array, " month"]], Float[Array, ""]]
    model: PriceModel
    curve: Float[Array, " month"]
    months: pd.PeriodIndex


def value_function(
    case: Case,
    *,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> ValueFunction:
    """The value as a pure function of a model and a curve, for JAX's `jit`, `grad` and `vmap`.

    Each call fits its own policy, on the same random numbers. It computes in the case's precision,
    and float64 needs JAX's `enable_x64` around every use.

    Args:
        case: The lease, its market and its model.
        model: A model in place of the case's.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.

    Returns:
        `function`, whose result is in the case's money; the case's own `model` and `curve` to call
        it with; and the `months` of that curve.

    Raises:
        InputError: The case is wrong, or is float64 while JAX is not.
    """
    case = with_numerics(case, paths, seed)
    job, precision = job_of(case, model), case.numerics.precision
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError(
            'numerics.precision: "float64" needs `with jax.enable_x64():` around this call and '
            "each use."
        )
    problem = pad_problem(job.lease, job.executor.tuning, shared=False, market_too=False)
    problem = replace(problem, blocks=replace(problem.blocks, used=problem.blocks.days))
    draws = job.fitting(), job.fresh(job.request.fresh_paths)

    def placed(tree: Any) -> Any:
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, cast(tree, precision)
        )

    def function(model: PriceModel, curve: Float[Array, " month"]) -> Float[Array, ""]:
        if jnp.shape(curve) != problem.market.curve.shape:
            raise InputError(
                f"curve: has shape {jnp.shape(curve)}. Give {len(problem.market.curve)} prices."
            )
        moved = eqx.tree_at(lambda p: p.market.curve, problem, jnp.asarray(curve, precision))
        with jax.default_matmul_precision("highest"):
            return job.lease.working_gas * differentiable_value(
                *placed((job.on_calendar(model), moved, *draws))
            )

    return ValueFunction(
        function, placed(job.model), placed(problem.market.curve), job.lease.contracts
    )


def full_key(key: str) -> str:
    """`spot.a2` as `model.spot.a2`, and `volatility[0]` as `model.volatility.0`."""
    key = re.sub(r"\[(\d+)\]", r".\1", key)
    return key if key.split(".")[0] in Case.model_fields else f"model.{key}"


def sweep(
    case: Case,
    key: str,
    values: Iterable[Any],
    *,
    hedges: bool = False,
    tolerance: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Value the case at each setting of one key, on common random numbers.

    Args:
        case: The lease, its market and its model.
        key: Such as `storage.capacity`, or a model's parameter such as `spot.a2`.
        values: Its settings.
        hedges: Also give the standard deviation of hedged profit.
        tolerance: As in `value`. All settings fit on the paths that the first one needs.
        model: A model in place of the case's. Its fields, such as `speed`, are keys too.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        A `table` of the value, its error, intrinsic value, and the change from the first setting
        with that change's own error.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    effort = effort_of(hedges, tolerance)
    case = with_model(with_numerics(case, paths, seed), model)
    settings = list(values)
    if not settings:
        raise InputError("values: is empty. Give at least one setting.")
    executor = Executor(case.numerics.precision, device)
    cases = [case.replace({full_key(key): setting}) for setting in settings]
    jobs = [job_of(each, None, executor, **effort) for each in cases]
    stage, outcomes = f"Sweeping {key}", {}
    if progress:
        progress(stage, 0)
    if tolerance and jobs[0].request.paths_open:
        first = value_job(jobs[0])
        outcomes[0] = _Setting.of(first)
        jobs = [job.with_paths(first.job.paths, len(first.evaluation.payoffs)) for job in jobs]
    done = len(outcomes)
    for number, valued in value_jobs([Wanted(job) for job in jobs[done:]]):
        if isinstance(valued, GasjaxError):
            raise valued
        outcomes[done + number] = _Setting.of(valued)
        if progress:
            progress(stage, len(outcomes) / len(jobs))
    ordered = [outcomes[number] for number in range(len(jobs))]
    rows = [each.row(ordered[0]) for each in ordered]
    return Sweep(
        title=case.title,
        case=case,
        run=run_of(jobs[0]),
        warnings=tuple(dict.fromkeys(note for each in ordered for note in each.warnings)),
        table=pd.DataFrame(rows, pd.Index(settings, name=key, tupleize_cols=False)),
    )


class _Setting(NamedTuple):
    """What a sweep keeps of one valuation."""

    payoffs: Float[np.ndarray, " path"]
    intrinsic: float
    hedged: dict[str, float]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, valued: Valued) -> "_Setting":
        job, _, evaluation, _ = valued
        wealth = evaluation.wealth.get("pathwise")
        hedged = {} if wealth is None else {"std_hedged": wealth.std(ddof=1)}
        warnings = *job.warnings, *evaluation.warnings
        return cls(evaluation.payoffs, best_schedule(job.lease).cash.sum(), hedged, warnings)

    def row(self, first: "_Setting") -> dict[str, float]:
        count = min(len(first.payoffs), len(self.payoffs))
        value = Estimate.of(self.payoffs)
        change = Estimate.of(self.payoffs[:count] - first.payoffs[:count])
        row = {"value": value.mean, "standard_error": value.error, "intrinsic": self.intrinsic}
        return row | {"change": change.mean, "change_error": change.error} | self.hedged
