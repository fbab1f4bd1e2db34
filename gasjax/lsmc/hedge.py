"""Futures hedges. A month's position is the expected exposure of the days that it drives."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import PerPath, Rows, Tree
from gasjax.contract.lease import Problem
from gasjax.lsmc.policy import Lens
from gasjax.lsmc.regression import Scaler, design_matrix, least_squares
from gasjax.models.base import View, bounded
from gasjax.simulation.paths import Stored, tomorrow

HEDGES = ("volume", "tangent", "pathwise")
Book = Float[Array, "month hedge path"]


class Order(NamedTuple):
    """Positions as the two factors of their regression, which are far smaller to carry."""

    weights: Float[Array, "month hedge term"]
    terms: Rows

    def positions(self) -> Book:
        return jnp.einsum("mhk,kn->mhn", self.weights, self.terms)

    def gains(self, change: Float[Array, "month path"]) -> Float[Array, "hedge path"]:
        """What the positions earn when the forwards change by this much."""
        by_term = jnp.einsum("mhk,mn->khn", self.weights, change)
        # XLA's own sum over a leading axis is not vectorised on CPUs.
        parts = (part * term[None] for part, term in zip(by_term, self.terms, strict=True))
        return functools.reduce(jnp.add, parts)


class Hedges(NamedTuple):
    """For each day, the positions to take, as regressions on signals and closing inventory."""

    inventory: Scaler
    weights: Float[Array, "*day month hedge term"]

    def order(self, view: View, closing: PerPath) -> Order:
        return Order(self.weights, _terms(view, closing, self.inventory))


def _terms(view: View, closing: PerPath, inventory: Scaler) -> Rows:
    """Bounded functions of the signals, times powers of inventory."""
    stock = inventory(closing[None])[0]
    soft, signals = bounded(stock / 2), [bounded(signal / 2) for signal in view.signals]
    alone = [stock, soft, soft**2, soft**3, signals[0] ** 2, signals[0] ** 3, signals[0] * soft**2]
    return design_matrix([*alone, *signals, *(signal * soft for signal in signals)])


def fit_hedges(
    problem: Problem,
    paths: Stored,
    lens: Lens,
    moves: Float[Array, "day path"],
    closing: Float[Array, "day path"],
    slopes: Float[Array, "day path"],
) -> Hedges:
    """Regress the exposures that the policy went on to have on the fitting paths.

    With u the gas bought, F the month's futures price and D the discount factor, the exposure is
    Σ u for `volume`, Σ u F(then) / F(now) for `tangent`, and for `pathwise` minus the derivative of
    the remaining cash in F(now), Σ u S(then) D(then) / F(now) D(now).

    An order fills at a settlement, so the days that it prices are left out.
    """
    market, tariff = problem.market, problem.cash.tariff()

    def back(books: list[Book], inputs: Tree) -> tuple[list[Book], Hedges]:
        day, lens, driver, discount, terms_of_day, moving, move, stock, slope = inputs
        _, prices, _ = paths.emit(None, day)
        # The first book has all later days. Each further one lags by one more move of prices.
        books = [books[0], *(jnp.where(moving, a, b) for a, b in itertools.pairwise(books))]
        inventory, forwards = Scaler.fit(stock[None]), prices.forwards[:, None]
        hedge = jnp.arange(len(HEDGES))[None, :, None]
        targets = jnp.where(market.lags, books[2], books[1]) / jnp.where(
            hedge == 0, 1, forwards * jnp.where(hedge == 1, 1, discount)
        )
        terms = _terms(lens(prices), stock, inventory)
        weights, _ = least_squares(terms, targets.reshape(-1, len(stock)))
        bought = jnp.subtract(*terms_of_day.volumes(move, stock))
        today = jnp.stack([bought, bought * prices.forwards[driver], -slope * prices.spot])
        books[0] = jax.lax.dynamic_update_index_in_dim(
            books[0], books[0][driver] + today, driver, 0
        )
        return books, Hedges(inventory, weights.reshape(*targets.shape[:2], -1))

    nothing = jnp.zeros((len(market.curve), len(HEDGES), moves.shape[1]), moves.dtype)
    days = paths.start()[1], lens, market.driver, tomorrow(tariff.discount), tariff
    inputs = *days, tomorrow(market.moves), moves, closing, slopes
    return jax.lax.scan(back, [nothing] * 3, inputs, reverse=True)[1]
