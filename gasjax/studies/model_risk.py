"""How far the value moves among the models that fit the history alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gasjax.calibration.fit import float64_executor
from gasjax.calibration.settings import Settings
from gasjax.case.build import job_of, model_of, table_of
from gasjax.case.case import Case
from gasjax.engine.job import Job
from gasjax.engine.valuation import value_job
from gasjax.errors import InputError, NumericalError
from gasjax.market.history import History
from gasjax.market.observed import PricePaths, observe
from gasjax.runtime.executor import Executor
from gasjax.studies.backtest import past, refit
from gasjax.studies.ensemble import value_members
from gasjax.studies.members import Drawing, draw_members


@dataclass(frozen=True)
class Ensemble:
    table: pd.DataFrame
    """Row 0 is the estimate itself, and the others are the members."""
    draws: dict[str, int]
    kinds: pd.DataFrame | None
    job: Job
    warnings: tuple[str, ...]


def run_model_risk(
    case: Case,
    history: History,
    settings: Settings,
    drawing: Drawing,
    window: float,
    kinds: bool,
    executor: Executor,
    hedges: bool,
    tolerance: float | None,
) -> Ensemble:
    earlier = past(history, case, window)
    table_of(case).check_fit(earlier, settings)
    job_of(case)  # refuses a bad case before the long fit
    fitter = float64_executor(None)
    executor.tell("Calibrating")
    base, fit = refit(fitter, case, earlier, settings)
    members = draw_members(fitter, fit, table_of(base), drawing, case.numerics.seed)
    job = job_of(base, None, executor, hedges=False, tolerance=tolerance)
    path, notes = _path(history, job) if hedges else (None, [])
    if tolerance:
        # The members take the paths that the estimate needs.
        job, _, evaluation, _ = value_job(job)
        job = job.with_paths(job.paths, len(evaluation.payoffs))
        notes += evaluation.warnings
    # Each is opened as `value` would open it, so today's cash price moves its state too.
    models = [model_of(base.model_copy(update={"model": table})) for table in members.tables]
    results = value_members(job, models, path)

    failed = ~np.isfinite(results).all(axis=1)
    if failed[0] or failed[1:].all():
        raise NumericalError(
            "The simulation of the fitted model overflowed. Use float64 or, under the paper's "
            "models, lower max_persistence."
        )
    if failed.any():
        notes.append(
            f"Member(s) {', '.join(map(str, np.flatnonzero(failed)))} gave no number and are left "
            "out."
        )
    results[failed] = np.nan
    table = pd.DataFrame(results, columns=["value", "standard_error", "wealth_hedged"]).rename_axis(
        "member"
    )
    table = table.assign(failed=failed, **members.parameters).drop(
        columns=[] if path else ["wealth_hedged"]
    )
    across = _kinds(case, earlier, settings, fitter, job) if kinds else None
    if kinds and across is None:
        notes.append(f"The model {settings.kind} has no other forms, so `kinds` compares nothing.")
    executor.compile_seconds += fitter.compile_seconds
    return Ensemble(
        table,
        members.draws,
        across,
        job,
        (*job.warnings, *fit.warnings(), *members.warnings, *notes),
    )


def _path(history: History, job: Job) -> tuple[PricePaths | None, list[str]]:
    try:
        path, notes = observe(history, job.lease.timeline)
    except InputError as error:
        return None, [f"There is no π2. {error}"]
    quoted = path.forwards[0, :, 0] / job.lease.timeline.market.curve - 1
    if np.nanmax(abs(quoted)) > 0.02:
        return None, ["There is no π2: the case's curve is not the history's of market.date."]
    return path, notes


def _kinds(
    case: Case, history: History, settings: Settings, fitter: Executor, base: Job
) -> pd.DataFrame | None:
    """The value under each other form of the model."""
    rivals = list(table_of(case).rivals(settings))
    rows = []
    for done, (labels, model, chosen) in enumerate(rivals):
        base.executor.tell("Comparing kinds of model", done / len(rivals))
        rival, _ = refit(fitter, case.model_copy(update={"model": model}), history, chosen)
        job = job_of(rival, None, base.executor, hedges=False)
        value = value_job(job.with_paths(base.paths, base.request.fresh_paths)).evaluation.value
        rows.append(labels | {"value": value.mean, "standard_error": value.error})
    return pd.DataFrame(rows).set_index(list(rivals[0][0])) if rows else None
