"""The likelihood of the cash price around its smooth daily forward."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.calibration.desk.level import Column, Levels, latest
from gasjax.calibration.likelihood import Likelihood, Vector, free_share, padded, share
from gasjax.market.carried import daily_forwards
from gasjax.market.days import DAY, ONE_DAY, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.basis import Basis

KEYS = (
    "memory",
    "echo",
    "volatility",
    "winter",
    "spring",
    "tails",
    "skew",
    "reaction",
    "persistence",
)
MOST_MEMORY = MOST_PERSISTENCE = 0.98
LARGEST_RETURN = 4
"""In standard deviations. A larger return of the prompt would set the correlation alone."""


class Cash(NamedTuple):
    """Pairs of consecutive trading days. Money is over the later day's forward."""

    days: Days
    basis: Column
    earlier: Column
    move: Column
    """Of the later day's forward, between the settlements that the two days have seen."""
    settled: Days


def cash_of(history: History) -> Cash:
    hub, days, spot = history.hub, days_of(history.spot), history.spot.to_numpy()
    usable = hub.trades(days) & (days > min(days_of(history.futures), default=np.datetime64("NaT")))
    days, spot = days[usable], spot[usable]
    if len(days) < 2:
        return Cash(days[:0], spot[:0], spot[:0], spot[:0], days[:0])
    settled = hub.before(days, hub.lag)
    both = np.append(settled, hub.before(settled))
    forward, before = daily_forwards(history, np.tile(days + ONE_DAY, 2), both).reshape(2, -1)
    basis = spot - forward
    columns = np.array([basis, np.roll(basis, 1), forward - before]) / forward
    kept = (np.roll(days, 1) == hub.before(days)) & np.isfinite(columns).all(axis=0) & (forward > 0)
    basis, earlier, move = columns[:, kept]
    return Cash(days[kept], basis, earlier, move, settled[kept])


class Filtered(NamedTuple):
    shock: Column
    std: Column
    cluster: Column
    """For the next day."""


class BasisLikelihood(Likelihood):
    """Parameters: those of `KEYS`, the mean shock, and where cash lags the `correlation`.

    The model leaves the mean shock out, since its mean spot is the curve.
    """

    basis: Column
    earlier: Column
    move: Column
    year_fraction: Column
    level: Column
    next_return: Column
    real: Bool[Data, " row"]
    lags: bool = eqx.field(static=True)

    @classmethod
    def of(cls, cash: Cash, dates: Days, levels: Levels, lags: bool) -> "BasisLikelihood":
        following = np.append(levels.returns, 0)[np.searchsorted(dates, cash.settled, "right")]
        return cls(
            padded(cash.basis),
            padded(cash.earlier),
            padded(cash.move),
            padded(((cash.days - cash.days.astype("M8[Y]")).astype(int) + 1) * DAY),
            padded(latest(dates, levels.before, cash.settled), 1),
            padded(following.clip(-LARGEST_RETURN, LARGEST_RETURN)),
            padded(np.ones(len(cash.days), bool)),
            lags,
        )

    @property
    def names(self) -> list[str]:
        return [*(f"spot.{key}" for key in KEYS), "spot_premium", *["spot.correlation"] * self.lags]

    @property
    def start(self) -> list[float]:
        size = np.log(np.median(abs(self.basis - 0.7 * self.earlier)[self.real]) + 1e-4) + 0.5
        memory, tails, reaction, persistence = free_share([0.7, 0.4, 0.3, 0.9])
        return [memory, 0, size, 0, 0, tails, 0, reaction, persistence, 0, *[0] * self.lags]

    def natural(self, free: Vector) -> Vector:
        parts = [MOST_MEMORY * share(free[0]), jnp.sin(free[1]), jnp.exp(free[2]), free[3], free[4]]
        parts += [0.05 + 1.15 * share(free[5]), jnp.sin(free[6]), 0.5 * share(free[7])]
        parts += [MOST_PERSISTENCE * share(free[8]), 0.01 * free[9]]
        return jnp.append(jnp.stack(parts), 0.95 * jnp.sin(free[10:]))

    def filter(self, parameters: Vector) -> Filtered:
        law = Basis(*parameters[: len(KEYS)])
        noise = self.basis - law.expected(self.earlier, self.move) - parameters[len(KEYS)]
        usual = self.level * law.seasonal_volatility(self.year_fraction)

        def update(cluster: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            size, real = row
            after = real * law.next_cluster(cluster, law.surprise(size * jnp.exp(-cluster)))
            return after, (cluster, after)

        start = jnp.zeros((), usual.dtype)
        before, after = jax.lax.scan(update, start, (noise / usual, self.real))[1]
        std = usual * jnp.exp(before)
        return Filtered(noise / std, std, after)

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        return Basis(*parameters[: len(KEYS)]).surprise(self.filter(parameters).shock)

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        law, (shock, std, _) = Basis(*parameters[: len(KEYS)]), self.filter(parameters)
        rows = law.log_density(shock) - jnp.log(std)
        if self.lags:
            # What the surprise adds to the likelihood of the prompt's next return.
            link, later = parameters[-1], self.next_return
            unexplained = (later - link * law.surprise(shock)) ** 2 / (1 - link**2)
            rows -= (jnp.log1p(-(link**2)) + unexplained - later**2) / 2
        return self.real * rows
