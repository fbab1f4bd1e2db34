"""The one interface between price models and the engine."""

import abc
import itertools
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from gasjax.arrays import Data, Day, PerPath, Rows, State
from gasjax.errors import InputError
from gasjax.market.timeline import Market
from gasjax.models.draws import normals
from gasjax.models.filtering import Observed, Update, filtered


class Prices(NamedTuple):
    """What can be seen on one day, on every path."""

    spot: Float[Array, "*day path"]
    forwards: Float[Array, "*day month path"]
    """One for each price of `Market.curve`. Each is a martingale until it expires."""
    level: Float[Array, "*day path"]
    """A price that the lease's value is roughly proportional to."""
    signals: Float[Array, "*day signal path"]
    """The few other things that decisions should depend on. The engine standardises them."""


class View(NamedTuple):
    """`Prices` as the regressions see them: prices near 1, signals with mean 0 and variance 1."""

    spot: PerPath
    level: PerPath
    signals: Rows


class MovesEveryDay(InputError):
    """The model knows no trading calendar. The engine then holds its prices over closed days."""


class PriceModel(eqx.Module):
    """Daily dynamics of spot and forwards. The float leaves of a model are its parameters.

    Methods take all paths at once, on the last axis. `day` is one day's slice of what `prepare`
    returns. To be valued, a model needs `prepare`, `first`, `step` and `observe`. To be fitted and
    backtested, it also needs `update`, and fields that are declared with `gasjax.parameter`.
    """

    needs_positive_prices: ClassVar[bool] = True
    takes_negative_cash: ClassVar[bool] = False
    """Whether cash may be 0 or less, though the futures may not."""
    takes_padding: ClassVar[bool] = False
    """Whether `prepare` takes a market with padding, by which leases share compiled programs."""
    takes_volatilities: ClassVar[bool] = False
    """Whether the model reprices the market's implied volatilities."""
    carries_expired: ClassVar[bool] = False
    """Whether spot follows months that have expired, which go on with the prompt's returns."""
    starts_from_market: ClassVar[bool] = True
    """Whether its paths follow from today's prices, as Greeks and a search for triggers need."""
    usual_paths: ClassVar[int | None] = None
    """The number of paths where a case names none, if this model has one of its own."""
    least_paths: ClassVar[int] = 0
    """The fewest paths on which a tolerance should try to fit a policy."""

    @property
    def cash_has_no_floor(self) -> bool:
        """Whether cash may be 0 or less, with the futures or without."""
        return self.takes_negative_cash or not self.needs_positive_prices

    @property
    def most_paths(self) -> int | None:
        """How many different paths it can give, or None if there is no limit."""
        return None

    @property
    def moves_forwards(self) -> bool:
        """Whether its forwards change along a path, as rolling intrinsic needs."""
        return True

    @property
    def forwards_in_state(self) -> bool:
        """Whether its state holds the forwards themselves, which makes a delta's error quicker."""
        return self.carries_expired

    @property
    def matches_months_only(self) -> bool:
        """Whether it holds each month's mean spot to the curve, and not each day's."""
        return self.carries_expired

    @property
    def splits_rolling(self) -> bool:
        """Whether a result should tell the gain from rolling futures from the rest of the value.

        That is only sound if mean spot is the curve, or a bet against the curve would be in it.
        """
        return self.carries_expired

    @property
    def innovations_have_chances(self) -> bool:
        """Whether its innovations take each event of `log_chance` less that event's chance."""
        return type(self).innovations is not PriceModel.innovations

    @property
    def shocks(self) -> int:
        """How many independent standard normal draws a path takes each day."""
        return 1

    @property
    def nearby(self) -> int:
        """How many nearby futures spot depends on; 0 if it follows its own delivery month."""
        return 0

    @abc.abstractmethod
    def prepare(self, market: Market) -> Day:
        """All that is the same on every path, as arrays with a leading day axis."""

    @abc.abstractmethod
    def first(self, day: Day, paths: Int[Array, " path"]) -> State:
        """The state on the valuation date, for the paths with these serial numbers."""

    @abc.abstractmethod
    def step(self, state: State, noise: Rows, day: Day) -> State:
        """The state on `day`, from that of the day before."""

    @abc.abstractmethod
    def observe(self, state: State, day: Day) -> Prices:
        """The prices in a state."""

    def update(self, state: State, seen: Observed, day: Day) -> Update:
        """The state on `day` once its prices are `seen`, and their log density. It undoes `step`.

        It is called on the days that bring new prices, and `seen.years` is the time since the last.
        """
        raise InputError(
            f"{type(self).__name__} cannot replay history. Give it an update method, or a replay."
        )

    def resumed(self, state: State) -> "PriceModel":
        """The model whose `first` goes on from this filtered state, which has no axis of paths.

        Only a model that remembers more than today's prices tell, such as a variance, needs this.
        """
        return self

    def more_volatile(self, factor: float) -> "PriceModel":
        """The model with every volatility multiplied. A book shows its exposure to this."""
        return self

    def with_strike(self) -> "PriceModel":
        """The same dynamics, with any further features that a fixed strike calls for."""
        return self

    def follows(self, market: Market) -> Float[Data, "day month"]:
        """The weight of each contract in the price that a day's spot follows. Hedges use them."""
        mine = market.driver[:, None] == np.arange(len(market.curve))[None]
        return mine.astype(market.curve.dtype)

    def followed(self, prices: Prices, weights: Float[Array, " month"]) -> PerPath:
        """The price that spot follows, given a day's weights. A model may have it at hand."""
        return weights @ jnp.where(weights[:, None] != 0, prices.forwards, 0)

    def fixed_basis(self, market: Market) -> Float[Data, " day"]:
        """The part of each day's spot that is a known amount of money, and so needs no hedge."""
        return 0 * market.shape

    def option_volatilities(self, market: Market) -> Float[Data, "2 month"]:
        """Each option's volatility under the parameters and as simulated, if any is taken."""
        return jnp.stack([jnp.full_like(market.volatility, jnp.nan), market.volatility])

    def noise(self, key: PRNGKeyArray, paths: int) -> Rows:
        """One day's draws. They are float32 in any precision, so a seed means the same paths."""
        return normals(key, self.shocks, paths)

    def features(self, view: View) -> list[PerPath]:
        """What continuation values are regressed on, beside a constant. Each is of order 1.

        The first should be the price that the value of stored gas follows most closely.
        """
        terms = polynomials(view.signals, {1: 3, 2: 4, 3: 3}.get(len(view.signals), 2))[1:]
        if len(view.signals) == 1:
            terms = terms[1:] + _bumps(view.signals[0], 7)  # spot stands for the linear term
        return [view.spot - 1, view.level - 1, *(view.level * term for term in terms)]

    def innovations(self, state: State, noise: Rows, day: Day, view: View) -> list[PerPath]:
        """Functions of the step into `day`, of order 1, whose mean given `state` is exactly zero.

        The closer they span the day's change in the lease's value, the smaller the standard error
        and the tighter the upper bound. `view` is that of `state`.
        """
        pairs = itertools.combinations_with_replacement(range(len(noise)), 2)
        squares = [noise[i] * noise[j] - (i == j) for i, j in pairs]
        terms = polynomials(view.signals, {1: 3, 2: 2}.get(len(view.signals), 1))
        if len(view.signals) == 1:
            terms += _bumps(view.signals[0], 9)
            squares = [square * term for square in squares for term in terms[:3]]
        linear = [shock * term for shock in noise for term in terms]
        return [view.level * row for row in linear + squares]

    def feedback(
        self, state: State, noise: Rows, day: Day, exposure: Float[Array, "month path"]
    ) -> Float[Array, "month path"] | None:
        """What the step into `day` adds to an exposure, if prices set the law of their returns.

        `exposure` is the derivative of later cash in the logs of the forwards after the step. The
        hedge needs this to be minus the delta. None means that nothing is added.
        """
        return None

    def cash_feedback(
        self, states: State, noise: Array, days: Day, volumes: Float[Array, "day path"]
    ) -> tuple[Float[Array, "day month"], Float[Array, "day path"]] | None:
        """What each step adds to an exposure, if a mix of the forwards sets the law of spot.

        It takes the arguments of `step` for all days. It gives the weights of that mix, and the
        derivative in it of all later `volumes` times spot. None means that nothing is added.
        """
        return None

    def log_chance(self, noise: Rows, day: Day) -> PerPath | None:
        """Log probability of the step's discrete events, for likelihood-ratio Greeks."""
        return None

    def guards(self, state: State) -> dict[str, Bool[Array, " path"]]:
        """Where each of the model's floors and caps binds. Results report how often."""
        return {}

    def replay(
        self,
        market: Market,
        spot: Float[Array, "day path"],
        forwards: Float[Array, "day month path"],
    ) -> Prices:
        """Observed prices with the signals that they imply, each day from the past alone.

        By default it runs `update`. A forward is NaN on the days on which it had no price, unless
        the model `carries_expired`.
        """
        # A price that is carried over a closed day is no news. An unchanged trade is.
        news = market.fresh[:, None] | (spot != jnp.roll(spot, 1, axis=0))
        return replayed(self, market, spot, forwards, market.moves[:, None] & news)

    def check(self, market: Market, paths: int) -> tuple[str, ...]:
        """Refuse a job that the model cannot do, or return warnings. Runs on the host.

        A model that overrides this, and does not call it, must itself stand still on the days on
        which `market.moves` is false.
        """
        if market.pace != 1:
            raise MovesEveryDay("model.timing: this model moves on every calendar day.")
        return ()


