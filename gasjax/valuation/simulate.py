"""Streams of prices: drawn day by day, read back from memory, or observed."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from gasjax.arrays import Data, Tree
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, Rows
from gasjax.runtime import across_devices

BLOCK = 250
"""Paths that share a random key. A path's draws depend on its block alone, not on the chunk."""
FIT, FRESH = 0, 1


class Draws(eqx.Module):
    """Where the randomness of a set of paths comes from."""

    @abc.abstractmethod
    def serials(self) -> Int[Array, " path"]:
        """The paths' numbers, for models that hold their paths."""

    @abc.abstractmethod
    def noise(self, model: PriceModel, day: Int[Array, ""]) -> Rows:
        """The draws of the step out of a day."""


class Source(Draws):
    """Which random paths to draw: `paths` of them from block `block` of a stream on."""

    seed: UInt32[Data, " 2"]
    stream: Int[Data, ""]
    block: Int[Data, ""]
    serial: Int[Data, ""]
    """The number of the stream's first path."""
    paths: int = eqx.field(static=True)

    @classmethod
    def of(cls, seed: int, stream: int, paths: int, start: int = 0, serial: int = 0) -> "Source":
        words = np.array(divmod(seed, 2**32), np.uint32)
        return cls(words, np.asarray(stream), np.asarray(start // BLOCK), np.asarray(serial), paths)

    def serials(self) -> Int[Array, " path"]:
        return across_devices(
            self.serial + self.block * BLOCK + jnp.arange(self.paths, dtype="int32")
        )

    def noise(self, model: PriceModel, day: Int[Array, ""]) -> Rows:
        key = jax.random.wrap_key_data(self.seed, impl="philox4x32")
        key = jax.random.fold_in(jax.random.fold_in(key, self.stream), day)

        def draw(block: Array) -> Rows:
            return model.noise(jax.random.fold_in(key, block), BLOCK)

        blocks = across_devices(self.block + jnp.arange(-(-self.paths // BLOCK), dtype="int32"))
        noise = jax.vmap(draw, out_axes=1)(blocks)
        return across_devices(noise.reshape(len(noise), len(blocks) * BLOCK)[:, : self.paths])


class Dealt(Draws):
    """Draws that were made beforehand."""

    numbers: Int[Array, " path"]
    table: Float[Array, "day shock path"]

    def serials(self) -> Int[Array, " path"]:
        return self.numbers

    def noise(self, model: PriceModel, day: Int[Array, ""]) -> Rows:
        return self.table[day]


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
    """Simulated as it is read, so no path is ever held whole."""

    model: PriceModel
    days: Tree
    source: Draws

    def start(self) -> tuple[Tree, Tree]:
        count = len(jax.tree.leaves(self.days)[0])
        inputs = jnp.arange(count, dtype="int32"), self.days, tomorrow(self.days)
        return self.model.first(on_day(self.days, 0), self.source.serials()), inputs

    def emit(self, carry: Tree, inputs: Tree) -> tuple[Tree, Prices, Step]:
        number, day, following = inputs
        prices = self.model.observe(carry, day)
        noise = self.source.noise(self.model, number).astype(prices.spot.dtype)
        step = Step(carry, noise, following)
        return self.model.step(*step), prices, step

    def store(self) -> "Stored":
        def advance(carry: Tree, inputs: Tree) -> tuple[Tree, tuple[Tree, Rows]]:
            later, _, step = self.emit(carry, inputs)
            return later, step[:2]

        return Stored(self.model, self.days, *jax.lax.scan(advance, *self.start())[1])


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


def draw(model: PriceModel, market: Market, source: Draws) -> Drawn:
    return Drawn(model, model.prepare(market), source)


def on_day(tree: Tree, day: int | Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf[day], tree)


def tomorrow(tree: Tree) -> Tree:
    """Shifted a day earlier. The last day repeats, for a step that nothing uses."""
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf[1:], leaf[-1:]]), tree)


def all_prices(stream: Stream) -> Prices:
    """Every day's prices, with a leading day axis."""
    return jax.lax.scan(lambda carry, day: stream.emit(carry, day)[:2], *stream.start())[1]
