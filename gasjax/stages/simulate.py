"""Paths of prices: simulated and held as the model's states, or observed."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from gasjax.arrays import Data, Day, Rows, State, stored
from gasjax.market.observed import PricePaths
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices
from gasjax.runtime.blocks import Block, Blocks, on_day, on_days
from gasjax.runtime.devices import across_devices
from gasjax.stages.problem import Problem

BUNDLE = 250
"""Paths that share a random key. A path's draws depend on its bundle alone, not on the chunk."""
MOST_BUNDLES = 2**17
"""More bundles than any job has, and few enough to number each day's bundles in 32 bits."""
FIT, FRESH = 0, 1
"""The streams of random numbers: one fits a policy, and the other values it."""
LEAST_SPOT = 0.01
"""A model never sees a given spot below this share of the curve's lowest price."""


class Draws(eqx.Module):
    """The random numbers of `paths` paths, from the bundle `bundle` of a stream on."""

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
    ) -> "Draws":
        """The draws of one stream of a seed, such as `FIT` or `FRESH`, from its path `start` on."""
        key = np.random.SeedSequence(seed, spawn_key=[stream]).generate_state(2)
        return cls(
            key, np.asarray(start // BUNDLE), np.asarray(serial), np.asarray(first_day), paths
        )

    @property
    def start(self) -> Int[Data, ""] | np.integer:
        """How many paths of the stream come before these."""
        return self.bundle * BUNDLE

    @property
    def numbers(self) -> Int[Array, " path"]:
        """The serial number of each path, for models that hold their paths."""
        return across_devices(self.serial + self.start + jnp.arange(self.paths, dtype="int32"))

    def keys(self, days: int) -> Key[Array, "day bundle"]:
        """The random key of each day and bundle."""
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


class Simulation(NamedTuple):
    """States and draws by day: a few numbers a path and day, from which prices follow."""

    days: Day
    states: State
    noise: Float[Array, "day shock path"]

    @property
    def size(self) -> int:
        """The number of paths."""
        return self.noise.shape[-1]

    def prices(self, model: PriceModel, days: Block | Int[Array, " day"]) -> Prices:
        """The prices of some days, worked out from their states."""
        daily = self.states, self.days
        chosen = days.of(daily) if isinstance(days, Block) else on_days(daily, days)
        return jax.vmap(model.observe)(*chosen)

    def first(self, count: int) -> "Simulation":
        """The same simulation with only its first `count` paths."""
        return Simulation(self.days, *jax.tree.map(lambda leaf: leaf[..., :count], self[1:]))

    def steps(self, block: Block) -> Step:
        """The arguments of the step out of each day of a block."""
        return Step(block.of(self.states), block.of(self.noise), on_days(self.days, block.days + 1))


class Observation(NamedTuple):
    """Given prices, such as history's, with the signals that a model sees in them."""

    seen: Prices

    @property
    def size(self) -> int:
        """The number of paths."""
        return self.seen.spot.shape[-1]

    def prices(self, model: PriceModel, days: Block | Int[Array, " day"]) -> Prices:
        """The prices of some days."""
        return on_days(self.seen, days.days if isinstance(days, Block) else days)


AnyPaths = Simulation | Observation


def read_prices(model: PriceModel, problem: Problem, prices: PricePaths) -> Observation:
    """Read given prices through a model, as `simulate` would have made them.

    Signals may take the log of spot, so the model sees it with a floor.
    """
    if model.cash_has_no_floor:
        return Observation(model.replay(problem.market, *map(jnp.asarray, prices)))
    floored = jnp.maximum(prices.spot, LEAST_SPOT * problem.market.curve.min())
    return Observation(
        model.replay(problem.market, floored, prices.forwards)._replace(spot=prices.spot)
    )


def side_by_side(model: PriceModel, chunks: list[Simulation], block: Block) -> tuple[Prices, Step]:
    """The prices and steps of all chunks on a block's days. They are never joined as a whole."""
    parts = [block.of((chunk.states, chunk.noise)) for chunk in chunks]
    states, noise = jax.tree.map(lambda *each: jnp.concatenate(each, -1), *parts)
    if len(parts) > 1:
        states, noise = stored((states, noise))
    prices = jax.vmap(model.observe)(states, block.of(chunks[0].days))
    return prices, Step(states, noise, on_days(chunks[0].days, block.days + 1))


def prepared(model: PriceModel, market: Market, days: int) -> Day:
    """The model's arrays by day, with the last repeated up to this many."""
    found = jax.tree.map(jnp.asarray, model.prepare(market))
    return found if market.days == days else on_days(found, jnp.arange(days))


def simulate(model: PriceModel, problem: Problem, draws: Draws) -> Simulation:
    """The first stage: step the model through the lease's days on these random numbers."""
    return simulate_days(model, problem.market, problem.blocks, draws)


def simulate_days(model: PriceModel, market: Market, blocks: Blocks, draws: Draws) -> Simulation:
    """Step a model through a market's days, one block of days at a time."""
    days = prepared(model, market, blocks.days)
    keys = draws.keys(blocks.days)

    def advance(state: State, block: Block) -> tuple[State, tuple[State, Array]]:
        noise = stored(draws.noise(model, block.of(keys)).astype(market.curve.dtype))
        state, states = walk(model, blocks, state, noise, on_days(days, block.days + 1))
        return state, (states, noise)

    first = model.first(on_day(days, 0), draws.numbers)
    return Simulation(days, *blocks.loop(advance, first, draws.paths)[1])


def walk(
    model: PriceModel, blocks: Blocks, state: State, noise: Array, following: Day
) -> tuple[State, State]:
    """The state after some days, and that of each of them."""
    return blocks.scan(lambda now, step: (model.step(now, *step), now), state, (noise, following))


def all_prices(model: PriceModel, market: Market, draws: Draws) -> Prices:
    """Every day's prices, with a leading day axis."""
    paths = simulate_days(model, market, Blocks.covering(market.days), draws)
    return paths.prices(model, jnp.arange(market.days))
