"""What a hedge owes to the balance of the month, whose revisions grow with its gap to the next.

A revision lasts longer than another shock to cash, which makes the lease worth more. So the value
depends on that gap, apart from any gas that flows.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import PerPath
from gasjax.models.desk.balance import BalanceStep
from gasjax.models.desk.cash import CashDay, CashLaw, CashState

Daily = Float[Array, "day path"]
Parts = Float[Array, "3 *path"]
"""The basis, its slow part and its balance."""


def _parts(state: CashState) -> Parts:
    return jnp.stack([state.basis, state.slow, state.balance])


def worth_of_gap(
    law: CashLaw,
    states: CashState,
    surprises: Daily,
    days: CashDay,
    moves: Bool[Array, " day"],
    volumes: Daily,
) -> Daily:
    """The derivative of all later `volumes` times spot, in the `apart` of each day's step."""

    def of_day(state: CashState, surprise: PerPath, day: CashDay, later: Parts) -> PerPath:
        def revising(apart: PerPath) -> PerPath:
            return law.forecast(state, day._replace(apart=apart)).revising

        def drawn(share: PerPath) -> Parts:
            return _parts(law.draw(law.forecast(state, day)._replace(revising=share), surprise))

        one = jnp.ones_like(surprise)
        share, slope = jax.jvp(revising, (day.apart,), (one,))
        shifts = jax.jvp(drawn, (share,), (one,))[1]
        # On one path the gain from a revision is mostly noise, so all paths take its mean.
        gains = shifts * (later - later.mean(axis=1, keepdims=True))
        return slope * gains.sum(axis=0).mean()

    later = _worth_of_parts(law, days.balance, moves, volumes)
    return jnp.where(moves[:, None], jax.vmap(of_day)(states, surprises, days, later), 0)


def _worth_of_parts(
    law: CashLaw, steps: BalanceStep, moves: Bool[Array, " day"], volumes: Daily
) -> Float[Array, "day 3 path"]:
    """The same derivative in the `Parts` after each day's step. They fade linearly."""

    def faded(parts: Parts, step: BalanceStep, moves: Bool[Array, ""]) -> Parts:
        zero = 0 * parts[0]
        state = CashState(parts[0], parts[1], zero, zero, zero, balance=parts[2])
        expected = law.forecast(state, CashDay(1 + zero, zero, zero, None, step)).expected
        return jnp.where(moves, _parts(expected), parts)

    def back(later: Parts, day: tuple[Float[Array, "3 3"], PerPath]) -> tuple[Parts, Parts]:
        fading, volume = day
        earlier = sum(fading[row, :, None] * later[row, None] for row in range(3))
        return earlier + in_spot[:, None] * volume[None], later

    in_spot = jnp.array([1, 0, 0], volumes.dtype)
    fading = jax.vmap(jax.jacfwd(faded), (None, 0, 0))(0 * in_spot, steps, moves)
    nothing = jnp.zeros((3, volumes.shape[1]), volumes.dtype)

    def in_turns_of(days: int) -> Float[Array, "day 3 path"]:
        return jax.lax.scan(back, nothing, (fading, volumes), reverse=True, unroll=days)[1]

    # Long turns spare an accelerator many kernels, and slow a CPU down.
    return jax.lax.platform_dependent(cpu=lambda: in_turns_of(1), default=lambda: in_turns_of(16))
