"""The dual upper bound: perfect foresight on each path, less a martingale penalty.

It is the bound of Rogers (2002) and of Haugh and Kogan (2004), which Brown, Smith and Sun (2010)
extend to general control problems such as storage.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows
from gasjax.contract.allowed import day_choices
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Totals
from gasjax.contract.moves import Choices, best_values, locate
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.blocks import Block
from gasjax.stages.policy import DecisionRule, Scaling, Values
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation, Step

AMPLE = 1e6
"""An amount of room that is more than any limit has, and so stands for no limit."""


class _Day(NamedTuple):
    martingale: Float[Array, "level innovation"]
    innovations: Rows
    spot: PerPath
    choices: list[Choices]
    totals: Totals | None


def foresight(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    paths: Simulation,
    own: Problem | None = None,
) -> PerPath:
    """The most that each path could pay after the penalty.

    The penalty has mean zero under every policy that cannot see the future, so the mean of this
    is at least the true value. Along our own policy the penalty is the control variate.

    With limits on totals the problem has more levels and layers than the policy's `own`.
    """
    tariff = problem.cash.tariff()

    def innovations(scaling: Scaling, prices: Prices, step: Step) -> Rows:
        return jnp.array(model.innovations(*step, scaling(prices))).reshape(-1, paths.size)

    def back(later: Values, day: _Day) -> tuple[Values, None]:
        values = best_values(day.choices, day.spot, later - day.martingale @ day.innovations)
        if (totals := day.totals) and totals.free:
            values = jax.lax.cond(totals.starts.any(), _tightest, lambda _, v: v, totals, values)
        return values, None

    def on_block(later: Values, block: Block) -> tuple[Values, None]:
        prices = paths.prices(model, block)
        rule = block.of(policy)
        grid, terms, totals = block.of((problem.grid, tariff, problem.totals))
        martingale = rule.martingale
        if own and own.totals and totals:
            martingale = jax.vmap(_refined)(
                *block.of((own.grid, own.totals)), grid, totals, martingale
            )
        days = _Day(
            martingale,
            jax.vmap(innovations)(rule.scaling, prices, paths.steps(block)).astype(later.dtype),
            prices.spot,
            jax.vmap(functools.partial(day_choices, every=True))(grid, terms, totals),
            totals,
        )
        return problem.blocks.scan(back, later, days, reverse=True)

    final = jnp.zeros((problem.states, paths.size), policy.martingale.dtype)
    return problem.start.of(problem.blocks.loop(on_block, final, paths.size, reverse=True)[0])


def _refined(
    coarse_grid: Grid,
    coarse: Totals,
    grid: Grid,
    fine: Totals,
    table: Float[Array, "_coarse innovation"],
) -> Float[Array, "state innovation"]:
    """One day's table of a policy, at the closing states of finer levels and layers."""
    to = locate(coarse_grid.closing, grid.closing, exact=False)
    ample = jnp.full((fine.slots, grid.levels), AMPLE, table.dtype)

    def at(rooms: Array, counted: list[int]) -> Array:
        return coarse.blend(to, rooms, coarse_grid.levels, counted=counted).of(table)

    layers = [at(ample, [])] if fine.free else []
    for slot, (low, gap) in enumerate(zip(*fine.closing, strict=True)):
        own = low[None] + jnp.arange(fine.nodes, dtype=gap.dtype)[:, None] * gap[None]
        found = jax.vmap(functools.partial(at, counted=[slot]))(jax.vmap(ample.at[slot].set)(own))
        layers.append(found.reshape(fine.nodes * grid.levels, table.shape[1]))
    return jnp.concatenate(layers)


def _tightest(totals: Totals, values: Values) -> Values:
    """A day's opening values as the day before sees them, where limits start.

    Each layer keeps to one limit and ignores the others, so each is an upper bound. At each level
    the lowest on average is taken. The lowest on each path would use foresight, and be no bound.
    """
    _, own = totals.split(values)
    means = jnp.where(totals.starts[:, None], own[:, 0].mean(axis=-1), jnp.inf)
    new = jnp.take_along_axis(own[:, 0], means.argmin(axis=0)[None, :, None], axis=0)[0]
    goes_on = totals.running & ~totals.starts
    keeps = goes_on[:, None, None] & (own.mean(axis=-1) < new.mean(axis=-1)[None, None])
    return totals.joined(new, jnp.where(keeps[..., None], own, new[None, None]))
