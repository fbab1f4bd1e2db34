"""Puts the three fits together."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gasjax.calibration.desk.basis import BasisLikelihood, cash_of, filter_basis
from gasjax.calibration.desk.curve import FOLLOWING, curve_of, fit_futures
from gasjax.calibration.desk.level import filter_level, fit_level
from gasjax.calibration.desk.moves import moves_of
from gasjax.calibration.desk.states import DeskStates
from gasjax.calibration.fit import FEWEST_ROWS, Draw, ModelFit, Neighbours, TooLittleData
from gasjax.calibration.futures import check_moving, fullest_returns
from gasjax.calibration.scaled import maximise_scaled
from gasjax.calibration.settings import Settings
from gasjax.market.days import TRADING_DAYS
from gasjax.market.history import History
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

AS_FITTED = {"futures": {"spreads": 1.0}, "spot": {"scale": 1.0, "correlation": 0.0}}
"""The keys that a likelihood does not set, or not at every hub."""
DOUBT = {"uncertainty": 0.7, "widening": 1.5}
DOUBT_AT = {"henry": {"widening": 1.25}}
"""How far the band reaches beyond the model's own paths. docs/models.md says why."""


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
    likelihood: BasisLikelihood
    curve_names: tuple[str, ...]

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any]:
        """The spikes are drawn with the rest of spot, and the spreads with the futures."""
        if "spot" in draw:
            estimates = dict(zip(self.likelihood.names, draw["spot"].tolist(), strict=True))
            estimates["spot.level_power"] = min(estimates["spot.level_power"], 1.0)
            base = merged(base, _spot_tables(estimates))
        if "futures" in draw:
            estimates = dict(zip(self.curve_names, draw["futures"].tolist(), strict=True))
            # An estimate may rest on a bound, and half of all draws would then be ruled out.
            for name in {*FOLLOWING, "futures.correlation", "curve_noise"} & set(estimates):
                estimates[name] = max(estimates[name], 0.0)
            estimates["spreads_persistence"] = min(estimates["spreads_persistence"], 1.0)
            base = merged(base, _curve_tables(estimates))
        return base


def fit_desk(executor: Executor, history: History, settings: Settings) -> ModelFit:
    returns, lack = fullest_returns(history, settings.contracts)
    cash = cash_of(history)
    if min(returns.days, len(cash.days)) < FEWEST_ROWS:
        raise TooLittleData(
            f"The history has too little data: {len(cash.days)} days with spot and four contracts, "
            f"where at least {FEWEST_ROWS} are needed. Use a longer window. It has {history!r}."
        )
    check_moving(returns)
    level, table = fit_level(executor, history)
    dates, levels = filter_level(executor, history, table)
    curve, mean = fit_futures(executor, moves_of(history, returns, dates, levels), not lack)
    likelihood = BasisLikelihood.of(
        cash, dates, levels, lags=history.hub.lag > 0, spikes=not settings.keep_spikes
    )
    rows = len(cash.days)
    spot = maximise_scaled(executor, likelihood, likelihood.start, likelihood.names, rows, "spot")
    filtered = jax.device_get(executor(filter_basis, likelihood, spot.estimates))

    table = {"kind": settings.kind, "timing": settings.timing} | AS_FITTED | table
    table |= DOUBT | DOUBT_AT.get(history.hub.name, {})
    scatter = float(np.log(levels.today / levels.usual).std())
    table = merged(table, {"level": {"scatter": scatter}, "filter": {"spreads_mean": mean}})
    neighbours = DeskNeighbours(likelihood, curve.fit.names)
    table = neighbours.table(table, {"spot": spot.estimates, "futures": curve.fit.estimates})
    std = filtered.std[:rows]
    return ModelFit(
        merged(table, DeskStates(executor, history, table, None).at_end()),
        {"spot": spot, "futures": curve.fit, "level": level},
        cash.days,
        filtered.surprise[:rows] * std,
        std**2,
        (f"{lack} The medium factor's decay and the long factor are assumed.",) if lack else (),
        curve,
        neighbours=neighbours,
    )
