"""As traded, one price and one decision cover all the flow days until the next trading day."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from gasjax.models.base import PerPath, Rows
from gasjax.valuation.lease import Problem
from gasjax.valuation.moves import best_values
from gasjax.valuation.policy import Policy
from gasjax.valuation.simulate import on_day


def look_ahead(
    problem: Problem, policy: Policy
) -> Callable[[Int[Array, ""], list[PerPath], PerPath], Rows]:
    """Gives the value of closing a day on each level, from that day's features and spot.

    Only the nomination's last day is followed by news, so only its value is a regression. The
    days before it are planned exactly, each with its own rates and gates, and so all of them
    carry out the one plan that was best on the first.
    """
    days = jnp.arange(problem.market.days, dtype="int32")
    ends = jnp.where(jnp.append(problem.market.moves[1:], True), days, days[-1])
    last_days = jax.lax.cummin(ends, reverse=True)
    terms = jax.lax.stop_gradient((problem.grid, problem.cash.tariff()))

    def values(day: Int[Array, ""], features: list[PerPath], spot: PerPath) -> Rows:
        rows, spot = jax.lax.stop_gradient((jnp.stack([jnp.ones_like(spot), *features]), spot))
        last = last_days[day]

        def back(count: Array, later: Rows) -> Rows:
            grid, tariff = on_day(terms, last - count)
            return best_values(grid, tariff, spot, later)

        return jax.lax.fori_loop(0, last - day, back, policy.continuation[last] @ rows)

    return values
