"""Spot less its daily forward: a quick part and a slow one, with clustered, fat-tailed shocks."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from gasjax.arrays import Data, Scalar
from gasjax.models.desk.futures import season

USUAL_SIZE = 1.3545
"""The mean of sqrt(1 + N²) for a standard normal N."""


def unusual(surprise: Data) -> Array:
    """By how much a surprise is larger than usual. Its mean is 0."""
    return jnp.sqrt(1 + surprise**2) - USUAL_SIZE


class Basis(eqx.Module):
    """Each trading day brings a standard normal *surprise*, which is bent into a *shock*."""

    memory: Scalar
    """The share of the quick part of the basis that is left after a trading day."""
    slow_memory: Scalar
    slow_share: Scalar
    """The share of each shock that goes into the slow part."""
    echo: Scalar
    """The share of the forward's last move that the cash price had already made."""
    volatility: Scalar
    """The standard deviation of a day's shock, as a share of the forward."""
    winter: Scalar
    spring: Scalar
    tails: Scalar
    skew: Scalar
    reaction: Scalar
    persistence: Scalar
    correlation: Scalar = 0.0
    """The correlation of the surprise with the prompt's next return, where cash trades first."""
    today: Scalar = 1.0
    """The factor on `volatility` that recent surprises leave."""
    usual: Scalar = 1.0
    """The factor that the last years leave. It stays."""
    slow_today: Scalar = 0.0
    """Today's slow part, beyond `slow_share` of today's basis, as a share of the forward."""
    surprise_today: Scalar = 0.0
    scale: Scalar = 1.0
    """The size of the simulated shocks over that of the fitted ones: the share that leases earn."""
    level_power: Scalar | None = None
    """The power of the futures' level in the volatility. None means 1."""

    def at_level(self, level: Data) -> Data:
        """The factor on the volatility at this level of the futures'."""
        if self.level_power is None:
            return level
        return jnp.where(level > 0, jnp.where(level > 0, level, 1) ** self.level_power, 0)

    def seasonal_volatility(self, year_fraction: Data) -> Array:
        return self.volatility * season(self.winter, self.spring, year_fraction)

    def expected(self, basis: Data, slow: Data, move: Data) -> Array:
        """The next basis before its shock, after this move of the forward."""
        return self.memory * (basis - slow) + self.slow_memory * slow - self.echo * move

    def next_slow(self, slow: Data, noise: Data) -> Array:
        """`noise` is the basis less what was `expected`."""
        return self.slow_memory * slow + self.slow_share * noise

    def shock(self, surprise: Data) -> Array:
        """Johnson's SU law, with mean 0 and variance 1."""
        mean, std = self._moments()
        # A hyperbolic sine from one exponential, which is far quicker on a CPU.
        grown = jnp.exp(self.tails * surprise + self.skew)
        return ((grown - 1 / grown) / 2 - mean) / std

    def surprise(self, shock: Data) -> Array:
        mean, std = self._moments()
        return (jnp.arcsinh(shock * std + mean) - self.skew) / self.tails

    def log_density(self, shock: Data) -> Array:
        mean, std = self._moments()
        slope = std / (self.tails * jnp.hypot(1, shock * std + mean))
        return jnp.log(slope) - (self.surprise(shock) ** 2 + math.log(2 * math.pi)) / 2

    def next_cluster(self, cluster: Data, surprise: Data) -> Array:
        """The log of the factor on the next shock's volatility."""
        return self.persistence * cluster + self.reaction * unusual(surprise)

    def _moments(self) -> tuple[Array, Array]:
        width = jnp.exp(self.tails**2)
        variance = jnp.expm1(self.tails**2) * (width * jnp.cosh(2 * self.skew) + 1) / 2
        return jnp.sqrt(width) * jnp.sinh(self.skew), jnp.sqrt(variance)
