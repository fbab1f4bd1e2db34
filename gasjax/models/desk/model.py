"""Spot is a smooth daily forward, which is linear in the monthly contracts, plus a basis."""

import dataclasses
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gasjax.arrays import Data, PerPath, Rows, stored_derivative
from gasjax.errors import InputError
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, View, every_day, replayed, safe_sqrt
from gasjax.models.desk import regressors
from gasjax.models.desk.balance import BalanceDay, BalanceStep
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.cash import CashDay, CashLaw, CashState
from gasjax.models.desk.futures import FACTORS, Futures, Level, daily_loadings, option_volatilities
from gasjax.models.desk.revision import worth_of_gap
from gasjax.models.desk.spikes import SPIKE_FROM, Spikes
from gasjax.models.desk.spreads import OWN_DRAWS, Spreads
from gasjax.models.desk.stretched import Stretched
from gasjax.models.desk.strips import NEAR_MOVES, STRIPS, strips_of
from gasjax.models.desk.weekend import factors_in_lease
from gasjax.models.filtering import Observed, Update
from gasjax.models.parameters import scaled

MOST_TILT = 0.1
"""The most by which today's basis takes a day of a quoted month past its price, as a share."""
FAINT_BASIS = 1e-3
"""A floor that is added to the basis's volatility before the basis is divided by it."""
LEAST_LEVEL = 0.5
"""The least share of the futures' level that the regressions' level keeps after a revision."""
STORMY = 1.5
"""Spot above this many times its forward is warned of."""
SPIKE_STD = 0.1
"""The rough deviation of a winter day's shock to the spike, as a share of the forward."""


class DeskDay(NamedTuple):
    """The tables of one day, or of all days with a leading axis."""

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
    balance: BalanceDay


class DeskState(NamedTuple):
    """All that one day's prices are made from."""

    forwards: Float[Array, "month path"]
    cash: CashState
    """In money, on each path."""


