"""A fitted model, and what every kind's fit shares."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from gasjax.calibration.curve import CurveFit
from gasjax.calibration.likelihood import Fit, Likelihood
from gasjax.calibration.pairs import Column, Pairs
from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.market.history import History, extent_of
from gasjax.runtime.devices import find_devices, host_name
from gasjax.runtime.executor import Executor

FEWEST_ROWS = 200
Draw = dict[str, np.ndarray]
"""Other estimates for some parts of a fit."""


class States(abc.ABC):
    """What a fitted model has that changes with prices, on each morning of a history.

    A morning is given by the trade date of its cash price, and that of the settlement it sees.
    """

    @abc.abstractmethod
    def on(self, quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        """The changes to the `[model]` table, from all that is known before the day's cash."""

    def warnings(self, quoted: np.datetime64, settled: np.datetime64) -> tuple[str, ...]:
        """Warnings of history that the state on this morning lacks."""
        return ()


class TooLittleData(InputError):
    """The window cannot support a fit."""


class Neighbours(abc.ABC):
    """The models around an estimate, from which model risk draws."""

    likelihood: Likelihood
    """The likelihood of the part `spot`, by which the draws are tested."""

    def within_bounds(self, draw: Draw) -> Draw:
        """The draw, moved back to any bound on which estimates often rest. It is tested there."""
        return draw

    @abc.abstractmethod
    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any] | None:
        """The filled `[model]` table with the draw's parameters, or None if they are ruled out."""

    def with_own_state(
        self, executor: Executor, table: dict[str, Any], draw: Draw
    ) -> dict[str, Any]:
        """A draw's table, with the state that its own parameters filter from the fit's history."""
        return table

    def derived(self, draw: Draw) -> dict[str, float]:
        """Figures to report beside the draw's own parameters."""
        return {}

    def warnings(self, draw: Draw) -> tuple[str, ...]:
        """Warnings of drawing members around these estimates."""
        return ()


@dataclass(frozen=True)
class ModelFit:
    table: dict[str, Any]
    """The case file's `[model]` table."""
    fits: dict[str, Fit]
    """The fit of each part of the model, such as `spot` and `futures`."""
    days: Days
    residuals: Column
    variances: Column
    """The variance of spot's noise on each of the days."""
    notes: tuple[str, ...] = ()
    curve: CurveFit | None = None
    spike_days: dict[str, np.ndarray] | None = None
    """The count of upward and of downward spikes in each calendar month."""
    spot_figures: dict[str, float] | None = None
    """Figures of spot's fit that the diagnostics show."""
    method: str | None = None
    """The estimator, where the kind has a choice of them."""
    neighbours: Neighbours | None = None

    def warnings(self, used_only: bool = False) -> tuple[str, ...]:
        """The fit's warnings. `used_only` leaves out those of parts that the table turns off."""
        off = [name for name in self.fits if used_only and self.table.get(name) is False]
        kept = [fit for name, fit in self.fits.items() if name not in off]
        return (*self.notes, *(warning for fit in kept for warning in fit.warnings))


def float64_executor(device: str | None) -> Executor:
    """An executor for fits. It is on the CPU unless a device that has float64 is named."""
    able = device is not None and find_devices(device)[0].platform != "tpu"
    return Executor("float64", device.removesuffix(":all") if able and device else host_name())


def check_enough(history: History, pairs: Pairs, nearby: int, still_curve: bool = False) -> None:
    """Refuse a history with too few days of spot and `nearby` contracts, or constant prices.

    With `still_curve`, only spot has to move.
    """
    if len(pairs.days) < FEWEST_ROWS:
        needs = "spot and the prompt" if nearby == 1 else "spot and the first two contracts"
        raise TooLittleData(
            f"The history has too little data: {len(pairs.days)} days with {needs}, where at least "
            f"{FEWEST_ROWS} are needed. Use a longer window. It has {extent_of(history)}."
        )
    moving = {"Spot": pairs.spot} | ({} if still_curve else {"Futures": pairs.prompt})
    for name, prices in moving.items():
        if np.ptp(prices) <= 1e-9 * prices.max():
            raise InputError(
                f"{name} prices are constant, so they have no volatility to fit. Check the file."
            )
