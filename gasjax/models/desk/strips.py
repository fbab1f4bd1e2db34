"""The means of the daily forward over spans of days ahead, which the desk model's decisions see."""

import itertools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.market.timeline import Market
from gasjax.models.desk.stretched import FINER

NEAR, NEXT = 25, 90
"""Decisions look at the mean forward of the days up to the first, up to the second, and after."""
STRIPS = 5
"""The strips that every desk model has."""
NEAR_MOVES = 8
"""The trading days to the middle of the first of them."""


def strips_of(
    market: Market, follows: Array, delivery: Int[Array, " day"], finer: bool
) -> Float[Array, "day strip month"]:
    """The contracts' weights in each strip, as `DeskDay.strips` describes them."""

    def mean(weights: Array, after: int, until: int) -> Float[Array, "day month"]:
        """The mean weights of a span of days after each delivery day, cut at the lease's end."""
        first, last = (jnp.minimum(delivery + n, market.length - 1) for n in (after + 1, until))
        sums = weights.cumsum(axis=0)
        total = sums[last] - sums[first] + weights[first]
        return total / (last - first + 1).astype(weights.dtype)[:, None]

    own = jax.nn.one_hot(market.month, len(market.curve), dtype=follows.dtype)
    spans = (0, NEAR), (NEAR, NEXT), (NEXT, NEXT + market.days)
    ahead = [mean(follows, *span) for span in spans]
    more = [mean(follows, *span) for span in itertools.pairwise((*FINER, FINER[-1] + market.days))]
    return jnp.stack([follows, *ahead, mean(own, 0, market.days), *more * finer], axis=1)
