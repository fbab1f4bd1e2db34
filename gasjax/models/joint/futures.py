"""The futures curve of Gabillon (1991), with the seasons of Hénaff, Laachir and Russo (2013)."""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Rows, Scalar
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import safe_sqrt
from gasjax.models.fading import faded_sums

AUGUST = 212 * DAY


class CurveDay(NamedTuple):
    """log F = base + loading * short + long, where (short, long) is the model's state."""

    base: Float[Array, "*day month"]
    loading: Float[Array, "*day month"]
    shock: Float[Array, "*day 2 2"]
    """Takes two independent normal draws to the state's change on the way into this day."""
    covariance: Float[Array, "*day 2 2"]
    """The covariance of the curve's state."""


class Gabillon(eqx.Module):
    """dF/F = e^(-λτ) φ(t) σ_S dW_S + (1 - e^(-λτ)) σ_L dW_L, with τ the years to expiry.

    Every contract is a function of two numbers: long = σ_L W_L, and short, which gathers
    φ σ_S dW_S - σ_L dW_L and decays at λ. Subtracting half the variance of the very steps that
    are taken makes each contract an exact martingale.
    """

    sigma_short: Scalar
    sigma_long: Scalar
    decay: Scalar
    winter: Scalar
    summer: Scalar
    correlation: Scalar

    def season(self, year_fraction: Array) -> Array:
        """φ = 1 + winter cos 2π(t - 1 January) + summer cos 4π(t - 1 August)."""
        angle = 2 * math.pi * year_fraction
        half_yearly = jnp.cos(2 * angle - 4 * math.pi * AUGUST)
        return 1 + self.winter * jnp.cos(angle) + self.summer * half_yearly

    def loadings(self, year_fraction: Array, to_expiry: Array) -> Float[Array, "... 2"]:
        """A contract's annual volatility on each of two independent Brownian motions."""
        near = jnp.exp(-self.decay * to_expiry)
        short = near * self.season(year_fraction) * self.sigma_short
        common = (1 - near) * self.sigma_long + short * self.correlation
        return jnp.stack([common, short * safe_sqrt(1 - self.correlation**2)], axis=-1)

    @property
    def memory(self) -> Float[Array, " 2"]:
        """The share of the state that survives a day."""
        return jnp.stack([jnp.exp(-self.decay * DAY), 1])

    def prepare(self, market: Market, elapsed: Float[Array, " day"]) -> CurveDay:
        """The curve's tables by day. `elapsed` is the days of variance in each day's step."""
        dtype = market.curve.dtype
        front = self.loadings((market.day_of_year.astype(dtype) - 0.5) * DAY, jnp.zeros((), dtype))
        long = jnp.broadcast_to(jnp.stack([self.sigma_long, 0]), front.shape)
        short = (front - long) * jnp.exp(-self.decay * DAY / 2)
        shock = jnp.stack([short, long], axis=1) * jnp.sqrt(elapsed * DAY)[:, None, None]

        steps = (shock[:, :, None] * shock[:, None]).sum(-1)
        covariance = faded_sums(steps, jnp.outer(self.memory, self.memory)[None])
        to_expiry = market.expiry[None] - jnp.arange(market.days)[:, None]
        loading = jnp.exp(-self.decay * DAY * jnp.maximum(to_expiry, 0).astype(dtype))
        base = jnp.log(market.curve)[None] - comovement(covariance, loading, loading) / 2
        return CurveDay(base, loading, shock, covariance)

    def step(self, state: Rows, noise: Rows, day: CurveDay) -> Rows:
        change = day.shock[:, :1] * noise[None, 0] + day.shock[:, 1:] * noise[None, 1]
        return state * self.memory[:, None] + change

    def fit_state(self, before: Rows, logs: Float[Array, "month path"], day: CurveDay) -> Rows:
        """The state nearest to the log prices that are known. With just one, `short` only fades."""
        known = jnp.isfinite(logs)
        count = known.sum(axis=0)
        excess = jnp.where(known, logs - day.base[:, None], 0)
        loading = known * day.loading[:, None]
        centred = known * (loading - (loading.sum(axis=0) / count)[None])
        scatter = (centred**2).sum(axis=0)
        fitted = (centred * excess).sum(axis=0) / jnp.maximum(scatter, 1e-12)
        short = jnp.where(scatter > 1e-8, fitted, before[0] * self.memory[0])
        return jnp.stack([short, (excess - loading * short[None]).sum(axis=0) / count])


def comovement(
    covariance: Float[Array, "day 2 2"], a: Float[Array, "day n"], b: Float[Array, "day n"]
) -> Float[Array, "day n"]:
    """Covariance of the logs of two contracts with loadings `a` and `b`."""
    c = covariance[..., None]
    return a * b * c[:, 0, 0] + (a + b) * c[:, 0, 1] + c[:, 1, 1]
