"""The backward pass of least-squares Monte Carlo, and the policy that it fits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import PerPath, Rows
from gasjax.contract.moves import Choices, best_values, level_choices
from gasjax.lsmc.nomination import within_nominations
from gasjax.lsmc.regression import Scaler, Solver, design_matrix, moments
from gasjax.models.base import PriceModel, Prices, View
from gasjax.simulation.blocks import Block, on_day
from gasjax.simulation.paths import Joined, Step
from gasjax.simulation.problem import Problem

Values = Float[Array, "level path"]


class Lens(NamedTuple):
    """How a day's prices become a `View`. No regression sees a signal outside its fitted range."""

    price: Float[Array, "*day"]
    scaler: Scaler

    @classmethod
    def fit(cls, prices: Prices) -> "Lens":
        return cls(prices.level.mean(), Scaler.fit(prices.signals))

    def __call__(self, prices: Prices) -> View:
        return View(
            prices.spot / self.price, prices.level / self.price, self.scaler(prices.signals)
        )


class Policy(NamedTuple):
    """For each day, the value of closing on each level, as a regression."""

    lens: Lens
    continuation: Float[Array, "*day feature level"]
    """On a constant, the model's features, and spot."""
    martingale: Float[Array, "*day level innovation"]
    """How tomorrow's value answers to the model's innovations."""
    average: Float[Array, "*day level"]
    """The mean continuation over the fitting paths."""
    spot: Float[Array, "*day"]
    """And their mean spot."""


class _Day(NamedTuple):
    """What the backward step needs of a day. None of it depends on any other."""

    design: Rows
    solver: Solver
    spot: PerPath
    choices: list[Choices]
    news: Array | None


def fit_policy(model: PriceModel, problem: Problem, paths: Joined, final: Values) -> Policy:
    """Regress tomorrow's value on today's features, for all levels in one product.

    The innovations of the step join the regression. They soak up most of its noise, and their
    coefficients give the control variate and the dual penalty.

    `final` is the value after the last day that is worked on.
    """
    tariff = problem.cash.tariff()

    def regressors(prices: Prices, step: Step) -> tuple[Lens, Rows, list[PerPath], list[PerPath]]:
        lens = Lens.fit(prices)
        view = lens(prices)
        features, innovations = model.features(view), model.innovations(*step, view)
        return lens, design_matrix(features + innovations), features, innovations

    def on_block(later: Values, block: Block) -> tuple[Values, Policy]:
        prices, steps = paths.on(model, block)
        lens, design, features, innovations = jax.vmap(regressors)(prices, steps)
        known, gram = len(features) + 1, jax.vmap(moments)(design, design)

        def back(later: Values, day: _Day) -> tuple[Values, Array]:
            fitted = day.solver(moments(later, day.design))
            expected = fitted[:, :known] @ day.design[:known]
            if day.news is not None:
                expected = jnp.where(day.news, expected, later)  # with none, tomorrow is known
            return best_values(day.choices, day.spot, expected), fitted

        days = _Day(
            design,
            jax.vmap(Solver.of, (0, None))(gram, paths.size),
            prices.spot,
            jax.vmap(level_choices)(*block.of((problem.grid, tariff))),
            block.of(problem.calendar.news),
        )
        values, fitted = problem.blocks.scan(back, later, days, reverse=True)
        continuation = jnp.pad(fitted[..., :known], ((0, 0), (0, 0), (0, 1)))
        means = jnp.column_stack([gram[:, 0, :known] / paths.size, prices.spot.mean(axis=1)])
        martingale = fitted[..., known : known + len(innovations)]
        return values, Policy(lens, continuation, martingale, means, means[:, -1])

    _, policy = problem.blocks.loop(on_block, final, paths.size, reverse=True)
    continuation = within_nominations(problem, policy.continuation)
    average = jnp.einsum("dlk,dk->dl", continuation, policy.average)
    return policy._replace(continuation=continuation.swapaxes(1, 2), average=average)


def features_of(model: PriceModel, policy: Policy, prices: Prices) -> Rows:
    """The rows that a day's `continuation` multiplies."""
    rows = model.features(policy.lens(prices))
    return jnp.stack([jnp.ones_like(prices.spot), *rows, prices.spot])


def opening_values(
    model: PriceModel, problem: Problem, policy: Policy, paths: Joined, day: Int[Array, ""]
) -> Values:
    """What the policy takes each level to be worth at the start of a day, on any paths."""
    prices = on_day(paths.on(model, Block(day, 1))[0], 0)
    rule, grid, tariff = on_day((policy, problem.grid, problem.cash.tariff()), day)
    expected = rule.continuation.T @ features_of(model, rule, prices)
    return best_values(level_choices(grid, tariff), prices.spot, expected)
