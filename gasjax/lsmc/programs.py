"""The compiled programs of a valuation: pure functions of a model and a problem."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath
from gasjax.lsmc import greeks, hedge
from gasjax.lsmc.forward import Ledger, operate
from gasjax.lsmc.policy import Lens, Policy, fit_policy
from gasjax.lsmc.regression import Scaler
from gasjax.models.base import PriceModel
from gasjax.simulation.blocks import over_days
from gasjax.simulation.paths import Joined, Simulated, Source, simulate
from gasjax.simulation.problem import Problem


class Totals(NamedTuple):
    """Over the lease, on each path."""

    payoff: PerPath
    """Cash less the control variate."""
    cash: PerPath


def draw(model: PriceModel, problem: Problem, source: Source) -> Simulated:
    return simulate(model, problem.market, problem.blocks, source)


def run(
    model: PriceModel, problem: Problem, policy: Policy, paths: Simulated
) -> tuple[Totals, Ledger]:
    ran = operate(model, problem, policy, paths)
    cash = over_days(ran.cash)
    return Totals(cash - over_days(ran.control), cash), ran


def solve_hedges(
    model: PriceModel, problem: Problem, lens: Lens, inventory: Scaler, sums: list[hedge.Sums]
) -> hedge.Hedges:
    return hedge.solve_hedges(
        problem, lens, inventory, jax.tree.map(lambda *each: sum(each), *sums)
    )


def hedged(
    model: PriceModel, problem: Problem, hedges: hedge.Hedges, paths: Simulated, ran: Ledger
) -> tuple[hedge.Account, Float[Array, "hedge month"]]:
    """Each path's account of futures, and the positions to order today."""
    account = hedge.run_hedges(model, problem, hedges, paths, ran.closing)
    today = hedge.orders(model, problem, hedges, paths, ran.closing, jnp.zeros(1, "int32"))
    return jax.tree.map(over_days, account), today[0, ..., 0]


def whole_fit(model: PriceModel, problem: Problem, source: Source) -> tuple[Policy, Simulated]:
    paths = draw(model, problem, source)
    final = jnp.zeros((problem.grid.levels, source.paths), paths.noise.dtype)
    return fit_policy(model, problem, Joined([paths]), final), paths


def whole_hedges(
    model: PriceModel, problem: Problem, policy: Policy, paths: Simulated
) -> hedge.Hedges:
    ran = operate(model, problem, policy, paths)
    inventory = hedge.scale_inventory(ran.closing)
    sums = hedge.hedge_sums(model, problem, policy.lens, inventory, paths, ran)
    return hedge.solve_hedges(problem, policy.lens, inventory, sums)


def estimate(model: PriceModel, problem: Problem, fitting: Source, fresh: Source) -> Array:
    """The value per unit of volume, from a policy fitted to this model. It is differentiable."""
    frozen: tuple[PriceModel, Problem] = jax.tree.map(_frozen, (model, problem))
    policy, _ = whole_fit(*frozen, fitting)
    paths = draw(*frozen, fresh)
    decided = greeks.Decided.of(frozen[1], fresh, paths, operate(*frozen, policy, paths))
    return jnp.mean(greeks.payoffs(model, problem, policy, decided))


def _frozen(leaf: object) -> object:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
