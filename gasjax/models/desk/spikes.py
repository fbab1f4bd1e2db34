"""Cold snaps: a part of the basis that jumps on a very large surprise, and is gone within days."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from gasjax.arrays import Data, Scalar
from gasjax.models.desk.basis import Basis

COLDEST = 31 / 365
"""The time of year at which a spike is likeliest, which is 1 February."""
SOFTNESS = 0.25
"""The width of the bend at a jump's threshold. It keeps the likelihood and the Greeks smooth."""
SMALL_SPIKE = 0.05
"""A spike well below this share of the forward only fades, and one well above it may grow."""
SPIKE_FROM = 0.2
"""Without a filter, what today's basis has beyond this share of the forward counts as a spike."""
LARGEST_SURPRISE = 10
TRIED = 18
"""A surprise is first bracketed among this many, and then refined."""


def ramp(x: Data, width: float) -> Array:
    """The mean of max(x + width Z, 0), for a standard normal Z."""
    above = (1 + jax.lax.erf(jnp.asarray(x) / (width * math.sqrt(2)))) / 2
    return x * above + width * jnp.exp(-((x / width) ** 2) / 2) / math.sqrt(2 * math.pi)


def calmness(spike: Data) -> Data:
    """1 without a spike, and near 0 in a large one. Only calm days tell of the usual volatility."""
    return 1 / (1 + ((spike > 0) * spike / SMALL_SPIKE) ** 2)


class Spikes(eqx.Module):
    """The day's one surprise drives these too, so prices tell exactly how large a spike is."""

    threshold: Scalar
    """The surprise from which cash jumps on the coldest day of the year."""
    season: Scalar
    """Half of the amount by which the threshold is higher six months later."""
    size: Scalar
    """The jump for each unit of surprise beyond the threshold, as a share of the forward."""
    memory: Scalar
    """The share of a spike that is expected to be left after a trading day."""
    volatility: Scalar
    """The standard deviation of the log of the share that is really left."""
    today: Scalar = 0.0
    """Today's spike, as a share of the forward, beyond what today's basis implies."""

    def threshold_on(self, year_fraction: Data) -> Array:
        angle = 2 * math.pi * (year_fraction - COLDEST)
        return self.threshold + self.season * (1 - jnp.cos(angle))

    def shock(self, surprise: Data, threshold: Data, kept: Data) -> Array:
        """The change in the spike beyond `kept`, which is what was expected to be left of it.

        Both are shares of the forward. The mean is 0, so spikes do not move a month's mean spot.
        """
        jump = ramp(surprise - threshold, SOFTNESS) - ramp(-threshold, math.hypot(1, SOFTNESS))
        growth = jnp.exp(self.volatility * surprise - self.volatility**2 / 2) - 1
        raised = jnp.maximum(kept, 0)
        return self.size * jump + raised**2 / (raised + SMALL_SPIKE) * growth

    def surprise(
        self, basis: Basis, noise: Scalar, std: Scalar, threshold: Scalar, kept: Scalar
    ) -> tuple[Array, Array]:
        """The one surprise at which both shocks add up to `noise`, and the sum's slope there."""

        def excess(surprise: Array) -> Array:
            return std * basis.shock(surprise) + self.shock(surprise, threshold, kept) - noise

        def with_slope(surprise: Array) -> tuple[Array, Array]:
            return jax.jvp(excess, (surprise,), (jnp.ones_like(surprise),))

        # The sum rises with the surprise, so a coarse search and then a fine one bracket it.
        low, width = jnp.asarray(-LARGEST_SURPRISE, jnp.result_type(noise)), 2.0 * LARGEST_SURPRISE
        for _ in range(2):
            width /= TRIED - 1
            tried = low + width * jnp.arange(1, TRIED - 1, dtype=low.dtype)
            low += width * (excess(tried) < 0).sum().astype(low.dtype)

        def refined(surprise: Array) -> Array:
            left, slope = with_slope(surprise)
            return (surprise - left / slope).clip(-LARGEST_SURPRISE, LARGEST_SURPRISE)

        # From the root itself, one of Newton's steps has the root's derivatives.
        found = refined(jax.lax.stop_gradient(refined(refined(low + width / 2))))
        return found, with_slope(found)[1]
