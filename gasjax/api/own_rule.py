"""`operate` for a rule that a user has written."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from gasjax.api.stage_results import Paths, Run, as_table, dates_of
from gasjax.engine.evaluation import OVERRUN
from gasjax.errors import InputError, NumericalError
from gasjax.models.base import PriceModel
from gasjax.stages.own_rule import Followed, Rule, follow_rule
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation

UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def operate_by_rule(rule: Rule, paths: Any) -> Run | Followed:
    """What a rule does on simulated paths: as tables, or as JAX's arrays while JAX traces it."""
    if not isinstance(paths, Paths):
        raise InputError(
            f"paths: is a {type(paths).__name__}. A rule of your own needs the terms that come "
            "with gasjax.simulate. For given prices, pass that model=gasjax.Scenarios(table)."
        )
    job = paths._recipe.job()
    lease = job.lease
    # A function is compiled anew each time, since what it reads from around it may have changed.
    program = rule if isinstance(rule, eqx.Module) else functools.partial(rule)
    shape = len(lease.terms.days), len(lease.contracts)
    try:
        with jax.enable_x64(job.executor.precision == "float64"):
            working_gas = np.asarray(lease.working_gas, job.executor.precision)
            found = _followed(*job.placed, program, paths._chunks, len(paths), working_gas, shape)
    except UNTRACEABLE as error:
        raise InputError(
            "policy: the day, the inventory and the prices come to the rule as JAX's arrays. Write "
            "it with jax.numpy: jnp.where in place of `if`, and jnp.asarray(table)[day]."
        ) from error
    if isinstance(found.cash, jax.core.Tracer):
        return found

    *daily, overrun = jax.device_get(found)
    if not all(np.isfinite(table).all() for table in daily):
        raise NumericalError("The rule or the model gave a NaN. Check the rule on the first day.")
    warnings = (
        f"On some paths the rule left no way to keep to storage.limits, and broke one by up to "
        f"{overrun * lease.working_gas:,.4g}. Its wealth is too high there.",
    ) * bool(overrun > OVERRUN)
    columns = pd.RangeIndex(len(paths))
    spot, moves, inventory, cash = (as_table(table, dates_of(lease), columns) for table in daily)
    return Run(rule, paths.case, spot, moves, inventory, cash, warnings, _chunks=[])


@eqx.filter_jit
def _followed(
    model: PriceModel,
    problem: Problem,
    rule: Rule,
    chunks: list[Simulation],
    count: int,
    working_gas: np.ndarray,
    shape: tuple[int, int],
) -> Followed:
    by_path = jax.tree.map(lambda *parts: jnp.concatenate(parts, -1), *(c[1:] for c in chunks))
    paths = Simulation(chunks[0].days, *by_path).first(count)
    with jax.default_matmul_precision("highest"):
        return follow_rule(model, problem, rule, paths, working_gas, shape)
