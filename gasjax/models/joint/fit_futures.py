"""The fit of the futures' model of Gabillon (1991) to the curve's daily returns."""

import math

import jax.numpy as jnp
import numpy as np

from gasjax.calibration.curve import (
    CurveFit,
    CurveLikelihood,
    Returns,
    Table,
    check_moving,
    fit_curve,
    noise_of,
)
from gasjax.calibration.likelihood import Vector
from gasjax.models.joint.futures import Gabillon
from gasjax.runtime.executor import Executor


class GabillonLikelihood(CurveLikelihood):
    def natural(self, free: Vector) -> Vector:
        seasons = 0.49 * jnp.sin(free[3:5])
        correlation = 0.999 * jnp.sin(free[5:6])
        return jnp.concatenate([jnp.exp(free[:3]), seasons, correlation, noise_of(free[6:])])

    def loadings(self, parameters: Vector) -> list[Table]:
        both = Gabillon(*parameters[:6]).loadings(
            self.data.year_fraction[:, None], self.data.to_expiry
        )
        return [both[..., 0], both[..., 1]]


def fit_gabillon(executor: Executor, data: Returns) -> CurveFit:
    """Fit the Gabillon model, starting from the moments of the nearest and farthest contracts."""
    check_moving(data)
    usual = np.flatnonzero(data.known.sum(axis=0) > data.days / 2)[[0, -1]]
    short, long = data.volatility()[usual]
    correlation = np.corrcoef(data.returns[: data.days, usual].T)[0, 1]
    start = [math.log(short), math.log(long), 0, 0, 0, math.asin(0.95 * correlation)]
    names = ["sigma_short", "sigma_long", "decay", "winter", "summer", "correlation"]
    return fit_curve(
        executor, GabillonLikelihood(data), start, [f"futures.{name}" for name in names]
    )
