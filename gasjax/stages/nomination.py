"""One price and one decision may cover several flow days."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.contract.allowed import least_allowed
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Totals
from gasjax.runtime.blocks import on_days
from gasjax.stages.problem import Problem

Table = Float[Array, "day level feature"]
PUT_OFF = 1e-3
"""A forced move that is put off counts as worse by this share of spot, so that it is made at once.

In a tie the first days would stay idle. The last would then need their whole rate for the forced
move, and could not go on to the target.
"""


def within_nominations(problem: Problem, continuation: Table) -> Table:
    """Give each day of a nomination the continuation of its last, which alone is followed by news.

    A day's closing inventory is valued as if it were held to the nomination's end, but for the
    moves that the terms force, which are priced at spot. Each day then moves toward the same
    target within its own rates and gates. Where the value is concave, that is the best plan.

    Where today's weekend and the working day after it have two prices, each keeps its own
    continuation. All paths are still alike then, so the weekend's regression is exact.
    """
    calendar = problem.calendar
    days = jnp.arange(problem.blocks.days)
    if calendar.news is None:
        return continuation
    tomorrow = on_days((problem.grid, problem.cash.tariff(), problem.totals), days + 1)

    def a_day_earlier(_: Array, table: Table) -> Table:
        held = jax.vmap(_held)(*tomorrow, on_days(table, days + 1))
        return jnp.where(calendar.ends[:, None, None], table, held)

    return jax.lax.fori_loop(0, (calendar.last_covered - days).max(), a_day_earlier, continuation)


def _held(
    grid: Grid, tariff: Tariff, totals: Totals | None, later: Float[Array, "level feature"]
) -> Float[Array, "level feature"]:
    option = least_allowed(grid, tariff, totals)
    slope = option.slope - PUT_OFF * abs(option.move)
    held = option.to.of(later).at[:, 0].add(option.fixed).at[:, -1].add(slope)
    return totals.before_starts(held) if totals else held
