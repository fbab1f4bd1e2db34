"""Seasonal spikes: spot is multiplied by exp(Y), where Y jumps and decays within days."""

import calendar
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import PerPath, Scalar
from gasjax.market.days import DAY
from gasjax.market.timeline import Market

Chances = Float[Array, "*day 2"]
"""Probability of an upward and of a downward jump on a day."""


class Jumps(eqx.Module):
    """Normal jumps in log spot, `intensity` of them a year, all in `months`."""

    intensity: Scalar
    mean: Scalar
    std: Scalar
    months: tuple[int, ...] = eqx.field(static=True)

    def chance(self, month_of_year: Int[Array, " day"]) -> Float[Array, " day"]:
        """The chance of a jump on each calendar day."""
        season = jnp.isin(month_of_year, jnp.array(self.months, int))
        return self.intensity * season / season_days(self.months)


class Jump(NamedTuple):
    """Whether each path jumps up or down on a day, and by how much in log spot."""

    up: Array
    down: Array
    size: PerPath


class JumpSpikes(eqx.Module):
    """Spikes in spot, at most one a day. Both sides decay alike, so one number holds their sum."""

    decay: Scalar
    up: Jumps
    down: Jumps

    @property
    def memory(self) -> Array:
        """The share of Y that survives a day."""
        return jnp.exp(-self.decay * DAY)

    def chances(self, market: Market) -> Chances:
        """The chances of an upward and of a downward jump in the step into each day."""
        pair = [kind.chance(market.month_of_year) for kind in (self.up, self.down)]
        return jnp.stack(pair, axis=1) * market.pace * market.moves[:, None]

    def draw(self, uniform: PerPath, chances: Chances) -> Jump:
        """One uniform decides whether Y jumps and, by its place in that tail, how far."""
        chances = jax.lax.stop_gradient(chances)  # they act through `log_chance` instead
        up = uniform < chances[0]
        down = 1 - uniform < chances[1]
        place = jnp.where(up, uniform, 1 - uniform) / jnp.where(up, chances[0], chances[1])
        normal = 2**0.5 * jax.lax.erf_inv(jnp.clip(2 * place - 1, -1 + 1e-6, 1 - 1e-6))
        rise, fall = (kind.mean + kind.std * normal for kind in (self.up, self.down))
        return Jump(up, down & ~up, jnp.where(up, rise, jnp.where(down, fall, 0)))

    def log_chance(self, uniform: PerPath, chances: Chances) -> PerPath:
        """The log of the chance of what happened: a jump up, a jump down, or none."""
        up, down, _ = self.draw(uniform, chances)
        return jnp.log(jnp.where(up, chances[0], jnp.where(down, chances[1], 1 - chances.sum())))

    def innovations(self, uniform: PerPath, chances: Chances) -> list[PerPath]:
        """Payoffs of the day's jump, less their means: a call, a put, and 1 for any jump."""
        up, down, size = self.draw(uniform, chances)
        call = put = jnp.zeros((), size.dtype)
        for kind, chance in zip((self.up, self.down), chances, strict=True):
            std = jnp.maximum(kind.std, 1e-6)
            mean = jnp.exp(kind.mean + std**2 / 2)
            gain = mean * ndtr(kind.mean / std + std) - ndtr(kind.mean / std)
            call = call + chance * gain
            put = put + chance * (gain + 1 - mean)
        rise = jnp.expm1(size)
        return [
            jnp.maximum(rise, 0) - call,
            jnp.maximum(-rise, 0) - put,
            (up | down) - chances.sum(),
        ]

    def likeliest(self, surprise: PerPath, std: PerPath, chances: Chances) -> PerPath:
        """The jump that best explains a surprise in log spot, beside normal noise; often 0."""
        best = norm.logpdf(surprise, 0, std)
        jump = jnp.zeros_like(surprise)
        for kind, chance in zip((self.up, self.down), chances, strict=True):
            both = std**2 + kind.std**2
            score = jnp.log(chance) + norm.logpdf(surprise, kind.mean, jnp.sqrt(both))
            size = kind.mean + (surprise - kind.mean) * kind.std**2 / both
            best, jump = jnp.maximum(best, score), jnp.where(score > best, size, jump)
        return jump

    def mean_factor(self, chances: Chances, moves: Bool[Array, " day"]) -> Float[Array, " day"]:
        """E exp(Y) on each day, from Y = 0 on the first. Jumps older than a year are left out."""
        day = jnp.arange(len(chances))
        steps = jnp.cumsum(moves)
        then = day[:, None] - day[None, :366]
        left = jnp.exp(
            -self.decay * DAY * (steps[:, None] - steps[then.clip(0)]).astype(chances.dtype)
        )
        excess = sum(
            chances[then.clip(0), side] * jnp.expm1(left * j.mean + (left * j.std) ** 2 / 2)
            for side, j in enumerate((self.up, self.down))
        )
        return jnp.exp(jnp.log1p(excess).sum(axis=1))


def season_days(months: tuple[int, ...]) -> int:
    """Days in these months of a common year; at least 1."""
    return max(sum(calendar.monthrange(2001, month)[1] for month in months), 1)
