"""Monthly contracts: lognormal martingales under three factors, at a level of volatility."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Data, Scalar
from gasjax.market.days import DAY, TRADING_DAYS
from gasjax.market.timeline import Market
from gasjax.models.base import safe_sqrt

FACTORS = 3


def season(winter: Scalar, spring: Scalar, year_fraction: Data) -> Array:
    """A factor whose log is `winter` on 1 January and `spring` on 1 April."""
    angle = 2 * math.pi * year_fraction
    return jnp.exp(winter * jnp.cos(angle) + spring * jnp.sin(angle))


class Futures(eqx.Module):
    """Volatilities are a year's, at expiry and at the level 1."""

    short: Scalar
    short_decay: Scalar
    medium: Scalar
    medium_decay: Scalar
    long: Scalar
    correlation: Scalar
    """Of the medium factor with the long one."""
    winter: Scalar
    spring: Scalar

    def loadings(self, year_fraction: Data, to_expiry: Data) -> list[Array]:
        """A contract's volatility on each of three independent Brownian motions."""
        seasonal = season(self.winter, self.spring, year_fraction)
        short = self.short * seasonal * jnp.exp(-self.short_decay * to_expiry)
        medium = self.medium * seasonal * jnp.exp(-self.medium_decay * to_expiry)
        apart = safe_sqrt(1 - self.correlation**2)
        return [short, apart * medium, self.long + self.correlation * medium]


class Level(eqx.Module):
    """Multiplies every volatility. Its square goes from today's to the usual one."""

    today: Scalar
    usual: Scalar
    reversion: Scalar

    def after(self, years: Data) -> Array:
        left = jnp.exp(-self.reversion * years)
        return safe_sqrt(left * self.today**2 + (1 - left) * self.usual**2)


def daily_loadings(
    futures: Futures, level: Level, market: Market
) -> tuple[Float[Array, "day month factor"], Float[Array, " day"]]:
    """Each contract's loadings over the step into each day, and the prompt's level of volatility.

    A contract that has expired has the prompt's loadings, and so its returns.
    """
    dtype, day = market.curve.dtype, jnp.arange(market.days)
    # The last month may be made to trade on, to hedge itself. Its volatility stops rising.
    expiry = jnp.minimum(market.expiry, market.opens + 2)
    to_expiry = (expiry[None] - day[:, None]).clip(0).astype(dtype) * DAY
    year_fraction = market.day_of_year.astype(dtype)[:, None] * DAY
    levels = level.after(day.astype(dtype) * DAY)
    steps = levels * market.moves / math.sqrt(TRADING_DAYS)
    loadings = jnp.stack(futures.loadings(year_fraction, to_expiry), -1) * steps[:, None, None]
    scales = _implied_scales(market, (loadings**2).sum(axis=-1))
    loadings *= scales[None, :, None]
    live = market.expiry[None] >= day[:, None]
    prompt = loadings[day, market.driver][:, None]
    return jnp.where(live[..., None], loadings, prompt), levels * scales[market.driver]


def _implied_scales(market: Market, variances: Float[Array, "day month"]) -> Float[Array, " month"]:
    """The factor on each month's volatility at which it reprices its option.

    A month with no option takes those of the nearest months that have one.
    """
    quoted = market.option_years > 0
    before = jnp.arange(market.days)[:, None] <= market.option_day[None]
    own = (before * variances).sum(axis=0)
    scales = market.volatility * safe_sqrt(market.option_years / jnp.where(own > 0, own, jnp.inf))
    month = jnp.arange(len(scales)).astype(scales.dtype)
    weights = quoted[None] / abs(month[:, None] - month[None]).clip(1) ** 4
    between = weights @ scales / jnp.where(quoted.any(), weights.sum(axis=1), 1)
    return jnp.where(quoted, scales, jnp.where(quoted.any(), between, 1))
