"""The joint model of Hénaff, Laachir and Russo: futures, a spot equation and spikes."""

import functools
import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from gasjax.arrays import PerPath, Rows, Tree, stored
from gasjax.errors import InputError
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, View, bounded, every_day, safe_sqrt
from gasjax.models.draws import uniforms
from gasjax.models.joint.day_ahead import DayAhead, DayAheadStep, Shock
from gasjax.models.joint.futures import CurveDay, Gabillon
from gasjax.models.joint.garch import MAX_VOLATILITY, Memory
from gasjax.models.joint.spikes import Chances, JumpSpikes
from gasjax.models.joint.spot import FuturesAhead, SpotEquation, of_contract
from gasjax.models.parameters import scaled

USUAL_MOVE = 0.025
"""A typical day's change in a log price. It brings innovations to order 1."""
MEAN_SIZE = math.sqrt(2 / math.pi)


class JointDay(NamedTuple):
    curve: CurveDay
    nearest: Float[Array, "*day 2 2"]
    """Base and loading of the prompt, and of the second contract."""
    scale: Float[Array, "*day"]
    """What `match_curve` and the weekend multiply spot by."""
    first_basis: Float[Array, "*day"]
    chances: Chances
    moves: Bool[Array, "*day"]
    cash: DayAheadStep | None


class JointState(NamedTuple):
    curve: Rows
    log_prompt: PerPath
    front_back: PerPath
    basis: PerPath
    garch: Memory
    spike: PerPath
    """0 in a model without spikes."""
    shock: Shock | None
    """Spot's last shock, or None in a model without a cash market."""


