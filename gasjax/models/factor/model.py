"""Lognormal factor models: S(t) = F(0, t) exp(Σ s_i(t) x_i - V/2), dx_i = -a_i x_i dt + dW_i.

This is the multi-factor forward curve of Clewlow and Strickland (1999). The three-factor form is
that of Boogert and de Jong (2011).
"""

import abc
import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, PerPath, Rows, Scalar, Tree
from gasjax.market.days import DAY
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel, Prices, every_day, safe_sqrt
from gasjax.models.parameters import scaled

FEBRUARY = 31
SPOT_WEIGHT = 30
"""How much more spot counts than one month does, in finding the factors of observed prices."""


class Factors(NamedTuple):
    mean_reversion: Float[Array, " factor"]
    volatility: Float[Array, "day factor"]
    """Each factor's volatility, by delivery day."""
    correlation: Float[Array, "factor factor"]


class Lognormal(NamedTuple):
    """Prices whose logs are `base + loading @ factors`."""

    base: Float[Array, "*day price"]
    loading: Float[Array, "*day price factor"]

    def log(self, factors: Rows) -> Rows:
        pairs = zip(self.loading.T, factors, strict=True)
        return self.base[:, None] + sum(load[:, None] * factor[None] for load, factor in pairs)


class FactorDay(NamedTuple):
    fade: Float[Array, "*day factor"]
    root: Float[Array, "*day factor factor"]
    spot: Lognormal
    level: Lognormal
    forwards: Lognormal
    delivering: Array
    """Marks the month in delivery."""
    opening: Lognormal
    """The price of the month in delivery, on the eve of its first day."""
    opens: Array
    balance: Lognormal
    """The day's log return of the balance of that month, in terms of the factors' shocks."""


class FactorState(NamedTuple):
    factors: Rows
    log_balance: PerPath


class LognormalFactors(PriceModel):
    """A month's forward moves with the price-weighted mean volatility of its undelivered days."""

    takes_padding: ClassVar[bool] = True

    @abc.abstractmethod
    def factors(self, market: Market) -> Factors:
        """The parameters, with volatilities by day."""

    def prepare(self, market: Market) -> FactorDay:
        speed, volatility, correlation = self.factors(market)
        dtype = market.curve.dtype
        day = jnp.arange(market.days)

        def fade(days: Array) -> Array:
            years = jnp.maximum(days, 0).astype(dtype)[..., None] * DAY
            return jnp.exp(-years * jnp.broadcast_to(speed, (*days.shape, len(speed))))

        years = jnp.arange(market.days + 1).astype(dtype)[:, None, None] * DAY
        together = (speed[:, None] + speed[None])[None]
        covariance = correlation[None] * years * _mean_fade(together * years)

        def priced(price: Array, loading: Array, covariance: Array) -> Lognormal:
            variance = jnp.einsum("dpi,dij,dpj->dp", loading, covariance, loading)
            return Lognormal(jnp.log(price) - variance / 2, loading)

        # The loading of what is left of each day's month, as seen on that day.
        ahead = day[:, None] + jnp.arange(31)[None]
        inside = jnp.minimum(ahead, market.days - 1)
        same = (ahead < market.length) & (market.month[inside] == market.month[:, None])
        same |= ahead == day[:, None]
        weight = (same * market.shape[inside])[..., None]
        rest = (weight * volatility[inside] * fade(ahead - day[:, None])).sum(1) / weight.sum(1)

        opens = jnp.clip(market.opens, jnp.argmax(market.in_lease), market.length - 1)
        loading = rest[opens][None] * fade(opens[None] - day[:, None])
        forwards = priced(market.curve[None], loading, covariance[:-1])
        live = (market.expiry[None] >= day[:, None])[..., None]
        level = (live * loading).sum(1, keepdims=True) / live.sum(1, keepdims=True).clip(1)
        mean_price = jnp.mean(market.curve, where=market.opens < market.length)
        eve = jnp.maximum(day - 1, 0)
        step = every_day(covariance[1], market.days)
        return FactorDay(
            fade=fade(jnp.ones_like(day)),
            root=every_day(_cholesky(covariance[1]), market.days),
            spot=priced(market.daily()[:, None], volatility[:, None], covariance[:-1]),
            level=priced(mean_price, level, covariance[:-1]),
            forwards=forwards,
            delivering=(jnp.arange(len(opens))[None] == market.month[:, None])
            & market.in_lease[:, None],
            opening=Lognormal(*(table[eve, market.month][:, None] for table in forwards)),
            opens=day <= opens[market.month],
            balance=priced(jnp.ones((), dtype), rest[:, None], step),
        )

    def first(self, day: FactorDay, paths: Int[Array, " path"]) -> FactorState:
        factors = jnp.zeros((self.shocks, len(paths)), day.fade.dtype)
        return FactorState(factors, day.opening.log(factors)[0])

    def step(self, state: FactorState, noise: Rows, day: FactorDay) -> FactorState:
        shocks = Lognormal(jnp.zeros_like(day.fade), day.root).log(noise)
        before = jnp.where(day.opens, day.opening.log(state.factors)[0], state.log_balance)
        factors = day.fade[:, None] * state.factors + shocks
        return FactorState(factors, before + day.balance.log(shocks)[0])

    def observe(self, state: FactorState, day: FactorDay) -> Prices:
        months = day.forwards.log(state.factors)
        forwards = jnp.exp(jnp.where(day.delivering[:, None], state.log_balance[None], months))
        spot, level = (jnp.exp(price.log(state.factors)[0]) for price in (day.spot, day.level))
        return Prices(spot, forwards, level, state.factors)

    def replay(
        self,
        market: Market,
        spot: Float[Array, "day path"],
        forwards: Float[Array, "day month path"],
    ) -> Prices:
        """Each day's factors are those that best explain spot and the months that are ahead."""

        def advance(factors: Rows, seen: Tree) -> tuple[Rows, Prices]:
            day, ahead, inverse, spot, forwards = seen
            factors = day.fade[:, None] * factors
            of_spot = SPOT_WEIGHT * (jnp.log(spot)[None] - day.spot.log(factors))
            of_months = jnp.where(ahead[:, None], jnp.log(forwards) - day.forwards.log(factors), 0)
            factors += inverse @ jnp.vstack([of_spot, of_months])
            return factors, Prices(spot, forwards, jnp.exp(day.level.log(factors)[0]), factors)

        opens = market.opens[None]
        ahead = (jnp.arange(market.days)[:, None] < opens) & (opens < market.length)
        first = jnp.zeros((self.shocks, spot.shape[1]), spot.dtype)
        days = self.prepare(market)
        # All days at once, or a GPU would call its solver for each.
        rows = [SPOT_WEIGHT * days.spot.loading, ahead[..., None] * days.forwards.loading]
        inverses = jnp.linalg.pinv(jnp.concatenate(rows, axis=1), rtol=1e-5)
        return jax.lax.scan(advance, first, (days, ahead, inverses, spot, forwards))[1]


