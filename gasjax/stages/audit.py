"""Measures what the engine assumes of a model's innovations: that their mean is zero."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Rows
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.blocks import Block, over_days
from gasjax.stages.policy import Scaling
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation, Step


def mean_innovations(model: PriceModel, problem: Problem, paths: Simulation) -> Rows:
    """Each innovation's mean over the lease's days, on each path."""

    def of_day(prices: Prices, step: Step) -> Rows:
        rows = model.innovations(*step, Scaling.fit(prices)(prices))
        return jnp.array(rows).reshape(-1, paths.size)

    def on_block(_: None, block: Block) -> tuple[None, Float[Array, "day row path"]]:
        rows = jax.vmap(of_day)(paths.prices(model, block), paths.steps(block))
        return None, rows * (block.days < problem.market.length - 1)[:, None, None]

    return over_days(problem.blocks.loop(on_block, None, paths.size)[1]) / problem.market.length
