"""Paths of prices: simulated and held as the model's states, or observed."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from gasjax.arrays import Data, Day, Rows, State, stored
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.devices import across_devices
from gasjax.simulation.blocks import Block, Blocks, on_day, on_days

BUNDLE = 250
"""Paths that share a random key. A path's draws depend on its bundle alone, not on the chunk."""
MOST_BUNDLES = 2**17
"""Above what the limit on paths needs, and low enough to number each day's bundles in 32 bits."""
FIT, FRESH = 0, 1


class Source(eqx.Module):
    """Which random paths to draw: `paths` of them from the bundle `bundle` of a stream on."""

    key: UInt32[Data, " 2"]
    bundle: Int[Data, ""]
    serial: Int[Data, ""]
    """The number of the stream's first path."""
    first_day: Int[Data, ""]
    """The number of the valuation date in the stream's own count of days."""
    paths: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, seed: int, stream: int, paths: int, start: int = 0, serial: int = 0, first_day: int = 0
    ) -> "Source":
        key = np.random.SeedSequence(seed, spawn_key=[stream]).generate_state(2)
        return cls(
            key, np.asarray(start // BUNDLE), np.asarray(serial), np.asarray(first_day), paths
        )

    @property
    def numbers(self) -> Int[Array, " path"]:
        """For models that hold their paths."""
        first = self.serial + self.bundle * BUNDLE
        return across_devices(first + jnp.arange(self.paths, dtype="int32"))

    def keys(self, days: int) -> Key[Array, "day bundle"]:
        bundles = across_devices(self.bundle + jnp.arange(-(-self.paths // BUNDLE), dtype="int32"))
        day = self.first_day + jnp.arange(days, dtype="int32")
        key = jax.random.wrap_key_data(self.key, impl="threefry2x32")
        fold_in = jax.vmap(jax.vmap(functools.partial(jax.random.fold_in, key)))
        return fold_in(day[:, None] * MOST_BUNDLES + bundles[None])

    def noise(
        self, model: PriceModel, keys: Key[Array, "day bundle"]
    ) -> Float[Array, "day shock path"]:
        """The draws of the step out of each day."""
        noise = jax.vmap(jax.vmap(lambda key: model.noise(key, BUNDLE), out_axes=1))(keys)
        noise = noise.reshape(*noise.shape[:2], keys.shape[1] * BUNDLE)
        return across_devices(noise[..., : self.paths])


class Step(NamedTuple):
    """The arguments of `PriceModel.step` on the way out of a day."""

    state: State
    noise: Rows
    day: Day


class Simulated(NamedTuple):
    """States and draws by day: a few numbers a path and day, from which prices follow."""

    days: Day
    states: State
    noise: Float[Array, "day shock path"]

    @property
    def size(self) -> int:
        return self.noise.shape[-1]

    def prices(self, model: PriceModel, days: Block | Int[Array, " day"]) -> Prices:
        daily = self.states, self.days
        chosen = days.of(daily) if isinstance(days, Block) else on_days(daily, days)
        return jax.vmap(model.observe)(*chosen)

    def steps(self, block: Block) -> Step:
        return Step(block.of(self.states), block.of(self.noise), on_days(self.days, block.days + 1))


class Joined(NamedTuple):
    """Chunks of paths, which are put side by side a block at a time and never as a whole."""

    chunks: list[Simulated]

    @property
    def size(self) -> int:
        return sum(chunk.size for chunk in self.chunks)

    def on(self, model: PriceModel, block: Block) -> tuple[Prices, Step]:
        parts = [block.of((chunk.states, chunk.noise)) for chunk in self.chunks]
        states, noise = jax.tree.map(lambda *each: jnp.concatenate(each, -1), *parts)
        if len(parts) > 1:
            states, noise = stored((states, noise))
        days = self.chunks[0].days
        prices = jax.vmap(model.observe)(states, block.of(days))
        return prices, Step(states, noise, on_days(days, block.days + 1))


class Observed(NamedTuple):
    """What happened, from `PriceModel.replay`."""

    seen: Prices

    @property
    def size(self) -> int:
        return self.seen.spot.shape[-1]

    def prices(self, model: PriceModel, days: Block | Int[Array, " day"]) -> Prices:
        return on_days(self.seen, days.days if isinstance(days, Block) else days)


Paths = Simulated | Observed


def prepared(model: PriceModel, market: Market, days: int) -> Day:
    """The model's arrays by day, with the last repeated up to this many."""
    found = jax.tree.map(jnp.asarray, model.prepare(market))
    return found if market.days == days else on_days(found, jnp.arange(days))


def simulate(model: PriceModel, market: Market, blocks: Blocks, source: Source) -> Simulated:
    days, keys = prepared(model, market, blocks.days), source.keys(blocks.days)

    def advance(state: State, block: Block) -> tuple[State, tuple[State, Array]]:
        noise = stored(source.noise(model, block.of(keys)).astype(market.curve.dtype))
        state, states = walk(model, blocks, state, noise, on_days(days, block.days + 1))
        return state, (states, noise)

    first = model.first(on_day(days, 0), source.numbers)
    return Simulated(days, *blocks.loop(advance, first, source.paths)[1])


def walk(
    model: PriceModel, blocks: Blocks, state: State, noise: Array, following: Day
) -> tuple[State, State]:
    """The state after some days, and that of each of them."""
    return blocks.scan(lambda now, step: (model.step(now, *step), now), state, (noise, following))


def all_prices(model: PriceModel, market: Market, source: Source) -> Prices:
    """Every day's prices, with a leading day axis."""
    blocks = Blocks.covering(market.days)
    paths = simulate(model, market, blocks, source)
    return paths.prices(model, jnp.arange(market.days))
