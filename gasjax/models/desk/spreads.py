"""The law of calendar spreads: each is as lively as its season and its distance from full carry.

The factors fade with a contract's distance from expiry. Here the step from each month to the next
is stretched or shrunk, and each step also turns the contract toward moves of its own. Neither
makes a month more volatile than the one before it.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import Data, Scalar
from gasjax.models.base import safe_sqrt

USUAL_GAP = 0.03
"""A spread that is this far from full carry, as a share of the price, has its month's stretch."""
OWN_DRAWS = 2
TURNS = np.array([[1, 0, -1, 0] * 3, [0, 1, 0, -1] * 3], "float32")
"""How each calendar month's step takes the two draws. Neighbouring spreads then move apart from
each other, and wide spreads are left to the factors."""


class Spreads(eqx.Module):
    """The parameters that set how far each month's spread to the next month moves."""

    months: Float[Data, "12"]
    """The stretch of the step from each calendar month to the next, from January's on."""
    carry: Scalar
    """The spread at full carry: the later price less the earlier, as a share of their mean."""
    width: Scalar
    """The distance from full carry within which a spread's volatility hardly changes."""
    own: Scalar
    """The volatility of a spread's own moves over that of its contracts, for a year's step."""
    today: Scalar = 1.0
    usual: Scalar = 1.0
    reversion: Scalar = 0.0
    quiet: Scalar = 1.0
    """The factor on `width` at which rolling would have paid what it really did."""

    def level(self, years: Data) -> Array:
        """The factor on every stretch. Its log goes from today's to the usual one."""
        return self.usual * (self.today / self.usual) ** jnp.exp(-self.reversion * years)

    def stretch(self, earlier: Data, later: Data) -> Array:
        """The factor on the step between two neighbouring months that have these prices."""
        spread = 2 * (later - earlier) / (later + earlier)
        return jnp.sqrt((self.quiet * self.width) ** 2 + (spread - self.carry) ** 2) / USUAL_GAP


def running_sums(steps: Float[Array, "step n"]) -> Float[Array, "step+1 n"]:
    """For each month, the sum of the steps that lead to it from the first."""
    return jnp.tri(len(steps) + 1, len(steps), -1, dtype=steps.dtype) @ steps


def turned(loadings: list[Array], turns: list[Array]) -> list[Array]:
    """The loadings with more on the spreads' own draws, and with the same variance as before."""
    size = safe_sqrt(sum(each**2 for each in loadings))
    shrink = jax.lax.rsqrt(1 + sum(turn**2 for turn in turns))
    return [shrink * each for each in (*loadings, *(size * turn for turn in turns))]
