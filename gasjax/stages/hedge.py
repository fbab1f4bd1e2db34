"""Futures hedges. A month's position is the expected exposure of the days that follow it.

The hedges `volume` and `tangent` are those of Hénaff, Laachir and Russo (2013). The hedge
`pathwise` regresses the pathwise delta of Broadie and Glasserman (1996) on the state.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, PerPath, Rows, stored
from gasjax.contract.cash import Tariff
from gasjax.contract.futures import futures_dealt, futures_profit, sum_of_months
from gasjax.models.base import PriceModel, Prices, bounded
from gasjax.runtime.blocks import Block, on_days, over_days
from gasjax.stages.operate import Ledger, padded_follows
from gasjax.stages.policy import Scaling
from gasjax.stages.problem import Problem
from gasjax.stages.regression import Scaler, Solver, design_matrix, moments
from gasjax.stages.simulate import BUNDLE, AnyPaths, Simulation

Daily = Float[Array, "day path"]
WITH_FILL = 11
"""At most this many of a model's signals are also multiplied by the inventory in a hedge's
regression."""
DOUBT = 5
"""A hedge's slopes are shrunk as if so many more paths had shown none. On few paths their noise
would add to the risk, and much to the bid-ask."""


class ByHedge(NamedTuple):
    """Each hedge's exposure, with u the gas bought, F a month's price and D the discount factor."""

    volume: Any
    """Σ u."""
    tangent: Any
    """Σ u F(then) / F(now)."""
    pathwise: Any
    """Minus the derivative of the remaining cash in F(now): Σ u S(then) D(then) / F(now) D(now)."""


HEDGES = ByHedge._fields
PATHWISE = -1
"""The place of the `pathwise` hedge, whether it is alone or among all."""
ONE_HEDGE = HEDGES[PATHWISE:]


class Hedges(NamedTuple):
    """The positions to hold into each day, as regressions on what was known when ordering them."""

    scaling: Scaling
    inventory: Scaler
    weights: Float[Array, "day hedge month term"]
    covariance: Float[Array, "month month"]
    """That of the errors in the last hedge's first positions."""


class Sums(NamedTuple):
    """The sums that the hedges' regressions need. Those of several chunks of paths add up."""

    gram: Float[Array, "day term term"]
    moments: Float[Array, "day hedge month term"]
    opening: Float[Array, "month+1 month+1"] | None = None
    """The products of 1 and the last hedge's exposures over the whole lease."""


class Account(NamedTuple):
    """The discounted gains and costs of the futures."""

    gains: Float[Data, "*day hedge path"]
    fees: Float[Data, "*day hedge path"]
    """The bid-ask that is paid."""


class TicketPaths(NamedTuple):
    """The `pathwise` hedge and the prices of the first few paths, for the tickets to follow."""

    held: Float[Data, "day month few"]
    forwards: Float[Data, "day month few"]


def _terms(scaling: Scaling, inventory: Scaler, prices: Prices, closing: PerPath) -> Rows:
    """Bounded functions of the signals, times powers of inventory."""
    stock = inventory(closing[None])[0]
    fill = bounded(stock / 2)
    signals = [bounded(each / 2) for each in scaling(prices).signals]
    lead = signals[0]
    alone = [stock, fill, fill**2, fill**3, lead**2, lead**3, lead * fill**2]
    return design_matrix([*alone, *signals, *(signal * fill for signal in signals[:WITH_FILL])])


def scale_inventory(closing: Daily) -> Scaler:
    """Each day's scaling of the closing inventory, which the hedges' regressions use."""
    return jax.vmap(Scaler.fit)(closing[:, None])


