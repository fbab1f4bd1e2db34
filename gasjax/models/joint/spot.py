"""The paper's two equations for spot against the prompt contract.

Each keeps a `basis` between spot S and prompt P: log(S/P) or S/P - 1.
"""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Scalar
from gasjax.models.fading import faded_sums
from gasjax.models.joint.futures import CurveDay, comovement
from gasjax.models.joint.garch import Garch

SPREAD_FLOOR = -0.9


class FuturesAhead(NamedTuple):
    """What the mean of spot depends on."""

    curve: CurveDay
    memory: Float[Array, " 2"]
    prices: Float[Array, " month"]
    prompt: Int[Array, " day"]
    active: Float[Array, " day"]
    """1 on the days into which spot takes a step."""


class SpotEquation(eqx.Module):
    """basis' = drift(basis, prompt return, P/B - 1) + ε, with GARCH noise ε."""

    a1: Scalar
    a2: Scalar
    a3: Scalar
    garch: Garch

    nearby: eqx.AbstractClassVar[int]
    floor: eqx.AbstractClassVar[float]

    @property
    def follow(self) -> Scalar | None:
        """How the basis answers to the prompt's return, if it does."""
        return None

    @abc.abstractmethod
    def drift(self, basis: Array, prompt_return: Array, front_back: Array) -> Array:
        """The next basis, before noise."""

    @abc.abstractmethod
    def rest(self, front_back: Array) -> Array:
        """The basis that stays put while the curve does."""

    @staticmethod
    @abc.abstractmethod
    def ratio(basis: Array) -> Array:
        """S/P."""

    @staticmethod
    @abc.abstractmethod
    def basis(ratio: Array) -> Array:
        """The inverse of `ratio`."""

    @abc.abstractmethod
    def mean_spot(self, basis: Array, outlook: FuturesAhead) -> Float[Array, " day"]:
        """E S on each day, from today's basis."""


def of_contract(table: Float[Array, "day month"], contract: Int[Array, " day"]) -> Array:
    """Each day's entry for that day's contract."""
    return table[jnp.arange(len(table)), jnp.minimum(contract, table.shape[1] - 1)]


class ReturnSpot(SpotEquation):
    """log(S'/S) = a1 + a2 log(P/S) + a3 log(P'/P) + ε, where P'/P includes the roll."""

    nearby: ClassVar[int] = 1
    floor: ClassVar[float] = -float("inf")

    @property
    def follow(self) -> Scalar:
        return self.a3 - 1

    def drift(self, basis: Array, prompt_return: Array, front_back: Array) -> Array:
        return self.a1 + (1 - self.a2) * basis + self.follow * prompt_return

    def rest(self, front_back: Array) -> Array:
        return self.a1 / self.a2 + 0 * front_back

    @staticmethod
    def ratio(basis: Array) -> Array:
        return jnp.exp(basis)

    @staticmethod
    def basis(ratio: Array) -> Array:
        return jnp.log(ratio)

    def mean_spot(self, basis: Array, outlook: FuturesAhead) -> Float[Array, " day"]:
        """(short, long, basis) is linear in its shocks; E exp is taken as if all were normal."""
        curve = outlook.curve
        base, loading = (of_contract(t, outlook.prompt) for t in (curve.base, curve.loading))
        fade = outlook.memory[0]
        follow = self.follow

        def advance(moments: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple, Array]:
            on, roll, before, after, shock, variance = day
            row = [on * follow * (after * fade - before), 0, 1 - on * self.a2]
            carry = jnp.array([[fade, 0, 0], [0, 1, 0], row])
            shock = jnp.concatenate([shock, (on * follow * (after * shock[0] + shock[1]))[None]])
            mean = moments[0] * carry[2, 2] + on * (self.a1 + follow * roll)
            cov = (carry @ moments[1] @ carry.T + shock @ shock.T).at[2, 2].add(variance)
            weights = jnp.stack([after, 1, 1])
            return (mean, cov), mean + weights @ cov @ weights / 2

        variances = self.garch.expected_variances(outlook.active)
        days = (outlook.active[1:], jnp.diff(base), loading[:-1], loading[1:], curve.shock[1:])
        start = (basis, jnp.zeros((3, 3), basis.dtype))
        _, later = jax.lax.scan(advance, start, (*days, variances[1:]))
        return jnp.exp(base + jnp.concatenate([basis[None], later]))


class SpreadSpot(SpotEquation):
    """x' = a1 + a2 x + a3 (P/B - 1) + ε, with x = S/P - 1 and B the second contract."""

    nearby: ClassVar[int] = 2
    floor: ClassVar[float] = SPREAD_FLOOR

    def drift(self, basis: Array, prompt_return: Array, front_back: Array) -> Array:
        return self.a1 + self.a2 * basis + self.a3 * front_back

    def rest(self, front_back: Array) -> Array:
        return (self.a1 + self.a3 * front_back) / (1 - self.a2)

    @staticmethod
    def ratio(basis: Array) -> Array:
        return 1 + basis

    @staticmethod
    def basis(ratio: Array) -> Array:
        return ratio - 1

    def mean_spot(self, basis: Array, outlook: FuturesAhead) -> Float[Array, " day"]:
        """E[F x] = F(0) E[x] with the contract F as numeraire. Exact but for the floor."""
        curve = outlook.curve
        prompt = outlook.prompt
        front, back = (of_contract(curve.loading, prompt + n)[:, None] for n in (0, 1))
        quoted = outlook.prices[prompt] / outlook.prices[prompt + 1]
        tilt = sum(
            sign * comovement(curve.covariance, a, b)
            for sign, a, b in (
                (+1, back, back),
                (-1, front, back),
                (+1, front, curve.loading),
                (-1, back, curve.loading),
            )
        )
        front_back = quoted[:, None] * jnp.exp(tilt) - 1

        active = outlook.active[:, None]
        nothing = jnp.zeros_like(front_back[1:])
        steps = active[1:] * self.drift(nothing, nothing, front_back[:-1])
        start = jnp.full_like(front_back[:1], basis)
        means = faded_sums(jnp.concatenate([start, steps]), jnp.where(active > 0, self.a2, 1))
        return outlook.prices[prompt] * (1 + of_contract(means, prompt))
