"""The GARCH noise of Bollerslev (1986), for the spot equations."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Data, PerPath, Rows, Scalar

MAX_VOLATILITY = 0.25
"""Cap on the noise's daily standard deviation. Without one, exp(noise) has no mean."""


class Memory(NamedTuple):
    """The past variances and squares, newest first. `variances[0]` is that of the next draw."""

    variances: Rows
    squares: Rows


class Garch(eqx.Module):
    """h' = omega + Σ alpha ε² + Σ beta h. `alpha` and `beta` are numbers, or vectors of lags."""

    omega: Scalar
    alpha: Float[Data, "*lag"]
    beta: Float[Data, "*lag"]
    variance: Scalar | None = None
    """The variance of the first draw. By default it is the long-run one."""

    @property
    def persistence(self) -> Array:
        """The sum of all the alphas and betas. Below 1, the variance has a long-run level."""
        return jnp.sum(self.alpha) + jnp.sum(self.beta)

    def start(self) -> Array:
        """The variance of the first draw."""
        long_run = self.omega / (1 - self.persistence)
        return jnp.minimum(long_run if self.variance is None else self.variance, MAX_VOLATILITY**2)

    def first(self, variance: PerPath) -> Memory:
        """The memory as if every past variance and square had been `variance`."""
        lags = jnp.size(self.beta), jnp.size(self.alpha) - 1
        return Memory(*(jnp.broadcast_to(variance, (n, *variance.shape)) for n in lags))

    def update(self, memory: Memory, square: PerPath, cap: float = MAX_VOLATILITY**2) -> Memory:
        """The memory after a draw whose square was `square`."""
        squares = [square, *memory.squares]
        weights = [*jnp.atleast_1d(self.alpha), *jnp.atleast_1d(self.beta)]
        terms = zip(weights, [*squares, *memory.variances], strict=True)
        variance = jnp.minimum(self.omega + sum(weight * past for weight, past in terms), cap)
        return Memory(jnp.stack([variance, *memory.variances[:-1]]), jnp.stack(squares)[:-1])

    def expected_variances(self, active: Float[Array, " day"]) -> Float[Array, " day"]:
        """Mean square of the draw into each day; none is drawn where `active` is 0."""

        def advance(memory: Memory, on: Array) -> tuple[Memory, Array]:
            later = self.update(memory, memory.variances[0])
            kept = jax.tree.map(lambda new, old: jnp.where(on > 0, new, old), later, memory)
            return kept, on * memory.variances[0, 0]

        return jax.lax.scan(advance, self.first(self.start()[None]), active)[1]
