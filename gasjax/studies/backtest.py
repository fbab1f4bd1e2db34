"""Each year's lease: calibrated on its past, then replayed on what happened."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import jax
import numpy as np
import pandas as pd
from pydantic import Field

from gasjax.calibration.fit import ModelFit, TooLittleData, float64_runner
from gasjax.calibration.settings import Settings
from gasjax.case.build import job_of, lease_of, model_of, table_of
from gasjax.case.case import Case, Origin, naming
from gasjax.errors import InputError
from gasjax.kinds.table import KINDS
from gasjax.lsmc import engine
from gasjax.lsmc.hedge import HEDGES
from gasjax.lsmc.strategy import fit
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History, days_of
from gasjax.market.timeline import MissingPrices, Timeline
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling, roll
from gasjax.runtime.runner import Progress, Runner
from gasjax.schema import Integer, Number, Table
from gasjax.simulation.job import Job, to_host
from gasjax.studies.observed import Path, TooFewContracts, known_on, market_on, observe
from gasjax.studies.replay import Replayed, replay

Window = Annotated[Number, Field(gt=0.5, lt=100)]


class Walk(Table):
    """How each year's lease is run."""

    window: Window = 10.0
    lead: Annotated[Integer, Field(ge=0, le=730)] = 1
    every: Annotated[Integer, Field(ge=1, le=3660)] = 7


@dataclass(frozen=True)
class Year:
    figures: dict[str, Any]
    ledger: pd.DataFrame
    positions: pd.DataFrame
    model: dict[str, Any]
    warnings: tuple[str, ...]


def years_later(data: Any, years: int) -> Any:
    """Every date in the data, moved by whole years. 29 February becomes the 28th where need be."""
    if isinstance(data, dt.date):
        return (pd.Timestamp(data) + pd.DateOffset(years=years)).date()
    if isinstance(data, dict):
        return {years_later(key, years): years_later(value, years) for key, value in data.items()}
    return [years_later(item, years) for item in data] if isinstance(data, tuple) else data


def shifted(case: Case, history: History, year: int, lead: int) -> Case:
    """The case's lease in another year, with the prices known `lead` days before it starts.

    A case in mid-lease keeps its day of the year, which is the day of its inventory.
    """
    years = year - case.storage.start.year
    date = years_later(case.market.date, years)
    if case.market.date <= case.storage.start:
        date = years_later(case.storage.start, years) - dt.timedelta(lead)
    curve, spot = market_on(history, date, case.timing)
    market = {
        "date": date,
        "curve": curve,
        "spot": spot,
        "rate": years_later(case.market.rate, years),
    }
    storage = years_later(case.storage.model_dump(exclude_none=True), years)
    moved = case.replace(storage=storage, market=market | {"expiries": history.hub.expiries})
    return moved.read_from(Origin())


def past(history: History, case: Case, window: float) -> History:
    """The `window` years that end before anything that the valuation date's decision sees."""
    _, settled = known_on(case.market.date, history.hub, case.timing)
    return history.between(str(settled - round(window * 365.25) * ONE_DAY), str(settled - ONE_DAY))


def refit(
    runner: Runner, case: Case, history: History, settings: Settings
) -> tuple[Case, ModelFit]:
    """The case with its model fitted to the history."""
    kind = KINDS[settings.kind]
    kind.check(history, settings)
    estimate = kind.fit(runner, history, settings, table_of(case))
    return case.replace(model=None).replace(model=estimate.table), estimate


def prepare_year(
    case: Case, history: History, year: int, lead: int
) -> tuple[Case, Timeline, Path, list[str]]:
    """Refuses a year that the history does not cover, saying what is missing."""
    with naming(f"The lease of {year}"):
        moved = shifted(case, history, year, lead)
        try:
            timeline = lease_of(moved, model_of(moved).nearby).timeline
        except MissingPrices as error:
            raise TooFewContracts(
                f"on {moved.market.date} the history has no price for {error.months}, and the "
                "value and the hedge need every contract of the lease. Give futures with more "
                "contracts."
            ) from None
        return moved, timeline, *observe(history, timeline)


