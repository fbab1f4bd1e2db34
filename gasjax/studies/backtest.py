"""Each lease of a history: calibrated on its past, then replayed on what happened."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from gasjax.calibration.fit import ModelFit, TooLittleData, float64_runner
from gasjax.calibration.settings import Settings
from gasjax.case.build import job_of, table_of
from gasjax.case.case import Case, naming
from gasjax.kinds.table import KINDS
from gasjax.lsmc import engine
from gasjax.lsmc.hedge import HEDGES
from gasjax.lsmc.strategy import fit
from gasjax.market.days import ONE_DAY
from gasjax.market.history import History, days_of
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling, roll
from gasjax.runtime.runner import Progress, Runner
from gasjax.schema import Integer, Number, Table
from gasjax.simulation.job import Job, to_host
from gasjax.studies.leases import Moved, Start
from gasjax.studies.observed import Path, known_on
from gasjax.studies.replay import Replayed
from gasjax.studies.revalue import replayed, revalued

UNCALIBRATED = (
    "There is too little earlier data to calibrate, so the case's own parameters are used. They "
    "may know the future."
)
Window = Annotated[Number, Field(gt=0.5, lt=100)]


class Walk(Table):
    """How each year's lease is run."""

    window: Window = 10.0
    lead: Annotated[Integer, Field(ge=0, le=730)] = 1
    every: Annotated[Integer, Field(ge=1, le=3660)] = 7
    revalue: Annotated[Integer, Field(ge=1, le=3660)] | None = None
    starts: Literal["yearly", "monthly"] = "yearly"


@dataclass(frozen=True)
class Year:
    key: int | str
    figures: dict[str, Any]
    ledger: pd.DataFrame
    positions: pd.DataFrame
    model: dict[str, Any]
    warnings: tuple[str, ...]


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


def run_backtest(
    leases: Mapping[Start, Moved],
    history: History,
    settings: Settings,
    walk: Walk,
    runner: Runner,
    progress: Progress | None,
) -> list[Year]:
    fitter, found = float64_runner(None), []
    for done, (start, lease) in enumerate(leases.items()):
        stage = f"The lease of {start}"

        def tell(share: float, stage: str = stage, done: int = done) -> None:
            if progress:
                progress(stage, (done + share) / len(leases))

        tell(0)
        with naming(stage):
            found.append(_run_lease(start, lease, history, settings, walk, runner, fitter, tell))
    runner.compile_seconds += fitter.compile_seconds
    return found


def _run_lease(
    start: Start,
    lease: Moved,
    history: History,
    settings: Settings,
    walk: Walk,
    runner: Runner,
    fitter: Runner,
    tell: Callable[[float], None],
) -> Year:
    (case, path, notes), estimate, states = lease, None, None
    earlier = past(history, case, walk.window)
    try:
        case, estimate = refit(fitter, case, earlier, settings)
        notes = [*notes, *estimate.warnings(used_only=True)]
    except TooLittleData:
        notes = [*notes, UNCALIBRATED]
    if estimate and estimate.states:
        first = min(days_of(earlier.spot)[0], days_of(earlier.futures)[0])
        states = estimate.states(fitter, history.between(str(first), case.storage.end))
        case = case.replace(model=states(*known_on(case.market.date, history.hub, case.timing)))

    job = replace(job_of(case), runner=runner)
    strategy = fit(job)
    predicted, record = engine.evaluate(job, strategy), replayed(job, strategy, path)
    values = None
    if walk.revalue:
        record, values = revalued(case, job, history, path, record, walk.revalue, states, tell)
        values[0] = predicted.value.mean
    ledger = _ledger(job, path, record)
    figures = {"year": start.year, "start": str(case.storage.start), "date": str(case.market.date)}
    figures |= _figures(job, path, predicted, ledger, walk.every)
    return Year(
        start.key,
        figures | {"calibrated": estimate is not None},
        ledger if values is None else _with_profit(ledger, values),
        pd.DataFrame(record.orders[:, HEDGES.index("pathwise")], ledger.index, job.lease.contracts),
        table_of(case).filled(history.hub.name),
        (*job.lease.warnings, *notes),
    )


def _with_profit(ledger: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """Hedged profit from each valuation to the next, and from the last to the end.

    A day's value includes that day's gas, and knows that day's futures.
    """
    paid = ledger["cash"] - ledger["fees_pathwise"]
    worth = paid.cumsum() - paid + ledger["futures_pathwise"].cumsum() + values
    worth.iloc[-1] = paid.sum() + ledger["futures_pathwise"].sum()
    return ledger.assign(value=values, profit=worth.ffill().diff().fillna(0))


def _figures(
    job: Job, path: Path, predicted: engine.Evaluation, ledger: pd.DataFrame, every: int
) -> dict[str, Any]:
    schedule, unit = best_schedule(job.lease), job.lease.unit
    rolled = to_host(job.runner(roll, lay_out_rolling(job.lease, schedule, every), path.forwards))
    cash = ledger["cash"].sum()
    wealth = {"unhedged": cash} | {
        h: cash + ledger[f"futures_{h}"].sum() - ledger[f"fees_{h}"].sum() for h in HEDGES
    }
    low, high = np.quantile(predicted.wealth["pathwise"], [0.05, 0.95])
    return {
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
