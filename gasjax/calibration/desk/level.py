"""The level of volatility, filtered from the prompt's returns."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.calibration.futures import curve_returns
from gasjax.calibration.likelihood import Fit, Likelihood, Vector, free_share, maximise, share
from gasjax.market.days import Days
from gasjax.market.history import History
from gasjax.models.desk.futures import season
from gasjax.runtime.runner import Runner

USUAL_DAYS = 500
"""The trading days that the usual level remembers. Levels shift, and then stay for years."""
MOST_PERSISTENCE = 0.995
NAMES = "prompt_winter", "prompt_spring", "level_reaction", "level_persistence"
Column = Float[Data, " row"]


class Levels(NamedTuple):
    """By settlement, as multiples of the fitted window's mean."""

    before: Column
    """The level that was expected for the return into it."""
    today: Column
    usual: Column
    """The two levels once that return is known."""
    returns: Column
    """Over their expected standard deviation."""


class LevelLikelihood(Likelihood):
    """A GARCH with a season, whose long-run variance is a slow mean of the squared returns."""

    returns: Column
    year_fraction: Column
    fitted: Bool[Data, " row"]
    """The rows of the window. Later ones are filtered, and change nothing before them."""

    def natural(self, free: Vector) -> Vector:
        persistence = MOST_PERSISTENCE * share(free[3])
        return jnp.stack([free[0], free[1], 0.5 * persistence * share(free[2]), persistence])

    def filter(self, parameters: Vector) -> tuple[Levels, Column]:
        """The levels, and each return's standard deviation."""
        winter, spring, reaction, persistence = parameters
        std = season(winter, spring, self.year_fraction)
        std *= jnp.sqrt(jnp.mean((self.returns / std) ** 2, where=self.fitted))

        def update(state: tuple[Array, Array], square: Array) -> tuple[tuple[Array, Array], Array]:
            now, usual = state
            usual += (square - usual) / USUAL_DAYS
            after = (1 - persistence) * usual + reaction * square + (persistence - reaction) * now
            return (after, usual), jnp.stack([now, after, usual])

        one = jnp.ones((), std.dtype)
        before, today, usual = jnp.sqrt(
            jax.lax.scan(update, (one, one), (self.returns / std) ** 2)[1].T
        )
        return Levels(before, today, usual, self.returns / (std * before)), std * before

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        levels, std = self.filter(parameters)
        return self.fitted * -(jnp.log(std) + (levels.returns**2 + math.log(2 * math.pi)) / 2)


def _likelihood(history: History, last: np.datetime64) -> tuple[Days, LevelLikelihood]:
    data = curve_returns(history, 1, 1)
    dates, real = data.date.astype("M8[D]"), data.known[:, 0]
    # Padding repeats the returns, as zeros would take the variance to nothing.
    returns = np.resize(data.returns[real, 0], len(real))
    return dates[real], LevelLikelihood(returns, data.year_fraction, real & (dates <= last))


def fit_level(runner: Runner, history: History, last: np.datetime64) -> Fit:
    dates, likelihood = _likelihood(history, last)
    start = [0, 0, *free_share([0.15, 0.97])]
    return maximise(runner, likelihood, [start], NAMES, len(dates), "the level of volatility")


def _filtered(likelihood: LevelLikelihood, parameters: Vector) -> Levels:
    return likelihood.filter(parameters)[0]


def filter_level(
    runner: Runner, history: History, fit: Fit, last: np.datetime64
) -> tuple[Days, Levels]:
    """Over a history that begins with the fit's window, which ended on `last`."""
    dates, likelihood = _likelihood(history, last)
    levels = jax.device_get(runner(_filtered, likelihood, fit.estimates))
    return dates, Levels(*(column[: len(dates)] for column in levels))


def latest(dates: Days, column: np.ndarray, days: Days | np.datetime64) -> Any:
    """The column's last entry on or before each day; before the first, the first."""
    return column[(np.searchsorted(dates, days, "right") - 1).clip(0)]
