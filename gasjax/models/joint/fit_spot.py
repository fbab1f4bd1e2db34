"""The spot equations with GARCH noise, by two stages or by one likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load on first use, which spares a valuation a second
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, Scalar
from gasjax.calibration.likelihood import (
    Fit,
    Likelihood,
    Vector,
    free_share,
    maximise,
    padded,
    share,
)
from gasjax.calibration.pairs import Column, Pairs
from gasjax.calibration.settings import Settings
from gasjax.errors import InputError
from gasjax.market.days import Days
from gasjax.models.joint.garch import Garch, Memory
from gasjax.models.joint.spot import SpotEquation, SpreadSpot
from gasjax.runtime.executor import Executor

ENOUGH_ROWS = 750
MOST_ECHO = 0.95


def regression(
    pairs: Pairs, equation: type[SpotEquation], settings: Settings, spiked: Bool[np.ndarray, " day"]
) -> tuple[Days, Column, np.ndarray]:
    """The rows' dates, what is explained, and the regressors. A spike drops two rows."""
    if equation is SpreadSpot:
        target = pairs.premium[1:]
        regressors = [pairs.premium[:-1], (pairs.prompt / pairs.back - 1)[:-1]]
    else:
        spot = np.log(pairs.spot)
        prompt = np.log(pairs.prompt)
        target = np.diff(spot)
        regressors = [(prompt - spot)[:-1], np.diff(prompt)]
    if settings.day_ahead:
        rolls = pairs.contract[1:] > pairs.contract[:-1]
        regressors.append(rolls * np.nan_to_num(np.log(pairs.prompt / pairs.back))[:-1])
    kept = ~(spiked[1:] | spiked[:-1]) & (np.diff(pairs.days).astype(int) <= 31)
    return (
        pairs.days[1:][kept],
        target[kept],
        np.stack([np.ones(len(target)), *regressors], axis=1)[kept],
    )


def least_squares(
    target: Column, regressors: np.ndarray, echo: bool
) -> tuple[np.ndarray, Column, np.ndarray]:
    """The coefficients, the residuals, and minus their derivatives in the coefficients.

    With `echo`, the last coefficient is that of the residual before.
    """

    def given(memory: float) -> tuple[np.ndarray, Column, np.ndarray]:
        explained, design = (
            scipy.signal.lfilter([1], [1, memory], x, axis=0) for x in (target, regressors)
        )
        coefficients = np.linalg.lstsq(design, explained)[0]
        return coefficients, explained - design @ coefficients, design

    if not echo:
        return given(0)
    search = {"bounds": (-MOST_ECHO, MOST_ECHO), "options": {"xatol": 1e-9}}
    memory = scipy.optimize.minimize_scalar(lambda memory: given(memory)[1].var(), **search).x
    coefficients, residuals, design = given(memory)
    earlier = scipy.signal.lfilter([0, 1], [1, memory], residuals)
    return np.append(coefficients, memory), residuals, np.column_stack([design, earlier])


class GarchLikelihood(Likelihood):
    """Parameters: the regression's coefficients, any echo, omega, the alphas and the betas."""

    target: Float[Data, " row"]
    regressors: Float[Data, "row coefficient"]
    real: Bool[Data, " row"]
    first_variance: Float[Data, ""]
    cap: Scalar
    centre: Float[Data, " coefficient"]
    scale: Float[Data, "coefficient coefficient"]
    variance: Scalar
    """A typical variance. With `centre` and `scale`, it brings the free parameters to order 1."""
    arch_lags: int = eqx.field(static=True)

    def persistence(self, parameters: np.ndarray) -> float:
        return float(parameters[len(self.centre) + 1 :].sum())

    def natural(self, free: Vector) -> Vector:
        count = len(self.centre)
        left = self.cap * share(free[count + 1])
        weights = []
        for cut in free[count + 2 :]:
            weights.append(left * share(cut))
            left -= weights[-1]
        omega = self.variance * (0.02 * free[count] ** 2 + 1e-8)
        return jnp.concatenate(
            [self.centre + self.scale @ free[:count], jnp.stack([omega, *weights, left])]
        )

    def filter(self, parameters: Vector) -> tuple[Array, Array, Array]:
        """The residuals, their variances, and the variance of the next one."""
        count = len(self.centre)
        residuals = self.target - self.regressors @ parameters[: self.regressors.shape[1]]
        if self.regressors.shape[1] < count:
            echo = parameters[count - 1].clip(-MOST_ECHO, MOST_ECHO)
            _, residuals = jax.lax.scan(lambda last, x: (x - echo * last,) * 2, 0 * echo, residuals)
        garch = Garch(parameters[count], *jnp.split(parameters[count + 1 :], [self.arch_lags]))

        def advance(memory: Memory, square: Array) -> tuple[Memory, Array]:
            memory = garch.update(memory, square[None], jnp.inf)
            return memory, memory.variances[0, 0]

        squares = jnp.concatenate([self.first_variance[None], residuals**2])
        _, variances = jax.lax.scan(advance, garch.first(self.first_variance[None]), squares)
        return residuals, variances[:-1], variances[self.real.sum()]

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        residuals, variances, _ = self.filter(parameters)
        return residuals / jnp.sqrt(variances)

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        residuals, variances, _ = self.filter(parameters)
        return self.real * -(jnp.log(2 * math.pi * variances) + residuals**2 / variances) / 2


