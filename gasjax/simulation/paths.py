"""Streams of prices: drawn day by day, read back from memory, or observed."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from gasjax.arrays import Data, Rows, Tree
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.runner import across_devices

BLOCK = 250
"""Paths that share a random key. A path's draws depend on its block alone, not on the chunk."""
MOST_BLOCKS = 2**17
"""Above what the limit on paths needs, and low enough to number each day's blocks in 31 bits."""
FIT, FRESH = 0, 1


class Dealt(NamedTuple):
    """The randomness of a set of paths."""

    numbers: Int[Array, " path"]
    """For models that hold their paths."""
    table: Float[Array, "day shock path"]
    """The draws of the step out of each day."""


class Source(eqx.Module):
    """Which random paths to draw: `paths` of them from block `block` of a stream on."""

    key: UInt32[Data, " 2"]
    block: Int[Data, ""]
    serial: Int[Data, ""]
    """The number of the stream's first path."""
    paths: int = eqx.field(static=True)

    @classmethod
    def of(cls, seed: int, stream: int, paths: int, start: int = 0, serial: int = 0) -> "Source":
        key = np.random.SeedSequence(seed, spawn_key=[stream]).generate_state(2)
        return cls(key, np.asarray(start // BLOCK), np.asarray(serial), paths)

    def deal(self, model: PriceModel, market: Market) -> Dealt:
        """Ahead of the scan, inside which XLA would draw the numbers anew for each use."""
        blocks = across_devices(self.block + jnp.arange(-(-self.paths // BLOCK), dtype="int32"))
        counters = jnp.arange(market.days, dtype="int32")[:, None] * MOST_BLOCKS + blocks[None]
        key = jax.random.wrap_key_data(self.key, impl="threefry2x32")
        keys = jax.vmap(jax.vmap(lambda counter: jax.random.fold_in(key, counter)))(counters)

        def one_day(keys: Array) -> Rows:
            noise = jax.vmap(lambda key: model.noise(key, BLOCK), out_axes=1)(keys)
            noise = noise.reshape(len(noise), len(blocks) * BLOCK)[:, : self.paths]
            return noise.astype(market.curve.dtype)

        table = jax.lax.map(one_day, keys)
        numbers = self.serial + self.block * BLOCK + jnp.arange(self.paths, dtype="int32")
        return Dealt(across_devices(numbers), across_devices(table))


class Step(NamedTuple):
    """The arguments of `PriceModel.step` on the way out of a day."""

    state: Tree
    noise: Rows
    day: Tree


class Stream(eqx.Module):
    """Prices for a scan over days."""

    @abc.abstractmethod
    def start(self) -> tuple[Tree, Tree]:
        """The scan's first carry, and its inputs by day."""

    @abc.abstractmethod
    def emit(self, carry: Tree, inputs: Tree) -> tuple[Tree, Prices, Step | None]:
        """The next carry, the day's prices, and the step that follows if it is known."""

    def first_prices(self) -> Prices:
        carry, inputs = self.start()
        return self.emit(carry, on_day(inputs, 0))[1]


class Drawn(Stream):
    """Simulated as it is read, so only the draws are held for all days."""

    model: PriceModel
    days: Tree
    dealt: Dealt

    def start(self) -> tuple[Tree, Tree]:
        inputs = self.dealt.table, self.days, tomorrow(self.days)
        return self.model.first(on_day(self.days, 0), self.dealt.numbers), inputs

    def emit(self, carry: Tree, inputs: Tree) -> tuple[Tree, Prices, Step]:
        noise, day, following = inputs
        prices, step = self.model.observe(carry, day), Step(carry, noise, following)
        return self.model.step(*step), prices, step

    def store(self) -> "Stored":
        def advance(state: Tree, inputs: Tree) -> tuple[Tree, Tree]:
            return self.emit(state, inputs)[0], state

        states = jax.lax.scan(advance, *self.start())[1]
        return Stored(self.model, self.days, states, self.dealt.table)


class Stored(Stream):
    """States and draws in memory, a few numbers a path and day. It can be read backward too."""

    model: PriceModel
    days: Tree
    states: Tree
    noise: Array

    def start(self) -> tuple[None, Tree]:
        return None, (self.days, Step(self.states, self.noise, tomorrow(self.days)))

    def emit(self, carry: None, inputs: Tree) -> tuple[None, Prices, Step]:
        day, step = inputs
        return None, self.model.observe(step.state, day), step


class Observed(Stream):
    """What happened, from `PriceModel.replay`."""

    prices: Prices

    def start(self) -> tuple[None, Prices]:
        return None, self.prices

    def emit(self, carry: None, inputs: Prices) -> tuple[None, Prices, None]:
        return None, inputs, None


def draw(model: PriceModel, market: Market, source: Source | Dealt) -> Drawn:
    dealt = source.deal(model, market) if isinstance(source, Source) else source
    return Drawn(model, model.prepare(market), dealt)


def on_day(tree: Tree, day: int | Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf[day], tree)


def tomorrow(tree: Tree) -> Tree:
    """Shifted a day earlier. The last day repeats, for a step that nothing uses."""
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf[1:], leaf[-1:]]), tree)


def all_prices(stream: Stream) -> Prices:
    """Every day's prices, with a leading day axis."""
    return jax.lax.scan(lambda carry, day: stream.emit(carry, day)[:2], *stream.start())[1]