def hedge_sums(
    model: PriceModel,
    problem: Problem,
    scaling: Scaling,
    inventory: Scaler,
    paths: Simulation,
    ran: Ledger,
    kinds: Int[Data, " hedge"],
) -> Sums:
    """The sums for regressing the exposures that the policy had from each day to the end.

    The `pathwise` exposures add up to minus the remaining cash, so the control variate takes the
    noise out of their total. It is shared among the months that are left, and its mean is 0.

    `kinds` are places in `HEDGES`. They are data, so one program fits any one of the three.
    """
    priced = jnp.array(ByHedge(volume=False, tangent=True, pathwise=True))[kinds]
    own = jnp.array(ByHedge(volume=False, tangent=False, pathwise=True))[kinds]
    calendar = problem.calendar
    tariff = problem.cash.tariff()
    follows = padded_follows(model, problem)
    known = model.fixed_basis(problem.market)
    known = jnp.pad(known, (0, problem.blocks.days - len(known)))
    left = jnp.cumsum((follows * problem.cash.leased[:, None])[::-1], axis=0)[::-1]
    total = left.sum(axis=1, keepdims=True)
    shares = left / jnp.where(total > 0, total, 1)
    # Futures are held only into the days on which prices move.
    moved = None if calendar.news is None else jnp.roll(calendar.news, 1)

    slopes, _ = jax.vmap(Tariff.coefficients)(tariff, ran.move, ran.closing, ran.closing)
    whole = Block(jnp.zeros((), "int32"), problem.blocks.days)
    through_cash = model.cash_feedback(*paths.steps(whole), -slopes)

    def on_block(later: Array, block: Block) -> tuple[Array, Sums]:
        prices, terms, weights = paths.prices(model, block), *block.of((tariff, follows))
        move, closing = block.of((ran.move, ran.closing))
        bought = jnp.subtract(*jax.vmap(Tariff.volumes)(terms, move, closing))
        paid = (
            -block.of(slopes)
            * (prices.spot - block.of(known)[:, None])
            / jax.vmap(model.followed)(prices, weights)
        )
        # Each day apart, or under `vmap` a GPU would launch a kernel to cut each one out.
        sizes = stored(list(jnp.where(own[None, :, None], paid[:, None], bought[:, None])))

        def from_day(day: Array) -> Float[Array, "hedge month path"]:
            """The exposure from a day on. It is written out, so that XLA stores no term of it."""
            counted = weights * (jnp.arange(block.size) >= day)[:, None]
            each = zip(counted, sizes, in_money(prices.forwards), strict=True)
            return sum((w[None, :, None] * size[:, None] * price for w, size, price in each), later)

        flows = jax.vmap(from_day)(jnp.arange(block.size))
        control = block.of(shares)[:, :, None] * block.of(ran.control)[:, None]
        # What a block's own later days feed back is left out here, so that no day waits for one.
        after = jnp.concatenate([flows[1:, PATHWISE], later[None, PATHWISE]])
        feedback = functools.partial(jax.vmap(model.feedback), *paths.steps(block), after)
        if (fed_back := problem.blocks.only_if(calendar.news, block, feedback)) is not None:
            control += fed_back
        if through_cash:
            mix, worth = block.of(through_cash)
            control += mix[:, :, None] * worth[:, None] * prices.forwards
        if block.size > 1:
            control = jnp.tensordot(
                jnp.triu(jnp.ones((block.size,) * 2, control.dtype)), control, 1
            )
        exposures = stored(flows + own[None, :, None, None] * control[:, None])
        sums = functools.partial(sums_of, block, exposures)
        return exposures[0], problem.blocks.only_if(moved, block, sums)

    def sums_of(block: Block, exposures: Float[Array, "day hedge month path"]) -> Sums:
        ordered = block.of(calendar.ordered_on).clip(0)
        seen = paths.prices(model, ordered)
        scalers = on_days((scaling, inventory), ordered)
        design = jax.vmap(_terms)(*scalers, seen, ran.closing[ordered])
        targets = exposures / in_money(seen.forwards)
        found = jax.vmap(moments)(targets.reshape(block.size, -1, paths.size), design)
        discount = jnp.where(own[None], block.of(tariff.discount)[:, None], 1)
        found = found.reshape(*targets.shape[:3], -1) / discount[..., None, None]
        return Sums((design[:, None] * design[:, :, None]).sum(axis=-1), found)

    def in_money(forwards: Float[Array, "day month path"]) -> Float[Array, "day hedge month path"]:
        return jnp.where(priced[None, :, None, None], forwards[:, None], 1)

    nothing = jnp.zeros((len(kinds), follows.shape[1], paths.size), follows.dtype)
    in_all, sums = problem.blocks.loop(on_block, nothing, len(HEDGES) * paths.size, reverse=True)
    volumes = in_all[PATHWISE] / problem.market.curve[:, None]
    rows = jnp.concatenate([jnp.ones_like(volumes[:1]), volumes])
    return sums._replace(opening=rows @ rows.T)


def solve_hedges(scaling: Scaling, inventory: Scaler, chunks: list[Sums]) -> Hedges:
    """Add up the chunks' sums, and solve each day's regression."""
    sums = jax.tree.map(lambda *each: sum(each), *chunks)

    def solve(gram: Array, moments: Array) -> Array:
        slopes = jnp.eye(len(gram), dtype=gram.dtype).at[0, 0].set(0)
        return Solver.of(gram + DOUBT * slopes, jnp.maximum(gram[0, 0], 1))(moments)

    assert sums.opening is not None
    count = sums.opening[0, 0]
    means = sums.opening[0, 1:] / count
    covariance = (sums.opening[1:, 1:] / count - jnp.outer(means, means)) / count
    return Hedges(scaling, inventory, jax.vmap(solve)(sums.gram, sums.moments), covariance)


