"""Cold snaps: a part of the basis that jumps on a very large surprise, and is gone within days."""

# mypy takes a field that is declared with `parameter` for one with a default.
# mypy: disable-error-code="misc"

import math

import equinox as eqx
import jax
import scipy  # its parts load on first use

from gasjax.arrays import Numbers, Scalar, array_module
from gasjax.models.desk.basis import Basis
from gasjax.models.parameters import parameter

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


def _normal_share(x: Numbers) -> Numbers:
    """The share of a standard normal law that is below x."""
    erf = jax.lax.erf if isinstance(x, jax.Array) else scipy.special.erf
    return (1 + erf(x / math.sqrt(2))) / 2


def ramp(x: Numbers, width: float) -> Numbers:
    """The mean of max(x + width Z, 0), for a standard normal Z."""
    density = array_module(x).exp(-((x / width) ** 2) / 2) / math.sqrt(2 * math.pi)
    return x * _normal_share(x / width) + width * density


def calmness(spike: Numbers) -> Numbers:
    """1 without a spike, and near 0 in a large one. Only calm days tell of the usual volatility."""
    return 1 / (1 + ((spike > 0) * spike / SMALL_SPIKE) ** 2)


class Spikes(eqx.Module):
    """The parameters of cold snaps.

    The day's one surprise drives spikes as well as calm shocks, so prices tell exactly how large a
    spike is.
    """

    threshold: Scalar
    """The surprise from which cash jumps on the coldest day of the year."""
    season: Scalar
    """Half of the amount by which the threshold is higher six months later."""
    size: Scalar
    """The jump for each unit of surprise beyond the threshold, as a share of the forward."""
    memory: Scalar = parameter(0.0, 1.0)
    """The share of a spike that is expected to be left after a trading day."""
    volatility: Scalar
    """The standard deviation of the log of the share that is really left."""
    today: Scalar = 0.0
    """Today's spike, as a share of the forward, beyond what today's basis implies."""

    def threshold_on(self, year_fraction: Numbers) -> Numbers:
        """The surprise from which cash jumps at this time of year."""
        angle = 2 * math.pi * (year_fraction - COLDEST)
        return self.threshold + self.season * (1 - array_module(self, angle).cos(angle))

    def shock(self, surprise: Numbers, threshold: Numbers, kept: Numbers) -> Numbers:
        """The change in the spike beyond `kept`, which is what was expected to be left of it.

        Both are shares of the forward. The mean is 0, so spikes do not move a month's mean spot.
        """
        jump = ramp(surprise - threshold, SOFTNESS) - ramp(-threshold, math.hypot(1, SOFTNESS))
        return self.size * jump + _able_to_grow(kept) * (self._growth(surprise) - 1)

    def slope(self, surprise: Numbers, threshold: Numbers, kept: Numbers) -> Numbers:
        """The derivative of `shock` in the surprise."""
        jump = _normal_share((surprise - threshold) / SOFTNESS)
        return self.size * jump + _able_to_grow(kept) * self.volatility * self._growth(surprise)

    def _growth(self, surprise: Numbers) -> Numbers:
        """A lognormal factor whose mean is 1."""
        log_factor = self.volatility * surprise - self.volatility**2 / 2
        return array_module(log_factor).exp(log_factor)

    def surprise(
        self, basis: Basis, noise: Scalar, std: Scalar, threshold: Scalar, kept: Scalar
    ) -> tuple[Scalar, Scalar]:
        """The one surprise at which both shocks add up to `noise`, and the sum's slope there."""
        xp = array_module(self, basis, noise, std, threshold, kept)

        def excess(surprise: Numbers) -> Numbers:
            return std * basis.shock(surprise) + self.shock(surprise, threshold, kept) - noise

        def slope(surprise: Numbers) -> Numbers:
            return std * basis.slope(surprise) + self.slope(surprise, threshold, kept)

        def refined(surprise: Numbers) -> Numbers:
            """One step of Newton's method."""
            better = surprise - excess(surprise) / slope(surprise)
            return xp.clip(better, -LARGEST_SURPRISE, LARGEST_SURPRISE)

        # The sum rises with the surprise, so a coarse search and then a fine one bracket it.
        low = xp.asarray(-LARGEST_SURPRISE, xp.result_type(noise))
        width = 2.0 * LARGEST_SURPRISE
        for _ in range(2):
            width /= TRIED - 1
            tried = low + width * xp.arange(1, TRIED - 1, dtype=low.dtype)
            low = low + width * (excess(tried) < 0).sum().astype(low.dtype)
        root = refined(refined(low + width / 2))
        # From the root itself, one more step has the root's derivatives.
        root = refined(jax.lax.stop_gradient(root) if isinstance(root, jax.Array) else root)
        return root, slope(root)


def _able_to_grow(kept: Numbers) -> Numbers:
    """Nearly all of a large spike, and nothing of a small or a negative one."""
    raised = array_module(kept).maximum(kept, 0)
    return raised**2 / (raised + SMALL_SPIKE)
