"""Every sensitivity of the value, from one reverse-mode pass over the fresh paths.

These are the pathwise derivatives of Broadie and Glasserman (1996), taken in adjoint form as in
Giles and Glasserman (2006). The chances of jumps use the former's likelihood ratio.
"""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, Day, PerPath, State, Tree
from gasjax.contract.cash import Costs, Tariff
from gasjax.contract.edges import Edges
from gasjax.contract.moves import Blend, Position, on_every_path
from gasjax.models.base import PriceModel
from gasjax.runtime.blocks import Block, on_day
from gasjax.stages.operate import Ledger, control_step
from gasjax.stages.policy import DecisionRule
from gasjax.stages.problem import Problem
from gasjax.stages.shadow import shadow_prices
from gasjax.stages.simulate import Draws, Simulation, Step, prepared, walk

GROUPS = 10
"""A chunk's paths are differentiated in this many groups, whose scatter is the standard error."""
FEW_GROUPS = 5
"""The number of groups for a morning's deltas, whose standard errors may be rough."""


class Inputs(NamedTuple):
    """What the value is differentiated in."""

    model: PriceModel
    curve: Float[Data, "*group month"]
    volatility: Float[Data, "*group month"]
    spot: Float[Data, "*group"]
    costs: Costs

    @classmethod
    def of(cls, model: PriceModel, problem: Problem) -> "Inputs":
        """The inputs of a model and a problem."""
        parameters = eqx.filter(model, eqx.is_inexact_array)
        market = problem.market
        return cls(parameters, market.curve, market.volatility, market.spot, problem.cash.costs)


class _Course(NamedTuple):
    """The draws of some days, and the moves that the policy made on them."""

    noise: Float[Array, "day shock path"]
    move: Float[Array, "day path"]
    opening: Float[Array, "day path"]
    closing: Float[Array, "day path"]
    to: Position | Blend


class Decided(NamedTuple):
    """Paths, with the moves that the policy made on them."""

    numbers: Int[Array, " path"]
    states: State
    course: _Course
    excess: PerPath
    """Each path's payoff over the mean of the others, which is a baseline that brings no bias."""

    @classmethod
    def of(cls, problem: Problem, draws: Draws, paths: Simulation, ran: Ledger) -> "Decided":
        """Hold fixed the moves that a policy made on some paths."""
        excess = (ran.payoff - ran.payoff.mean()) * paths.size / max(paths.size - 1, 1)
        start = on_every_path(problem.start, paths.size).of(problem.grid.opening[0])
        first = (start + problem.grid.floor[0])[None]
        moves = ran.move, jnp.concatenate([first, ran.closing[:-1]]), ran.closing, ran.state
        return cls(draws.numbers, paths.states, _Course(paths.noise, *moves), excess)


class _Daily(NamedTuple):
    """The arrays by day through which the inputs reach the payoff."""

    today: Day
    tomorrow: Day
    tariff: Tariff


def _set_out(model: PriceModel, problem: Problem, decided: Decided) -> tuple[_Daily, State]:
    days = prepared(model, problem.market, problem.blocks.days)
    tomorrow = jax.tree.map(lambda leaf: jnp.concatenate([leaf[1:], leaf[-1:]]), days)
    return _Daily(days, tomorrow, problem.cash.tariff()), model.first(
        on_day(days, 0), decided.numbers
    )


def _earn(
    problem: Problem,
    policy: DecisionRule,
    block: Block,
    course: _Course,
    excess: PerPath,
    model: PriceModel,
    daily: _Daily,
    state: State,
) -> tuple[State, PerPath]:
    """The state after a block, and its cash less the control variate.

    The moves stay fixed, which is right to first order at the best policy. The chances of jumps
    do not act along a path, so they enter by a likelihood ratio, which adds 0 to the value.
    """
    noise = course.noise
    rule = block.of(policy)
    state, states = walk(model, problem.blocks, state, noise, daily.tomorrow)
    prices = jax.vmap(model.observe)(states, daily.today)
    steps = Step(states, noise, daily.tomorrow)
    moves = course.move, course.opening, course.closing
    total = jax.vmap(Tariff.cash)(daily.tariff, *moves, prices.spot)
    control = jax.vmap(control_step, (None, 0, 0, 0, 0))(model, rule, prices, steps, course.to)
    total -= control
    if (chance := jax.vmap(model.log_chance)(noise, daily.tomorrow)) is not None:
        # A control that is made of the draws alone has taken part of the events' effect out of the
        # payoff, and has no derivative that would put it back.
        taken = 0 if model.innovations_have_chances else jax.lax.stop_gradient(control)
        total += (excess[None] + taken) * (chance - jax.lax.stop_gradient(chance))
    real = block.days < problem.market.length
    return state, jnp.where(real[:, None], total, 0).sum(axis=0)


