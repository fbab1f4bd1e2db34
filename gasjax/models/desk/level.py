"""The level of volatility, filtered from the prompt's returns."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, Scalar
from gasjax.calibration.curve import curve_returns
from gasjax.calibration.likelihood import Fit, Likelihood, Vector, free_share, maximise, share
from gasjax.market.days import TRADING_DAYS, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.cash import USUAL_DAYS
from gasjax.models.desk.futures import season
from gasjax.runtime.executor import Executor

MOST_PERSISTENCE = 0.995
NAMES = "filter.winter", "filter.spring", "filter.reaction", "level_persistence"
Column = Float[Data, " row"]


class Levels(NamedTuple):
    """The levels of volatility by settlement, as multiples of the fitted window's mean."""

    before: Column
    """The level that was expected for the return into it."""
    today: Column
    usual: Column
    """The two levels once that return is known."""
    returns: Column
    """The prompt's returns, divided by their expected standard deviation."""


class LevelLikelihood(Likelihood):
    """A GARCH with a season, whose long-run variance is a slow mean of the squared returns."""

    returns: Column
    year_fraction: Column
    real: Bool[Data, " row"]

    def natural(self, free: Vector) -> Vector:
        persistence = MOST_PERSISTENCE * share(free[3])
        return jnp.stack([free[0], free[1], 0.5 * persistence * share(free[2]), persistence])

    def daily(self, parameters: Vector) -> Array:
        """The standard deviation of a return at the level 1, before its season."""
        seasonal = season(parameters[0], parameters[1], self.year_fraction)
        return jnp.sqrt(jnp.mean((self.returns / seasonal) ** 2, where=self.real))

    def filter(
        self, parameters: Vector, daily: Scalar, first: tuple[Scalar, Scalar] = (1.0, 1.0)
    ) -> tuple[Levels, Column]:
        """The levels from `first`, today's and the usual, and each return's standard deviation."""
        winter, spring, reaction, persistence = parameters
        std = daily * season(winter, spring, self.year_fraction)

        def update(state: tuple[Array, Array], square: Array) -> tuple[tuple[Array, Array], Array]:
            now, usual = state
            usual += (square - usual) / USUAL_DAYS
            after = (1 - persistence) * usual + reaction * square + (persistence - reaction) * now
            return (after, usual), jnp.stack([now, after, usual])

        now, usual = (jnp.asarray(level, std.dtype) ** 2 for level in first)
        before, today, usual = jnp.sqrt(
            jax.lax.scan(update, (now, usual), (self.returns / std) ** 2)[1].T
        )
        return Levels(before, today, usual, self.returns / (std * before)), std * before

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        levels, std = self.filter(parameters, self.daily(parameters))
        return self.real * -(jnp.log(std) + (levels.returns**2 + math.log(2 * math.pi)) / 2)


def _likelihood(history: History) -> tuple[Days, LevelLikelihood]:
    data = curve_returns(history, 1, 1)
    real = data.known[:, 0]
    # Padding repeats the returns, as zeros would take the variance to nothing.
    returns = np.resize(data.returns[real, 0], len(real))
    return data.date.astype("M8[D]")[real], LevelLikelihood(returns, data.year_fraction, real)


def fit_level(executor: Executor, history: History) -> tuple[Fit, dict[str, Any]]:
    """The fit, and its part of the `[model]` table."""
    dates, likelihood = _likelihood(history)
    start = [0, 0, *free_share([0.15, 0.97])]
    fit = maximise(executor, likelihood, [start], NAMES, len(dates), "the level of volatility")
    daily = float(executor(LevelLikelihood.daily, likelihood, fit.estimates))
    own = {name.removeprefix("filter."): fit[name] for name in NAMES[:-1]}
    reversion = -TRADING_DAYS * math.log(max(fit["level_persistence"], 1e-3))
    volatility = daily * math.sqrt(TRADING_DAYS)
    return fit, {"filter": own | {"volatility": volatility}, "level": {"reversion": reversion}}


def _filtered(
    likelihood: LevelLikelihood, parameters: Vector, daily: Scalar, first: tuple[Scalar, Scalar]
) -> Levels:
    return likelihood.filter(parameters, daily, first)[0]


def filter_level(
    executor: Executor,
    history: History,
    table: dict[str, Any],
    first: tuple[float, float] = (1.0, 1.0),
) -> tuple[Days, Levels]:
    """Each day's levels, from that day's past alone and the `first` ones, today's and the usual."""
    if len(history.futures) < 2:
        return days_of(history.futures)[:0], Levels(*np.zeros((len(Levels._fields), 0)))
    dates, likelihood = _likelihood(history)
    own = table["filter"]
    persistence = math.exp(-table["level"]["reversion"] / TRADING_DAYS)
    reaction = min(own["reaction"], persistence)
    parameters = np.array([own["winter"], own["spring"], reaction, persistence])
    daily = own["volatility"] / math.sqrt(TRADING_DAYS)
    levels = jax.device_get(executor(_filtered, likelihood, parameters, daily, first))
    return dates, Levels(*(column[: len(dates)] for column in levels))


def latest(dates: Days, column: np.ndarray, days: Days | np.datetime64) -> Any:
    """The column's last entry on or before each day; before the first, the first."""
    return column[(np.searchsorted(dates, days, "right") - 1).clip(0)]
