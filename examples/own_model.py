"""A price model of your own: log spot reverts to the curve, which itself stays still."""

import jax.numpy as jnp

import gasjax


class Reverting(gasjax.PriceModel):
    speed: float
    volatility: float

    def prepare(self, market):
        years = jnp.arange(market.days) / 365
        variance = self.volatility**2 * -jnp.expm1(-2 * self.speed * years) / (2 * self.speed)
        curve = jnp.tile(market.curve, (market.days, 1))
        return {"median": market.daily() * jnp.exp(-variance / 2), "curve": curve}

    def first(self, day, paths):
        return jnp.zeros(len(paths), day["median"].dtype)

    def step(self, state, noise, day):
        fade = jnp.exp(-self.speed / 365)
        return fade * state + self.volatility * ((1 - fade**2) / (2 * self.speed)) ** 0.5 * noise[0]

    def observe(self, state, day):
        return gasjax.Prices(
            spot=day["median"] * jnp.exp(state),
            forwards=jnp.outer(day["curve"], jnp.ones_like(state)),
            level=day["median"] * jnp.ones_like(state),
            signals=state[None],
        )


if __name__ == "__main__":
    print(gasjax.value(gasjax.paper_case(), model=Reverting(speed=12.0, volatility=0.9)))