class FactorModel(LognormalFactors):
    """Any number of correlated factors, each with a volatility that may change by delivery date."""

    mean_reversion: Float[Data, " factor"]
    volatility: tuple[Float[Data, "*row"], ...]
    correlation: Float[Data, "factor factor"]
    volatility_dates: tuple[Int[Data, " row"] | None, ...] | None = None
    """Days since 1970 from which each row of a factor's volatility holds."""

    @property
    def shocks(self) -> int:
        return len(self.volatility)

    def more_volatile(self, factor: float) -> "FactorModel":
        return scaled(self, factor, "volatility")

    def factors(self, market: Market) -> Factors:
        columns = []
        dates = self.volatility_dates or (None,) * self.shocks
        for volatility, starts in zip(self.volatility, dates, strict=True):
            if starts is not None:
                row = (starts[None] <= market.date[:, None]).sum(axis=1) - 1
                volatility = volatility[jnp.maximum(row, 0)]
            columns.append(jnp.broadcast_to(volatility, market.days))
        # Built from the lower triangle, so that each correlation is one parameter.
        lower = jnp.tril(self.correlation, -1)
        correlation = lower + lower.T + jnp.eye(self.shocks, dtype=lower.dtype)
        return Factors(self.mean_reversion, jnp.stack(columns, axis=1), correlation)


class ThreeFactorModel(LognormalFactors):
    """Independent short-term, long-term and winter-against-summer factors."""

    mean_reversion: Scalar
    spot_volatility: Scalar
    long_term_volatility: Scalar
    seasonal_volatility: Scalar

    @property
    def shocks(self) -> int:
        return 3

    def more_volatile(self, factor: float) -> "ThreeFactorModel":
        return scaled(
            self, factor, "spot_volatility", "long_term_volatility", "seasonal_volatility"
        )

    def factors(self, market: Market) -> Factors:
        dtype = market.curve.dtype
        season = jnp.cos(2 * math.pi * (market.day_of_year - FEBRUARY).astype(dtype) / 365.25)
        columns = (
            self.spot_volatility,
            self.long_term_volatility,
            self.seasonal_volatility / 2 * season,
        )
        volatility = jnp.stack(jnp.broadcast_arrays(*columns), axis=1)
        return Factors(jnp.stack([self.mean_reversion, 0, 0]), volatility, jnp.eye(3, dtype=dtype))


def _mean_fade(x: Array) -> Array:
    """(1 - e^-x) / x, smooth at 0."""
    small = abs(x) < 1e-3
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 + x**2 / 6 - x**3 / 24, -jnp.expm1(-safe) / safe)


def _cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A Cholesky factor that, unlike LAPACK's, exists for perfectly correlated factors too."""
    columns = []
    rest = matrix
    for i in range(len(matrix)):
        pivot = safe_sqrt(jnp.where(rest[i, i] > 1e-6 * matrix[i, i], rest[i, i], 0))
        columns.append(jnp.where(pivot > 0, rest[:, i] / jnp.where(pivot > 0, pivot, 1), 0))
        rest = rest - jnp.outer(columns[-1], columns[-1])
    return jnp.tril(jnp.stack(columns, axis=1))
