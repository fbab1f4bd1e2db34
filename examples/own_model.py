"""A price model of your own: log spot reverts to the curve, which itself stays still."""

from dataclasses import replace

import jax.numpy as jnp
from jax.scipy.stats import norm

import gasjax


class Reverting(gasjax.PriceModel):
    """Its state is the log of spot over its median. Both parameters are a year's."""

    speed: float = gasjax.parameter(0.01, 1000)
    volatility: float = gasjax.parameter(0, 20)

    def variance(self, years):
        """The variance of the state, so many years after it was known."""
        return self.volatility**2 * -jnp.expm1(-2 * self.speed * years) / (2 * self.speed)

    # These four are enough to value a lease.

    def prepare(self, market):
        years = jnp.arange(market.days) / 365
        forward = market.forwards()
        return {
            "median": forward * jnp.exp(-self.variance(years) / 2),
            "curve": jnp.tile(market.curve, (market.days, 1)),
            "today": jnp.full(market.days, market.today(forward[0])),
        }

    def first(self, day, paths):
        return jnp.full(len(paths), jnp.log(day["today"] / day["median"]))

    def step(self, state, noise, day):
        return jnp.exp(-self.speed / 365) * state + self.variance(1 / 365) ** 0.5 * noise[0]

    def observe(self, state, day):
        return gasjax.Prices(
            spot=day["median"] * jnp.exp(state),
            forwards=jnp.outer(day["curve"], jnp.ones_like(state)),
            level=day["median"] * jnp.ones_like(state),
            signals=state[None],
        )

    # With this it can be fitted, backtested, and given its model risk.

    def update(self, state, seen, day):
        later = jnp.log(seen.spot / day["median"])
        std = self.variance(seen.years) ** 0.5
        noise = (later - jnp.exp(-self.speed * seen.years) * state) / std
        return gasjax.Update(later, norm.logpdf(noise) - jnp.log(std * seen.spot), noise)

    # A book asks for this, for its exposure to volatility.

    def more_volatile(self, factor):
        return replace(self, volatility=factor * self.volatility)


if __name__ == "__main__":
    model = Reverting(speed=12.0, volatility=0.9)
    print(gasjax.value(gasjax.paper_case(), model=model))
    print(gasjax.calibrate(gasjax.sample_history("2003-01-01", "2007-03-01"), model))
