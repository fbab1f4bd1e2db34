"""The factor models: the fast factor from spot, then the slow ones from the curve."""

import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, Scalar
from gasjax.calibration.curve import (
    CurveLikelihood,
    Table,
    check_moving,
    fit_curve,
    fullest_returns,
    noise_of,
)
from gasjax.calibration.fit import FEWEST_ROWS, Draw, ModelFit, Neighbours, TooLittleData
from gasjax.calibration.likelihood import Fit, Likelihood, Vector, maximise, padded
from gasjax.calibration.settings import Settings
from gasjax.errors import InputError
from gasjax.market.days import DAY, ONE_DAY, ONE_MONTH, Days
from gasjax.market.history import History, days_of
from gasjax.models.factor.model import FEBRUARY
from gasjax.runtime.executor import Executor

MONTH = 1 / 12
THREE_FACTOR_KEYS = (
    "mean_reversion",
    "spot_volatility",
    "long_term_volatility",
    "seasonal_volatility",
)


def month_loading(speed: Scalar, to_delivery: Array) -> Array:
    """The mean of e^(-speed × years ahead) over a month of delivery."""
    return jnp.exp(-speed * to_delivery.clip(0)) * -jnp.expm1(-speed * MONTH) / (speed * MONTH)


class FastLikelihood(Likelihood):
    """The exact law of a mean-reverting factor X. Parameters: its speed, volatility and mean.

    A month's basis is log spot less the log of that month's last settlement, carried forward by the
    returns of the contract two months later. It is X, less what the settlement held of X.
    """

    basis: Float[Data, " row"]
    elapsed: Float[Data, " row"]
    real: Bool[Data, " row"]
    settled_row: Int[Data, " row"]
    """The row of the day on which the row's month last settled, or -1."""
    notice: Float[Data, " row"]
    """Years from that day to the month's first."""

    def natural(self, free: Vector) -> Vector:
        return jnp.stack([50 * jnp.exp(free[0]), jnp.exp(free[1]), 0.05 * free[2]])

    def filter(self, parameters: Vector) -> tuple[Array, Array]:
        """The factor's surprises and their variances."""
        speed, volatility, mean = parameters
        held = month_loading(speed, self.notice) * (self.settled_row >= 0)
        factor = self.basis - mean
        for _ in range(4):  # each round reaches a month further back, and matters far less
            factor = self.basis - mean + held * factor[self.settled_row]
        variance = volatility**2 * -jnp.expm1(-2 * speed * self.elapsed) / (2 * speed)
        return factor - jnp.exp(-speed * self.elapsed) * jnp.roll(factor, 1), variance

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        surprise, variance = self.filter(parameters)
        return self.real * -(jnp.log(2 * math.pi * variance) + surprise**2 / variance) / 2

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        surprise, variance = self.filter(parameters)
        # The rows that follow a hole in the history count for nothing, so they go last.
        return (surprise / jnp.sqrt(variance))[jnp.argsort(~self.real, stable=True)]


def _surprises(likelihood: FastLikelihood, parameters: Vector) -> tuple[Array, Array]:
    return likelihood.filter(parameters)


class SlowLikelihood(CurveLikelihood):
    """The long factor's volatility, then the seasonal one's or the middle factor's parameters."""

    fast: tuple[Scalar, Scalar]
    third: str | None = eqx.field(static=True)

    def natural(self, free: Vector) -> Vector:
        sizes = (
            jnp.exp(free[:-1])
            if self.third != "middle"
            else jnp.append(jnp.exp(free[:3]), 0.999 * jnp.sin(free[3]))
        )
        return jnp.append(sizes, noise_of(free[-1]))

    def loadings(self, parameters: Vector) -> list[Table]:
        data = self.data
        fast = self.fast[1] * month_loading(self.fast[0], data.to_delivery)
        long = jnp.full_like(fast, parameters[0])
        if self.third == "seasonal":
            season = jnp.cos(2 * math.pi * (data.delivery_fraction - FEBRUARY * DAY))
            return [fast, long, parameters[1] / 2 * season * np.sinc(MONTH)]
        if self.third == "middle":
            middle = parameters[1] * month_loading(parameters[2], data.to_delivery)
            correlation = parameters[3]
            return [fast, long + correlation * middle, jnp.sqrt(1 - correlation**2) * middle]
        return [fast, long]


