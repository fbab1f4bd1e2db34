"""Calibration, backtest and model risk."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gasjax import limits
from gasjax.api.checks import as_date, check_count, check_history, effort_of
from gasjax.api.valuing import run_of
from gasjax.calibration.fit import float64_executor
from gasjax.calibration.settings import Settings
from gasjax.case.build import check_model, paths_of, table_of, with_model, with_numerics
from gasjax.case.case import Case
from gasjax.errors import InputError, NumericalError
from gasjax.market.history import History, days_of
from gasjax.models.base import PriceModel
from gasjax.models.kinds import blank_table, model_table
from gasjax.report.backtest import Backtest
from gasjax.report.calibration import Calibration
from gasjax.report.model_risk import ModelRisk
from gasjax.report.result import RunInfo, by_source
from gasjax.runtime.executor import Executor, Progress
from gasjax.schema import validated
from gasjax.studies.backtest import Study, Walk
from gasjax.studies.leases import covered, move, starts_in
from gasjax.studies.members import Drawing
from gasjax.studies.model_risk import run_model_risk


def _check_hub(case: Case, history: History) -> None:
    ours, theirs = case.market.venue.name, history.hub.name
    if ours != theirs:
        raise InputError(
            f"The case's hub is {ours}, and the history was read as {theirs}. Set market.hub in "
            "the case, or hub (--hub) for the history."
        )


def _years(given: Iterable[int]) -> list[int]:
    years = list(dict.fromkeys(given))
    if not years:
        raise InputError("years: is empty. Give at least one, or leave it out.")
    for year in years:
        check_count("years", year, limits.FIRST_YEAR, limits.LAST_YEAR)
    return sorted(map(int, years))


def calibration_settings(given: dict[str, Any]) -> Settings:
    """The settings of a fit of the kind that they name."""
    return blank_table(given.get("kind", Settings().kind)).fit_settings(given)


def backtest_settings(case: Case, given: dict[str, Any]) -> Settings:
    """The settings under which a study fits the case's model again."""
    table = table_of(case)
    for key in {"kind", "timing"} & set(given):
        raise InputError(f"{key}: is taken from the case. Set model.{key} there.")
    return table.fit_settings(table.refit_choices() | given)


def risk_settings(case: Case, given: dict[str, Any]) -> Settings:
    needed = table_of(case).risk_settings
    chosen = backtest_settings(case, needed | given)
    for key, value in needed.items():
        if getattr(chosen, key) != value:
            raise InputError(
                f'{key}: model risk draws around the "{value}" estimate. Leave it out.'
            )
    return chosen


