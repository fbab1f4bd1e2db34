"""A whole kind of model in one file: spot reverts to a curve that stays still."""

from typing import Literal

import jax.numpy as jnp
import numpy as np

import gasjax
from gasjax.calibration.fit import ModelFit
from gasjax.calibration.likelihood import Fit
from gasjax.calibration.pairs import pair_up
from gasjax.models.table import ModelTable
from gasjax.schema import Fraction


class PinnedModel(gasjax.PriceModel):
    memory: float
    noise_size: float

    def prepare(self, market):
        return market.daily(), jnp.tile(market.curve, (market.days, 1))

    def first(self, day, paths):
        return jnp.zeros(len(paths), day[0].dtype)

    def step(self, state, noise, day):
        return self.memory * state + self.noise_size * noise[0]

    def observe(self, state, day):
        price, curve = day
        one = jnp.ones_like(state)
        return gasjax.Prices(price * (1 + state), jnp.outer(curve, one), price * one, state[None])

    def replay(self, market, spot, forwards):
        level = jnp.broadcast_to(market.daily()[:, None], spot.shape)
        return gasjax.Prices(spot, forwards, level, (spot / level - 1)[:, None])


class PinnedTable(ModelTable):
    kind: Literal["pinned"]
    memory: Fraction
    noise_size: Fraction

    def build(self, hub="henry"):
        return PinnedModel(self.memory, self.noise_size)

    def fit(self, executor, history, settings):
        pairs = pair_up(history, 0, 1)
        before, after = pairs.premium[:-1], pairs.premium[1:]
        memory = before @ after / (before @ before)
        noise = after - memory * before
        variances = np.diag([1 / (before @ before), 0.5 / len(noise)]) * noise.var()
        estimates = np.array([memory, noise.std()])
        fit = Fit(("memory", "noise_size"), estimates, variances, variances, len(noise))
        table = {"kind": "pinned", **dict(zip(fit.names, estimates.tolist(), strict=True))}
        return ModelFit(table, {"spot": fit}, pairs.days[1:], noise, 0 * noise + noise.var())
