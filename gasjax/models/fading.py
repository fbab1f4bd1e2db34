"""Sums over days in which the past fades, without a loop over the days."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def faded_sums(
    steps: Float[Array, "day ..."], memory: Float[Array, "#day ..."]
) -> Float[Array, "day ..."]:
    """Each day's step, plus its `memory` times the sum of the day before.

    Each turn doubles the days that a sum covers, so a year takes nine turns and not 365.
    """
    days = len(steps)

    def double(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def earlier(daily: Array) -> Array:
            padded = jnp.concatenate([jnp.zeros_like(daily), daily])
            return jax.lax.dynamic_slice_in_dim(padded, days - (1 << turn), days)

        sums, left = carry
        return sums + left * earlier(sums), left * earlier(left)

    first = steps, jnp.broadcast_to(memory, steps.shape)
    return jax.lax.fori_loop(0, (days - 1).bit_length(), double, first)[0]
