"""A user's model whose volatility switches between two regimes, written in three ways."""

import jax
import jax.numpy as jnp

import gasjax


def case():
    storage = {"capacity": 100, "injection_rate": 4, "withdrawal_rate": 6}
    curve = {"2027-04": 3.2, "2027-05": 3.25, "2027-06": 3.4}
    return gasjax.parse_case(
        {
            "storage": {"start": "2027-04-01", "end": "2027-07-01"} | storage,
            "market": {"date": "2027-03-02", "curve": curve},
            "numerics": {"paths": 1000},
        }
    )


class Switching(gasjax.PriceModel):
    """The switch is a comparison, through which no derivative passes."""

    speed: float = 20.0
    calm: float = 0.5
    storm: float = 2.5
    enter: float = 0.03
    leave: float = 0.10

    shocks = 2

    def prepare(self, market):
        return market.daily(), jnp.tile(market.curve, (market.days, 1))

    def first(self, day, paths):
        return (jnp.zeros(len(paths), day[0].dtype),) * 2

    def share(self, noise):
        return jax.scipy.stats.norm.cdf(noise[1])

    def step(self, state, noise, day):
        draw = self.share(noise)
        stormy = jnp.where(state[1] > 0, draw > self.leave, draw < self.enter)
        volatility = jnp.where(stormy, self.storm, self.calm)
        premium = state[0] * jnp.exp(-self.speed / 365) + volatility * noise[0] / 365**0.5
        return premium, stormy.astype(premium.dtype)

    def observe(self, state, day):
        one = jnp.ones_like(state[0])
        forwards = jnp.outer(day[1], one)
        return gasjax.Prices(day[0] * jnp.exp(state[0]), forwards, day[0] * one, jnp.stack(state))


class WithChances(Switching):
    """The same, with the chance of what each draw does."""

    def log_chance(self, noise, day):
        draw = self.share(noise)
        between = jnp.where(draw > self.leave, 1 - self.leave, self.leave - self.enter)
        return jnp.log(jnp.where(draw < self.enter, self.enter, between))


class ByUniforms(Switching):
    """The same law, from a draw whose mean is not zero."""

    def noise(self, key, paths):
        normals = super().noise(key, paths)
        return normals.at[1].set(jax.scipy.stats.norm.cdf(normals[1]))

    def share(self, noise):
        return noise[1]
