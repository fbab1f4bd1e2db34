"""Sweeps: the value at each setting of one key or two."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.api.checks import effort_of
from gasjax.api.valuing import run_of
from gasjax.case.build import job_of, with_model, with_numerics
from gasjax.case.case import Case
from gasjax.engine.estimate import Estimate
from gasjax.engine.job import Job
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.valuation import Valued, option_fit, value_job
from gasjax.errors import GasjaxError, InputError
from gasjax.models.base import PriceModel
from gasjax.plans.exact import best_schedule
from gasjax.report.sweep import Sweep
from gasjax.runtime.executor import Executor, Progress

OVERRIDDEN = 0.01
"""Implied volatilities that undo a larger change than this share in the model's own are told of."""


def full_key(key: str) -> str:
    """`spot.a2` as `model.spot.a2`, and `volatility[0]` as `model.volatility.0`."""
    key = re.sub(r"\[(\d+)\]", r".\1", key)
    return key if key.split(".")[0] in Case.model_fields else f"model.{key}"


def sweep(
    case: Case,
    key: str | Sequence[str],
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
    """Value the case at each setting of one key or two, on common random numbers.

    Args:
        case: The lease, its market and its model.
        key: Such as `storage.capacity`, or a model's parameter such as `spot.a2`. Or a pair of
            keys.
        values: Its settings. For two keys, a pair of lists, of which every combination is valued.
        hedges: Also give the standard deviation of hedged profit.
        tolerance: As in `value`. All settings fit on the paths that the first one needs.
        model: A model in place of the case's. Its fields, such as `speed`, are keys too.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        A `table` of the value, its error, intrinsic value, and the change from the first setting
        with that change's own error. With two keys, `table["value"].unstack()` is the surface.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    effort = effort_of(hedges, tolerance)
    case = with_model(with_numerics(case, paths, seed), model)
    settings, index = _settings(key, values)
    keys = [full_key(str(name)) for name in index.names]
    executor = Executor(case.numerics.precision, device)
    cases = [case.replace(dict(zip(keys, setting, strict=True))) for setting in settings]
    jobs = [job_of(each, None, executor, **effort) for each in cases]
    stage, outcomes = f"Sweeping {' and '.join(map(str, index.names))}", {}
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
    warnings = [note for each in ordered for note in each.warnings]
    if any(each.startswith("model.") for each in keys):
        warnings += _overridden(jobs)
    return Sweep(
        title=case.title,
        case=case,
        run=run_of(jobs[0]),
        warnings=tuple(dict.fromkeys(warnings)),
        table=pd.DataFrame(rows, index),
    )


def _settings(key: str | Sequence[str], values: Iterable[Any]) -> tuple[list[tuple], pd.Index]:
    """Every combination of settings in order, and the same as the index of a table."""
    given = list(values)
    if isinstance(key, str):
        settings = [(setting,) for setting in given]
        index = pd.Index(given, name=key, tupleize_cols=False)
    elif len(key) != 2 or key[0] == key[1]:
        raise InputError(f"key: is {key!r:.60}. Give one key, or a pair of different ones.")
    elif len(given) != 2 or any(isinstance(g, str) or not isinstance(g, Iterable) for g in given):
        raise InputError("values: give a list of settings for each of the two keys.")
    else:
        settings = list(itertools.product(*given))
        labels = [tuple(x if np.isscalar(x) else str(x) for x in pair) for pair in settings]
        index = pd.MultiIndex.from_tuples(labels, names=key)
        if index.has_duplicates:
            raise InputError("values: has a setting twice. Give each once.")
    if not settings:
        raise InputError("values: is empty. Give at least one setting.")
    return settings, index


def _overridden(jobs: list[Job]) -> list[str]:
    """A warning if the settings change volatilities that the options then set back."""
    if not all(job.lease.timeline.market.option_years.any() for job in jobs):
        return []
    own = pd.concat([option_fit(job)["historical"] for job in jobs], axis=1)
    if (own.max(axis=1) <= (1 + OVERRIDDEN) * own.min(axis=1)).all():
        return []
    return [
        "The settings change the futures' volatility, but market.volatilities set it back, so the "
        "table shows only a small part of the effect. Sweep market.volatilities, or remove them."
    ]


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