def replayed(
    model: PriceModel,
    market: Market,
    spot: Float[Array, "day path"],
    forwards: Float[Array, "day month path"],
    new: Bool[Data, "day path"],
) -> Prices:
    """Observed prices, with the signals of the states that `update` gives on the `new` days."""
    days = jax.tree.map(jnp.asarray, model.prepare(market))
    first = model.first(jax.tree.map(lambda table: table[0], days), jnp.arange(spot.shape[1]))
    day = jnp.arange(market.days)[:, None]
    known = ~jnp.isnan(forwards)
    listed = (day < market.opens[None]) & (day <= market.expiry[None])
    forwards = jnp.where(known, forwards, market.curve[None, :, None])
    seen = Observed(spot, forwards, known & listed[..., None])
    states = filtered(model, first, days, seen, new).state
    return jax.vmap(model.observe)(states, days)._replace(spot=spot, forwards=forwards)


def polynomials(variables: Rows, degree: int) -> list[PerPath]:
    """1 and the products of Hermite polynomials in the rows, up to `degree` in all.

    They span the monomials, and are orthonormal if the rows are independent standard normals.
    """
    tables = []
    for x in variables:
        table = [jnp.ones_like(x), x]
        for n in range(1, degree):
            table.append((x * table[n] - n**0.5 * table[n - 1]) / (n + 1) ** 0.5)
        tables.append(table)
    chosen = (
        itertools.combinations_with_replacement(range(len(tables)), n) for n in range(degree + 1)
    )
    return [
        math.prod((tables[i][factors.count(i)] for i in set(factors)), start=tables[0][0])
        for factors in itertools.chain(*chosen)
    ]


def _bumps(x: PerPath, count: int) -> list[PerPath]:
    """Local features, which follow a sharp bend that a polynomial cannot."""
    return [2 * jnp.exp(-((2 * x - centre + count // 2) ** 2) / 1.5) for centre in range(count)]


def bounded(x: Array) -> Array:
    """x near 0, and ±1 far from it."""
    return x * jax.lax.rsqrt(1 + x**2)


def safe_sqrt(variance: Data) -> Array:
    """A square root that is 0, with a finite gradient, at and below 0."""
    positive = variance > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, variance, 1)), 0)


def every_day(value: Array, days: int) -> Array:
    """The same value with a leading day axis."""
    return jnp.broadcast_to(value, (days, *jnp.shape(value)))
