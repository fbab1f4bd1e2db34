"""Spot is a smooth daily forward, which is linear in the monthly contracts, plus a basis."""

import dataclasses
import itertools
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, PerPath, Rows
from gasjax.errors import InputError
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, View, every_day, safe_sqrt
from gasjax.models.desk import regressors
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.futures import FACTORS, Futures, Level, daily_loadings, option_volatilities
from gasjax.models.desk.spikes import SPIKE_FROM, Spikes
from gasjax.models.desk.spreads import OWN_DRAWS, Spreads
from gasjax.models.desk.stretched import FINER, Stretched

NEAR, NEXT = 25, 90
"""Decisions look at the mean forward of the days up to the first, up to the second, and after."""
STRIPS = 5
"""The strips that every desk model has."""
NEAR_MOVES = 8
"""The trading days to the middle of the first of them."""

MOST_TILT = 0.1
"""The most by which today's basis takes a day of a quoted month past its price, as a share."""
FAINT_BASIS = 1e-3
"""A floor that is added to the basis's volatility before the basis is divided by it."""
STORMY = 1.5
"""Spot above this many times its forward is warned of."""
SPIKE_STD = 0.1
"""The rough deviation of a winter day's shock to the spike, as a share of the forward."""


class DeskDay(NamedTuple):
    moves: Bool[Array, "*day"]
    follows: Float[Array, "*day month"]
    """The day's forward, for a unit of each contract."""
    offset: Float[Array, "*day"]
    """An amount added to spot, so that today's basis moves the mean of no month with a quote."""
    lead: Float[Array, "*day month"]
    """The log returns into the day, for a unit of the surprise in cash on the day before."""
    loadings: Float[Array, "*day month factor"]
    """The log returns into the day, for a unit of each of the day's own draws."""
    drift: Float[Array, "*day month"]
    volatility: Float[Array, "*day"]
    """The volatility of the basis."""
    next_lead: Float[Array, "*day month"]
    strips: Float[Array, "*day strip month"]
    """The weights of the day's forward, of the three means ahead, and of all that is left.

    Where the spreads have a law of their own, those of the `FINER` means follow.
    They are those of a nomination's last day, whose regression serves all of its days.
    """
    curve: Float[Array, "*day month"]
    first_basis: Float[Array, "*day 3"]
    """Today's, its slow part, and its spike."""
    stretched: Stretched | None
    threshold: Float[Array, "*day"] | None
    """The surprise from which cash jumps."""


class DeskState(NamedTuple):
    forwards: Float[Array, "month path"]
    basis: PerPath
    """Spot less its forward, in money. Its mean then decays to 0 under any correlation."""
    slow: PerPath
    """The part of it that lasts for weeks."""
    cluster: PerPath
    surprise: PerPath
    spike: PerPath | None
    """The part of the basis that a cold snap has left."""


