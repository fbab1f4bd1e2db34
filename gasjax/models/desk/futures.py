"""Monthly contracts: lognormal martingales under three factors, at a level of volatility."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Data, Numbers, Scalar, array_module
from gasjax.market.days import DAY, TRADING_DAYS
from gasjax.market.timeline import Market
from gasjax.models.base import every_day, safe_sqrt
from gasjax.models.desk.spreads import TURNS, Spreads, running_sums, turned

FACTORS = 3
PIVOT = 1 / 6
"""The years to expiry of the contract whose volatility `spreads` leaves as it is."""
TELLING_YEARS = 8 * 7 * DAY
"""An option with less time left tells of the next few days, and ever less of other months."""


def season(winter: Scalar, spring: Scalar, year_fraction: Numbers) -> Numbers:
    """A factor whose log is `winter` on 1 January and `spring` on 1 April."""
    angle = 2 * math.pi * year_fraction
    xp = array_module(winter, spring, year_fraction)
    return xp.exp(winter * xp.cos(angle) + spring * xp.sin(angle))


class Futures(eqx.Module):
    """Volatilities are a year's, at expiry and at the level 1."""

    short: Scalar
    short_decay: Scalar
    medium: Scalar
    medium_decay: Scalar
    long: Scalar
    correlation: Scalar
    """The correlation of the medium factor with the long one."""
    winter: Scalar
    spring: Scalar
    spreads: Scalar = 1.0
    """The size of the simulated moves of calendar spreads, over that of the fitted ones."""

    def loadings(self, year_fraction: Data, to_expiry: Data) -> list[Array]:
        """A contract's volatility on each of three independent Brownian motions."""

        def left(decay: Scalar) -> Array:
            pivot = jnp.exp(-decay * PIVOT)
            return pivot + self.spreads * (jnp.exp(-decay * to_expiry) - pivot)

        seasonal = season(self.winter, self.spring, year_fraction)
        short = self.short * seasonal * left(self.short_decay)
        medium = self.medium * seasonal * left(self.medium_decay)
        apart = safe_sqrt(1 - self.correlation**2)
        return [short, apart * medium, self.long + self.correlation * medium]


class Level(eqx.Module):
    """The level of volatility, which multiplies every other. Its square goes from today's to the
    usual.
    """

    today: Scalar
    usual: Scalar
    reversion: Scalar
    scatter: Scalar | None = None
    """The deviation of the log of the level about the usual one."""

    def after(self, years: Data) -> Array:
        """The mean level. An uncertain one's is below the root of its mean square."""
        left = jnp.exp(-self.reversion * years)
        root = safe_sqrt(left * self.today**2 + (1 - left) * self.usual**2)
        if self.scatter is None:
            return root
        return root * jnp.exp(-(self.scatter**2) * (1 - left**2) / 2)


class Ladder(NamedTuple):
    """The months' distances from expiry on each day, before prices stretch the steps."""

    prompt: Float[Array, "*day"]
    """The prompt's years to expiry. Months that have expired take them too."""
    steps: Float[Array, "*day month-1"]
    """The years from each month to the next, times the stretch of its season and of the level."""
    turns: Float[Array, "*day draw month-1"]
    """How each step takes the spreads' own draws."""


def _years_to_expiry(market: Market) -> Float[Array, "day month"]:
    # The last month may be made to trade on, to hedge itself. Its volatility stops rising.
    expiry = jnp.minimum(market.expiry, market.opens + 2)
    days = (expiry[None] - jnp.arange(market.days)[:, None]).clip(0)
    return days.astype(market.curve.dtype) * DAY


def ladder(spreads: Spreads, market: Market) -> Ladder:
    """Lay out each month's distance from expiry on each day."""
    day = jnp.arange(market.days)
    years = _years_to_expiry(market)
    middle = (market.day_of_year[0] + market.opens[:-1] + 15) * (12 / 365.25)
    calendar_month = jnp.floor(middle).astype("int32") % 12
    months = jnp.asarray(spreads.months)[calendar_month]
    beyond_prompt = jnp.arange(len(months))[None] >= market.driver[:, None]
    levels = spreads.level(day.astype(years.dtype) * DAY)
    steps = beyond_prompt * jnp.diff(years, axis=1).clip(0) * months[None] * levels[:, None]
    turns = every_day(jnp.asarray(TURNS, years.dtype)[:, calendar_month], market.days)
    return Ladder(years[day, market.driver], steps, turns)


def stretched_loadings(
    futures: Futures,
    spreads: Spreads,
    year_fraction: Data,
    prompt: Data,
    steps: Float[Array, "step n"],
    turns: Float[Data, "draw step #n"],
) -> list[Float[Array, "month n"]]:
    """The contracts' loadings on the factors and the spreads' own draws, given stretched steps."""
    loadings = futures.loadings(year_fraction, prompt + running_sums(steps))
    return turned(loadings, [running_sums(spreads.own * turn * steps) for turn in turns])


