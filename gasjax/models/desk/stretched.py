"""The contracts' returns where each spread sets its own volatility, and what a hedge owes to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows, stored
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import safe_sqrt
from gasjax.models.desk.futures import FACTORS, Futures, Ladder, ladder
from gasjax.models.desk.spreads import Spreads, running_sums, turned

FINER = 0, 15, 30, 60, 90, 150
"""The days ahead after which each of the finer means of the daily forward begins."""
MONTHS_APART = 0.5, 0.75, 1, 1.5, 3
"""About the months from the middle of each of those means to the middle of the next."""

ByMonth = Float[Array, "month path"]


class Stretched(NamedTuple):
    """What a day's step needs. The last three fields are taken on today's curve."""

    ladder: Ladder
    year_fraction: Float[Array, "*day"]
    sizes: Float[Array, "*day month"]
    mixing: Float[Array, "*day factor factor+1"]
    """The factors' moves, for a unit of each of their draws and of the last surprise."""
    directions: Float[Array, "*day spread draw"]
    """The mix of the draws that moves each spread between the finer means."""
    slopes: Float[Array, "*day sum month draw"]
    """The derivatives of the loadings in a contract's distance from expiry, and in its two turns."""
    drift: Float[Array, "*day month"]
    """The derivative of half the variance in that distance."""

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
        year_fraction = market.day_of_year.astype(sizes.dtype) * DAY
        rungs = ladder(spreads, market)
        # These only steer control variates and hedges, so no Greek need pass through them.
        futures, spreads, curve, (prompt, steps, turns) = jax.lax.stop_gradient(
            (futures, spreads, market.curve, rungs)
        )
        steps = steps.T * spreads.stretch(curve[:-1], curve[1:])[:, None]
        turning = [running_sums(spreads.own * turn[:, None] * steps) for turn in turns[0]]
        sums = jnp.stack([prompt[None] + running_sums(steps), *turning])

        def loadings_at(sums: Float[Array, "sum month day"]) -> Float[Array, "draw month day"]:
            return jnp.stack(turned(futures.loadings(year_fraction[None], sums[0]), [*sums[1:]]))

        whole, linear = jax.linearize(loadings_at, sums)
        each_alone = jnp.eye(len(sums), dtype=sums.dtype)[..., None, None] + 0 * sums[None]
        slopes = jax.vmap(linear)(each_alone).transpose(3, 0, 2, 1) * sizes[:, None, :, None]
        drift = (slopes[:, 0] * whole.T).sum(axis=2) * sizes
        moves = jnp.einsum("dsm,kmd->dsk", jnp.diff(finer, axis=1) * curve[None, None], whole)
        # As the cash market sees them, they move with what the day's own surprise foretells.
        moves = jnp.concatenate([moves[..., :FACTORS] @ mixing, moves[..., FACTORS:]], axis=2)
        length = safe_sqrt((moves**2).sum(axis=2, keepdims=True))
        fixed = moves / jnp.where(length > 0, length, 1), slopes, drift
        return cls(rungs, year_fraction, sizes, mixing, *jax.lax.stop_gradient(fixed))

    def factors(self, noise: Rows, surprise: PerPath) -> Rows:
        return self.mixing @ jnp.concatenate([noise[:FACTORS], surprise[None]])

    def returns(
        self, futures: Futures, spreads: Spreads, forwards: ByMonth, noise: Rows, surprise: PerPath
    ) -> ByMonth:
        """The contracts' log returns, with the loadings of `stretched_loadings`."""
        (prompt, steps, turns), factors = self.ladder, self.factors(noise, surprise)
        stretch = spreads.stretch(forwards[:-1], forwards[1:])
        # One product gives each month's distance, and how far it has turned to each own draw.
        weights = jnp.concatenate([steps[None], spreads.own * turns * steps[None]])
        before = jnp.tri(len(forwards), len(steps), -1, dtype=steps.dtype)
        sums = (weights[:, None] * before[None]).reshape(-1, len(steps)) @ stretch
        distance, *turning = sums.reshape(len(weights), *forwards.shape)
        loadings = futures.loadings(self.year_fraction, prompt + distance)
        variance, sizes = sum(each**2 for each in loadings), self.sizes[:, None]
        shared = sum(each * factors[k, None] for k, each in enumerate(loadings))
        own = sum(turn * noise[FACTORS + 1 + k, None] for k, turn in enumerate(turning))
        shrink = jax.lax.rsqrt(1 + sum(turn**2 for turn in turning))
        return sizes * (shrink * (shared + safe_sqrt(variance) * own) - sizes * variance / 2)

    def feedback(
        self, spreads: Spreads, forwards: ByMonth, noise: Rows, surprise: PerPath, exposure: ByMonth
    ) -> ByMonth:
        """What a change in the forwards does to later cash through the size of the step's moves.

        The loadings are today's, which errs by a small part of what is itself a correction.
        """
        (_, steps, turns), factors = self.ladder, self.factors(noise, surprise)
        # Volumes that all paths share add only noise, since the contracts are martingales.
        apart = stored(exposure - (exposure / forwards).mean(axis=1, keepdims=True) * forwards)
        by_sum = apart[None] * (self.slopes @ jnp.concatenate([factors, noise[FACTORS + 1 :]]))
        by_sum = jnp.concatenate([by_sum[0] - exposure * self.drift[:, None], *by_sum[1:]])
        after = jnp.tri(len(forwards), len(steps), -1, dtype=steps.dtype).T
        by_step = (
            jnp.hstack([after, *(spreads.own * turn[:, None] * after for turn in turns)]) @ by_sum
        )
        earlier, later = forwards[:-1], forwards[1:]
        # The stretch depends on the ratio of the two prices alone.
        _, slope = jax.jvp(lambda price: spreads.stretch(earlier, price), (later,), (later,))
        by_spread = stored(steps[:, None] * slope * by_step)
        return jnp.pad(by_spread, ((1, 0), (0, 0))) - jnp.pad(by_spread, ((0, 1), (0, 0)))

    def spread_moves(self, spreads: Spreads, means: Rows, noise: Rows) -> Rows:
        """About the moves of the spreads between these finer means, each of order 1."""
        monthly = jnp.diff(means, axis=0) / np.array(MONTHS_APART, means.dtype)[:, None]
        return spreads.stretch(means[:-1], means[:-1] + monthly) * (self.directions @ noise)
