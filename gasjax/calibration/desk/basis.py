"""The likelihood of the cash price around its smooth daily forward."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.calibration.desk.level import USUAL_DAYS, Column, Levels, latest
from gasjax.calibration.likelihood import Likelihood, Vector, free_share, padded, share
from gasjax.market.carried import daily_forwards
from gasjax.market.days import DAY, ONE_DAY, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.basis import Basis, unusual
from gasjax.models.desk.spikes import Spikes, calmness

KEYS = (
    "memory",
    "slow_memory",
    "slow_share",
    "echo",
    "volatility",
    "winter",
    "spring",
    "tails",
    "skew",
    "reaction",
    "persistence",
)
SPIKE_PRIORS = {
    "threshold": (2.8, 0.08),
    "season": (1.0, 0.3),
    "size": (1.5, 0.3),
    "memory": (0.5, 0.15),
    "volatility": (0.6, 0.1),
}
"""The centre of each key of the spikes, and the deviation of its log. Ten years have few spikes or
none, so the likelihood leans on these. docs/reference/models.md says where they come from."""
POWER_PRIOR = 1.0, 0.4
"""The centre and the deviation of `level_power`, for a history whose level hardly moves."""
MOST_MEMORY, MOST_SLOW_MEMORY, MOST_PERSISTENCE = 0.85, 0.98, 0.96
"""The slow memory is above the most that the quick one can be, so that they cannot swap."""
MOST_USUAL_REACTION = 0.05
LARGEST_RETURN = 4
"""The prompt's returns are cut at so many deviations, lest one set the correlation alone."""


class Cash(NamedTuple):
    """Pairs of consecutive trading days. Money is over the later day's forward."""

    days: Days
    basis: Column
    earlier: Column
    move: Column
    """The change in the later day's forward between the settlements that the two days saw."""
    settled: Days


def forwards_of(
    history: History, days: Days, settled: Days, any_length: bool
) -> Float[np.ndarray, "2 day"]:
    """The forward of each day's gas, on the curve of `settled` and on the curve before it."""
    both = np.append(settled, history.hub.before(settled))
    return daily_forwards(history, np.tile(days + ONE_DAY, 2), both, any_length).reshape(2, -1)


def cash_of(history: History, any_length: bool = False) -> Cash:
    """A history's basis by day. With `any_length`, days that lack some months count too."""
    hub, days, spot = history.hub, days_of(history.spot), history.spot.to_numpy()
    usable = hub.trades(days) & (days > min(days_of(history.futures), default=np.datetime64("NaT")))
    days, spot = days[usable], spot[usable]
    if len(days) < 2:
        return Cash(days[:0], spot[:0], spot[:0], spot[:0], days[:0])
    settled = hub.before(days, hub.lag)
    forward, before = forwards_of(history, days, settled, any_length)
    basis = spot - forward
    columns = np.array([basis, np.roll(basis, 1), forward - before]) / forward
    kept = (np.roll(days, 1) == hub.before(days)) & np.isfinite(columns).all(axis=0) & (forward > 0)
    basis, earlier, move = columns[:, kept]
    return Cash(days[kept], basis, earlier, move, settled[kept])


class Filtered(NamedTuple):
    surprise: Column
    log_density: Column
    std: Column
    slow: Column
    spike: Column
    cluster: Column
    usual: Column
    """The logs of the two factors on the next day's volatility."""


