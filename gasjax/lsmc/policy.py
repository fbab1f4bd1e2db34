"""The backward pass of least-squares Monte Carlo, and the policy that it fits."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import PerPath, Rows, Tree
from gasjax.contract.grid import Grid
from gasjax.contract.lease import Problem
from gasjax.contract.moves import Position, best_values, on_own_path, take
from gasjax.lsmc.regression import Scaler, design_matrix, least_squares
from gasjax.models.base import PriceModel, Prices, View
from gasjax.simulation.paths import Stored, tomorrow

GATHER_COST = 60
"""Looking up one level's coefficients for each path costs as much as a product on this many."""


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

    def worth(self, features: list[PerPath], grid: Grid) -> Callable[[Array], PerPath]:
        """Reads each path's value of closing on a level."""
        rows = [jnp.ones_like(features[0]), *features]
        return _on_levels(self.continuation, rows, grid.window if grid.exact else None)

    def surprise(self, innovations: list[PerPath], closing: Position) -> PerPath:
        """The part of tomorrow's change in value that the innovations explain. Its mean is 0."""
        reads = 1 if closing.weight is None else 2
        return closing.read(_on_levels(self.martingale, innovations, reads))


def _on_levels(
    coefficients: Float[Array, "level row"], rows: list[PerPath], reads: int | None
) -> Callable[[Int[Array, " path"]], PerPath]:
    """Evaluates a regression on one level of each path, which will be done `reads` times."""
    if rows and (reads is None or len(coefficients) <= GATHER_COST * reads):
        return on_own_path(coefficients @ jnp.stack(rows))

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
        day, news, grid, tariff = inputs
        _, prices, step = paths.emit(None, day)
        lens = Lens.fit(prices)
        view = lens(prices)
        features, innovations = model.features(view), model.innovations(*step, view)
        design = design_matrix(features + innovations)
        fitted, means = least_squares(design, values)
        known = len(features) + 1
        continuation, martingale = fitted[:, :known], fitted[:, known : known + len(innovations)]
        # With no news, tomorrow is known.
        expected = jnp.where(news, continuation @ design[:known], values)
        values = best_values(grid, tariff, prices.spot, expected)
        return values, Policy(lens, continuation, martingale, continuation @ means[:known])

    spot = paths.first_prices().spot
    final = jnp.zeros((problem.grid.levels, len(spot)), spot.dtype)
    inputs = paths.start()[1], tomorrow(problem.market.moves), problem.grid, problem.cash.tariff()
    return jax.lax.scan(back, final, inputs, reverse=True)[1]
