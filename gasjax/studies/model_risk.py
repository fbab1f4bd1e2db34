"""How far the value moves among the models that fit the history alike."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gasjax.calibration.fit import check_history, fit_model, float64_runner
from gasjax.calibration.settings import Settings
from gasjax.case.build import build_model, job_of
from gasjax.case.case import Case
from gasjax.errors import InputError, NumericalError
from gasjax.market.history import History
from gasjax.runtime import Progress, Runner
from gasjax.studies.backtest import joint_table, past, with_fit
from gasjax.studies.ensemble import value_members
from gasjax.studies.members import Drawing, draw_members
from gasjax.studies.observed import Path, observe
from gasjax.valuation import engine
from gasjax.valuation.job import Job


@dataclass(frozen=True)
class Risk:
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
    device: str | None,
    progress: Progress | None,
) -> Risk:
    spare, earlier = joint_table(case, "model risk")["futures"], past(history, case, window)
    check_history(earlier, settings)
    runner, fitter = job_of(case, None, device).runner, float64_runner(None)
    if progress:
        progress("Calibrating", 0.0)
    fit = fit_model(fitter, earlier, settings, spare)
    base = with_fit(case, fit)
    members = draw_members(fitter, fit, joint_table(base, ""), drawing, case.numerics.seed)
    job = replace(job_of(base, None, device, progress), runner=runner)
    path, notes = _path(history, job)
    results = value_members(job, [build_model(table) for table in members.tables], path)

    failed = ~np.isfinite(results).all(axis=1)
    if failed[0] or failed[1:].all():
        raise NumericalError(
            "The simulation of the fitted model overflowed. Lower max_persistence, or use float64."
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
    across = _kinds(case, earlier, settings, spare, fitter, job) if kinds else None
    runner.compile_seconds += fitter.compile_seconds
    return Risk(
        table, members.draws, across, job, (*job.warnings, *fit.warnings, *members.warnings, *notes)
    )


def _path(history: History, job: Job) -> tuple[Path | None, list[str]]:
    try:
        path, notes = observe(history, job.lease.timeline)
    except InputError as error:
        return None, [f"There is no π2. {error}"]
    quoted = path.forwards[0, :, 0] / job.lease.timeline.market.curve - 1
    if np.nanmax(abs(quoted)) > 0.02:
        return None, ["There is no π2: the case's curve is not the history's of market.date."]
    return path, notes


def _kinds(
    case: Case,
    history: History,
    settings: Settings,
    spare: dict[str, float],
    fitter: Runner,
    base: Job,
) -> pd.DataFrame:
    """The value under both spot models and both estimators, with spikes and without."""
    rows = {}
    choices = list(itertools.product(("spread", "return"), ("joint", "two-stage")))
    for done, (kind, method) in enumerate(choices):
        base.tell("Comparing kinds of model", done / len(choices))
        chosen = settings.model_copy(update={"kind": kind, "method": method, "keep_spikes": False})
        fit = fit_model(fitter, history, chosen, spare)
        for spikes in False, True:
            job = replace(
                job_of(with_fit(case.replace(model={"spikes": spikes}), fit)), runner=base.runner
            )
            rows[kind, method, spikes] = engine.evaluate(job, job.fit(hedged=False)).value
    index = pd.MultiIndex.from_tuples(rows, names=["kind", "method", "spikes"])
    return pd.DataFrame(list(rows.values()), index).set_axis(["value", "standard_error"], axis=1)
