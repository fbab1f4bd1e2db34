"""One price and one decision may cover several flow days."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from gasjax.arrays import PerPath, Rows
from gasjax.contract.lease import Problem
from gasjax.contract.moves import best_values
from gasjax.lsmc.policy import Policy
from gasjax.simulation.paths import on_day


def look_ahead(
    problem: Problem, policy: Policy
) -> Callable[[Int[Array, ""], list[PerPath], PerPath], Rows]:
    """Gives the value of closing a day on each level, from that day's features and spot.

    Only the nomination's last day is followed by news, so only its value is a regression. The
    days before it are planned exactly, each with its own rates and gates, and so all of them
    carry out the one plan that was best on the first.
    """
    terms = jax.lax.stop_gradient((problem.grid, problem.cash.tariff()))

    def values(day: Int[Array, ""], features: list[PerPath], spot: PerPath) -> Rows:
        rows, spot = jax.lax.stop_gradient((jnp.stack([jnp.ones_like(spot), *features]), spot))
        last = problem.market.last_covered[day]

        def back(count: Array, later: Rows) -> Rows:
            grid, tariff = on_day(terms, last - count)
            return best_values(grid, tariff, spot, later)

        return jax.lax.fori_loop(0, last - day, back, policy.continuation[last] @ rows)

    return values
