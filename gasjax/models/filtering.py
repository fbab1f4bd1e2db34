"""Runs a model's `update` over prices that happened. Replays, fits and books all come here."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data, Day, State
from gasjax.errors import InputError
from gasjax.market.days import DAY

if TYPE_CHECKING:
    from gasjax.models.base import PriceModel


class Observed(NamedTuple):
    """One day's prices as they happened, which `PriceModel.update` is given."""

    spot: Float[Data, "*day path"]
    """The cash price."""
    forwards: Float[Data, "*day month path"]
    """One for each price of the market's `curve`. None is NaN."""
    trading: Bool[Data, "*day month path"]
    """Whether each of them is the price of a contract that still trades."""
    years: Float[Data, "*day path"] = None
    """The time since the last new prices: 1/365 on a Tuesday, and 3/365 on a Monday."""


class Update(NamedTuple):
    """What `PriceModel.update` gives for one day."""

    state: State
    """The state once the day's prices are known."""
    log_density: Float[Array, "*day path"]
    """The log of the density of those prices, given the state before."""
    noise: Float[Array, "*day path"]
    """The surprise in spot, on a scale on which the model says that it is standard normal."""


def _years_since(new: Bool[Data, "day path"]) -> Float[Array, "day path"]:
    """The time from the last day with new prices, or else from day 0, to each day."""
    day = jnp.arange(len(new))[:, None]
    latest = jax.lax.cummax(jnp.where(new, day, 0), axis=0)
    before = jnp.concatenate([latest[:1], latest[:-1]])
    # Day 0 is never new. Its time only has to keep an update that is thrown away finite.
    return jnp.maximum(day - before, 1) * DAY


def filtered(
    model: "PriceModel", first: State, days: Day, seen: Observed, new: Bool[Data, "day path"]
) -> Update:
    """Each day's update, from the state `first`. A day without `new` prices changes nothing."""

    def advance(
        state: State, today: tuple[Day, Observed, Bool[Array, " path"]]
    ) -> tuple[State, Update]:
        day, prices, counts = today
        update = _checked(model, model.update(state, prices, day), state)
        skipped = Update(state, 0 * prices.spot, 0 * prices.spot)
        kept = jax.tree.map(lambda *pair: _by_path(counts, *pair), update, skipped)
        return kept.state, kept

    seen = seen._replace(years=_years_since(new).astype(seen.spot.dtype))
    return jax.lax.scan(advance, first, (days, seen, new))[1]


def _by_path(chosen: Bool[Array, " path"], one: Array, other: Array) -> Array:
    return jnp.where(jnp.broadcast_to(chosen, other.shape), one, other)


def _checked(model: "PriceModel", found: object, before: State) -> Update:
    """Name a user's mistake, which would otherwise surface deep inside `scan`."""
    name = type(model).__name__
    if not isinstance(found, tuple) or len(found) != len(Update._fields):
        raise InputError(f"{name}.update: must return gasjax.Update(state, log_density, noise).")
    update = Update(*found)
    given, expected = (jax.tree.map(jnp.shape, each) for each in (update.state, before))
    if given != expected:
        raise InputError(
            f"{name}.update: returns a state of shape {given}, where `first` gives {expected}. "
            "Make them alike."
        )
    return update
