"""The Gaussian likelihood of the curve's daily returns, under any model's loadings."""

import abc
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data
from gasjax.calibration.likelihood import Fit, Likelihood, Vector, maximise, padded
from gasjax.errors import InputError
from gasjax.market.days import DAY, ONE_MONTH, TRADING_DAYS
from gasjax.market.history import History, days_of
from gasjax.runtime.executor import Executor

FULL_CURVE, FEWEST_DAYS = 12, 240
"""A curve's shape is fitted only to a year of days that each have a year of contracts."""
LEAST_NOISE = 1e-5
"""A floor on the noise. Without one, data that a model fits exactly has no best fit."""
Table = Float[Data, "row contract"]


class Returns(NamedTuple):
    """Each follows one contract from a day to the next, across the roll. Times are in years."""

    returns: Table
    known: Bool[Data, "row contract"]
    elapsed: Float[Data, " row"]
    """The years of trading time that each return spans."""
    year_fraction: Float[Data, " row"]
    to_expiry: Table
    to_delivery: Table
    delivery_fraction: Table
    """The middle of the delivery month, as a fraction of its year."""
    date: Int[Data, " row"]
    """Days since 1970 of the later settlement."""

    @property
    def days(self) -> int:
        return int(self.known.any(axis=1).sum())

    @property
    def contracts(self) -> int:
        return int(np.median(self.known.sum(axis=1)[: self.days])) if self.days else 0

    def volatility(self) -> Float[np.ndarray, " contract"]:
        """A year, by nearby number."""
        time = (self.known * self.elapsed[:, None]).sum(axis=0)
        return np.sqrt((self.returns**2).sum(axis=0) / np.where(time > 0, time, np.nan))


def curve_returns(history: History, contracts: int, fewest: int) -> Returns:
    """The returns of the nearest contracts, on the days that have at least `fewest` of them."""
    days = days_of(history.futures)
    before, after = days[:-1, None], days[1:, None]
    months = history.hub.prompt(days[1:])[:, None] + np.arange(contracts) * ONE_MONTH
    returns = np.log(history.settlements(after, months) / history.settlements(before, months))
    known = np.isfinite(returns)
    kept = (known.sum(axis=1) >= fewest) & (np.diff(days).astype(int) <= 5)
    width = int(known[kept].any(axis=0).nonzero()[0].max(initial=0)) + 1
    returns, known, months = (table[kept, :width] for table in (returns, known, months))
    day = after[kept]
    expiry = np.broadcast_to(day, months.shape).copy()
    expiry[known] = history.hub.last_trade(months[known])
    opens = months.astype("M8[D]")
    tables = (
        np.where(known, returns, 0),
        known,
        np.full(len(day), 1 / TRADING_DAYS),
        ((day - day.astype("M8[Y]")).astype(int)[:, 0] - 0.5) * DAY,
        ((expiry - day).astype(int) + 0.5) * DAY,
        (opens - day).astype(int) * DAY,
        ((opens - opens.astype("M8[Y]")).astype(int) + 15) * DAY,
        day[:, 0].astype(int),
    )
    return Returns(*map(padded, tables))


class CurveLikelihood(Likelihood):
    """Returns are normal with covariance H Hᵀ Δt + η² I. The last parameter is η."""

    data: Returns

    @abc.abstractmethod
    def loadings(self, parameters: Vector) -> list[Table]:
        """The columns of H: each contract's annual volatility on independent Brownian motions."""

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        """Eliminates one factor after another, so no matrix of contracts is ever inverted."""
        data, noise = self.data, parameters[-1]
        weight = data.known * jnp.sqrt(data.elapsed)[:, None] / noise
        vectors = [weight * column for column in self.loadings(parameters)] + [data.returns / noise]
        count = len(vectors)
        gram = {
            (i, j): (vectors[i] * vectors[j]).sum(axis=1)
            for i in range(count)
            for j in range(i, count)
        }
        log_determinant = data.known.sum(axis=1) * jnp.log(2 * math.pi * noise**2)
        for k in range(count - 1):
            pivot = 1 + gram[k, k]
            log_determinant += jnp.log(pivot)
            gram = {
                (i, j): v - gram[k, i] * gram[k, j] / pivot for (i, j), v in gram.items() if i > k
            }
        return -(log_determinant + gram[count - 1, count - 1]) / 2


def noise_of(free: Array) -> Array:
    return LEAST_NOISE + 0.003 * jnp.exp(free)


def model_volatility(likelihood: CurveLikelihood, parameters: Vector) -> Float[Array, " contract"]:
    variance = sum(column**2 for column in likelihood.loadings(parameters))
    known = likelihood.data.known
    return jnp.sqrt((known * variance).sum(axis=0) / known.sum(axis=0))


@dataclass(frozen=True)
class CurveFit:
    fit: Fit
    empirical: Float[np.ndarray, " contract"]
    modelled: Float[np.ndarray, " contract"]
    """Volatility by nearby number."""


def fit_curve(
    executor: Executor, likelihood: CurveLikelihood, start: list[float], names: list[str]
) -> CurveFit:
    data = likelihood.data
    fit = maximise(
        executor, likelihood, [[*start, 0]], [*names, "curve_noise"], data.days, "the futures"
    )
    return CurveFit(
        fit,
        data.volatility(),
        jax.device_get(executor(model_volatility, likelihood, fit.estimates)),
    )


def check_moving(data: Returns) -> None:
    if not np.nanmin(data.volatility()) > 1e-4:
        raise InputError(
            "The futures prices are constant, so they have no volatility to fit. Check the file."
        )


def fullest_returns(history: History, contracts: int) -> tuple[Returns, str | None]:
    """The returns of the days with a full curve, or else of all days with a note of the lack."""
    returns = curve_returns(history, contracts, FULL_CURVE)
    if returns.days >= FEWEST_DAYS:
        return returns, None
    full, returns = returns.days, curve_returns(history, contracts, 2)
    return returns, (
        f"The history has {returns.contracts} contracts on a usual day, and {full} days with "
        f"{FULL_CURVE} or more: too few to tell the curve's factors apart."
    )
