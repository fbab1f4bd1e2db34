"""The dual upper bound: perfect foresight on each path, less a martingale penalty."""

import jax
import jax.numpy as jnp

from gasjax.arrays import PerPath, Rows, Tree
from gasjax.contract.lease import Problem
from gasjax.contract.moves import best_values
from gasjax.lsmc.policy import Policy
from gasjax.models.base import PriceModel
from gasjax.simulation.paths import Source, draw


def foresight(model: PriceModel, problem: Problem, policy: Policy, source: Source) -> PerPath:
    """The most that each path could pay after the penalty.

    The penalty has mean zero under every policy that cannot see the future, so the mean of this
    is at least the true value. Along our own policy the penalty is the control variate.
    """
    paths = draw(model, problem.market, source).store()

    def back(values: Rows, inputs: Tree) -> tuple[Rows, None]:
        day, grid, tariff, policy = inputs
        _, prices, step = paths.emit(None, day)
        if innovations := model.innovations(*step, policy.lens(prices)):
            values -= policy.martingale @ jnp.stack(innovations)
        return best_values(grid, tariff, prices.spot, values), None

    final = jnp.zeros((problem.grid.levels, source.paths), policy.martingale.dtype)
    inputs = paths.start()[1], problem.grid, problem.cash.tariff(), policy
    return jax.lax.scan(back, final, inputs, reverse=True)[0][0]
