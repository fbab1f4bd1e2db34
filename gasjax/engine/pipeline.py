"""The order in which the stages are called. Every valuation, study and book goes through here.

`call` is an executor, which runs each stage as a program, or a plain caller under `jit`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import Data, PerPath
from gasjax.contract.edges import Edges
from gasjax.market.observed import PricePaths
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import Caller
from gasjax.stages import greeks, hedge
from gasjax.stages.operate import operate
from gasjax.stages.policy import DecisionRule, fit_policy
from gasjax.stages.problem import Problem
from gasjax.stages.shadow import shadow_prices
from gasjax.stages.simulate import Draws, Simulation, read_prices, simulate


class Strategy(NamedTuple):
    """How to operate a lease, and how to hedge it if that was asked for."""

    policy: DecisionRule
    hedges: hedge.Hedges | None


def fit(
    call: Caller, model: PriceModel, problem: Problem, draws: list[Draws], hedged: bool
) -> Strategy:
    """Simulate each chunk of draws, and fit a strategy to all of them."""
    chunks = call.map(lambda each: call(simulate, model, problem, each), draws)
    policy = policy_of(call, model, problem, chunks)
    return Strategy(policy, hedges_of(call, model, problem, policy, chunks) if hedged else None)


def policy_of(
    call: Caller, model: PriceModel, problem: Problem, chunks: list[Simulation]
) -> DecisionRule:
    """The policy for these paths, where nothing is worth anything after the last day."""
    nothing = np.zeros((problem.states, sum(chunk.size for chunk in chunks)), "float32")
    return call(fit_policy, model, problem, chunks, nothing)


def hedges_of(
    call: Caller,
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    chunks: list[Simulation],
) -> hedge.Hedges:
    """The hedges, from what the policy does on these paths."""
    ledgers = call.map(lambda paths: call(operate, model, problem, policy, paths), chunks)
    scalers = policy.scaling, call(hedge.scale_inventory, ledgers[0].closing)
    pairs = list(zip(chunks, ledgers, strict=True))
    sums = call.map(lambda pair: call(hedge.hedge_sums, model, problem, *scalers, *pair), pairs)
    return call(hedge.solve_hedges, *scalers, sums)


class Replayed(NamedTuple):
    """What a strategy did on one path. Its cash is discounted."""

    move: Float[Data, " day"]
    closing: Float[Data, " day"]
    cash: Float[Data, " day"]
    gains: Float[Data, "day hedge"]
    """The gain on the futures that were held into the day."""
    fees: Float[Data, "day hedge"]
    orders: Float[Data, "day hedge month"]


def replay(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    hedges: hedge.Hedges,
    path: PricePaths,
) -> Replayed:
    """Operate and hedge the lease on one path that happened."""
    seen = read_prices(model, problem, path)
    ran = operate(model, problem, policy, seen)
    gains, fees = hedge.hedge(model, problem, hedges, seen, ran.closing)
    orders = hedge.orders(
        model, problem, hedges, seen, ran.closing, jnp.arange(problem.blocks.days)
    )
    gains = jnp.concatenate([jnp.zeros_like(gains[:1]), gains[:-1]])
    daily = ran.move, ran.closing, ran.cash, gains, fees, orders
    return Replayed(*(each[..., 0] for each in daily))


def differentiable_payoffs(
    model: PriceModel, problem: Problem, fitting: Draws, fresh: Draws, edges: Edges | None
) -> tuple[PerPath, Float[Array, "term path"] | None]:
    """Each path's payoff for a unit of working gas and, given `edges`, its shadow prices.

    The payoffs' gradient holds the policy's moves fixed, so it is right to first order only.
    """
    frozen: tuple[PriceModel, Problem] = jax.tree.map(_frozen, (model, problem))
    policy = fit(Caller(), *frozen, [fitting], False).policy
    paths = simulate(*frozen, fresh)
    ran = operate(*frozen, policy, paths)
    decided = greeks.Decided.of(frozen[1], fresh, paths, ran)
    gains = None if edges is None else shadow_prices(*frozen, policy, paths, ran, edges)
    return greeks.payoffs(model, problem, policy, decided), gains


def _frozen(leaf: object) -> object:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
