"""Puts the three fits together, and follows their levels of volatility past the window."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gasjax.calibration.desk.basis import BasisLikelihood, Filtered, cash_of
from gasjax.calibration.desk.curve import fit_futures, futures_of
from gasjax.calibration.desk.level import Column, Levels, filter_level, fit_level, latest
from gasjax.calibration.fit import FEWEST_ROWS, Draw, ModelFit, Neighbours, States, TooLittleData
from gasjax.calibration.futures import check_moving, fullest_returns
from gasjax.calibration.likelihood import Fit, Vector, maximise
from gasjax.calibration.settings import Settings
from gasjax.market.days import TRADING_DAYS, Days
from gasjax.market.history import History, days_of
from gasjax.runtime.runner import Runner
from gasjax.schema import merged


def _filtered(likelihood: BasisLikelihood, parameters: Vector) -> tuple[Filtered, Vector]:
    return likelihood.filter(parameters), likelihood.noise(parameters)


def _tables(names: tuple[str, ...], draw: Draw) -> dict[str, dict[str, float]]:
    """The `[model]` tables of estimates. `names` are those of spot's."""
    found = {}
    if "spot" in draw:
        pairs = zip(names, draw["spot"].tolist(), strict=True)
        found["spot"] = {name.removeprefix("spot."): x for name, x in pairs if "." in name}
    if "futures" in draw:
        found["futures"] = {key: float(x) for key, x in futures_of(draw["futures"]).items()}
    return found


@dataclass
class DeskNeighbours(Neighbours):
    likelihood: BasisLikelihood

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any] | None:
        return merged(base, _tables(tuple(self.likelihood.names), draw))


@dataclass(frozen=True)
class Filters:
    """The fits from which the levels of volatility follow."""

    level: Fit
    spot: Fit
    last: np.datetime64

    def __call__(self, runner: Runner, history: History) -> States:
        dates, levels = filter_level(runner, history, self.level, self.last)
        cash = cash_of(history)
        likelihood = BasisLikelihood.of(cash, dates, levels, history.hub.lag > 0)
        cluster = jax.device_get(runner(_filtered, likelihood, self.spot.estimates))[0].cluster
        return _states(dates, levels, cash.days, cluster)


def _states(dates: Days, levels: Levels, cash_days: Days, cluster: Column) -> States:
    def on(quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        level = {k: float(latest(dates, getattr(levels, k), settled)) for k in ("today", "usual")}
        return {"level": level, "spot": {"today": math.exp(latest(cash_days, cluster, quoted))}}

    return on


def fit_desk(runner: Runner, history: History, settings: Settings) -> ModelFit:
    returns, lack = fullest_returns(history, settings.contracts)
    cash = cash_of(history)
    if min(returns.days, len(cash.days)) < FEWEST_ROWS:
        raise TooLittleData(
            f"The history has too little data: {len(cash.days)} days with spot and four contracts, "
            f"where at least {FEWEST_ROWS} are needed. Use a longer window. It has {history!r}."
        )
    check_moving(returns)
    last = max(days_of(history.futures)[-1], cash.days[-1])
    level = fit_level(runner, history, last)
    dates, levels = filter_level(runner, history, level, last)
    scale = latest(dates, levels.before, returns.date.astype("M8[D]"))
    curve = fit_futures(
        runner, returns._replace(returns=returns.returns / scale[:, None]), not lack
    )
    likelihood, rows = BasisLikelihood.of(cash, dates, levels, history.hub.lag > 0), len(cash.days)
    spot = maximise(runner, likelihood, [likelihood.start], likelihood.names, rows, "spot")
    filtered, surprises = jax.device_get(runner(_filtered, likelihood, spot.estimates))

    states = _states(dates, levels, cash.days, filtered.cluster)
    reversion = -TRADING_DAYS * math.log(max(level["level_persistence"], 1e-3))
    table = {"kind": settings.kind, "timing": settings.timing, "level": {"reversion": reversion}}
    table |= _tables(spot.names, {"spot": spot.estimates, "futures": curve.fit.estimates})
    table = merged(table, {"spot": {"correlation": 0.0}} if not likelihood.lags else {})
    std = filtered.std[:rows]
    return ModelFit(
        merged(table, states(last, last)),
        {"spot": spot, "futures": curve.fit, "level": level},
        cash.days,
        surprises[:rows] * std,
        std**2,
        (f"{lack} The medium factor's decay and the long factor are assumed.",) if lack else (),
        curve,
        neighbours=DeskNeighbours(likelihood),
        states=Filters(level, spot, last),
    )
