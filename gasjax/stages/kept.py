"""Lays a kept policy out for another day and grid, and joins newly fitted days to its start.

All fitting paths start at one point, so a policy's first days know nothing of other prices. Its
later days have seen them all.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from gasjax.arrays import Data
from gasjax.contract.moves import Position
from gasjax.models.base import PriceModel
from gasjax.runtime.blocks import on_day, on_days
from gasjax.stages.operate import Ledger
from gasjax.stages.policy import DecisionRule
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Simulation

NEAR = 32
"""The first days, which are fitted again. They are whole blocks on any device."""
EVERY = 8
"""The days between those on which new paths are compared with a policy's own."""


class Carry(NamedTuple):
    """A policy, and where each day and level of another problem lies in it."""

    rule: DecisionRule
    days: Int[Data, " day"]
    levels: Position
    money: Float[Data, " day"]
    """What turns its values into the other's units and date. It is 0 after the lease."""


def carried(carry: Carry) -> DecisionRule:
    """The policy, by the other problem's days and levels."""

    def of_day(rule: DecisionRule, levels: Position, money: Float[Data, ""]) -> DecisionRule:
        return rule._replace(
            continuation=money * levels.of(rule.continuation.T).T,
            martingale=money * levels.of(rule.martingale),
            average=money * levels.of(rule.average),
        )

    return jax.vmap(of_day)(on_days(carry.rule, carry.days), carry.levels, carry.money)


def joined(problem: Problem, near: DecisionRule, later: DecisionRule) -> DecisionRule:
    """One policy for each nomination that ends within the `NEAR` days, and the other after."""

    def of_day(is_near: Bool[Data, ""], *both: DecisionRule) -> DecisionRule:
        return jax.tree.map(functools.partial(jnp.where, is_near), *both)

    return jax.vmap(of_day)(problem.calendar.last_covered < NEAR, near, later)


class Fitness(NamedTuple):
    """How well a kept policy suits the prices that it is run on."""

    expected: Float[Data, ""]
    """The value as the policy's own regressions have it."""
    strangeness: Float[Data, ""]


def strangeness(
    model: PriceModel, problem: Problem, policy: DecisionRule, paths: Simulation
) -> Float[Data, ""]:
    """How far any signal's mean strays from that of the policy's own paths, in their deviations."""
    days = jnp.arange(NEAR, problem.blocks.days, EVERY)
    scaler = on_days(policy.scaling.scaler, days)
    # Held within the range that the policy has seen, or one wild path would move a mean.
    apart = jax.vmap(type(scaler).__call__)(scaler, paths.prices(model, days).signals).mean(axis=-1)
    return jnp.where((days < problem.market.length)[:, None], abs(apart), 0).max(initial=0)


def fitness(
    model: PriceModel, problem: Problem, policy: DecisionRule, paths: Simulation, ran: Ledger
) -> Fitness:
    """The `Fitness` of a policy, from what it did on some paths."""
    # All paths are alike until today's nomination ends.
    last = problem.calendar.last_covered[0]
    dealt = jnp.where(jnp.arange(problem.blocks.days) <= last, ran.cash[:, 0], 0).sum()
    expected = dealt + on_day(ran.state, last).of(policy.average[last])[0]
    return Fitness(expected, strangeness(model, problem, policy, paths))
