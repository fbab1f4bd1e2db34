"""The order in which the stages are called. Every valuation, study and book goes through here.

`call` is an executor, which runs each stage as a program, or a plain caller under `jit`.
"""

from collections.abc import Sequence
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
from gasjax.stages.kept import NEAR, Carry, carried, joined
from gasjax.stages.operate import operate
from gasjax.stages.policy import DecisionRule, fit_policy, opening_values
from gasjax.stages.problem import Problem
from gasjax.stages.shadow import shadow_prices
from gasjax.stages.simulate import Draws, Simulation, read_prices, simulate


class Strategy(NamedTuple):
    """How to operate a lease, and how to hedge it if that was asked for."""

    policy: DecisionRule
    hedges: hedge.Hedges | None


def fit(
    call: Caller,
    model: PriceModel,
    problem: Problem,
    draws: list[Draws],
    hedges: Sequence[str] = (),
    kept: Carry | None = None,
) -> Strategy:
    """Simulate each chunk of draws, and fit a policy and these hedges to all of them.

    Given a policy that was `kept`, only its first days are fitted again.
    """
    needed = problem if hedges or kept is None else first_days(problem, NEAR)
    chunks = call.map(lambda each: call(simulate, model, needed, each), draws)
    if kept is None:
        policy = policy_of(call, model, problem, chunks)
    else:
        later = call(carried, kept)
        policy = call(
            joined, problem, policy_before(call, model, problem, chunks, later, NEAR), later
        )
    return Strategy(
        policy, hedges_of(call, model, problem, policy, chunks, hedges) if hedges else None
    )


def first_days(problem: Problem, days: int) -> Problem:
    """The problem as far as `policy_before` needs it simulated."""
    return problem.until(days + problem.blocks.tuning.longest)


def policy_before(
    call: Caller,
    model: PriceModel,
    problem: Problem,
    chunks: list[Simulation],
    later: DecisionRule,
    day: int,
) -> DecisionRule:
    """The policy for these paths up to a day, from which on a `later` one is followed."""
    final = call(opening_values, model, problem, later, chunks, np.asarray(day, "int32"))
    return call(fit_policy, model, problem.until(day), chunks, final)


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
    names: Sequence[str],
) -> hedge.Hedges:
    """The hedges with these names, from what the policy does on these paths."""
    ledgers = call.map(lambda paths: call(operate, model, problem, policy, paths), chunks)
    scalers = policy.scaling, call(hedge.scale_inventory, ledgers[0].closing)
    kinds = np.array([hedge.HEDGES.index(name) for name in names], "int32")
    runs = [(*pair, kinds) for pair in zip(chunks, ledgers, strict=True)]
    sums = call.map(lambda run: call(hedge.hedge_sums, model, problem, *scalers, *run), runs)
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
    policy = fit(Caller(), *frozen, [fitting]).policy
    paths = simulate(*frozen, fresh)
    ran = operate(*frozen, policy, paths)
    decided = greeks.Decided.of(frozen[1], fresh, paths, ran)
    gains = None if edges is None else shadow_prices(*frozen, policy, paths, ran, edges)
    return greeks.payoffs(model, problem, policy, decided), gains


def _frozen(leaf: object) -> object:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