def calibrate(
    history: History,
    kind: str | PriceModel = "spread",
    *,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    device: str | None = None,
    **settings: Any,
) -> Calibration:
    """Fit a model to a history of prices by maximum likelihood.

    Args:
        history: From `read_history` or `sample_history`.
        kind: The model, as in a case file. To bid or to trade, give `"desk"`. Or a `PriceModel`,
            from whose parameters the search sets out.
        start: The first day to use. By default the history's.
        end: The last day to use. By default the history's.
        device: One that has float64. By default the CPU.
        **settings: `method`, `timing`, `garch`, `max_persistence`, `keep_spikes`,
            `start_variance`, `cash` and `contracts`, as docs/reference/studies.md describes them.

    Returns:
        The `model` table, the `fitted` model, its `parameters` with their errors, diagnostics,
        and `save`.

    Raises:
        InputError: A setting is wrong, or the window has too little data.
        NumericalError: The fit did not converge.
    """
    check_history(history)
    if isinstance(kind, PriceModel | type):
        check_model(kind)
        table = model_table(kind)
        chosen = table.fit_settings(table.refit_choices() | settings)
    else:
        table = blank_table(kind)
        chosen = calibration_settings({"kind": kind, **settings})
    first, last = as_date("start", start), as_date("end", end)
    if first and last and last < first:
        raise InputError(f"The window ends ({last}) before it starts ({first}). Swap the dates.")
    window = history.between(first, last).less_basis()
    place = {"location": history.location.name} if history.location else {}
    table.check_fit(window, chosen)
    executor = float64_executor(device)
    fit = table.fit(executor, window, chosen)
    try:
        fitted = model_table(fit.table | place, replaced=table)
    except InputError as error:
        raise NumericalError(
            f"The fit gave a model that cannot be simulated: {error} Check the data."
        ) from None
    days = [days_of(data)[end] for data in (window.spot, window.futures) for end in (0, -1)]
    return Calibration(
        title=f'Calibration of the kind "{table.kind}"' + (f", {fit.method}" if fit.method else ""),
        run=RunInfo.of(executor, timing=chosen.timing).at(history.hub),
        warnings=(*history.warnings, *fit.warnings(), *history.hub.caveats),
        window=(str(min(days)), str(max(days))),
        checksum=window.checksum,
        _fit=fit,
        _table=fitted,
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
    revalue: int | None = None,
    starts: str = "yearly",
    orders: str = "tickets",
    scheduler: str | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Backtest:
    """Move the lease to each year, calibrate on the years before it, and run it on what happened.

    Args:
        case: The lease, its costs and its kind of model.
        history: With every contract of each lease.
        years: Those in which the lease starts. By default all that the history covers.
        window: Years of earlier history to calibrate on.
        lead: Calendar days before its start on which each lease is valued and first hedged.
        every: Calendar days between the rebalancings of rolling intrinsic.
        revalue: Value the lease afresh every so many trading days, and run it from that value.
        starts: `yearly`, or `monthly` for a lease that starts in each month of the years.
        orders: `tickets` deals those that are worth their bid-ask, and `all` every order.
        scheduler: The address of a Dask scheduler, over whose workers the leases are spread.
        model: A model in place of the case's. It too is fitted afresh to each lease's past.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.
        **settings: Those of `calibrate`.

    Returns:
        What was predicted and earned in `years` and `totals`, and the daily `ledger`.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    check_history(history)
    given = {"window": window, "lead": lead, "every": every, "revalue": revalue, "starts": starts}
    walk = validated(Walk, given | {"orders": orders})
    case = with_model(with_numerics(case, paths, seed), model)
    _check_hub(case, history)
    chosen = backtest_settings(case, settings)
    monthly = walk.starts == "monthly"
    if years is None:
        leases = covered(case, history, lead, monthly)
    else:
        leases = {s: move(case, history, s, lead) for s in starts_in(_years(years), monthly)}
    study = Study(history, chosen, walk)
    executor = Executor(case.numerics.precision, None if scheduler else device)
    if scheduler:
        found = study.on_cluster(leases, scheduler, device, progress)
    else:
        found = study.here(leases, executor, progress)
    run = RunInfo.of(executor, case.numerics.seed, paths_of(case), chosen.timing).at(history.hub)
    return Backtest(
        title=f"Backtest: {case.title}",
        case=case,
        run=replace(run, device=scheduler) if scheduler else run,
        warnings=(
            *history.warnings,
            *by_source({each.key: each.warnings for each in found}),
            *history.hub.caveats,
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
    hedges: bool = True,
    tolerance: float | None = None,
    model: PriceModel | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> ModelRisk:
    """Value the case under many models that fit the history before its date about equally well.

    Args:
        case: The lease, its market and its kind of model.
        history: From before the case's date and, for `pi2`, over the lease.
        members: How many models to draw.
        perturb: Which parameters to draw: any of `spot`, `futures` and `spikes`.
        kinds: Also value the case under the other forms of its model.
        scale: Multiplies the standard errors of the draws.
        robust: Draw from the sandwich covariance.
        epsilon: Keep draws by the paper's rule, L > (1 - epsilon) L*, not the 95% region.
        normality_margin: If the estimate's own noise is not normal, by what share a draw's
            Kolmogorov-Smirnov statistic may exceed the estimate's.
        window: Years of earlier history to calibrate on.
        hedges: Fit each member's hedge and replay it, which `pi2` needs.
        tolerance: As in `value`. The members take the paths that the estimate needs.
        model: A model in place of the case's. Its declared parameters are fitted and drawn.
        paths: Paths to fit the policy, and as many to value it, in place of the case's.
        seed: The seed of the random numbers, in place of the case's.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.
        **settings: Those of `calibrate`. Where there is a choice, the method is `joint`.

    Returns:
        `pi1` and `pi2`, the ranges of value and of realised profit as fractions of the estimate's,
        and the `members`.

    Raises:
        InputError: The case or an argument is wrong.
        DeviceError: The device is not there, or the job does not fit on it.
        NumericalError: The simulation gave no finite number.
    """
    check_history(history)
    window = validated(Walk, {"window": window}).window
    case = with_model(with_numerics(case, paths, seed), model)
    _check_hub(case, history)
    chosen = risk_settings(case, settings)
    effort = effort_of(hedges, tolerance)
    tests = {"epsilon": epsilon, "normality_margin": normality_margin}
    drawing = validated(
        Drawing, {"members": members, "perturb": perturb, "scale": scale, "robust": robust} | tests
    )
    executor = Executor(case.numerics.precision, device, progress)
    risk = run_model_risk(case, history, chosen, drawing, window, kinds, executor, **effort)
    return ModelRisk(
        title=f"Model risk: {case.title}",
        case=case,
        run=run_of(risk.job),
        warnings=(*history.warnings, *risk.warnings),
        base=risk.table.drop(columns="failed").iloc[0].to_dict(),
        members=risk.table.iloc[1:],
        draws=risk.draws,
        kinds=risk.kinds,
    )
