"""The one forward pass: simulated paths, history and today's decision all go through it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, PerPath, Rows
from gasjax.contract.allowed import Held, best_move
from gasjax.contract.cash import Tariff
from gasjax.contract.grid import Grid
from gasjax.contract.layers import Totals
from gasjax.contract.moves import Blend, Move, Position, from_regression, on_every_path
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.blocks import Block, over_days
from gasjax.stages.policy import DecisionRule, features_of
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import AnyPaths, Simulation, Step


class Ledger(NamedTuple):
    """What the policy did, by day and path.

    Under `jit`, a member that the caller does not return is never computed.
    """

    spot: Float[Data, "day path"]
    premium: Float[Data, "day path"]
    """Spot less the price of the contracts that it follows."""
    move: Float[Data, "day path"]
    closing: Float[Data, "day path"]
    to: Position
    """The closing inventory on the grid."""
    cash: Float[Data, "day path"]
    """The discounted cash from gas."""
    control: Float[Data, "day path"]
    """The steps of a martingale that tracks `cash`. It cannot be bought or sold."""
    guards: dict[str, Bool[Data, "day path"]]
    """Where each of the model's guards binds."""
    wealth: Float[Data, " path"] = None
    """The sum of `cash` over the lease."""
    payoff: Float[Data, " path"] = None
    """The wealth less the control variate. Its mean is the value."""
    among: Blend | None = None
    """With limits on totals, the closing state among their layers."""
    overrun: Float[Data, " path"] | None = None
    """With limits on totals, the most by which any was broken."""

    @property
    def state(self) -> Position | Blend:
        """Where each day closes, in the policy's tables."""
        return self.among or self.to


class _Day(NamedTuple):
    """What the choice of a move needs of one day. It does not depend on any other day's result."""

    features: Rows
    continuation: Float[Array, "feature level"]
    spot: PerPath
    grid: Grid
    tariff: Tariff
    totals: Totals | None


def operate(model: PriceModel, problem: Problem, policy: DecisionRule, paths: AnyPaths) -> Ledger:
    """The third stage: on each day and path, make the move that the policy values most."""
    tariff = problem.cash.tariff()
    follows = padded_follows(model, problem)

    def decide(held: Held, day: _Day) -> tuple[Held, tuple]:
        worth = from_regression(day.continuation, day.features, problem.blocks.tuning.lanes)
        after, chosen = best_move(day.grid, day.tariff, day.totals, held, day.spot, worth, True)
        return after, (held.inventory, chosen.move, after.rooms)

    def on_block(held: Held, block: Block) -> tuple[Held, Ledger]:
        prices = paths.prices(model, block)
        rule, grid, terms, totals = block.of((policy, problem.grid, tariff, problem.totals))
        features = jax.vmap(features_of, (None, 0, 0))(model, rule, prices)
        days = _Day(features, rule.continuation, prices.spot, grid, terms, totals)
        held, (starts, move, rooms) = problem.blocks.scan(decide, held, days)

        end = held.inventory
        to = jax.tree.map(lambda rest, last: jnp.concatenate([rest[1:], last[None]]), starts, end)
        among = overrun = None
        if totals:
            among = jax.vmap(lambda own, *at: own.blend(*at, grid.levels))(totals, to, rooms)
            overrun = jnp.where(totals.ends[..., None], -rooms, 0).max(axis=1)
        move = jax.vmap(Move.volume)(Move(to, move), grid, starts)
        opening, closing = (
            jax.vmap(Position.of)(*where) + grid.floor[:, None]
            for where in ((starts, grid.opening), (to, grid.closing))
        )
        cash = jax.vmap(Tariff.cash)(terms, move, opening, closing, prices.spot)
        # An argmax would hide a feature that is not a number.
        cash += 0 * sum(features.swapaxes(0, 1))
        control = jnp.zeros_like(cash)
        guards = {}
        if isinstance(paths, Simulation):
            steps = paths.steps(block)
            control = jax.vmap(control_step, (None, 0, 0, 0, 0))(
                model, rule, prices, steps, among or to
            )
            guards = jax.vmap(model.guards)(steps.state)
        premium = prices.spot - jax.vmap(model.followed)(prices, block.of(follows))
        daily = prices.spot, premium, move, closing, to, cash, control, guards
        return held, Ledger(*daily, among=among, overrun=overrun)

    limits = problem.totals
    rooms = jnp.zeros((limits.slots, paths.size), tariff.buy.dtype) if limits else None
    first = Held(on_every_path(problem.start, paths.size), rooms)
    ledger = problem.blocks.loop(on_block, first, paths.size)[1]
    wealth = over_days(ledger.cash)
    if ledger.overrun is not None:
        ledger = ledger._replace(overrun=ledger.overrun.max(axis=0))
    return ledger._replace(wealth=wealth, payoff=wealth - over_days(ledger.control))


def control_step(
    model: PriceModel, policy: DecisionRule, prices: Prices, step: Step, closing: Position | Blend
) -> PerPath:
    """One step of the control variate: the change in value that the day's innovations explain.

    Its mean is 0. It is the martingale control variate of Henderson and Glynn (2002).
    """
    innovations = model.innovations(*step, policy.scaling(prices))
    weights = closing.of(policy.martingale)
    return sum((weights[:, i] * row for i, row in enumerate(innovations)), 0 * prices.spot)


def padded_follows(model: PriceModel, problem: Problem) -> Float[Array, "day month"]:
    """The model's `follows` weights, with the last day's repeated for the padded days."""
    weights = model.follows(problem.market)
    return jnp.pad(weights, ((0, problem.blocks.days - len(weights)), (0, 0)), "edge")