def _own_loadings(
    futures: Futures, level: Level, spreads: Spreads | None, market: Market
) -> tuple[Float[Array, "day month factor"], Float[Array, " day"]]:
    """Each contract's loadings by day on today's curve, and the level, before any option has a say.

    Options are matched on today's curve, and a delta leaves that match alone, as a path does.
    """
    dtype = market.curve.dtype
    day = jnp.arange(market.days)
    distance = _years_to_expiry(market)
    if spreads is not None:
        prompt, steps, _ = ladder(spreads, market)
        curve = jax.lax.stop_gradient(market.curve)
        stretch = spreads.stretch(curve[:-1], curve[1:])
        distance = prompt[:, None] + running_sums(steps.T * stretch[:, None]).T
    year_fraction = market.day_of_year.astype(dtype)[:, None] * DAY
    levels = level.after(day.astype(dtype) * DAY)
    steps = levels * market.moves / math.sqrt(TRADING_DAYS)
    return jnp.stack(futures.loadings(year_fraction, distance), -1) * steps[:, None, None], levels


class DailyLoadings(NamedTuple):
    """The contracts' loadings by day, with the levels of volatility that are in them."""

    loadings: Float[Array, "day month factor"]
    """Each contract's loadings over the step into each day, were the spreads still today's."""
    sizes: Float[Array, "day month"]
    """The factors by which those loadings exceed a year's at the level 1."""
    levels: Float[Array, " day"]
    """The prompt's level of volatility."""


def daily_loadings(
    futures: Futures, level: Level, spreads: Spreads | None, market: Market
) -> DailyLoadings:
    """Each contract's loadings over the step into each day, matched to any options.

    A contract that has expired has the prompt's loadings, and so its returns. An option near its
    expiry sets the volatility of all months until then, as one month alone would swing the spreads.
    """
    day = jnp.arange(market.days)
    loadings, levels = _own_loadings(futures, level, spreads, market)

    def hear(storm: Float[Array, " day"], option: tuple[Array, Array]) -> tuple[Array, None]:
        month, quoted = option
        scale = _implied_scales(market, loadings * storm[:, None, None])[month]
        before = quoted & (day <= market.option_day[month])
        return storm * (1 + (1 - _say(market)[month]) * (scale - 1) * before), None

    # At most two options are that near their expiry. The later one is heard first.
    first = jnp.argmax(market.option_years > 0)
    later = (market.option_years > 0) & (jnp.arange(len(market.curve)) > first)
    heard = (
        jnp.stack([first, jnp.argmax(later)]),
        jnp.stack([market.option_years[first] > 0, later.any()]),
    )
    storm, _ = jax.lax.scan(hear, jnp.ones_like(levels), heard, reverse=True)
    loadings = loadings * storm[:, None, None]
    levels = levels * storm
    scales = _implied_scales(market, loadings)
    loadings *= scales[None, :, None]
    live = market.expiry[None] >= day[:, None]
    prompt = loadings[day, market.driver][:, None]
    sizes = jnp.where(live, scales[None], scales[market.driver][:, None])
    return DailyLoadings(
        jnp.where(live[..., None], loadings, prompt),
        sizes * (levels * market.moves / math.sqrt(TRADING_DAYS))[:, None],
        levels * scales[market.driver],
    )


def option_volatilities(
    futures: Futures, level: Level, spreads: Spreads | None, market: Market
) -> Float[Array, "2 month"]:
    """Each quoted option's volatility under the parameters alone, and as it is simulated."""
    given = futures, level, spreads, market
    both = _own_loadings(*given)[0], daily_loadings(*given).loadings
    years = jnp.where(market.option_years > 0, market.option_years, jnp.inf)
    return jnp.sqrt(jnp.stack([_to_expiry(market, loadings) / years for loadings in both]))


def _to_expiry(market: Market, loadings: Float[Array, "day month factor"]) -> Array:
    """The variance of each month's log price when its option expires."""
    before = jnp.arange(market.days)[:, None] <= market.option_day[None]
    return (before * (loadings**2).sum(axis=-1)).sum(axis=0)


def _say(market: Market) -> Float[Array, " month"]:
    """How much each option tells of the time after its expiry, from 0 to 1."""
    return (market.option_years / TELLING_YEARS).clip(max=1) ** 2


def _implied_scales(
    market: Market, loadings: Float[Array, "day month factor"]
) -> Float[Array, " month"]:
    """The factor on each month's volatility at which it reprices its option.

    A month with no option takes those of the nearest months that have one. Near its expiry an
    option's say in that fades to nothing, so that nothing jumps as it expires.
    """
    quoted = market.option_years > 0
    own = _to_expiry(market, loadings)
    scales = market.volatility * safe_sqrt(market.option_years / jnp.where(own > 0, own, jnp.inf))
    month = jnp.arange(len(scales)).astype(scales.dtype)
    nearness = quoted[None] / abs(month[:, None] - month[None]).clip(1) ** 4
    # The options expire in the order of their months. Each takes over from the later ones by its
    # share of the nearness, so with a full say for all the scale is the mean by nearness.
    from_here_on = jax.lax.cumsum(nearness, axis=1, reverse=True)
    takes = _say(market)[None] * nearness / jnp.where(from_here_on > 0, from_here_on, 1)
    left = jnp.cumprod(jnp.pad(1 - takes, ((0, 0), (1, 0)), constant_values=1), axis=1)
    return jnp.where(quoted, scales, (takes * left[:, :-1]) @ scales + left[:, -1])