class JointModel(PriceModel):
    """Spot is the prompt, times the ratio that `spot` gives, times exp(spike)."""

    futures: Gabillon
    spot: SpotEquation
    spikes: JumpSpikes | None = None
    match_curve: bool = eqx.field(static=True, default=False)
    cash: DayAhead | None = None
    takes_padding: ClassVar[bool] = True

    @property
    def shocks(self) -> int:
        return 3

    @property
    def nearby(self) -> int:
        return self.spot.nearby

    def more_volatile(self, factor: float) -> "JointModel":
        futures = scaled(self.futures, factor, "sigma_short", "sigma_long")
        garch = scaled(self.spot.garch, factor**2, "omega", "variance")
        return replace(self, futures=futures, spot=replace(self.spot, garch=garch))

    def prepare(self, market: Market) -> JointDay:
        active = market.moves.astype(market.curve.dtype)
        curve = self.futures.prepare(market, active * market.pace)
        tables = curve.base, curve.loading
        nearest = jnp.array([[of_contract(t, market.driver + n) for t in tables] for n in (0, 1)])
        prompt, back = jnp.exp(nearest[:, 0, 0])
        scale = jnp.ones_like(active)
        cash = None
        if self.cash:
            scale = self.cash.weekly(market)
            cash = self.cash.prepare(market, curve)
        own = prompt * scale[0] * self.spot.ratio(self.spot.rest(prompt / back - 1))
        basis = self.spot.basis(market.today(own) / (prompt * scale[0]))
        chances = (
            self.spikes.chances(market)
            if self.spikes
            else jnp.zeros((market.days, 2), active.dtype)
        )
        if self.match_curve:
            ahead = FuturesAhead(curve, self.futures.memory, market.curve, market.driver, active)
            mean = self.spot.mean_spot(basis, ahead)
            if self.spikes:
                mean *= self.spikes.mean_factor(chances, market.moves)
            if self.cash and cash:
                mean *= self.cash.mean_factor(market, cash, self.spot)
            scale *= jnp.where(market.in_lease, market.daily() / mean, 1)
        first_basis = every_day(basis, market.days)
        moves = market.moves
        return JointDay(curve, nearest.transpose(2, 0, 1), scale, first_basis, chances, moves, cash)

    def first(self, day: JointDay, paths: Int[Array, " path"]) -> JointState:
        zero = jnp.zeros(paths.shape, day.scale.dtype)
        curve = jnp.stack([zero, zero])
        garch = self.spot.garch
        return JointState(
            curve,
            *_front(curve, day),
            basis=zero + day.first_basis,
            garch=garch.first(zero + garch.start()),
            spike=zero,
            shock=Shock(zero, zero) if self.cash else None,
        )

    def noise(self, key: PRNGKeyArray, paths: int) -> Rows:
        """Three normals and, with spikes, a uniform. Spikes leave the other draws as they are."""
        normals = super().noise(key, paths)
        if not self.spikes:
            return normals
        uniform = uniforms(jax.random.fold_in(key, 1), 1, paths)
        return jnp.concatenate([normals, stored(uniform + 2.0**-24)])

    def _expected_basis(self, state: JointState, log_prompt: PerPath, day: JointDay) -> PerPath:
        basis = self.spot.drift(state.basis, log_prompt - state.log_prompt, state.front_back)
        if self.cash and state.shock and day.cash:
            basis += self.cash.drift(state.shock, state.front_back, day.cash)
        return basis

    def step(self, state: JointState, noise: Rows, day: JointDay) -> JointState:
        draws = day.cash.mixed(noise, state.shock) if day.cash and state.shock else noise
        curve = self.futures.step(state.curve, draws, day.curve)
        log_prompt, front_back = _front(curve, day)
        shock = safe_sqrt(state.garch.variances[0]) * noise[2]
        basis = self._expected_basis(state, log_prompt, day) + shock
        spike = state.spike
        if self.spikes:
            spike = self.spikes.memory * state.spike + self.spikes.draw(noise[3], day.chances).size
        garch = self.spot.garch.update(state.garch, shock**2)
        basis = jnp.maximum(basis, self.spot.floor)
        kept = Shock(shock, noise[2]) if self.cash else None
        later = JointState(curve, log_prompt, front_back, basis, garch, spike, kept)
        return _when_moving(later, state, day)

    def observe(self, state: JointState, day: JointDay) -> Prices:
        short, long = state.curve[:, None]
        forwards = jnp.exp(day.curve.base[:, None] + day.curve.loading[:, None] * short + long)
        prompt = jnp.exp(state.log_prompt)
        spot = prompt * self.spot.ratio(state.basis) * day.scale
        signals = [
            state.curve[0],
            self.spot.ratio(state.basis),
            safe_sqrt(state.garch.variances[0]),
        ]
        if self.spikes:
            spot *= jnp.exp(state.spike)
            # What is left of an old spike would be blown up to variance 1.
            signals.append(jnp.where(abs(state.spike) > 1e-3, state.spike, 0))
        return Prices(spot, forwards, prompt, jnp.stack([*signals, *(state.shock or ())]))

    def followed(self, prices: Prices, weights: Float[Array, " month"]) -> PerPath:
        return prices.level

    def features(self, view: View) -> list[PerPath]:
        """The value of stored gas is about the prompt, times a function of these signals."""
        slope, basis, volatility, *others = view.signals
        steep = _size(slope)
        far = _size(basis)
        rough = bounded(volatility / 2)
        rows = [
            # The curve's slope sets the calendar spreads, and options on those bend with it.
            *(slope, slope**2 - 1, slope**3 / 3 - slope, steep, bounded(slope)),
            # The basis reverts, so a wide one foretells days of cheap or dear gas.
            *(basis, far, bounded(basis), basis * bounded(slope)),
            # Volatility is what the options are worth, and more so near the money.
            *(volatility, rough, rough * slope, rough * far),
            # Costs are not in proportion to the price.
            jnp.log(jnp.clip(view.level, 0.1, 10)),
        ]
        if self.spot.follow is not None:
            # This basis lasts longer, so more of the value lies in its play with the rest.
            rows += [rough * basis, rough**2, rough * steep, rough * bounded(basis)]
            rows += [far * bounded(slope)]
        if self.spikes:
            # What is left of a spike.
            rows += [others[0], _size(others[0]), bounded(others[0] / 2)]
        if self.cash:
            # Spot's last shock foretells the next settlement, and its own reversal.
            size, score = others[-2:]
            rows += [size, score, _size(size), score * slope, size * bounded(basis)]
        return [view.level - 1, *(view.level * row for row in rows)]

    def innovations(
        self, state: JointState, noise: Rows, day: JointDay, view: View
    ) -> list[PerPath]:
        slope = view.signals[0]
        side = bounded(view.signals[1])
        rough = bounded(view.signals[2] / 2)
        shock = day.curve.shock / USUAL_MOVE
        short, long = (shock[i, 0] * noise[0] + shock[i, 1] * noise[1] for i in (0, 1))
        own = noise[2]
        std = safe_sqrt(state.garch.variances[0]) / USUAL_MOVE
        rows = [
            # The curve's two moves, times what the lease's delta depends on.
            *(short, short * slope, short * bounded(slope), short * rough, short * side),
            *(long, long * slope, long * rough),
            # Spot's own shock, and its size, which moves volatility.
            *(std * own, std * own * side, std * own * slope, std * own * side * rough),
            *(std * (own**2 - 1), std * (abs(own) - MEAN_SIZE), std * (own**2 - 1) * rough),
            std * bounded(own),
        ]
        if self.spot.follow is not None:
            # The basis answers to the prompt as well, and its whole shock is normal too.
            weights = self.spot.follow * (day.nearest[0, 1] * shock[0] + shock[1])
            whole = std * own + weights[0] * noise[0] + weights[1] * noise[1]
            size = safe_sqrt(std**2 + (weights**2).sum())
            square = whole**2 / jnp.maximum(size, 1e-6) - size
            bend = abs(whole) - size * MEAN_SIZE
            rows += [whole * side, whole * side * rough, square, square * rough, bend]
        if self.cash:
            rows += [own, own * slope, own * side]
        if self.spikes:
            rows += self.spikes.innovations(noise[3], day.chances)
        return [view.level * day.moves * row for row in rows]

    def log_chance(self, noise: Rows, day: JointDay) -> PerPath | None:
        return self.spikes.log_chance(noise[3], day.chances) if self.spikes else None

    def guards(self, state: JointState) -> dict[str, Bool[Array, " path"]]:
        return {
            "spread_floor": state.basis <= self.spot.floor,
            "volatility_cap": state.garch.variances[0] >= MAX_VOLATILITY**2,
        }

    def check(self, market: Market, paths: int) -> tuple[str, ...]:
        if self.cash and market.pace == 1:
            raise InputError(
                "model.cash: needs prices that follow the trading calendar. Set model.timing, or "
                "remove it."
            )
        return ()

    def replay(
        self,
        market: Market,
        spot: Float[Array, "day path"],
        forwards: Float[Array, "day month path"],
    ) -> Prices:
        """The curve's state is fitted to its contracts, and GARCH and spikes are filtered."""

        def advance(state: JointState, inputs: Tree) -> tuple[JointState, Prices]:
            day, started, driver, news, spot, forwards = inputs
            curve = self.futures.fit_state(state.curve, jnp.log(forwards), day.curve)
            prompt = forwards[driver]
            front_back = prompt / forwards[jnp.minimum(driver + 1, len(forwards) - 1)] - 1
            expected = self._expected_basis(state, jnp.log(prompt), day)
            std = jnp.sqrt(state.garch.variances[0] + 1e-12)
            ratio = spot / (prompt * day.scale)
            spike = state.spike
            if self.spikes:
                spike = self.spikes.memory * state.spike
                usual = self.spot.ratio(jnp.maximum(expected, self.spot.floor))
                spike += self.spikes.likeliest(jnp.log(ratio / usual) - spike, std, day.chances)
                ratio *= jnp.exp(-spike)
            basis = self.spot.basis(ratio)
            garch = self.spot.garch.update(state.garch, (basis - expected) ** 2)
            # A price that is carried over a closed day is no news. An unchanged trade is.
            garch = jax.tree.map(functools.partial(jnp.where, news[None]), garch, state.garch)
            shock = Shock(basis - expected, (basis - expected) / std) if self.cash else None
            later = JointState(curve, jnp.log(prompt), front_back, basis, garch, spike, shock)
            later = jax.tree.map(functools.partial(jnp.where, started), later, state)
            later = _when_moving(later, state, day)
            return later, Prices(spot, forwards, prompt, self.observe(later, day).signals)

        days = self.prepare(market)
        state = self.first(jax.tree.map(lambda leaf: leaf[0], days), jnp.arange(spot.shape[1]))
        inputs = (
            days,
            jnp.arange(market.days) > 0,
            market.driver,
            market.fresh[:, None] | (spot != jnp.roll(spot, 1, 0)),
            spot,
            forwards,
        )
        return jax.lax.scan(advance, state, inputs)[1]


def _when_moving(later: JointState, state: JointState, day: JointDay) -> JointState:
    """Between trading days nothing moves. The curve's state fades as its loadings grow."""
    kept = jax.tree.map(functools.partial(jnp.where, day.moves), later, state)
    return kept._replace(curve=later.curve)


def _front(curve: Rows, day: JointDay) -> tuple[PerPath, PerPath]:
    """log P and P/B - 1."""
    prompt, back = (base + loading * curve[0] for base, loading in day.nearest)
    return prompt + curve[1], jnp.expm1(prompt - back)


def _size(x: PerPath) -> PerPath:
    """A smooth |x|, less about its mean."""
    return jnp.sqrt(1 + x**2) - 1.35
