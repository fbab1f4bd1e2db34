"""Puts a model that moves on every calendar day under the timing `traded`."""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Day, PerPath, Rows, State
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, View


class HeldDay(NamedTuple):
    own: Day
    priced: Day
    """The model's tables of the day on which this day's gas was priced."""
    moves: Bool[Array, "*day"]
    offset: Float[Array, "*day"]
    """The day's forward less that of the day on which it was priced, such as at a month's end."""
    steps: Float[Array, "*day"]
    """On a day that moves, the calendar days since the last that did."""


class HeldState(NamedTuple):
    running: State
    shown: State
    """The running state as it was when prices last moved. Decisions see nothing else."""
    unseen: Rows
    """The sum of the draws since then."""


def _of_inner(name: str) -> Any:
    return property(operator.attrgetter(f"inner.{name}"))


class OnTradingDays(PriceModel):
    """The inner model goes on moving over a weekend, but its prices are shown only as they trade.

    So every price that is dealt has the inner model's own law, and forwards stay martingales.
    """

    inner: PriceModel

    shocks = _of_inner("shocks")
    carries_expired = _of_inner("carries_expired")
    forwards_in_state = _of_inner("forwards_in_state")
    innovations_have_chances = _of_inner("innovations_have_chances")
    cash_has_no_floor = _of_inner("cash_has_no_floor")
    follows = _of_inner("follows")
    followed = _of_inner("followed")
    fixed_basis = _of_inner("fixed_basis")
    noise = _of_inner("noise")
    features = _of_inner("features")
    replay = _of_inner("replay")

    def prepare(self, market: Market) -> HeldDay:
        own = jax.tree.map(jnp.asarray, self.inner.prepare(market))
        day = jnp.arange(market.days)
        priced = jax.lax.cummax(jnp.where(market.moves, day, 0))
        forward = jnp.asarray(market.daily())
        return HeldDay(
            own=own,
            priced=jax.tree.map(lambda table: table[priced], own),
            moves=market.moves,
            offset=forward - forward[priced],
            steps=jnp.diff(priced, prepend=0).clip(1).astype(forward.dtype),
        )

    def first(self, day: HeldDay, paths: Int[Array, " path"]) -> HeldState:
        state = self.inner.first(day.own, paths)
        return HeldState(state, state, jnp.zeros((self.shocks, len(paths)), day.offset.dtype))

    def step(self, state: HeldState, noise: Rows, day: HeldDay) -> HeldState:
        running = self.inner.step(state.running, noise, day.own)
        shown = jax.tree.map(lambda *pair: jnp.where(day.moves, *pair), running, state.shown)
        unseen = jnp.where(day.moves, 0, state.unseen + noise[: self.shocks])
        return HeldState(running, shown, unseen)

    def observe(self, state: HeldState, day: HeldDay) -> Prices:
        prices = self.inner.observe(state.shown, day.priced)
        return prices._replace(spot=prices.spot + day.offset)

    def innovations(self, state: HeldState, noise: Rows, day: HeldDay, view: View) -> list[PerPath]:
        """A weekend's draws are all revealed on Monday. Their scaled sum is standard normal too.

        The mean is zero given all that a decision can see, which is what the bound needs.
        """
        draws_normals = type(self.inner).noise is PriceModel.noise
        if draws_normals:
            noise = (state.unseen + noise) / jnp.sqrt(day.steps)
        before = state.shown if draws_normals else state.running
        return [day.moves * row for row in self.inner.innovations(before, noise, day.own, view)]

    def feedback(
        self, state: HeldState, noise: Rows, day: HeldDay, exposure: Float[Array, "month path"]
    ) -> Float[Array, "month path"] | None:
        return self.inner.feedback(state.running, noise, day.own, exposure)

    def log_chance(self, noise: Rows, day: HeldDay) -> PerPath | None:
        return self.inner.log_chance(noise, day.own)

    def guards(self, state: HeldState) -> dict[str, Bool[Array, " path"]]:
        return self.inner.guards(state.running)