class DeskModel(PriceModel):
    """Mean spot is each month's price, and the hedge is minus the delta."""

    futures: Futures
    level: Level
    spot: Basis
    spreads: Spreads | None = None
    spikes: Spikes | None = None
    struck: bool = eqx.field(static=True, default=False)
    takes_padding: ClassVar[bool] = True
    takes_volatilities: ClassVar[bool] = True
    carries_expired: ClassVar[bool] = True
    usual_paths: ClassVar[int | None] = 2_500
    least_paths: ClassVar[int] = 500

    @property
    def shocks(self) -> int:
        return FACTORS + 1 + (OWN_DRAWS if self.spreads else 0)

    def check(self, market: Market, paths: int) -> tuple[str, ...]:
        if market.pace == 1:
            raise InputError('model.timing: this model moves on trading days. Use the kind "desk".')
        times = market.spot / market.forwards()[0]
        if self.spikes and market.spot_given and market.in_lease[0] and times > STORMY:
            return (
                f"Spot is {times:.1f} times today's forward price, which is taken for a spike. "
                "Unless the curve has the balance of the month (BOM), much of the extrinsic value "
                "is a bet on how long that lasts, and is far less sure than its standard error.",
            )
        return ()

    def with_strike(self) -> "DeskModel":
        return dataclasses.replace(self, struck=True)

    def follows(self, market: Market) -> Float[Data, "day month"]:
        own = market.month[:, None] == np.arange(len(market.curve))[None]
        return own * market.shape[:, None] + market.bend

    def fixed_basis(self, market: Market) -> Float[Array, " day"]:
        days = self.prepare(market)
        return self._left(market, *days.first_basis[0]) + days.offset

    def option_volatilities(self, market: Market) -> Float[Array, "2 month"]:
        return option_volatilities(self.futures, self.level, self.spreads, market)

    def prepare(self, market: Market) -> DeskDay:
        dtype, day = market.curve.dtype, jnp.arange(market.days)
        # Before the lease, spot follows the forward of its first day.
        delivery = jnp.maximum(day, jnp.argmax(market.in_lease))
        follows = jnp.asarray(self.follows(market))[delivery]
        loadings, sizes, levels = daily_loadings(self.futures, self.level, self.spreads, market)
        mixing = self._mixing(market, loadings)
        mixed = (loadings[..., None] * mixing[:, None]).sum(axis=2)
        rest, lead = mixed[..., :FACTORS], mixed[..., FACTORS]
        first_basis, offset = self._start(market, follows @ market.curve, loadings)
        year_fraction = market.day_of_year.astype(dtype) * DAY
        strips = _strips(market, follows, delivery, bool(self.spreads))[market.last_covered]
        usual = self.spot.usual * self.spot.at_level(levels)
        stretched = None
        if self.spreads:
            given = market, sizes, mixing, strips[:, STRIPS:]
            stretched = Stretched.of(self.futures, self.spreads, *given)
        return DeskDay(
            moves=market.moves,
            follows=follows,
            offset=offset,
            lead=lead,
            loadings=rest,
            drift=-(loadings**2).sum(axis=-1) / 2,
            volatility=usual * self.spot.seasonal_volatility(year_fraction),
            next_lead=lead[jnp.minimum(market.last_covered + 1, market.days - 1)],
            strips=strips,
            curve=every_day(market.curve, market.days),
            first_basis=every_day(first_basis, market.days),
            stretched=stretched,
            threshold=self.spikes.threshold_on(year_fraction) if self.spikes else None,
        )

    def _mixing(self, market: Market, loadings: Array) -> Float[Array, "day factor factor+1"]:
        """The factors' moves from the day's draws and from the last surprise in cash.

        That surprise foretells part of the prompt's move. What today's foretells is left to
        `_start`, so that futures stay martingales.
        """
        prompt = loadings[jnp.arange(market.days), market.driver]
        size = safe_sqrt((prompt**2).sum(axis=-1, keepdims=True))
        direction = (prompt / jnp.where(size > 0, size, 1))[..., None]
        share = self.spot.correlation * (market.lags & (market.moves.cumsum() > 1))[:, None, None]
        taken = (1 - jnp.sqrt(1 - share**2)) * direction * direction.swapaxes(1, 2)
        own = jnp.eye(FACTORS, dtype=taken.dtype)[None] - taken
        return jnp.concatenate([own, share * direction], axis=2)

    def _left(
        self, market: Market, basis: Array, slow: Array, spike: Array
    ) -> Float[Array, " day"]:
        """What is left on each day of today's basis, of which `slow` and `spike` are parts."""
        moves = market.moves.cumsum()
        calm = (basis - slow - spike) * self.spot.memory**moves
        calm += slow * self.spot.slow_memory**moves
        return calm + spike * self.spikes.memory**moves if self.spikes else calm

    def _start(
        self, market: Market, forward: Float[Array, " day"], loadings: Array
    ) -> tuple[Array, Array]:
        """Today's basis with its slow part, and each day's offset."""
        moves, given = market.moves.cumsum(), market.daily()
        basis = market.today(forward[0]) - forward[0]
        seen = market.spot_given * forward[0]
        beyond = jnp.maximum(basis - SPIKE_FROM * forward[0], 0) if self.spikes else 0 * basis
        spike = beyond + self.spikes.today * seen if self.spikes else beyond
        slow = self.spot.slow_share * (basis - beyond) + self.spot.slow_today * seen
        # Part of today's surprise is the futures' overnight move, which is no bargain.
        first_move = jnp.argmax(market.moves)
        overnight = safe_sqrt((loadings[first_move, market.driver[first_move]] ** 2).sum())
        known = market.lags & market.spot_given & ~market.live
        stays = known * self.spot.correlation * self.spot.surprise_today * overnight * forward[0]
        # A month's quote has today's basis in it already, so that can only tilt the month.
        quoted = (market.month[:, None] == jnp.arange(len(market.curve))[None]) & ~market.derived[
            None
        ]
        quoted = (quoted & (market.in_lease & (moves > 0))[:, None]).astype(basis.dtype)

        def tilted(left: Float[Array, " day"]) -> tuple[Array, Array]:
            """Each month's mean of what is left, and the share of that which may tilt it."""
            mean = left @ quoted / quoted.sum(axis=0).clip(1)
            # Or a spike that fades slowly would leave the end of the month almost free.
            return mean, 1 / jnp.maximum(abs(mean) / (MOST_TILT * market.curve), 1)

        # A spike that the quotes rule out is dropped. Were only its mean taken out of later days,
        # they would be far too cheap on the many paths on which it fades sooner.
        dropped = spike * (1 - tilted(self._left(market, spike, 0 * slow, spike))[1].min())
        basis, spike = basis - dropped, spike - dropped
        left = self._left(market, basis, slow, spike)
        priced_in, tilt = tilted(left)
        taken = quoted @ (tilt * priced_in + stays) + left * (quoted @ (1 - tilt))
        offset = market.in_lease * (given - forward) + jnp.where(
            moves == 0, jnp.where(market.in_lease, -basis, dropped), stays - taken
        )
        return jnp.stack([basis, slow, spike]), offset

    def first(self, day: DeskDay, paths: Int[Array, " path"]) -> DeskState:
        zero = jnp.zeros(len(paths), day.curve.dtype)
        basis, slow, spike = day.first_basis[:, None] + zero[None]
        cluster, forwards = zero + jnp.log(self.spot.today), day.curve[:, None] + zero[None]
        return DeskState(forwards, basis, slow, cluster, zero, spike if self.spikes else None)

    def step(self, state: DeskState, noise: Rows, day: DeskDay) -> DeskState:
        forwards = state.forwards * jnp.exp(self._returns(state, noise, day))
        (expected, std), surprise = self._law(state, forwards, day), noise[FACTORS]
        calm, sudden = self.spot.scale * std * self.spot.shock(surprise), 0 * surprise
        if self.spikes:
            forward = day.follows @ forwards
            kept = self._left_of(state) / forward
            sudden = forward * self.spikes.shock(surprise, day.threshold, kept)
        return self._moved(state, forwards, expected, calm, sudden, surprise, day)

    def _returns(self, state: DeskState, noise: Rows, day: DeskDay) -> Float[Array, "month path"]:
        """The contracts' log returns. The day before sets their law, so they are martingales."""
        if self.spreads and day.stretched:
            given = state.forwards, noise, state.surprise
            return day.stretched.returns(self.futures, self.spreads, *given)
        returns = day.drift[:, None] + day.lead[:, None] * state.surprise[None]
        return returns + sum(day.loadings[:, k, None] * noise[k, None] for k in range(FACTORS))

    def feedback(
        self, state: DeskState, noise: Rows, day: DeskDay, exposure: Float[Array, "month path"]
    ) -> Float[Array, "month path"] | None:
        if not (self.spreads and day.stretched):
            return None
        given = state.forwards, noise, state.surprise, exposure
        return day.stretched.feedback(self.futures, self.spreads, *given)

    def _left_of(self, state: DeskState) -> PerPath:
        """What is expected to be left of the spike tomorrow."""
        assert self.spikes and state.spike is not None
        return self.spikes.memory * state.spike

    def _law(self, state: DeskState, forwards: Array, day: DeskDay) -> tuple[PerPath, PerPath]:
        """The mean of the basis and the deviation of its calm shock, once forwards have moved."""
        forward, move = day.follows @ forwards, day.follows @ (forwards - state.forwards)
        std = forward * day.volatility * jnp.exp(state.cluster)
        if state.spike is None:
            return self.spot.expected(state.basis, state.slow, move), std
        calm = self.spot.expected(state.basis - state.spike, state.slow, move)
        return calm + self._left_of(state), std

    def _moved(
        self,
        state: DeskState,
        forwards: Array,
        expected: PerPath,
        calm: PerPath,
        sudden: PerPath,
        surprise: PerPath,
        day: DeskDay,
    ) -> DeskState:
        """The state after these shocks. The `sudden` one goes to the spike alone."""
        new = (
            expected + calm + sudden,
            self.spot.next_slow(state.slow, calm),
            self.spot.next_cluster(state.cluster, surprise),
            surprise,
            None if state.spike is None else self._left_of(state) + sudden,
        )
        kept = jax.tree.map(lambda *pair: jnp.where(day.moves, *pair), new, tuple(state[1:]))
        return DeskState(forwards, *kept)

    def observe(self, state: DeskState, day: DeskDay) -> Prices:
        spot = day.follows @ state.forwards + state.basis + day.offset
        # The curve as the cash market sees it, with the move that its surprise foretells.
        seen = state.forwards * (1 + day.next_lead[:, None] * state.surprise[None])
        own, near, following, far, level = (w @ seen for w in day.strips[:STRIPS])
        # To a decision, the slow part of the basis is a bend in the near curve.
        own, near = own + state.slow, near + state.slow * self.spot.slow_memory**NEAR_MOVES
        basis = spot - day.follows @ seen - state.slow - (0 if state.spike is None else state.spike)
        deviation = day.volatility * jnp.exp(state.cluster) + FAINT_BASIS
        spreads = [basis / deviation, own - near, near - following, following - far]
        signals = [*(spread / level for spread in spreads), state.cluster, state.surprise]
        if state.spike is not None:
            signals.append(state.spike / level)
        if self.spreads:
            # The curve now has more shapes than three spreads can tell apart.
            signals += [
                basis / level,
                *(jnp.diff(day.strips[STRIPS:], axis=0) @ seen / level[None]),
            ]
        return Prices(spot, state.forwards, level, jnp.stack(signals))

    def features(self, view: View) -> list[PerPath]:
        # Unlike spot, a spike's signal is held within the range on which the policy was fitted.
        cash = [] if self.spikes else [view.spot - 1]
        terms = regressors.features(view) + (regressors.by_level(view) if self.struck else [])
        return [view.level - 1, *cash, *(view.level * term for term in terms)]

    def innovations(self, state: DeskState, noise: Rows, day: DeskDay, view: View) -> list[PerPath]:
        surprise, size = noise[FACTORS], jnp.exp(state.cluster)
        # The one mix of the draws that moves the near forwards, and with them the gas in store.
        loadings = day.strips[1] @ day.loadings
        variance = loadings @ loadings
        common = loadings @ noise[:FACTORS] / safe_sqrt(jnp.where(variance > 0, variance, 1))
        news = regressors.News(common, surprise, size * self.spot.shock(surprise), size)
        if self.spreads and day.stretched:
            means = day.strips[STRIPS:] @ state.forwards
            moves = day.stretched.spread_moves(self.spreads, means, noise)
            rows = regressors.with_spreads(news, moves, view, state.surprise)
        else:
            rows = regressors.with_factors(news, noise, view, state.surprise)
            rows += [common**2 - (variance > 0)]
        if self.struck:
            rows += regressors.news_by_level(news, view)
        if self.spikes:
            kept = self._left_of(state) / (day.follows @ state.forwards)
            rows += [self.spikes.shock(surprise, day.threshold, kept) / SPIKE_STD]
        else:
            rows += [surprise**2 - 1]
        return [view.level * row for row in rows]

    def replay(
        self,
        market: Market,
        spot: Float[Array, "day path"],
        forwards: Float[Array, "day month path"],
    ) -> Prices:
        days = self.prepare(market)
        forwards = jnp.where(jnp.isnan(forwards), market.curve[None, :, None], forwards)

        def advance(
            state: DeskState, seen: tuple[DeskDay, Array, Array]
        ) -> tuple[DeskState, Prices]:
            day, spot, forwards = seen
            expected, std = self._law(state, forwards, day)
            noise = spot - day.follows @ forwards - day.offset - expected
            surprise, sudden = self._explain(state, day.follows @ forwards, noise, std, day)
            state = self._moved(state, forwards, expected, noise - sudden, sudden, surprise, day)
            return state, self.observe(state, day)._replace(spot=spot)

        first = self.first(jax.tree.map(lambda leaf: leaf[0], days), jnp.arange(spot.shape[1]))
        return jax.lax.scan(advance, first, (days, spot, forwards))[1]

    def _explain(
        self, state: DeskState, forward: PerPath, noise: PerPath, std: PerPath, day: DeskDay
    ) -> tuple[PerPath, PerPath]:
        """The surprise behind the noise in an observed basis, and the spike's part of that."""
        if not self.spikes:
            return self.spot.surprise(noise / jnp.where(std > 0, std, jnp.inf)), 0 * noise
        kept, std = self._left_of(state) / forward, jnp.maximum(std / forward, FAINT_BASIS / 10)
        invert = jax.vmap(self.spikes.surprise, (None, 0, 0, None, 0))
        surprise, _ = invert(self.spot, noise / forward, std, day.threshold, kept)
        return surprise, forward * self.spikes.shock(surprise, day.threshold, kept)


def _strips(market: Market, follows: Array, delivery: Int[Array, " day"], finer: bool) -> Array:
    def mean(weights: Array, after: int, until: int) -> Float[Array, "day month"]:
        """The mean weights of a span of days after each delivery day, cut at the lease's end."""
        first, last = (jnp.minimum(delivery + n, market.length - 1) for n in (after + 1, until))
        sums = weights.cumsum(axis=0)
        total = sums[last] - sums[first] + weights[first]
        return total / (last - first + 1).astype(weights.dtype)[:, None]

    own = jax.nn.one_hot(market.month, len(market.curve), dtype=follows.dtype)
    spans = (0, NEAR), (NEAR, NEXT), (NEXT, NEXT + market.days)
    ahead = [mean(follows, *span) for span in spans]
    more = [mean(follows, *span) for span in itertools.pairwise((*FINER, FINER[-1] + market.days))]
    return jnp.stack([follows, *ahead, mean(own, 0, market.days), *more * finer], axis=1)
