"""The compiled programs of a valuation: pure functions of a model and a problem."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, PerPath
from gasjax.contract.lease import Problem
from gasjax.lsmc.forward import Accounts, run_forward
from gasjax.lsmc.hedge import Hedges, fit_hedges
from gasjax.lsmc.policy import Policy, fit_policy
from gasjax.models.base import PriceModel
from gasjax.simulation.paths import Dealt, Source, draw


class Strategy(NamedTuple):
    """How to operate and how to hedge."""

    policy: Policy
    hedges: Hedges | None


class Sample(NamedTuple):
    """What the fresh paths did."""

    spot: Float[Data, "day path"]
    premium: Float[Data, "day path"]
    """Spot less the price of the contract that it follows."""
    move: Float[Data, "day path"]
    closing: Float[Data, "day path"]
    guards: dict[str, Bool[Data, "day path"]]


def fit(model: PriceModel, problem: Problem, source: Source, hedged: bool) -> Strategy:
    paths = draw(model, problem.market, source).store()
    policy = fit_policy(model, problem, paths)
    if not hedged:
        return Strategy(policy, None)
    _, ran = run_forward(model, problem, paths, policy, None)
    return Strategy(
        policy, fit_hedges(problem, paths, policy.lens, ran.move, ran.closing, ran.slope)
    )


def evaluate(
    model: PriceModel, problem: Problem, strategy: Strategy, source: Source
) -> tuple[Accounts, Sample, Float[Array, "month hedge"] | None]:
    """The accounts of each path, their days, and the positions to take today."""
    stream = draw(model, problem.market, source)
    totals, ran = run_forward(model, problem, stream, *strategy)
    today = None
    if strategy.hedges is not None:
        policy, hedges = jax.tree.map(lambda leaf: leaf[0], strategy)
        order = hedges.order(policy.lens(stream.first_prices()), ran.closing[0])
        today = order.positions().mean(axis=-1)
    premium = ran.spot - ran.forwards[jnp.arange(problem.market.days), problem.market.driver]
    return totals, Sample(ran.spot, premium, ran.move, ran.closing, ran.guards), today


def payoffs(model: PriceModel, problem: Problem, policy: Policy, source: Source | Dealt) -> PerPath:
    """Cash less the control variate, with the right gradient in all that the model depends on.

    The moves stay fixed, which is right to first order at the best policy. The chances of jumps
    do not act along a path, so they enter by a likelihood ratio, which adds 0 to the value.
    """
    totals, _ = run_forward(model, problem, draw(model, problem.market, source), policy, None)
    payoff = totals.cash - totals.control
    count = len(payoff)
    # Each path's baseline is the mean of the others, so that it brings no bias.
    surprise = jax.lax.stop_gradient(payoff - payoff.mean()) * count / max(count - 1, 1)
    return payoff + surprise * (totals.log_chance - jax.lax.stop_gradient(totals.log_chance))


def estimate(model: PriceModel, problem: Problem, fitting: Source, fresh: Source) -> Array:
    """The value per unit of volume, from a policy fitted to this model."""
    frozen_model, frozen_problem = jax.tree.map(_frozen, (model, problem))
    policy = fit(frozen_model, frozen_problem, fitting, hedged=False).policy
    return jnp.mean(payoffs(model, problem, policy, fresh))


def _frozen(leaf: object) -> object:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
