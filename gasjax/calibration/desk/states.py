"""Follows what changes from day to day in a desk model, through a history of prices."""

import math
from typing import Any

import jax
import numpy as np

from gasjax.calibration.desk.basis import KEYS, BasisLikelihood, cash_of, filter_basis
from gasjax.calibration.desk.level import filter_level, latest
from gasjax.calibration.fit import States
from gasjax.market.history import History
from gasjax.runtime.runner import Runner


def follow(runner: Runner, history: History, table: dict[str, Any]) -> States | None:
    """None for a table without a filter, and for a history that is too short to run it."""
    if "filter" not in table or len((cash := cash_of(history)).days) < 2:
        return None
    dates, levels = filter_level(runner, history, table)
    likelihood, spot = BasisLikelihood.of(cash, dates, levels, lags=False), table["spot"]
    parameters = np.array([*(spot[key] for key in KEYS), table["filter"]["basis_reaction"]])
    found, surprises = jax.device_get(runner(filter_basis, likelihood, parameters))
    slow = found.slow - spot["slow_share"] * likelihood.basis

    def on(quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        if quoted < cash.days[0] or settled < dates[0]:
            return {}
        level = {k: float(latest(dates, getattr(levels, k), settled)) for k in ("today", "usual")}
        basis = {
            "today": math.exp(latest(cash.days, found.cluster, quoted)),
            "usual": math.exp(latest(cash.days, found.usual, quoted)),
            "slow_today": float(latest(cash.days, slow, quoted)),
            "surprise_today": float(surprises[: len(cash.days)][cash.days == quoted].sum()),
        }
        return {"level": level, "spot": basis}

    return on
