"""The backward pass of least-squares Monte Carlo, and the policy that it fits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Tree
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.models.base import PerPath, PriceModel, Prices, Rows, View
from gasjax.valuation.lease import Problem
from gasjax.valuation.moves import Move, Position, best_option, best_values, on_own_path, take
from gasjax.valuation.regression import Scaler, design_matrix, least_squares
from gasjax.valuation.simulate import Stored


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
    continuation: Float[Array, "*day level feature"]
    """The first feature is a constant."""
    martingale: Float[Array, "*day level innovation"]
    """How tomorrow's value answers to the model's innovations."""
    average: Float[Array, "*day level"]
    """The mean continuation over the fitting paths."""

    def decide(
        self, features: list[PerPath], spot: PerPath, grid: Grid, tariff: Tariff, start: Position
    ) -> Move:
        """One day's decision on every path."""
        rows = [jnp.ones_like(spot), *features]
        if grid.exact and grid.levels > 20 * grid.window:
            return best_option(grid, tariff, start, spot, _few_levels(self.continuation, rows))
        values = self.continuation @ jnp.stack(rows)
        return best_option(grid, tariff, start, spot, on_own_path(values))

    def surprise(self, innovations: list[PerPath], closing: Position) -> PerPath:
        """The part of tomorrow's change in value that the innovations explain. Its mean is 0."""
        return closing.read(_few_levels(self.martingale, innovations))


def _few_levels(coefficients: Float[Array, "level row"], rows: list[PerPath]) -> Tree:
    """Evaluates a regression on one level of each path, without evaluating it on the others."""

    def on_level(level: Int[Array, " path"]) -> PerPath:
        terms = (
            take(column, level) * row for column, row in zip(coefficients.T, rows, strict=True)
        )
        return sum(terms, jnp.zeros(level.shape, coefficients.dtype))

    return on_level


def fit_policy(model: PriceModel, problem: Problem, paths: Stored) -> Policy:
    """Regress tomorrow's value on today's features, for all levels in one product.

    The innovations of the step join the regression. They soak up most of its noise, and their
    coefficients give the control variate and the dual penalty.
    """

    def back(values: Rows, inputs: Tree) -> tuple[Rows, Policy]:
        day, grid, tariff = inputs
        _, prices, step = paths.emit(None, day)
        lens = Lens.fit(prices)
        view = lens(prices)
        features, innovations = model.features(view), model.innovations(*step, view)
        design = design_matrix(features + innovations)
        fitted, means = least_squares(design, values)
        known = len(features) + 1
        continuation, martingale = fitted[:, :known], fitted[:, known : known + len(innovations)]
        values = best_values(grid, tariff, prices.spot, continuation @ design[:known])
        return values, Policy(lens, continuation, martingale, continuation @ means[:known])

    spot = paths.first_prices().spot
    final = jnp.zeros((problem.grid.levels, len(spot)), spot.dtype)
    inputs = paths.start()[1], problem.grid, problem.cash.tariff()
    return jax.lax.scan(back, final, inputs, reverse=True)[1]