def positions(
    model: PriceModel,
    problem: Problem,
    hedges: Hedges,
    paths: AnyPaths,
    closing: Daily,
    into: Int[Array, " some"],
) -> Float[Array, "some hedge month path"]:
    """The futures that are held into these days. An expired month's are held in the prompt."""
    calendar = on_days(problem.calendar, into)
    ordered = calendar.ordered_on.clip(0)
    seen = paths.prices(model, ordered)
    scalers = on_days((hedges.scaling, hedges.inventory), ordered)
    terms = jax.vmap(_terms)(*scalers, seen, closing[ordered])
    weights = hedges.weights[into] * (calendar.ordered_on >= 0)[:, None, None, None]
    held = jnp.einsum("dhmk,dkn->dhmn", weights, terms)
    if not model.carries_expired:
        return held
    # It has the prompt's returns, so the same amount of money in the prompt hedges it.
    expired = ~calendar.live[..., None] * seen.forwards
    money = sum_of_months(held * expired[:, None])
    prompt = (calendar.driver[:, None] == jnp.arange(held.shape[2])[None])[..., None]
    moved = money[:, :, None] * (prompt / seen.forwards)[:, None]
    return calendar.live[:, None, :, None] * (held + moved)


def hedge(
    model: PriceModel, problem: Problem, hedges: Hedges, paths: AnyPaths, closing: Daily
) -> Account:
    """The fourth stage: each day's bid-ask on the futures dealt, and their gain until tomorrow."""
    return _hedged(model, problem, hedges, paths, closing)[0]


def _hedged(
    model: PriceModel, problem: Problem, hedges: Hedges, paths: AnyPaths, closing: Daily
) -> tuple[Account, Float[Array, "day hedge month"], TicketPaths]:
    """The account by day, what the first path holds into each next move, and the `TicketPaths`."""
    calendar = problem.calendar
    tariff = problem.cash.tariff()

    def on_block(before: Array, block: Block) -> tuple[Array, tuple]:
        held = positions(model, problem, hedges, paths, closing, block.of(calendar.next_move))
        forwards = paths.prices(model, block.first + jnp.arange(block.size + 1)).forwards
        live, discount = on_days((calendar.live, tariff.discount), block.days + 1)
        # A contract that has expired need have no price.
        change = jnp.where(live[..., None], jnp.diff(forwards, axis=0), 0)
        gains = futures_profit(held, change[:, None]) * discount[:, None, None]
        dealt = futures_dealt(held, jnp.concatenate([before[None], held[:-1]]))
        fees = dealt * block.of(tariff.futures_fee)[:, None, None]
        few = held[:, PATHWISE, :, :BUNDLE], forwards[:-1, :, :BUNDLE]
        followed = TicketPaths(few[0], jnp.nan_to_num(few[1]))
        return held[-1], (Account(gains, fees), held[..., 0], followed)

    flat = jnp.zeros((*hedges.weights.shape[1:3], paths.size), closing.dtype)
    return problem.blocks.loop(on_block, flat, paths.size)[1]


def orders(
    model: PriceModel,
    problem: Problem,
    hedges: Hedges,
    paths: AnyPaths,
    closing: Daily,
    days: Int[Array, " some"],
) -> Float[Array, "some hedge month path"]:
    """The positions that are ordered on these days."""
    return positions(model, problem, hedges, paths, closing, problem.calendar.ordered_for[days])


def hedge_totals(
    model: PriceModel, problem: Problem, hedges: Hedges, paths: AnyPaths, closing: Daily
) -> tuple[Account, PerPath, Float[Array, "hedge month"], TicketPaths]:
    """The sums of `hedge`, the last one's worst running loss, today's orders, and `TicketPaths`."""
    account, held, followed = _hedged(model, problem, hedges, paths, closing)

    def lose(so_far: tuple[PerPath, PerPath], gain: PerPath) -> tuple[tuple, None]:
        loss = so_far[0] - gain
        return (loss, jnp.maximum(so_far[1], loss)), None

    gains = account.gains[:, PATHWISE]
    (_, worst), _ = jax.lax.scan(lose, (jnp.zeros_like(gains[0]),) * 2, gains, unroll=16)
    # Today's order is held from the eve of the first move of prices that it is in time for.
    today = held[problem.calendar.ordered_for[0] - 1]
    return jax.tree.map(over_days, account), worst, today, followed