class DeskModel(PriceModel):
    """Three factors move the monthly contracts, and cash is their daily forward plus a basis.

    Mean spot is each month's price, and the hedge is minus the delta.
    """

    futures: Futures
    level: Level
    spot: Basis
    spreads: Spreads | None = None
    spikes: Spikes | None = None
    struck: bool = eqx.field(static=True, default=False)
    takes_negative_cash: ClassVar[bool] = True
    takes_padding: ClassVar[bool] = True
    takes_volatilities: ClassVar[bool] = True
    carries_expired: ClassVar[bool] = True
    usual_paths: ClassVar[int | None] = 2_000
    least_paths: ClassVar[int] = 1_000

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

    def more_volatile(self, factor: float) -> "DeskModel":
        # The premium's volatility follows the level to a power, and `usual` makes up the rest.
        power = 1 if self.spot.level_power is None else self.spot.level_power
        return dataclasses.replace(
            self,
            level=scaled(self.level, factor, "today", "usual"),
            spot=scaled(self.spot, factor ** (1 - power), "usual"),
            spikes=self.spikes and scaled(self.spikes, factor, "size"),
        )

    def with_strike(self) -> "DeskModel":
        return dataclasses.replace(self, struck=True)

    def follows(self, market: Market) -> Float[Data, "day month"]:
        own = market.month[:, None] == np.arange(len(market.curve))[None]
        smooth = own * market.shape[:, None] + market.bend
        return smooth * factors_in_lease(market, self.spot.weekend)[:, None]

    def fixed_basis(self, market: Market) -> Float[Array, " day"]:
        days = self.prepare(market)
        return self._left(market, *days.first_basis[0]) + days.offset

    def option_volatilities(self, market: Market) -> Float[Array, "2 month"]:
        return option_volatilities(self.futures, self.level, self.spreads, market)

    def prepare(self, market: Market) -> DeskDay:
        dtype = market.curve.dtype
        day = jnp.arange(market.days)
        # Before the lease, spot follows the forward of its first day.
        delivery = jnp.maximum(day, jnp.argmax(market.in_lease))
        follows = jnp.asarray(self.follows(market))[delivery]
        loadings, sizes, levels = daily_loadings(self.futures, self.level, self.spreads, market)
        mixing = self._mixing(market, loadings)
        mixed = (loadings[..., None] * mixing[:, None]).sum(axis=2)
        rest = mixed[..., :FACTORS]
        lead = mixed[..., FACTORS]
        first_basis, offset = self._start(market, follows @ market.curve, loadings)
        year_fraction = market.day_of_year.astype(dtype) * DAY
        strips = strips_of(market, follows, delivery, bool(self.spreads))[market.last_covered]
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
            balance=BalanceDay.of(market, strips),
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
        moves = market.moves.cumsum()
        weekly = (factors_in_lease(market, self.spot.weekend) - 1) * market.forwards()
        given = market.daily() + (moves > 0) * weekly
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
        basis = basis - dropped
        spike = spike - dropped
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
        cluster = zero + jnp.log(self.spot.today)
        spike = spike if self.spikes else None
        cash = CashState(basis, slow, spike, cluster, surprise=zero, balance=zero)
        return DeskState(day.curve[:, None] + zero[None], cash)

    @property
    def _cash_law(self) -> CashLaw:
        return CashLaw(self.spot, self.spikes)

    def step(self, state: DeskState, noise: Rows, day: DeskDay) -> DeskState:
        forwards = state.forwards * jnp.exp(stored_derivative(self._returns(state, noise, day)))
        forecast = self._cash_law.forecast(state.cash, _cash_day(state, forwards, day))
        cash = self._cash_law.draw(forecast, surprise=noise[FACTORS])
        return DeskState(forwards, _if_moving(day, cash, state.cash))

    def update(self, state: DeskState, seen: Observed, day: DeskDay) -> Update:
        """The density is that of cash alone, given the day's futures."""
        today = _cash_day(state, seen.forwards, day)
        basis = seen.spot - today.forward - day.offset
        by_path = CashDay(0, 0, None, None, BalanceStep(None, None), apart=0)
        update = jax.vmap(self._cash_law.update, (0, 0, by_path))
        cash, log_density = update(state.cash, basis, today)
        later = DeskState(seen.forwards, _if_moving(day, cash, state.cash))
        return Update(later, log_density, cash.surprise)

    def _returns(self, state: DeskState, noise: Rows, day: DeskDay) -> Float[Array, "month path"]:
        """The contracts' log returns. The day before sets their law, so they are martingales."""
        if self.spreads and day.stretched:
            given = state.forwards, noise, state.cash.surprise
            return day.stretched.returns(self.futures, self.spreads, *given)
        returns = day.drift[:, None] + day.lead[:, None] * state.cash.surprise[None]
        return returns + sum(day.loadings[:, k, None] * noise[k, None] for k in range(FACTORS))

    def feedback(
        self, state: DeskState, noise: Rows, day: DeskDay, exposure: Float[Array, "month path"]
    ) -> Float[Array, "month path"] | None:
        if not (self.spreads and day.stretched):
            return None
        given = state.forwards, noise, state.cash.surprise, exposure
        return day.stretched.feedback(self.futures, self.spreads, *given)

    def cash_feedback(
        self, states: DeskState, noise: Array, days: DeskDay, volumes: Float[Array, "day path"]
    ) -> tuple[Float[Array, "day month"], Float[Array, "day path"]]:
        cash_days = jax.vmap(_cash_day)(states, states.forwards, days)
        given = states.cash, noise[:, FACTORS], cash_days, days.moves
        return days.balance.apart, worth_of_gap(self._cash_law, *given, volumes)

    def observe(self, state: DeskState, day: DeskDay) -> Prices:
        cash = state.cash
        spot = _mix(day.follows, state.forwards) + cash.basis + day.offset
        # The curve as the cash market sees it, with the move that its surprise foretells.
        seen = state.forwards * (1 + day.next_lead[:, None] * cash.surprise[None])
        revised = day.balance.in_strips[:, None] * cash.balance[None]
        means = [_mix(weights, seen) for weights in day.strips[:STRIPS]]
        own, near, following, far, level = map(jnp.add, means, revised[:STRIPS])
        # In a lease's last month a storm can revise the level to 0, and the signals divide by it.
        level = jnp.maximum(level, LEAST_LEVEL * means[-1])
        # To a decision, the slow part of the basis is a bend in the near curve.
        own = own + cash.slow
        near = near + cash.slow * self.spot.slow_memory**NEAR_MOVES
        lasting = cash.slow + cash.balance
        basis = spot - _mix(day.follows, seen) - lasting - (0 if cash.spike is None else cash.spike)
        deviation = day.volatility * jnp.exp(cash.cluster) + FAINT_BASIS
        spreads = [basis / deviation, own - near, near - following, following - far]
        signals = [*(spread / level for spread in spreads), cash.cluster, cash.surprise]
        if cash.spike is not None:
            signals.append(cash.spike / level)
        if self.spreads:
            # The curve now has more shapes than three spreads can tell apart.
            finer = jnp.diff(day.strips[STRIPS:], axis=0) @ seen
            finer += jnp.diff(day.balance.in_strips[STRIPS:])[:, None] * cash.balance[None]
            signals += [basis / level, *stored_derivative(list(finer / level[None]))]
        return Prices(spot, state.forwards, level, jnp.stack(signals))

    def features(self, view: View) -> list[PerPath]:
        # Unlike spot, a spike's signal is held within the range on which the policy was fitted.
        cash = [] if self.spikes else [view.spot - 1]
        terms = regressors.features(view) + (regressors.by_level(view) if self.struck else [])
        return [view.level - 1, *cash, *(view.level * term for term in terms)]

    def innovations(self, state: DeskState, noise: Rows, day: DeskDay, view: View) -> list[PerPath]:
        surprise = noise[FACTORS]
        size = jnp.exp(state.cash.cluster)
        # The one mix of the draws that moves the near forwards, and with them the gas in store.
        loadings = day.strips[1] @ day.loadings
        variance = loadings @ loadings
        common = loadings @ noise[:FACTORS] / safe_sqrt(jnp.where(variance > 0, variance, 1))
        forward = _mix(day.follows, state.forwards)
        gap = _mix(day.balance.apart, state.forwards) + state.cash.balance + state.cash.slow
        news = regressors.News(
            common=common,
            common_square=common**2 - (variance > 0),
            surprise=surprise,
            shock=size * self.spot.shock(surprise),
            size=size,
            revising=self.spot.revising(gap / forward),
        )
        if self.spreads and day.stretched:
            means = day.strips[STRIPS:] @ state.forwards
            moves = day.stretched.spread_moves(self.spreads, means, noise)
            rows = regressors.with_spreads(news, moves, view, state.cash.surprise)
        else:
            rows = regressors.with_factors(news, noise, view, state.cash.surprise)
        if self.struck:
            rows += regressors.news_by_level(news, view)
        if self.spikes:
            kept = self.spikes.memory * state.cash.spike / forward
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
        # Its `update` knows the calendar, and takes the forwards of days without a cash price too.
        return replayed(self, market, spot, forwards, new=jnp.ones(spot.shape, bool))


def _mix(weights: Float[Array, " month"], forwards: Float[Array, "month path"]) -> PerPath:
    """A weighted sum of contracts. XLA would work its derivative out anew for every month."""
    return stored_derivative(weights @ forwards)


def _cash_day(state: DeskState, forwards: Array, day: DeskDay) -> CashDay:
    """The day as the law of cash sees it, once the contracts have moved to these forwards."""
    move = _mix(day.follows, forwards - state.forwards)
    balance = day.balance.step, _mix(day.balance.apart, forwards)
    return CashDay(_mix(day.follows, forwards), move, day.volatility, day.threshold, *balance)


def _if_moving(day: DeskDay, later: CashState, before: CashState) -> CashState:
    return jax.tree.map(lambda *pair: jnp.where(day.moves, *pair), later, before)