def filtered(likelihood: GarchLikelihood, parameters: Vector) -> tuple[Array, Array, Array]:
    return likelihood.filter(parameters)


@dataclass(frozen=True)
class SpotFit:
    fit: Fit
    likelihood: GarchLikelihood
    """The likelihood of all the parameters together, whichever method found them."""
    days: Days
    residuals: Column
    variances: Column
    start_variance: float

    def table(self, estimates: np.ndarray | None = None) -> dict[str, Any]:
        """The case file's `spot` table."""
        values = (self.fit.estimates if estimates is None else estimates).tolist()
        omega, *weights = values[len(self.likelihood.centre) :]
        lags = weights[: self.likelihood.arch_lags], weights[self.likelihood.arch_lags :]
        alpha, beta = (each if len(each) > 1 else each[0] for each in lags)
        table = dict(zip(("a1", "a2", "a3"), values, strict=False))
        return table | {
            "omega": omega,
            "alpha": alpha,
            "beta": beta,
            "variance": self.start_variance,
        }

    def cash_table(self, estimates: np.ndarray | None = None) -> dict[str, float]:
        """This fit's part of the case file's `cash` table."""
        values = (self.fit.estimates if estimates is None else estimates).tolist()
        named = zip(self.fit.names, values, strict=True)
        return {name[5:]: value for name, value in named if name.startswith("cash.")}


def fit_spot(
    executor: Executor,
    pairs: Pairs,
    spiked: Bool[np.ndarray, " day"],
    equation: type[SpotEquation],
    settings: Settings,
) -> SpotFit:
    days, target, regressors = regression(pairs, equation, settings, spiked)
    count = len(days)
    p, q = settings.garch
    if np.linalg.cond(np.column_stack([regressors[:, :3], target])) > 1e7:
        raise InputError(
            "Spot does not move apart from the futures, or the futures do not move: prices are "
            "constant, or one series was given for both. Check the columns with gasjax inspect."
        )
    if settings.day_ahead and not regressors[:, 3].any():
        raise InputError(
            "The terms of the cash market need a second contract that differs from the prompt. "
            "Give it, or set cash to false (--no-cash)."
        )
    coefficients, residuals, design = least_squares(target, regressors, settings.day_ahead)
    inverse = np.linalg.inv(design.T @ design)
    variance = residuals.var()
    weights = 0.94 ** np.arange(75)
    joint = GarchLikelihood(
        padded(target),
        padded(regressors),
        padded(np.ones(count, bool)),
        first_variance=float(np.average(residuals[:75] ** 2, weights=weights)),
        cap=settings.max_persistence,
        centre=coefficients,
        scale=np.linalg.cholesky(inverse * variance * count),
        variance=float(variance),
        arch_lags=p,
    )
    names = ["spot.a1", "spot.a2", "spot.a3", *(["cash.roll", "cash.echo"] * settings.day_ahead)]
    garch = ["spot.omega", *_lagged("alpha", p), *_lagged("beta", q)]
    starts = [_start(persistence, news, p, q) for persistence, news in ((0.97, 0.1), (0.8, 0.3))]
    if settings.method == "joint":
        starts = [[0.0] * len(names) + start for start in starts]
        fit = maximise(executor, joint, starts, names + garch, count, "spot")
    else:
        nothing = {
            "regressors": joint.regressors[:, :0],
            "centre": np.zeros(0),
            "scale": np.zeros((0, 0)),
        }
        alone = replace(joint, target=padded(residuals), **nothing)
        noise = maximise(executor, alone, starts, garch, count, "spot")
        scores = design * residuals[:, None]
        fit = replace(
            noise,
            names=(*names, *garch),
            estimates=np.concatenate([coefficients, noise.estimates]),
            covariance=scipy.linalg.block_diag(inverse * variance, noise.covariance),
            robust=scipy.linalg.block_diag(inverse @ scores.T @ scores @ inverse, noise.robust),
        )
    residuals, variances, latest = jax.device_get(executor(filtered, joint, fit.estimates))
    start = latest if settings.start_variance == "filtered" else np.mean(residuals[:count] ** 2)
    fit = replace(fit, warnings=(*fit.warnings, *_doubts(fit, joint)))
    return SpotFit(fit, joint, days, residuals[:count], variances[:count], float(start))


def _lagged(name: str, lags: int) -> list[str]:
    return [f"spot.{name}"] if lags == 1 else [f"spot.{name}[{lag}]" for lag in range(lags)]


def _start(persistence: float, news: float, p: int, q: int) -> list[float]:
    """Free parameters that put the share `news` of the persistence on the alphas."""
    weights = np.array([news / p] * p + [(1 - news) / q] * q)
    cuts = weights[:-1] / weights[::-1].cumsum()[:0:-1]
    return [math.sqrt((1 - persistence) / 0.02), free_share(persistence), *free_share(cuts)]


def _doubts(fit: Fit, likelihood: GarchLikelihood) -> list[str]:
    found = []
    if fit.rows < ENOUGH_ROWS:
        found.append(
            f"Only {fit.rows} days are used, which is too little data for firm GARCH parameters."
        )
    if likelihood.persistence(fit.estimates) > likelihood.cap - 1e-6:
        found.append(
            f"GARCH persistence is at its cap of {likelihood.cap:g}: the data would have "
            "volatility never settle. The value depends on this cap."
        )
    return found
