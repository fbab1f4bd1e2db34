"""The contracts' returns where each spread sets its own volatility, and what a hedge owes to it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows, stored, stored_derivative
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import safe_sqrt
from gasjax.models.desk.futures import FACTORS, Futures, Ladder, ladder, stretched_loadings
from gasjax.models.desk.spreads import OWN_DRAWS, Spreads

FINER = 0, 15, 30, 60, 90, 150
"""The days ahead after which each of the finer means of the daily forward begins."""
MONTHS_APART = 0.5, 0.75, 1, 1.5, 3
"""About the months from the middle of each of those means to the middle of the next."""

ByMonth = Float[Array, "month path"]


class Stretched(NamedTuple):
    """The tables that each day's step needs, where spreads set their own volatility."""

    ladder: Ladder
    year_fraction: Float[Array, "*day"]
    sizes: Float[Array, "*day month"]
    mixing: Float[Array, "*day factor factor+1"]
    """The factors' moves, for a unit of each of their draws and of the last surprise."""
    directions: Float[Array, "*day spread draw"]
    """The mix of the draws that moves each spread between the finer means, on today's curve."""

    @classmethod
    def of(
        cls,
        futures: Futures,
        spreads: Spreads,
        market: Market,
        sizes: Float[Array, "day month"],
        mixing: Float[Array, "day factor factor+1"],
        finer: Float[Array, "day strip month"],
    ) -> "Stretched":
        """Lay out the tables for a market."""
        year_fraction = market.day_of_year.astype(sizes.dtype) * DAY
        rungs = ladder(spreads, market)
        # These only steer control variates, so no Greek need pass through them.
        futures, spreads, curve, (prompt, steps, turns) = jax.lax.stop_gradient(
            (futures, spreads, market.curve, rungs)
        )
        steps = steps.T * spreads.stretch(curve[:-1], curve[1:])[:, None]
        given = year_fraction[None], prompt[None], steps, turns[0, ..., None]
        whole = jnp.stack(stretched_loadings(futures, spreads, *given))
        moves = jnp.einsum("dsm,kmd->dsk", jnp.diff(finer, axis=1) * curve[None, None], whole)
        # As the cash market sees them, they move with what the day's own surprise foretells.
        moves = jnp.concatenate([moves[..., :FACTORS] @ mixing, moves[..., FACTORS:]], axis=2)
        length = safe_sqrt((moves**2).sum(axis=2, keepdims=True))
        directions = jax.lax.stop_gradient(moves / jnp.where(length > 0, length, 1))
        return cls(rungs, year_fraction, sizes, mixing, directions)

    def returns(
        self, futures: Futures, spreads: Spreads, forwards: ByMonth, noise: Rows, surprise: PerPath
    ) -> ByMonth:
        """The contracts' log returns, with the loadings of `stretched_loadings`."""
        forwards = stored_derivative(forwards)
        stretch = spreads.stretch(*stored_derivative((forwards[:-1], forwards[1:])))
        sums = jnp.split(self._summing(spreads) @ stored_derivative(stretch), 1 + OWN_DRAWS)
        move, variance = self._move(futures, stored_derivative(sums), noise, surprise)
        return move - variance / 2

    def feedback(
        self,
        futures: Futures,
        spreads: Spreads,
        forwards: ByMonth,
        noise: Rows,
        surprise: PerPath,
        exposure: ByMonth,
    ) -> ByMonth:
        """What a change in the forwards does to later cash through the size of the step's moves.

        The chain rule is taken part by part, since XLA fuses the whole of it badly on a CPU.
        """
        earlier = forwards[:-1]
        later = forwards[1:]
        summing = self._summing(spreads)
        # The stretch depends on the ratio of the two prices alone.
        stretch, slope = jax.jvp(lambda price: spreads.stretch(earlier, price), (later,), (later,))
        sums = jnp.split(summing @ stretch, 1 + OWN_DRAWS)
        # Volumes that all paths share add only noise, since the contracts are martingales.
        shared = stored((exposure / forwards).mean(axis=1, keepdims=True)) * forwards
        _, pull = jax.vjp(lambda sums: self._move(futures, sums, noise, surprise), sums)
        by_sum = stored(pull((exposure - shared, -exposure / 2))[0])
        blocks = jnp.split(summing, len(by_sum))
        by_spread = stored(slope * sum(a.T @ b for a, b in zip(blocks, by_sum, strict=True)))
        return jnp.pad(by_spread, ((1, 0), (0, 0))) - jnp.pad(by_spread, ((0, 1), (0, 0)))

    def _summing(self, spreads: Spreads) -> Float[Array, "row step"]:
        """What turns the stretches into each month's distance, and its turn to each own draw."""
        _, steps, turns = self.ladder
        weights = jnp.concatenate([steps[None], spreads.own * turns * steps[None]])
        before = jnp.tri(len(steps) + 1, len(steps), -1, dtype=steps.dtype)
        return (weights[:, None] * before[None]).reshape(-1, len(steps))

    def _move(
        self, futures: Futures, sums: list[ByMonth], noise: Rows, surprise: PerPath
    ) -> tuple[ByMonth, ByMonth]:
        """The random part of the log returns, and its variance."""
        distance, *turning = sums
        sizes = stored_derivative(jnp.broadcast_to(self.sizes[:, None], distance.shape))
        # Written out, since a matrix product would be two more kernels a day on a GPU.
        draws = *noise[:FACTORS], surprise
        terms = [self.mixing[:, k, None] * draw[None] for k, draw in enumerate(draws)]
        factors = functools.reduce(jnp.add, terms)
        loadings = futures.loadings(self.year_fraction, self.ladder.prompt + distance)
        variance = jnp.asarray(sum(each**2 for each in loadings))
        shared = sum(each * _by_month(factors[k], each) for k, each in enumerate(loadings))
        own = sum(turn * noise[FACTORS + 1 + k, None] for k, turn in enumerate(turning))
        shrink = jax.lax.rsqrt(1 + sum(turn**2 for turn in turning))
        return sizes * shrink * (shared + safe_sqrt(variance) * own), sizes**2 * variance

    def spread_moves(self, spreads: Spreads, means: Rows, noise: Rows) -> Rows:
        """About the moves of the spreads between these finer means, each of order 1."""
        monthly = jnp.diff(means, axis=0) / np.array(MONTHS_APART, means.dtype)[:, None]
        return spreads.stretch(*stored_derivative((means[:-1], means[:-1] + monthly))) * (
            self.directions @ noise
        )


def _by_month(row: PerPath, like: ByMonth) -> ByMonth:
    return stored_derivative(jnp.broadcast_to(row, like.shape))
