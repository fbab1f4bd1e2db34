"""A user's model that remembers more than today's price: `Reverting`, with a moving variance."""

from dataclasses import replace

import jax.numpy as jnp
from jax.scipy.stats import norm

import gasjax
from examples.own_model import Reverting


class Clustered(Reverting):
    reaction: float = gasjax.parameter(0, 0.3, default=0.05)
    today: float = 1.0
    """The factor on the variance, which is the model's state and no parameter."""

    def first(self, day, paths):
        place = super().first(day, paths)
        return place, self.today + 0 * place

    def following(self, factor, noise):
        return 0.9 * factor + 0.1 + self.reaction * factor * (noise**2 - 1)

    def step(self, state, noise, day):
        place, factor = state
        return super().step(place, noise * factor[None] ** 0.5, day), self.following(
            factor, noise[0]
        )

    def observe(self, state, day):
        return super().observe(state[0], day)._replace(signals=jnp.stack(state))

    def update(self, state, seen, day):
        place, factor = state
        later = jnp.log(seen.spot / day["median"])
        std = (factor * self.variance(seen.years)) ** 0.5
        noise = (later - jnp.exp(-self.speed * seen.years) * place) / std
        density = norm.logpdf(noise) - jnp.log(std * seen.spot)
        return gasjax.Update((later, self.following(factor, noise)), density, noise)

    def resumed(self, state):
        return replace(self, today=state[1])
