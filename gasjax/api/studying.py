"""Calibration, backtest and model risk."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

from gasjax import limits
from gasjax.api.checks import as_date, check_count
from gasjax.api.valuing import run_of
from gasjax.calibration.fit import float64_runner
from gasjax.calibration.settings import Settings
from gasjax.case.build import table_of, with_numerics
from gasjax.case.case import Case, naming
from gasjax.errors import InputError, NumericalError
from gasjax.kinds.table import KINDS, able_to, model_table, settings_of
from gasjax.market.history import History, days_of
from gasjax.report.backtest import Backtest
from gasjax.report.calibration import Calibration
from gasjax.report.model_risk import ModelRisk
from gasjax.report.result import Run
from gasjax.runtime.runner import Progress
from gasjax.schema import validated
from gasjax.studies.backtest import Walk, covered_years, run_backtest
from gasjax.studies.members import Drawing
from gasjax.studies.model_risk import run_model_risk


def _check(history: History) -> None:
    if not isinstance(history, History):
        raise InputError(
            f"history: is a {type(history).__name__}. Make one with gasjax.read_history."
        )


def study_settings(case: Case, study: str, ability: str, given: dict[str, Any]) -> Settings:
    """The settings of a study's fits. Refuses a kind that lacks the ability which it needs."""
    model = table_of(case)
    if not getattr(KINDS[model.kind], ability):
        with naming(case.origin.source):
            raise InputError(
                f'model.kind: {study} is for the kinds {able_to(ability)}, not "{model.kind}". '
                "Use one of those."
            )
    for key in {"kind", "timing"} & set(given):
        raise InputError(f"{key}: is taken from the case. Set model.{key} there.")
    return settings_of({"kind": model.kind, "timing": model.timing} | given, model)


def backtest_settings(case: Case, given: dict[str, Any]) -> Settings:
    return study_settings(case, "a backtest", "replays", given)


def risk_settings(case: Case, given: dict[str, Any]) -> Settings:
    chosen = study_settings(case, "model risk", "perturbs", {"method": "joint"} | given)
    if chosen.method != "joint":
        raise InputError('method: model risk draws around the "joint" estimate. Leave it out.')
    return chosen


def calibrate(
    history: History,
    kind: str = "spread",
    *,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    device: str | None = None,
    **settings: Any,
) -> Calibration:
    """Fit a model to the history from `start` to `end`, both included.

    The settings are `method`, `timing`, `garch`, `max_persistence`, `keep_spikes`,
    `start_variance`, `cash` and `contracts`.
    """
    _check(history)
    chosen = settings_of({"kind": kind, **settings})
    first, last = as_date("start", start), as_date("end", end)
    if first and last and last < first:
        raise InputError(f"The window ends ({last}) before it starts ({first}). Swap the dates.")
    window = history.between(first, last)
    KINDS[kind].check(window, chosen)
    runner = float64_runner(device)
    fit = KINDS[kind].fit(runner, window, chosen)
    try:
        model_table(fit.table)
    except InputError as error:
        raise NumericalError(
            f"The fit gave a model that cannot be simulated: {error} Check the data."
        ) from None
    days = [days_of(data)[end] for data in (window.spot, window.futures) for end in (0, -1)]
    return Calibration(
        title=f'Calibration of the kind "{kind}"' + (f", {fit.method}" if fit.method else ""),
        run=Run.of(runner, timing=chosen.timing),
        warnings=(*history.warnings, *fit.warnings()),
        window=(str(min(days)), str(max(days))),
        checksum=window.checksum,
        _fit=fit,
        _settings=chosen,
    )


def backtest(
    case: Case,
    history: History,
    years: Iterable[int] | None = None,
    *,
    window: float = 10,
    lead: int = 1,
    every: int = 7,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Backtest:
    """Move the lease to each year, calibrate on the `window` years before it, and replay it.

    By default every year that the history covers. Each is valued and first hedged `lead` days
    before it starts. `every` is rolling intrinsic's interval, and the settings are those of
    `calibrate`.
    """
    _check(history)
    walk = validated(Walk, {"window": window, "lead": lead, "every": every})
    case = with_numerics(case, paths, seed)
    chosen = backtest_settings(case, settings)
    wanted = covered_years(case, history, lead) if years is None else list(dict.fromkeys(years))
    if not wanted:
        raise InputError("years: is empty. Give at least one, or leave it out.")
    for year in wanted:
        check_count("years", year, limits.FIRST_YEAR, limits.LAST_YEAR)
    found, runner = run_backtest(
        case, history, sorted(map(int, wanted)), chosen, walk, device, progress
    )
    notes: dict[str, list[str]] = {}
    for each in found:
        for warning in each.warnings:
            notes.setdefault(warning, []).append(str(each.figures["year"]))
    return Backtest(
        title=f"Backtest: {case.title}",
        run=Run.of(runner, case.numerics.seed, case.numerics.paths, chosen.timing),
        warnings=(
            *history.warnings,
            *(f"{', '.join(when)}: {note}" for note, when in notes.items()),
        ),
        _years=found,
    )


def model_risk(
    case: Case,
    history: History,
    members: int = 30,
    *,
    perturb: Sequence[str] = ("spot",),
    kinds: bool = False,
    scale: float = 1.0,
    robust: bool = False,
    epsilon: float | None = None,
    normality_margin: float = 0.1,
    window: float = 10,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> ModelRisk:
    """Value the case under `members` models that fit the `window` years before its date alike.

    `perturb` may add "futures" and "spikes". `kinds` also values it under the other kinds of
    model. The settings are those of `calibrate`, but the method is always `joint`.
    """
    _check(history)
    window = validated(Walk, {"window": window}).window
    case = with_numerics(case, paths, seed)
    chosen = risk_settings(case, settings)
    tests = {"epsilon": epsilon, "normality_margin": normality_margin}
    drawing = validated(
        Drawing, {"members": members, "perturb": perturb, "scale": scale, "robust": robust} | tests
    )
    risk = run_model_risk(case, history, chosen, drawing, window, kinds, device, progress)
    return ModelRisk(
        title=f"Model risk: {case.title}",
        run=run_of(risk.job),
        warnings=(*history.warnings, *risk.warnings),
        base=risk.table.drop(columns="failed").iloc[0].to_dict(),
        members=risk.table.iloc[1:],
        draws=risk.draws,
        kinds=risk.kinds,
    )