def covered_years(case: Case, history: History, lead: int) -> list[int]:
    """The years whose leases the history covers whole."""
    years, refusal = [], InputError("The history has no futures. Give them.")
    for year in np.unique(days_of(history.futures).astype("M8[Y]")).astype(int) + 1970:
        try:
            prepare_year(case, history, int(year), lead)
            years.append(int(year))
        except InputError as error:
            refusal = refusal if isinstance(refusal, TooFewContracts) else error
    if not years:
        raise refusal
    return years


def run_backtest(
    case: Case,
    history: History,
    years: Sequence[int],
    settings: Settings,
    walk: Walk,
    device: str | None,
    progress: Progress | None,
) -> tuple[list[Year], Runner]:
    prepared = [prepare_year(case, history, year, walk.lead) for year in years]
    runner, fitter, found = Runner(case.numerics.precision, device), float64_runner(None), []
    for done, (year, (moved, _, path, notes)) in enumerate(zip(years, prepared, strict=True)):
        if progress:
            progress(f"The lease of {year}", done / len(years))
        try:
            with naming(f"The lease of {year}"):
                moved, estimate = refit(fitter, moved, past(history, moved, walk.window), settings)
            fitted = True
            notes += estimate.warnings(used_only=True)
        except TooLittleData:
            fitted = False
            notes.append(
                "There is too little earlier data to calibrate, so the case's own parameters are "
                "used. They may know the future."
            )
        job = replace(job_of(moved, None, device), runner=runner)
        figures, ledger, positions = _run_year(job, path, walk.every)
        figures = {"year": year, "date": str(moved.market.date), **figures, "calibrated": fitted}
        found.append(
            Year(
                figures,
                ledger,
                positions,
                table_of(moved).filled(history.hub.name),
                (*job.lease.warnings, *notes),
            )
        )
    runner.compile_seconds += fitter.compile_seconds
    return found, runner


def _run_year(
    job: Job, path: Path, every: int
) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]:
    lease = job.lease
    schedule, strategy, unit = best_schedule(lease), fit(job), lease.unit
    predicted = engine.evaluate(job, strategy)
    record = job.run(replay, strategy.policy, strategy.hedges, path.padded(job.host_problem.market))
    record = jax.tree.map(lambda leaf: leaf[: len(path.spot)], jax.device_get(record))
    record = jax.tree.map(lambda leaf: leaf.astype(float) * unit, to_host(record))
    ledger = _ledger(job, path, record)
    rolled = to_host(job.runner(roll, lay_out_rolling(job.lease, schedule, every), path.forwards))
    cash = ledger["cash"].sum()
    wealth = {"unhedged": cash} | {
        h: cash + ledger[f"futures_{h}"].sum() - ledger[f"fees_{h}"].sum() for h in HEDGES
    }
    low, high = np.quantile(predicted.wealth["pathwise"], [0.05, 0.95])
    figures = {
        "intrinsic": schedule.cash.sum(),
        "value": predicted.value.mean,
        "standard_error": predicted.value.error,
        "rolling_intrinsic": schedule.cash.sum() + float(rolled.gain[0]) * unit,
        **{f"wealth_{name}": amount for name, amount in wealth.items()},
        "wealth_hedged": wealth["pathwise"],
        **{
            f"percentile_{name}": np.mean(predicted.wealth[name] < amount)
            for name, amount in wealth.items()
        },
        "band_low": low,
        "band_high": high,
    }
    orders = record.orders[:, HEDGES.index("pathwise"), : len(lease.contracts)]
    return (
        figures,
        ledger,
        pd.DataFrame(orders, ledger.index, job.lease.contracts),
    )


def _ledger(job: Job, path: Path, record: Replayed) -> pd.DataFrame:
    days, market = job.lease.terms.days, job.lease.timeline.market
    columns = {
        "spot": path.spot[:, 0],
        "prompt": path.forwards[np.arange(len(days)), market.driver, 0],
        "move": record.move,
        "inventory": record.closing,
        "cash": record.cash,
    }
    for number, hedge in enumerate(HEDGES):
        columns[f"futures_{hedge}"] = record.gains[:, number]
        columns[f"fees_{hedge}"] = record.fees[:, number]
    return pd.DataFrame(columns, pd.DatetimeIndex(days, name="date"))
