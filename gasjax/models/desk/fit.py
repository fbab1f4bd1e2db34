"""The whole fit of a desk model: its level of volatility, its futures, and then cash."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gasjax.calibration.curve import check_moving, fullest_returns
from gasjax.calibration.fit import FEWEST_ROWS, Draw, ModelFit, Neighbours, TooLittleData
from gasjax.calibration.scaled import maximise_scaled
from gasjax.calibration.settings import Settings
from gasjax.market.days import TRADING_DAYS
from gasjax.market.history import History, extent_of
from gasjax.models.desk.fit_cash import CashLikelihood, cash_of, fit_weekend
from gasjax.models.desk.fit_futures import FOLLOWING, curve_of, fit_futures
from gasjax.models.desk.fit_rolling import fit_quiet
from gasjax.models.desk.fit_scale import fit_scale
from gasjax.models.desk.level import filter_level, fit_level
from gasjax.models.desk.past_moves import moves_of
from gasjax.models.desk.states import DeskHistory, DeskStates
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

AS_FITTED = {"futures": {"spreads": 1.0}, "spot": {"scale": 1.0, "correlation": 0.0}}
"""The keys that a likelihood does not set, or not at every hub."""
DOUBT = {"uncertainty": 0.9, "widening": 2.0}
"""How far the band reaches beyond the model's own paths. docs/models.md says why."""
BOUNDS = {
    **dict.fromkeys((*FOLLOWING, "futures.correlation", "curve_noise"), (0.0, math.inf)),
    "spreads_persistence": (0.0, 1.0),
    "spot.level_power": (-math.inf, 1.0),
    "spot.overrule": (0.0, math.inf),
}
"""Estimates often rest on these bounds, and half of all draws around them would be ruled out."""


def _spot_tables(estimates: dict[str, float]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, estimate in estimates.items():
        part, key = name.split(".")
        found.setdefault(part, {})[key] = estimate
    return found


def _curve_tables(estimates: dict[str, float]) -> dict[str, Any]:
    futures, spreads = curve_of(estimates)
    reversion = -TRADING_DAYS * math.log(max(estimates["spreads_persistence"], 1e-3))
    own = {name.removeprefix("filter."): x for name, x in estimates.items() if "filter." in name}
    return {
        "futures": futures,
        "spreads": spreads | {"reversion": reversion},
        "filter": own | {"spreads_noise": estimates["curve_noise"]},
    }


@dataclass
class DeskNeighbours(Neighbours):
    """The spikes are drawn with the rest of spot, and the spreads with the futures."""

    likelihood: CashLikelihood
    curve_names: tuple[str, ...]
    history: DeskHistory

    def within_bounds(self, draw: Draw) -> Draw:
        names = {"spot": self.likelihood.names, "futures": self.curve_names}
        found = {}
        for part, values in draw.items():
            low, high = np.transpose([BOUNDS.get(name, (-np.inf, np.inf)) for name in names[part]])
            found[part] = values.clip(low, high)
        return found

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any]:
        if "spot" in draw:
            estimates = dict(zip(self.likelihood.names, draw["spot"].tolist(), strict=True))
            base = merged(base, _spot_tables(estimates))
        if "futures" in draw:
            estimates = dict(zip(self.curve_names, draw["futures"].tolist(), strict=True))
            base = merged(base, _curve_tables(estimates))
        return base

    def with_own_state(
        self, executor: Executor, table: dict[str, Any], draw: Draw
    ) -> dict[str, Any]:
        return merged(table, DeskStates(executor, self.history, table, None).at_end())


def fit_desk(executor: Executor, history: History, settings: Settings) -> ModelFit:
    returns, lack = fullest_returns(history, settings.contracts)
    cash = cash_of(history, weekend=0.0)
    if min(returns.days, len(cash.days)) < FEWEST_ROWS:
        raise TooLittleData(
            f"The history has too little data: {len(cash.days)} days with spot and four contracts, "
            f"where at least {FEWEST_ROWS} are needed. Use a longer window. "
            f"It has {extent_of(history)}."
        )
    check_moving(returns)
    weekend = fit_weekend(cash, history.hub)
    prices = DeskHistory(history, weekend["spot.weekend"])
    cash = cash_of(history, prices.weekend)
    level, table = fit_level(executor, history)
    dates, levels = filter_level(executor, history, table)
    curve, mean = fit_futures(executor, moves_of(history, returns, dates, levels), not lack)
    likelihood = CashLikelihood.of(
        cash, dates, levels, lags=history.hub.lag > 0, spikes=not settings.keep_spikes
    )
    rows = len(cash.days)
    spot = maximise_scaled(executor, likelihood, likelihood.start, likelihood.names, rows, "spot")
    filtered = jax.device_get(executor(CashLikelihood.filter, likelihood, spot.estimates))

    table = {"kind": settings.kind, "timing": settings.timing} | AS_FITTED | table | DOUBT
    scatter = float(np.log(levels.today / levels.usual).std())
    table = merged(table, {"level": {"scatter": scatter}, "filter": {"spreads_mean": mean}})
    table = merged(table, {"spot": {"weekend": prices.weekend}})
    neighbours = DeskNeighbours(likelihood, curve.fit.names, prices)
    estimate = {"spot": spot.estimates, "futures": curve.fit.estimates}
    table = neighbours.with_own_state(executor, neighbours.table(table, estimate), estimate)
    quiet = fit_quiet(DeskStates(executor, prices, table, None))
    scale = fit_scale(table, cash, likelihood, filtered.state)
    earned = {"spreads": {"quiet": quiet["spreads.quiet"]}, "spot": {"scale": scale["spot.scale"]}}
    fits = {"spot": spot, "futures": curve.fit, "level": level}
    std = filtered.std[:rows]
    return ModelFit(
        merged(table, earned),
        fits | {"weekend": weekend, "rolling": quiet, "cash rule": scale},
        cash.days,
        filtered.state.surprise[:rows] * std,
        std**2,
        (f"{lack} The medium factor's decay and the long factor are assumed.",) if lack else (),
        curve,
        neighbours=neighbours,
    )
