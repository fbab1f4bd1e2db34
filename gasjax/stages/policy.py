"""The backward pass of least-squares Monte Carlo, and the policy that it fits.

The method is that of Longstaff and Schwartz (2001), as Boogert and de Jong (2008) apply it to
storage with one regression for each level of inventory. As in Tsitsiklis and Van Roy (2001), the
fitted value is what is carried back to the day before.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, PerPath, Rows
from gasjax.contract.allowed import as_seen_before, day_choices
from gasjax.contract.layers import Totals
from gasjax.contract.moves import Choices, best_values
from gasjax.models.base import PriceModel, Prices, View
from gasjax.runtime.blocks import Block, on_day
from gasjax.stages.nomination import within_nominations
from gasjax.stages.problem import Problem
from gasjax.stages.regression import Scaler, Solver, design_matrix, gram_matrix, moments
from gasjax.stages.simulate import Simulation, Step, side_by_side

Values = Float[Array, "level path"]


class Scaling(NamedTuple):
    """How a day's prices become a `View`. No regression sees a signal outside its fitted range."""

    price: Float[Array, "*day"]
    scaler: Scaler

    @classmethod
    def fit(cls, prices: Prices) -> "Scaling":
        """The scaling of one day's fitting paths."""
        return cls(prices.level.mean(), Scaler.fit(prices.signals))

    def __call__(self, prices: Prices) -> View:
        return View(
            prices.spot / self.price, prices.level / self.price, self.scaler(prices.signals)
        )


class DecisionRule(NamedTuple):
    """A policy as arrays: for each day, the value of closing on each level, as a regression.

    With limits on totals, the levels are repeated in each of their layers.
    """

    scaling: Scaling
    continuation: Float[Data, "*day feature level"]
    """The coefficients of that value on a constant, the model's features, and spot."""
    martingale: Float[Data, "*day level innovation"]
    """How tomorrow's value answers to the model's innovations."""
    average: Float[Array, "*day level"]
    """The mean continuation over the fitting paths."""
    spot: Float[Array, "*day"]
    """The mean spot over the fitting paths."""

    def on_first(self, levels: int) -> "DecisionRule":
        """The rule without the levels that widened its grid."""
        return self._replace(
            continuation=self.continuation[..., :levels],
            martingale=self.martingale[..., :levels, :],
            average=self.average[..., :levels],
        )


class _Day(NamedTuple):
    """What the backward step needs of one day. It does not depend on any other day's result."""

    design: Rows
    solver: Solver | None
    """None where days may be skipped. Each day that is regressed then makes its own."""
    spot: PerPath
    choices: list[Choices]
    news: Array | None
    ends: Array
    totals: Totals | None


def fit_policy(
    model: PriceModel, problem: Problem, chunks: list[Simulation], final: Values
) -> DecisionRule:
    """The second stage: regress tomorrow's value on today's features, for all levels at once.

    The innovations of the step join the regression. They soak up most of its noise, and their
    coefficients give the control variate and the dual penalty.

    `final` is the value after the last day that is worked on.
    """
    tariff = problem.cash.tariff()
    count = final.shape[1]
    calendar = problem.calendar
    # Only a nomination's last day needs a regression, which spares a third of the days.
    skips = calendar.news is not None and problem.blocks.tuning.branches

    def inverted(design: Rows) -> Solver:
        return Solver.of(gram_matrix(design), count)

    def regressors(
        prices: Prices, step: Step
    ) -> tuple[Scaling, Rows, list[PerPath], list[PerPath]]:
        scaling = Scaling.fit(prices)
        view = scaling(prices)
        features = model.features(view)
        innovations = model.innovations(*step, view)
        return scaling, design_matrix(features + innovations), features, innovations

    def on_block(later: Values, block: Block) -> tuple[Values, DecisionRule]:
        prices, steps = side_by_side(model, chunks, block)
        scaling, design, features, innovations = jax.vmap(regressors)(prices, steps)
        known = len(features) + 1

        def regressed(later: Values, day: _Day) -> tuple[Array, Values]:
            fitted = (day.solver or inverted(day.design))(moments(later, day.design))
            expected = fitted[:, :known] @ day.design[:known]
            if day.news is not None:
                expected = jnp.where(day.news, expected, later)  # with none, tomorrow is known
            return fitted, expected

        def skipped(later: Values, day: _Day) -> tuple[Array, Values]:
            return jnp.zeros((len(later), len(day.design)), later.dtype), later

        def back(later: Values, day: _Day) -> tuple[Values, Array]:
            if skips:
                fitted, expected = jax.lax.cond(day.ends, regressed, skipped, later, day)
            else:
                fitted, expected = regressed(later, day)
            return as_seen_before(day.totals, best_values(day.choices, day.spot, expected)), fitted

        days = _Day(
            design,
            None if skips else jax.vmap(inverted)(design),
            prices.spot,
            jax.vmap(day_choices)(*block.of((problem.grid, tariff, problem.totals))),
            *block.of((calendar.news, calendar.ends, problem.totals)),
        )
        values, fitted = problem.blocks.scan(back, later, days, reverse=True)
        continuation = jnp.pad(fitted[..., :known], ((0, 0), (0, 0), (0, 1)))
        means = jnp.column_stack([design[:, :known].mean(axis=2), prices.spot.mean(axis=1)])
        martingale = fitted[..., known : known + len(innovations)]
        martingale *= days.ends[:, None, None]  # the same with a branch as without
        return values, DecisionRule(scaling, continuation, martingale, means, means[:, -1])

    _, policy = problem.blocks.loop(on_block, final.astype(tariff.buy.dtype), count, reverse=True)
    continuation = within_nominations(problem, policy.continuation)
    average = jnp.einsum("dlk,dk->dl", continuation, policy.average)
    return policy._replace(continuation=continuation.swapaxes(1, 2), average=average)


def features_of(model: PriceModel, policy: DecisionRule, prices: Prices) -> Rows:
    """The rows that a day's `continuation` multiplies."""
    rows = model.features(policy.scaling(prices))
    return jnp.stack([jnp.ones_like(prices.spot), *rows, prices.spot])


def continuation_values(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    day: Int[Array, ""],
    paths: Simulation,
) -> Values:
    """What the policy takes each level to be worth at the close of a day, on any paths."""
    rule = on_day(policy, day)
    return rule.continuation.T @ features_of(model, rule, on_day(paths.prices(model, day[None]), 0))


def opening_values(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    chunks: list[Simulation],
    day: Int[Array, ""],
) -> Values:
    """What the policy takes each level to be worth at the start of a day, on any paths."""
    prices = on_day(side_by_side(model, chunks, Block(day, 1))[0], 0)
    daily = policy, problem.grid, problem.cash.tariff(), problem.totals
    rule, grid, tariff, totals = on_day(daily, day)
    expected = rule.continuation.T @ features_of(model, rule, prices)
    values = best_values(day_choices(grid, tariff, totals), prices.spot, expected)
    return as_seen_before(totals, values)