def fit_factors(
    executor: Executor, history: History, settings: Settings, seasonal: bool
) -> ModelFit:
    """A fast and a long factor, and a seasonal one or else, from a full curve, one between them."""
    returns, lack = fullest_returns(history, settings.contracts)
    if returns.days < FEWEST_ROWS:
        raise TooLittleData(f"{lack} Give a history of more contracts.")
    check_moving(returns)
    days, likelihood = _bases(history)
    real = likelihood.real[: len(days)]
    if real.sum() < FEWEST_ROWS or np.ptp(likelihood.basis[likelihood.real]) < 1e-9:
        raise InputError(
            f"The history has too little data for a fast factor: {real.sum()} days with spot and "
            f"three contracts, where {FEWEST_ROWS} with moving prices are needed. Use a longer "
            "window."
        )
    names = (
        ["mean_reversion", "spot_volatility"]
        if seasonal
        else ["mean_reversion[0]", "volatility[0]"]
    )
    fast = maximise(
        executor, likelihood, [[0, 0, 0]], [*names, "spot_premium"], int(real.sum()), "spot"
    )
    speed, volatility = fast.estimates[:2].tolist()
    level = math.log(np.nanmin(returns.volatility()))
    if seasonal:
        names = ["long_term_volatility", "seasonal_volatility"]
        start = [level, level - 1]
        third = "seasonal"
    elif not lack:
        names = ["volatility[2]", "volatility[1]", "mean_reversion[1]", "correlation[2][1]"]
        start = [level, level + 0.5, 0, 0]
        third = "middle"
    else:
        names = ["volatility[1]"]
        start = [level]
        third = None
    curve = fit_curve(executor, SlowLikelihood(returns, (speed, volatility), third), start, names)
    fits = {"spot": fast, "futures": curve.fit}
    around = FactorNeighbours(likelihood, fits)
    table = {"kind": settings.kind} | ({"timing": "traded"} if settings.timing == "traded" else {})
    surprises = jax.device_get(executor(_surprises, likelihood, fast.estimates))
    residuals, variances = (each[: len(days)][real] for each in surprises)
    notes = (f"{lack} The long-term volatility is that of the near months.",) if lack else ()
    return ModelFit(
        around.table(table, {}),
        fits,
        days[real],
        residuals,
        variances,
        notes,
        curve,
        neighbours=around,
    )


@dataclass
class FactorNeighbours(Neighbours):
    likelihood: FastLikelihood
    fits: dict[str, Fit]

    def table(self, base: dict[str, Any], draw: Draw) -> dict[str, Any]:
        found: dict[str, float] = {}
        for part, fit in self.fits.items():
            found |= dict(zip(fit.names, draw.get(part, fit.estimates).tolist(), strict=True))
        if base["kind"] == "three-factor":
            return base | {key: found[key] for key in THREE_FACTOR_KEYS}
        count = sum(name.startswith("volatility") for name in found)
        correlation = np.eye(count)
        if count == 3:
            correlation[1, 2] = correlation[2, 1] = found["correlation[2][1]"]
        return base | {
            # The last factor moves all months alike, so it does not revert.
            "mean_reversion": [found.get(f"mean_reversion[{n}]", 0.0) for n in range(count)],
            "volatility": [found[f"volatility[{n}]"] for n in range(count)],
            "correlation": correlation.tolist(),
        }


def _bases(history: History) -> tuple[Days, FastLikelihood]:
    days = days_of(history.spot)
    spot = history.spot.to_numpy()
    quoted = np.isin(days, days_of(history.futures)) & (
        days.astype("M8[M]") > history.futures.index[0].to_datetime64().astype("M8[M]")
    )
    days = days[quoted]
    spot = spot[quoted]
    month = days.astype("M8[M]")
    settled = np.minimum(history.hub.last_trade(month), month - ONE_DAY)
    later = month + 2 * ONE_MONTH
    carried = history.settlements(days, later) / history.settlements(settled, later)
    basis = np.log(spot / (history.settlements(settled, month) * carried))
    days, basis, month, settled = (
        each[np.isfinite(basis)] for each in (days, basis, month, settled)
    )
    elapsed = np.diff(days, prepend=days[:1] - 999 * ONE_DAY).astype(int)
    row = np.where(np.isin(settled, days), np.searchsorted(days, settled), -1)
    notice = (month.astype("M8[D]") - settled).astype(int) * DAY
    return days, FastLikelihood(
        padded(basis),
        padded(elapsed * DAY, 1),
        padded(elapsed <= 5),
        padded(row, -1),
        padded(notice),
    )
