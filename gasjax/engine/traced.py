"""A valuation as one traced program, from its inputs to each path's payoff."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Data, PerPath, Scalar
from gasjax.contract.moves import Position
from gasjax.contract.scalable import Scalable
from gasjax.engine.gamma import PRICE_STEP
from gasjax.engine.pipeline import differentiable_payoffs
from gasjax.models.base import PriceModel
from gasjax.models.parameters import BUMP, leaves_of
from gasjax.stages.problem import Problem
from gasjax.stages.shadow import TERMS
from gasjax.stages.simulate import Draws

INFEASIBLE = (
    "terms: at this capacity and these rates the contract cannot be met. Check them against the "
    "opening and the final inventory, and the gates."
)
DAYS_HELD = 100
"""About how long gas stays in store. It turns a step in a price into one in a daily cost."""

Number = Float[Array, ""]


class Arguments(NamedTuple):
    """All that can be traced. What is None or left out stays as the case has it."""

    model: PriceModel
    curve: Float[Array, " month"]
    volatility: Float[Array, " month"] | None
    spot: Number | None
    costs: dict[str, Number]
    """By the names that they have in `Costs`."""
    volumes: dict[str, Number]
    """By the names that they have in `TERMS`."""

    def around(self) -> list[tuple[Array, Array]]:
        """For each array in turn, the two values between which a second derivative is taken."""
        price_step = PRICE_STEP * abs(self.curve).mean()

        def cost_step(name: str) -> Any:
            if name.endswith("fuel"):
                return PRICE_STEP / 2
            return price_step / (DAYS_HELD if name in ("holding_cost", "loan_cost") else 2)

        steps = self._replace(
            curve=price_step,
            volatility=jax.tree.map(lambda each: BUMP * each.clip(PRICE_STEP), self.volatility),
            spot=None if self.spot is None else price_step,
            costs={name: cost_step(name) for name in self.costs},
            volumes={name: BUMP * size for name, size in self.volumes.items()},
        )
        flat = jax.tree.leaves(self.model)
        own = [leaf for leaf in leaves_of(self.model) if eqx.is_array(flat[leaf.place])]
        others = zip(jax.tree.leaves(self[1:]), jax.tree.leaves(steps[1:]), strict=True)
        return [
            *(leaf.around(flat[leaf.place]) for leaf in own),
            *((value - step, value + step) for value, step in others),
        ]


class Traced(eqx.Module):
    """All else that a valuation needs."""

    problem: Problem
    fitting: Draws
    fresh: Draws
    working_gas: Scalar
    scalable: Scalable | None
    """None where the volumes cannot be traced."""
    sizes: Float[Data, " term"] | None
    """The case's own amount of each of the `TERMS`."""

    @eqx.filter_jit
    def payoffs(self, given: Arguments) -> PerPath:
        """Each fresh path's cash less the control variate, under a policy that is fitted here."""
        market = replace(self.problem.market, curve=given.curve)
        if given.volatility is not None:
            market = replace(market, volatility=given.volatility)
        if given.spot is not None:
            market = replace(market, spot=given.spot, spot_given=jnp.asarray(True))
        cash = replace(self.problem.cash, costs=replace(self.problem.cash.costs, **given.costs))
        problem = replace(self.problem, market=market, cash=cash)
        draws = self.fitting, self.fresh
        with jax.default_matmul_precision("highest"):
            if given.volumes:
                return self._at_volumes(given, problem)
            return self.working_gas * differentiable_payoffs(given.model, problem, *draws, None)[0]

    def _at_volumes(self, given: Arguments, problem: Problem) -> PerPath:
        """The grid holds no derivative. The limits' shadow prices stand in for it."""
        assert self.scalable is not None and self.sizes is not None
        one = jnp.ones_like(self.working_gas)
        factors = jnp.stack(
            [
                given.volumes[name] / size if name in given.volumes else one
                for name, size in zip(TERMS, self.sizes, strict=True)
            ]
        )
        held = jax.lax.stop_gradient(factors)
        grid, edges, unit, feasible = self.scalable.at(held)
        unit = eqx.error_if(unit, ~feasible, INFEASIBLE)
        start = Position(jnp.zeros((), "int32"), 0 * one)
        # A gate's level grows with the capacity, as the unit does.
        cash = problem.cash.per(self.scalable.span / self.working_gas)
        problem = replace(problem, grid=grid, start=start, cash=cash)
        draws = self.fitting, self.fresh
        payoffs, gains = differentiable_payoffs(given.model, problem, *draws, edges)
        assert gains is not None
        # This is 0, and its derivative is that of the factors' logs.
        growth = (factors - held) / held.clip(1e-30)
        return unit * (payoffs + growth @ gains)
