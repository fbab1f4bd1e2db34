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
from gasjax.runtime.blocks import on_days
from gasjax.stages.policy import DecisionRule
from gasjax.stages.problem import Problem

NEAR = 32
"""The first days, which are fitted again. They are whole blocks on any device."""


class Carry(NamedTuple):
    """A policy, and where each day and level of another problem lies in it."""

    rule: DecisionRule
    days: Int[Data, " day"]
    levels: Position
    money: Float[Data, " day"]
    """What turns its values into the other's units and date. It is 0 after the lease."""


def carried(carry: Carry) -> DecisionRule:
    """The policy, by the other problem's days and levels."""

    def on_day(rule: DecisionRule, levels: Position, money: Float[Data, ""]) -> DecisionRule:
        return rule._replace(
            continuation=money * levels.of(rule.continuation.T).T,
            martingale=money * levels.of(rule.martingale),
            average=money * levels.of(rule.average),
        )

    return jax.vmap(on_day)(on_days(carry.rule, carry.days), carry.levels, carry.money)


def joined(problem: Problem, near: DecisionRule, later: DecisionRule) -> DecisionRule:
    """One policy for each nomination that ends within the `NEAR` days, and the other after."""

    def on_day(is_near: Bool[Data, ""], *both: DecisionRule) -> DecisionRule:
        return jax.tree.map(functools.partial(jnp.where, is_near), *both)

    return jax.vmap(on_day)(problem.calendar.last_covered < NEAR, near, later)
