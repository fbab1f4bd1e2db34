"""Sweeps, and the value as a pure JAX function."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array, Float

from gasjax.api.valuing import run_of
from gasjax.case.build import job_of, with_numerics
from gasjax.case.case import Case
from gasjax.errors import InputError
from gasjax.lsmc import engine, programs
from gasjax.models.base import PriceModel
from gasjax.plans.exact import best_schedule
from gasjax.report.sweep import Sweep
from gasjax.runtime.runner import Progress, cast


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
    """
    case = with_numerics(case, paths, seed)
    job, precision = job_of(case, model), case.numerics.precision
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError(
            'numerics.precision: "float64" needs `with jax.enable_x64():` around this call and '
            "each use."
        )
    problem, sources, unit = (
        job.lease.problem,
        (job.fitting(), job.fresh(job.fresh_paths)),
        job.lease.unit,
    )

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
            return unit * programs.estimate(*placed((model, moved, *sources)))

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
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Value the case at each setting of a key, such as `storage.capacity` or `spot.a2`."""
    case, settings = with_numerics(case, paths, seed), list(values)
    if not settings:
        raise InputError("values: is empty. Give at least one setting.")
    jobs = [job_of(case.replace({full_key(key): setting}), None, device) for setting in settings]
    rows, first = [], None
    for done, job in enumerate(jobs):
        job.runner = jobs[0].runner
        if progress:
            progress(f"Sweeping {key}", done / len(jobs))
        evaluation = engine.evaluate(job, engine.fit(job, hedged=False))
        first = evaluation.payoffs if first is None else first
        count = min(len(first), len(evaluation.payoffs))
        error = engine.Estimate.of(evaluation.payoffs[:count] - first[:count]).error
        change = evaluation.value.mean - first.mean()
        rows.append((*evaluation.value, best_schedule(job.lease).cash.sum(), change, error))
    columns = ["value", "standard_error", "intrinsic", "change", "change_error"]
    return Sweep(
        title=case.title,
        run=run_of(jobs[0]),
        warnings=tuple(dict.fromkeys(warning for job in jobs for warning in job.warnings)),
        table=pd.DataFrame(rows, pd.Index(settings, name=key, tupleize_cols=False), columns),
    )
