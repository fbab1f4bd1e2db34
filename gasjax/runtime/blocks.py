"""The loop over days, in blocks.

Only a state or a move depends on the day before. All else is computed for a block of days at once,
in few and large operations. The number of blocks is data, so one program serves any valuation date.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, Tree
from gasjax.errors import InputError

Carry = TypeVar("Carry")
Daily = TypeVar("Daily")


class Tuning(NamedTuple):
    """What suits a device."""

    longest: int
    """The most days in a block."""
    room: int
    """The most days times paths in a block."""
    shortest: int
    """The fewest days in a block. Below it a block is one day, which needs no copying out."""
    unroll: int
    """How many days one turn of a day loop takes."""
    chunk: int
    """The most fresh paths in one program."""
    least_chunk: int
    """Fewer paths than this take no less time."""
    stack: int
    """The most jobs in one program."""
    branches: bool = False
    """Whether it pays to branch round a day's work. A GPU would wait for the host to decide."""
    lanes: int = 1
    """How many of a path's levels are valued side by side. Eight fill a CPU's vector. On a GPU, a
    stack would launch kernels each day to put them back in order."""


CPU = Tuning(
    longest=16,
    room=5_000,
    shortest=8,
    unroll=1,
    chunk=1_250,
    least_chunk=250,
    stack=1,
    branches=True,
    lanes=8,
)
"""A block's arrays should fit the cache."""
ACCELERATOR = Tuning(
    longest=32, room=4_000_000, shortest=1, unroll=8, chunk=500_000, least_chunk=5_000, stack=32
)
"""Launching a kernel costs more than its arithmetic, so there should be few."""


def tuning_for(platform: str) -> Tuning:
    """What suits a platform, with any changes from `GASJAX_TUNING`, such as `branches=1`."""
    usual = CPU if platform == "cpu" else ACCELERATOR
    changes: dict[str, Any] = {}
    for setting in filter(None, os.environ.get("GASJAX_TUNING", "").split(",")):
        name, _, number = setting.strip().partition("=")
        if name not in Tuning._fields or not number.isdecimal():
            raise InputError(f"GASJAX_TUNING: {setting!r:.40} is no setting, such as branches=1.")
        changes[name] = bool(int(number)) if name == "branches" else max(int(number), 1)
    if ACCELERATOR.longest % changes.get("longest", 1):
        raise InputError(f"GASJAX_TUNING: longest must divide {ACCELERATOR.longest}.")
    return usual._replace(**changes)


class Block(NamedTuple):
    """`size` days from the day `first` on."""

    first: Int[Array, ""]
    size: int

    @property
    def days(self) -> Int[Array, " day"]:
        return self.first + jnp.arange(self.size, dtype="int32")

    def of(self, daily: Daily) -> Daily:
        """This block's days of a tree of arrays by day."""
        return jax.tree.map(
            lambda leaf: jax.lax.dynamic_slice_in_dim(
                leaf, self.first, self.size, allow_negative_indices=False
            ),
            daily,
        )


class Blocks(eqx.Module):
    used: Int[Data, ""] | int
    """The days to work on, a multiple of the longest block. JAX differentiates only a plain int."""
    days: int = eqx.field(static=True)
    """The length of arrays by day. Results are 0 beyond the days that are used."""
    tuning: Tuning = eqx.field(static=True)

    @classmethod
    def covering(cls, days: int) -> "Blocks":
        whole = days + -days % CPU.longest
        return cls(whole, whole, CPU)

    def loop(
        self,
        work: Callable[[Carry, Block], tuple[Carry, Daily]],
        carry: Carry,
        paths: int,
        reverse: bool = False,
    ) -> tuple[Carry, Daily]:
        """Like `lax.scan`, where `work` takes a block and gives arrays by day."""
        size = self._size(paths)
        count = self.used // size

        @jax.jit  # so that it is traced once, for its shapes and for the loop
        def on_block(carry: Carry, first: Int[Array, ""]) -> tuple[Carry, Daily]:
            return work(carry, Block(first, size))

        def turn(number: Array, both: tuple[Carry, Daily]) -> tuple[Carry, Daily]:
            first = jnp.asarray(size * (count - 1 - number if reverse else number), "int32")
            carry, found = on_block(both[0], first)
            return carry, jax.tree.map(lambda all, new: _put(all, new, first), both[1], found)

        _, shapes = on_block.eval_shape(carry, jnp.zeros((), "int32"))
        empty = jax.tree.map(lambda s: jnp.zeros((self.days, *s.shape[1:]), s.dtype), shapes)
        return jax.lax.fori_loop(0, count, turn, (carry, empty))

    def _size(self, paths: int) -> int:
        size = self.tuning.longest
        while size > 1 and size * paths > self.tuning.room:
            size //= 2
        return size if size >= min(self.tuning.shortest, self.tuning.longest) else 1

    def only_if(
        self, needed: Bool[Data, " day"] | None, block: Block, work: Callable[[], Daily]
    ) -> Daily:
        """The result of `work`, or zeros where the block's days do not need it and that pays."""
        if needed is None or block.size > 1 or not self.tuning.branches:
            return work()
        work = jax.jit(work)  # so that it is traced once

        def nothing() -> Daily:
            return jax.tree.map(jnp.zeros_like, jax.eval_shape(work))

        return jax.lax.cond(block.of(needed)[0], work, nothing)

    def scan(
        self, day: Callable[[Carry, Tree], Tree], carry: Carry, inputs: Tree, reverse: bool = False
    ) -> tuple[Carry, Tree]:
        """The loop over the days of one block."""
        return jax.lax.scan(day, carry, inputs, reverse=reverse, unroll=self.tuning.unroll)


def _put(whole: Array, part: Array, first: Array) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(whole, part, first, 0, allow_negative_indices=False)


def on_day(daily: Daily, day: int | Array) -> Daily:
    return jax.tree.map(lambda leaf: leaf[day], daily)


def on_days(daily: Daily, days: Int[Array, " day"]) -> Daily:
    return jax.tree.map(lambda leaf: leaf.at[days].get(mode="clip"), daily)


def over_days(daily: Float[Array, "day ..."]) -> Array:
    """The sum, as a product, since XLA's own sum over a leading axis is not vectorised on CPUs."""
    return jnp.tensordot(jnp.ones(len(daily), daily.dtype), daily, 1)
