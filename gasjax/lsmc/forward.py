"""The one forward pass: simulated paths, history and today's decision all go through it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Tree
from gasjax.contract.cash import Tariff
from gasjax.contract.lease import Problem
from gasjax.contract.moves import best_option, initial_position, on_own_path
from gasjax.lsmc.hedge import HEDGES, Hedges, Order
from gasjax.lsmc.nomination import look_ahead
from gasjax.lsmc.policy import Policy
from gasjax.models.base import PriceModel, Prices
from gasjax.simulation.paths import Stream


class Accounts(NamedTuple):
    """Discounted cash on each path, of one day or summed over the lease."""

    cash: Float[Array, "*day path"]
    """From gas."""
    control: Float[Array, "*day path"]
    """A martingale that tracks `cash`. It cannot be traded."""
    log_chance: Float[Array, "*day path"]
    futures: Float[Array, "*day hedge path"]
    """Gains on each hedge."""
    fees: Float[Array, "*day hedge path"]
    """Bid-ask paid on each hedge."""


class Ledger(NamedTuple):
    """Each day's record. What a program does not return is never computed."""

    spot: Float[Array, "day path"]
    forwards: Float[Array, "day month path"]
    move: Float[Array, "day path"]
    closing: Float[Array, "day path"]
    slope: Float[Array, "day path"]
    """The derivative of the day's cash in spot."""
    positions: Float[Array, "day month hedge path"] | None
    """As ordered on the day."""
    accounts: Accounts
    guards: dict[str, Bool[Array, "day path"]]
    """Where each of the model's guards binds."""


class _Desk(NamedTuple):
    """The futures account between days."""

    ordered: Order
    held: Order
    forwards: Float[Array, "month path"]
    lags: Array

    def settle(
        self, prices: Prices, live: Array, tariff: Tariff, moves: Array, order: Order
    ) -> Tree:
        """The desk after a day, with the day's gains and fees."""
        # An expired contract with no price stays at its last.
        gone = jnp.isnan(prices.forwards) & ~live[:, None]
        forwards = jnp.where(gone, self.forwards, prices.forwards)
        before = self.held
        late = jax.tree.map(functools.partial(jnp.where, moves), self.ordered, before)
        after = held = jax.tree.map(functools.partial(jnp.where, self.lags), late, order)
        gains = tariff.discount * before.gains(forwards - self.forwards)
        fees = jax.lax.cond(
            tariff.futures_fee > 0,
            lambda: tariff.futures_fee * abs(after.positions() - before.positions()).sum(axis=0),
            lambda: jnp.zeros_like(gains),
        )
        return _Desk(order, held, forwards, self.lags), gains, fees


def run_forward(
    model: PriceModel, problem: Problem, stream: Stream, policy: Policy, hedges: Hedges | None
) -> tuple[Accounts, Ledger]:
    """Operate the lease along the stream. Gradients hold the moves fixed, as an argmax does."""

    def operate(carry: Tree, inputs: Tree) -> tuple[Tree, Ledger]:
        state, position, desk, totals = carry
        number, day, moves, grid, tariff, policy, hedges = inputs
        state, prices, step = stream.emit(state, day)
        view = policy.lens(prices)
        features = model.features(view)
        worth = on_own_path(ahead(number, features, prices.spot))
        chosen = best_option(grid, tariff, position, prices.spot, worth)
        opening, closing = (
            position.of(grid.opening) + grid.floor,
            chosen.to.of(grid.closing) + grid.floor,
        )
        slope, fixed = tariff.coefficients(chosen.move, opening, closing)
        # An argmax would hide a feature that is not a number.
        cash = jnp.where(jnp.isnan(sum(features)), jnp.nan, slope * prices.spot + fixed)
        today, guards, positions = nothing._replace(cash=cash), {}, None
        if step is not None:
            control = policy.surprise(model.innovations(*step, view), chosen.to)
            chance = model.log_chance(step.noise, step.day)
            today = today._replace(control=control, log_chance=zero if chance is None else chance)
            guards = model.guards(step.state)
        if hedges is not None:
            live = problem.market.expiry >= number
            desk, gains, fees = desk.settle(
                prices, live, tariff, moves, hedges.order(view, closing)
            )
            today, positions = today._replace(futures=gains, fees=fees), desk.ordered.positions()
        record = Ledger(*prices[:2], chosen.move, closing, slope, positions, today, guards)
        return (state, chosen.to, desk, jax.tree.map(jnp.add, totals, today)), record

    first, desk = stream.first_prices(), None
    zero = jnp.zeros_like(first.spot)
    each = jnp.zeros((0 if hedges is None else len(HEDGES), len(zero)), zero.dtype)
    nothing = Accounts(zero, zero, zero, each, each)
    if hedges is not None:
        weights = jnp.zeros_like(hedges.weights[0])
        flat = Order(weights, jnp.zeros((weights.shape[-1], len(zero)), zero.dtype))
        opening = jnp.where(
            jnp.isnan(first.forwards), problem.market.curve[:, None], first.forwards
        )
        desk = _Desk(flat, flat, opening, problem.market.lags)
    state, days = stream.start()
    carry = state, initial_position(problem.grid, len(zero)), desk, nothing
    ahead = look_ahead(problem, policy)
    calendar = jnp.arange(problem.market.days, dtype="int32"), days, problem.market.moves
    inputs = *calendar, problem.grid, problem.cash.tariff(), policy, hedges
    carry, ledger = jax.lax.scan(operate, carry, inputs)
    return carry[-1], ledger
