"""What spot does when it is dealt a day ahead, beyond the paper's equations.

Cash gas trades in the morning, against futures that last settled the day before. Part of a
surprise in spot is therefore the overnight move of the futures. That part is no bargain: it
shows in the next settlement, and it leaves the basis at once. What remains reverts slowly.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows, Scalar
from gasjax.market.timeline import Market
from gasjax.models.base import safe_sqrt
from gasjax.models.fading import faded_sums
from gasjax.models.joint.futures import CurveDay
from gasjax.models.joint.spot import SpotEquation, of_contract

Daily = Float[Array, " day"]


class Shock(NamedTuple):
    """Spot's last noise, and the same over its standard deviation."""

    size: PerPath
    score: PerPath


class DayAheadStep(NamedTuple):
    """The cash market's terms for the step into a day."""

    correlation: Float[Array, "*day"]
    """The correlation of spot's last shock with this move. It is 0 for the first move, since
    today's shock is not known."""
    roll: Float[Array, "*day"]
    """The parameter `roll` on a day on which the prompt changes, and 0 on others."""
    volatility: Float[Array, "*day"]
    direction: Float[Array, "*day 2"]
    """The prompt's log return is `volatility` times this unit vector times the curve's draws."""

    def mixed(self, noise: Rows, shock: Shock) -> Rows:
        """The curve's two draws. They stay independent standard normals, so its law is the same."""
        own = self.direction[0] * noise[0] + self.direction[1] * noise[1]
        change = (safe_sqrt(1 - self.correlation**2) - 1) * own + self.correlation * shock.score
        return noise[:2] + self.direction[:, None] * change[None]


class DayAhead(eqx.Module):
    """The parameters of the day-ahead market.

    The next basis gains `echo` times the last noise. On the day on which the second contract B
    takes over from the prompt P, it also loses `roll` times log(B/P).
    """

    correlation: Scalar
    """The correlation of spot's noise with the prompt's move to its next settlement."""
    echo: Scalar
    roll: Scalar
    weekend: Scalar
    """The amount that is added to log spot where one price covers several days."""

    def prepare(self, market: Market, curve: CurveDay) -> DayAheadStep:
        loading = of_contract(curve.loading, market.driver)
        exposure = loading[:, None] * curve.shock[:, 0] + curve.shock[:, 1]
        volatility = safe_sqrt((exposure**2).sum(axis=1))
        return DayAheadStep(
            correlation=self.correlation * (jnp.cumsum(market.moves) > 1),
            roll=self.roll * (jnp.diff(market.driver, prepend=market.driver[:1]) > 0),
            volatility=volatility,
            direction=exposure / jnp.where(volatility > 0, volatility, 1)[:, None],
        )

    def drift(self, shock: Shock, front_back: PerPath, day: DayAheadStep) -> PerPath:
        """What the last noise and any change of prompt add to the next basis."""
        return self.echo * shock.size + day.roll * jnp.log1p(front_back)

    def weekly(self, market: Market) -> Daily:
        """Each day's factor on spot, which is 1 but where one price covers several days."""
        return jnp.exp(self.weekend * market.weekend)

    def mean_factor(self, market: Market, days: DayAheadStep, spot: SpotEquation) -> Daily:
        """What all this multiplies mean spot by, to first order. `weekly` counts by its month."""
        active = market.moves.astype(market.curve.dtype)
        zero = jnp.zeros((), active.dtype)
        follow = 0 if spot.follow is None else spot.follow
        memory = spot.drift(zero + 1, zero, zero) - spot.a1
        convexity = jax.grad(jax.grad(spot.ratio))(zero) / 2
        variance = spot.garch.expected_variances(active)
        shared = days.correlation * days.volatility * safe_sqrt(variance)
        jump = jnp.diff(jnp.log(market.curve[market.driver]), prepend=zero[None])
        kept = memory + self.echo
        linear = kept * shared - days.roll * jump
        square = convexity * (2 * kept * follow * shared + (kept**2 - memory**2) * variance)

        steps = active[:, None] * jnp.stack([linear, square], axis=1)
        fade = jnp.where(market.moves[:, None], jnp.stack([memory, memory**2])[None], 1)
        logs = faded_sums(steps, fade).sum(axis=1)
        weekly = self.weekly(market)
        counted = market.in_lease.astype(active.dtype)
        total, count = (
            jax.ops.segment_sum(each, market.month, len(market.curve))[market.month]
            for each in (weekly * counted, counted)
        )
        return jnp.exp(logs) * jnp.where(market.moves.cumsum() == 0, weekly, total / count)
