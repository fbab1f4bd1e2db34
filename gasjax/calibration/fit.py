"""A whole model from a history."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gasjax.calibration.cash_market import fit_correlation, fit_weekend
from gasjax.calibration.factors import fit_factors
from gasjax.calibration.futures import (
    FEWEST_DAYS,
    FULL_CURVE,
    CurveFit,
    curve_returns,
    fit_gabillon,
)
from gasjax.calibration.likelihood import Fit
from gasjax.calibration.settings import Settings
from gasjax.calibration.spikes import SpikeFit, fit_spikes, spike_signs
from gasjax.calibration.spot import FEWEST_ROWS, Column, SpotFit, fit_spot, pair_up
from gasjax.errors import InputError
from gasjax.market.calendar import Days
from gasjax.market.history import History
from gasjax.runtime import Runner, find_devices


class TooLittleData(InputError):
    """The window cannot support a fit."""


@dataclass(frozen=True)
class ModelFit:
    table: dict[str, Any]
    """The case file's `[model]` table."""
    fits: dict[str, Fit]
    days: Days
    residuals: Column
    variances: Column
    notes: tuple[str, ...]
    curve: CurveFit | None
    spot: SpotFit | None = None
    spikes: SpikeFit | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.notes, *(warning for fit in self.fits.values() for warning in fit.warnings))


def float64_runner(device: str | None) -> Runner:
    """On the CPU by default, as these recursions are serial, and where there is no float64."""
    able = device is not None and find_devices(device)[0].platform != "tpu"
    return Runner("float64", device.removesuffix(":all") if able and device else "cpu")


def check_history(history: History, settings: Settings) -> None:
    """Refuse, without starting the device, what cannot be fitted."""
    if settings.kind in ("factor", "three-factor"):
        usual = Settings(kind=settings.kind, contracts=settings.contracts)
        for key, value in settings:
            if value != getattr(usual, key):
                raise InputError(
                    f'{key}: is no part of the fit of the kind "{settings.kind}". Leave it out.'
                )
    pairs = pair_up(history, settings.timing, settings.kind)
    if len(pairs.days) < FEWEST_ROWS:
        needs = (
            "spot and the first two contracts"
            if settings.kind == "spread"
            else "spot and the prompt"
        )
        raise TooLittleData(
            f"The history has too little data: {len(pairs.days)} days with {needs}, where at least "
            f"{FEWEST_ROWS} are needed. Use a longer window. It has {history!r}."
        )
    for name, prices in ("Spot", pairs.spot), ("Futures", pairs.prompt):
        if np.ptp(prices) <= 1e-9 * prices.max():
            raise InputError(
                f"{name} prices are constant, so they have no volatility to fit. Check the file."
            )


def fit_model(
    runner: Runner, history: History, settings: Settings, spare: dict[str, float]
) -> ModelFit:
    """`spare` are the futures parameters to keep where the history cannot give them."""
    check_history(history, settings)
    returns = curve_returns(history, settings.contracts, FULL_CURVE)
    full = returns.days >= FEWEST_DAYS
    if not full:
        short, returns = returns.days, curve_returns(history, settings.contracts, 2)
        lack = (
            f"The history has {returns.contracts} contracts on a usual day, and {short} days with "
            f"{FULL_CURVE} or more: too few to tell the curve's factors apart."
        )
    if settings.kind in ("factor", "three-factor"):
        if returns.days < FEWEST_ROWS:
            raise TooLittleData(f"{lack} Give a history of more contracts.")
        factors = fit_factors(runner, history, returns, settings.kind, full)
        notes = () if full else (f"{lack} The long-term volatility is that of the near months.",)
        fits = {"spot": factors.fast, "futures": factors.curve.fit}
        table = {"kind": settings.kind, **factors.table}
        return ModelFit(
            table, fits, factors.days, factors.residuals, factors.variances, notes, factors.curve
        )

    curve = fit_gabillon(runner, returns) if full else None
    pairs = pair_up(history, settings.timing, settings.kind)
    spikes = None if settings.keep_spikes else fit_spikes(pairs)
    spiked, cash = (spike_signs(pairs) != 0) & (spikes is not None), {}
    if settings.with_cash:
        cash["weekend"], pairs = fit_weekend(pairs, spiked)
    spot = fit_spot(runner, pairs, spiked, settings)
    if cash:
        cash["correlation"] = fit_correlation(history, spot)
    table = {
        "kind": settings.kind,
        "timing": settings.timing,
        "futures": {key: curve.fit[f"futures.{key}"] for key in spare} if curve else spare,
        "spot": spot.table(),
        "spikes": spikes.table() if spikes else False,
    }
    if settings.timing == "traded":
        outside = {name: fit[f"cash.{name}"] for name, fit in cash.items()}
        table["cash"] = outside | spot.cash_table() or False
    parts = {"futures": curve, "spot": spot, "spikes": spikes}
    fits = {name: part.fit for name, part in parts.items() if part} | cash
    notes = (
        () if full else (f"{lack} The futures parameters are NOT fitted; the preset's are kept.",)
    )
    return ModelFit(
        table, fits, spot.days, spot.residuals, spot.variances, notes, curve, spot, spikes
    )