def payoffs(model: PriceModel, problem: Problem, policy: DecisionRule, decided: Decided) -> PerPath:
    """Cash less the control variate, with the right gradient in all that the model depends on."""
    daily, first = _set_out(model, problem, decided)

    def on_block(carry: tuple[State, PerPath], block: Block) -> tuple[tuple[State, PerPath], None]:
        given = problem, policy, block, block.of(decided.course), decided.excess
        state, earned = _earn(*given, model, block.of(daily), carry[0])
        return (state, carry[1] + earned), None

    nothing = jnp.zeros_like(decided.excess)
    return problem.blocks.loop(on_block, (first, nothing), len(nothing))[0][1]


def gradients(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    draws: Draws,
    paths: Simulation,
    ran: Ledger,
    wanted: Int[Array, ""],
    groups: int = GROUPS,
    parts: int = 1,
) -> tuple[list[Array], Int[Array, " group"]]:
    """Each group's summed gradient of `payoffs` and its size, over the first `wanted` paths.

    JAX cannot reverse a loop whose length is data, so the chain rule is taken here, block by block
    from the stored states. It gives the leaves of `Inputs`, as a kept trace cannot return a module.

    One group may be cut into `parts` by what reaches the paths' first state, with the rest of the
    gradient shared out evenly. That is far quicker than as many groups.
    """
    rest = eqx.filter(model, eqx.is_inexact_array, inverse=True)
    decided = Decided.of(problem, draws, paths, ran)

    def in_groups(tree: Tree) -> Tree:
        def split(leaf: Array) -> Array:
            return jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], groups, paths.size // groups), -2, 0)

        return jax.tree.map(split, tree)

    def set_out(inputs: Inputs) -> tuple[PriceModel, _Daily, State]:
        prices = {"curve": inputs.curve, "volatility": inputs.volatility, "spot": inputs.spot}
        market = replace(problem.market, **prices)
        moved = replace(problem, market=market, cash=replace(problem.cash, costs=inputs.costs))
        whole = eqx.combine(inputs.model, rest)
        daily, first = _set_out(whole, moved, decided)
        return whole, daily, in_groups(first)

    (_, daily, first), to_inputs = eqx.filter_vjp(set_out, Inputs.of(model, problem))
    counted, excess = in_groups((jnp.arange(paths.size) < wanted, decided.excess))

    def back(later: tuple[PriceModel, State], block: Block) -> tuple[tuple, _Daily]:
        def of_group(
            later: tuple, course: _Course, state: State, excess: PerPath, counted: Array
        ) -> tuple[tuple, _Daily]:
            earn = functools.partial(_earn, problem, policy, block, course, excess)
            _, pull = eqx.filter_vjp(earn, model, block.of(daily), state)
            by_model, by_day, by_state = pull((later[1], counted.astype(excess.dtype)))
            return (jax.tree.map(jnp.add, later[0], by_model), by_state), by_day

        course, state = in_groups((block.of(decided.course), on_day(decided.states, block.first)))
        return jax.vmap(of_group, out_axes=(0, 1))(later, course, state, excess, counted)

    def total(group: Array, by_model: PriceModel, by_day: _Daily) -> Inputs:
        own = jax.tree.map(lambda all: jnp.zeros_like(all).at[group].set(all[group]), by_state)
        return to_inputs((by_model, by_day, own))[0]

    zero = eqx.filter((model, first), eqx.is_inexact_array)
    zero = jax.tree.map(jnp.zeros_like, (jax.vmap(lambda: zero[0], axis_size=groups)(), zero[1]))
    (by_model, by_state), by_day = problem.blocks.loop(back, zero, paths.size, reverse=True)
    if parts == 1:
        sums = jax.vmap(total, (0, 0, 1))(jnp.arange(groups), by_model, by_day)
        return jax.tree.leaves(sums), counted.sum(axis=1)

    def of_part(own: Array) -> Inputs:
        share = (own.sum() / wanted).astype(excess.dtype)
        shared = jax.tree.map(lambda leaf: share * leaf[0], by_model)
        daily = jax.tree.map(lambda leaf: share * leaf[:, 0], by_day)
        first = jax.tree.map(lambda leaf: leaf * jnp.broadcast_to(own, leaf.shape), by_state)
        return to_inputs((shared, daily, first))[0]

    members = counted & (jnp.arange(paths.size)[None] % parts == jnp.arange(parts)[:, None])
    return jax.tree.leaves(jax.vmap(of_part)(members)), members.sum(axis=1)


