"""A fitted strategy, run on a path that happened."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.lsmc import hedge
from gasjax.lsmc.forward import operate
from gasjax.lsmc.policy import Policy
from gasjax.models.base import PriceModel
from gasjax.simulation.paths import Observed
from gasjax.simulation.problem import Problem
from gasjax.studies.observed import Path


class Replayed(NamedTuple):
    """Cash is discounted."""

    move: Float[Data, " day"]
    closing: Float[Data, " day"]
    cash: Float[Data, " day"]
    gains: Float[Data, "day hedge"]
    """On the futures that were held into the day."""
    fees: Float[Data, "day hedge"]
    orders: Float[Data, "day hedge month"]


def replay(
    model: PriceModel, problem: Problem, policy: Policy, hedges: hedge.Hedges, path: Path
) -> Replayed:
    """The same forward pass as the simulation's."""
    seen = Observed(model.replay(problem.market, *path))
    ran = operate(model, problem, policy, seen)
    gains, fees = hedge.run_hedges(model, problem, hedges, seen, ran.closing)
    days = jnp.arange(problem.blocks.days)
    orders = hedge.orders(model, problem, hedges, seen, ran.closing, days)
    gains = jnp.concatenate([jnp.zeros_like(gains[:1]), gains[:-1]])
    return Replayed(
        *(each[..., 0] for each in (ran.move, ran.closing, ran.cash, gains, fees, orders))
    )