class BasisLikelihood(Likelihood):
    """The law of each day's basis, given the days before. `names` has its parameters in order."""

    basis: Column
    earlier: Column
    move: Column
    year_fraction: Column
    level: Column
    next_return: Column
    real: Bool[Data, " row"]
    lags: bool = eqx.field(static=True)
    spikes: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, cash: Cash, dates: Days, levels: Levels, lags: bool, spikes: bool
    ) -> "BasisLikelihood":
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
            spikes,
        )

    @property
    def names(self) -> list[str]:
        own = [f"spot.{key}" for key in KEYS]
        spikes = [f"spikes.{key}" for key in SPIKE_PRIORS if self.spikes]
        return [
            *own,
            "filter.basis_reaction",
            "spot.level_power",
            *spikes,
            *["spot.correlation"] * self.lags,
        ]

    @property
    def start(self) -> list[float]:
        size = np.log(np.median(abs(self.basis - 0.7 * self.earlier)[self.real]) + 1e-4) + 0.5
        memories, clusters = free_share([0.5, 0.5, 0.4]), free_share([0.3, 0.9, 0.2])
        rest = [0] * (self.spikes * len(SPIKE_PRIORS) + self.lags)
        return [*memories, 0, size, 0, 0, free_share(0.4), 0, *clusters, 1, *rest]

    def natural(self, free: Vector) -> Vector:
        slow_memory = MOST_MEMORY + (MOST_SLOW_MEMORY - MOST_MEMORY) * share(free[1])
        parts = [MOST_MEMORY * share(free[0]), slow_memory, share(free[2]), jnp.sin(free[3])]
        parts += [jnp.exp(free[4]), free[5], free[6], 0.05 + 1.15 * share(free[7])]
        parts += [jnp.sin(free[8]), 0.5 * share(free[9]), MOST_PERSISTENCE * share(free[10])]
        parts += [MOST_USUAL_REACTION * share(free[11]), share(free[12])]
        if self.spikes:
            own = zip(SPIKE_PRIORS.values(), free[len(parts) :], strict=False)
            parts += [centre * jnp.exp(width * each) for (centre, width), each in own]
        return jnp.append(jnp.stack(parts), 0.95 * jnp.sin(free[len(parts) :]))

    def _spikes(self, parameters: Vector) -> Spikes | None:
        return Spikes(*parameters[len(KEYS) + 2 :][: len(SPIKE_PRIORS)]) if self.spikes else None

    def filter(self, parameters: Vector, first: Filtered | None = None) -> Filtered:
        """The state after each day, from the state `first` or else from none."""
        usual_reaction, power = parameters[len(KEYS)], parameters[len(KEYS) + 1]
        law, spikes = (
            Basis(**dict(zip(KEYS, parameters, strict=False)), level_power=power),
            self._spikes(parameters),
        )

        def update(before: Filtered, row: tuple[Any, ...]) -> tuple[Filtered, Filtered]:
            basis, earlier, move, volatility, threshold, real = row
            kept = spikes.memory * before.spike if spikes else before.spike
            noise = basis - law.expected(earlier - before.spike, before.slow, move) - kept
            std = volatility * jnp.exp(before.cluster + before.usual)
            if spikes:
                surprise, slope = spikes.surprise(law, noise, std, threshold, kept)
                density = -(surprise**2 + math.log(2 * math.pi)) / 2 - jnp.log(slope)
                calm = std * law.shock(surprise)
            else:
                surprise, calm = law.surprise(noise / std), noise
                density = law.log_density(noise / std) - jnp.log(std)
            cluster = law.next_cluster(before.cluster, surprise)
            spike = kept + noise - calm
            news = usual_reaction * unusual(surprise) * calmness(spike)
            usual = (1 - 1 / USUAL_DAYS) * before.usual + news
            state = law.next_slow(before.slow, calm), spike, cluster, usual
            after = Filtered(surprise, density, std, *(real * part for part in state))
            return after, after

        volatility = law.at_level(self.level) * law.seasonal_volatility(self.year_fraction)
        threshold = spikes.threshold_on(self.year_fraction) if spikes else None
        rows = self.basis, self.earlier, self.move, volatility, threshold, self.real
        first = first or Filtered(*[jnp.zeros((), volatility.dtype)] * len(Filtered._fields))
        return jax.lax.scan(update, first, rows)[1]

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        return self.filter(parameters).surprise

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        surprise, rows, *_ = self.filter(parameters)
        if self.lags:
            # What the surprise adds to the likelihood of the prompt's next return.
            link, later = parameters[-1], self.next_return
            unexplained = (later - link * surprise) ** 2 / (1 - link**2)
            rows -= (jnp.log1p(-(link**2)) + unexplained - later**2) / 2
        return self.real * rows

    def against_priors(self, parameters: Vector) -> Float[Array, " prior"]:
        power = (parameters[len(KEYS) + 1, None] - POWER_PRIOR[0]) / POWER_PRIOR[1]
        if not self.spikes:
            return power
        centres, deviations = np.array(list(SPIKE_PRIORS.values())).T
        spikes = parameters[len(KEYS) + 2 :][: len(centres)]
        return jnp.append(power, jnp.log(spikes / centres) / deviations)


def filter_basis(
    likelihood: BasisLikelihood, parameters: Vector, first: Filtered | None = None
) -> Filtered:
    """The states after each day."""
    return likelihood.filter(parameters, first)