def with_terms(
    model: PriceModel,
    problem: Problem,
    policy: DecisionRule,
    draws: Draws,
    paths: Simulation,
    ran: Ledger,
    wanted: Int[Array, ""],
    edges: Edges,
) -> tuple[Tree, Float[Array, "term path"] | None]:
    """The `gradients` of some paths and, without limits on totals, their `shadow_prices`."""
    found = gradients(model, problem, policy, draws, paths, ran, wanted)
    return found, None if problem.totals else shadow_prices(
        model, problem, policy, paths, ran, edges
    )


class Exposures(NamedTuple):
    """The few derivatives that a desk needs each day."""

    curve: Float[Data, "*group month"]
    spot: Float[Data, "*group"]
    volatility: Float[Data, "*group"]


def exposures(
    model: PriceModel, problem: Problem, *arguments: Tree
) -> tuple[Exposures, Int[Array, " group"]]:
    """Each group's summed `Exposures`, and its size.

    It takes the arguments of `gradients`, and then the derivative of each of the model's parameters
    in a common factor on every volatility.
    """
    *decided, more_volatile = arguments
    # Where the contracts are the state, nearly all of a delta's noise reaches the first state.
    groups, parts = (1, FEW_GROUPS) if model.forwards_in_state else (FEW_GROUPS, 1)
    sums, sizes = functools.partial(gradients, groups=groups, parts=parts)(model, problem, *decided)
    found = jax.tree.unflatten(jax.tree.structure(Inputs.of(model, problem)), sums)
    if more_volatile is None:
        return Exposures(found.curve, found.spot, jnp.zeros_like(found.spot)), sizes
    pairs = zip(jax.tree.leaves(found.model), more_volatile, strict=True)
    own = sum(
        leaf.reshape(len(sizes), -1) @ change.ravel()
        for leaf, change in pairs
        if change is not None
    )
    implied = found.volatility @ problem.market.volatility
    return Exposures(found.curve, found.spot, own + implied), sizes


def mean_and_error(sums: np.ndarray, sizes: Int[np.ndarray, " group"]) -> np.ndarray:
    """The mean by path and its standard error, on a last axis, from the sums of groups."""
    sums = np.moveaxis(np.asarray(sums, float), 0, -1)
    mean = sums.sum(axis=-1) / sizes.sum()
    groups = np.count_nonzero(sizes)
    scatter = ((sums - mean[..., None] * sizes) ** 2).sum(axis=-1) * groups / (groups - 1)
    return np.stack([mean, np.sqrt(scatter) / sizes.sum()], axis=-1)


def by_name(estimates: Inputs, costs: dict[str, str]) -> dict[str, Float[np.ndarray, " 2"]]:
    """Sensitivities and their errors, under the keys that the case file has for them."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(estimates.model):
        key = re.sub(r"\.garch\b", "", jax.tree_util.keystr(path)).lstrip(".")
        for index in np.ndindex(leaf.shape[:-1]):
            if key != "correlation" or len(index) != 2 or index[0] > index[1]:
                named[key + "".join(f"[{i}]" for i in index)] = leaf[index]
    return named | {key: getattr(estimates.costs, name) for name, key in costs.items()}
