"""The likelihood of the cash price around its smooth daily forward."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load on first use
from jaxtyping import Array, Bool, Float

from gasjax.arrays import Data
from gasjax.calibration.likelihood import (
    Fit,
    Likelihood,
    Vector,
    fit_of_one,
    free_share,
    padded,
    share,
)
from gasjax.market.carried import daily_forwards
from gasjax.market.days import DAY, ONE_DAY, Days
from gasjax.market.history import History, days_of
from gasjax.market.hub import Hub
from gasjax.models.desk.balance import BalanceStep, apart_in_history
from gasjax.models.desk.basis import Basis
from gasjax.models.desk.cash import CashDay, CashLaw, CashState
from gasjax.models.desk.level import Column, Levels, latest
from gasjax.models.desk.spikes import Spikes
from gasjax.models.desk.weekend import covers_weekend, factors_in_history
from gasjax.models.parameters import Range


class Searched(NamedTuple):
    """How the search moves one parameter."""

    natural: Callable[[Array], Array]
    """Maps any real number into the parameter's range."""
    start: float
    """The real number from which it sets out."""


def _between(low: float, high: float, start_share: float) -> Searched:
    return Searched(Range(low, high).natural, float(free_share(start_share)))


def _around(centre: float, deviation: float) -> Searched:
    return Searched(lambda free: centre * jnp.exp(deviation * free), 0.0)


SEARCHED = {
    "spot.memory": _between(0.0, 0.85, 0.5),
    # The slow memory is above the most that the quick one can be, so that they cannot swap.
    "spot.slow_memory": _between(0.85, 0.98, 0.5),
    "spot.slow_share": _between(0.0, 1.0, 0.4),
    "spot.echo": Searched(jnp.sin, 0.0),
    "spot.volatility": Searched(jnp.exp, math.nan),  # it starts from the prices' own
    "spot.winter": Searched(jnp.asarray, 0.0),
    "spot.spring": Searched(jnp.asarray, 0.0),
    "spot.tails": _between(0.05, 1.2, 0.4),
    "spot.skew": Searched(jnp.sin, 0.0),
    "spot.reaction": _between(0.0, 0.5, 0.3),
    "spot.persistence": _between(0.0, 0.96, 0.9),
    "filter.basis_reaction": _between(0.0, 0.05, 0.2),
    "spot.level_power": Searched(share, 1.0),
    "spot.overrule": _between(0.0, 50.0, 0.16),
}
LINK = {"spot.correlation": Searched(lambda free: 0.95 * jnp.sin(free), 0.0)}
KEYS = tuple(name.removeprefix("spot.") for name in SEARCHED)[:-3]
"""The keys of `spot` that every fit has had. The last three of `SEARCHED` came later."""
SPIKE_PRIORS = {
    "threshold": (2.8, 0.08),
    "season": (1.0, 0.3),
    "size": (1.5, 0.3),
    "memory": (0.5, 0.15),
    "volatility": (0.6, 0.1),
}
"""The centre of each key of the spikes, and the deviation of its log. Ten years have few spikes or
none, so the likelihood leans on these. docs/reference/models.md says where they come from."""
PRIORS = {"spot.level_power": (1.0, 0.4), "spot.overrule": (10.0, 5.0)}
"""Centres and deviations, for a history whose level hardly moves or that has no squeeze."""
TRIMMED = 0.1
"""The share of the weekends that is left out at each end, as a cold snap may fall on any day."""
LARGEST_RETURN = 4
"""The prompt's returns are cut at so many deviations, lest one set the correlation alone."""


class Cash(NamedTuple):
    """Pairs of consecutive trading days. Money is over the later day's forward."""

    days: Days
    basis: Column
    earlier: Column
    move: Column
    """The change in the later day's forward between the settlements that the two days saw."""
    apart: Column
    settled: Days


def forwards_of(
    history: History, days: Days, settled: Days, weekend: float, any_length: bool
) -> Float[np.ndarray, "2 day"]:
    """The forward of each day's gas, on the curve of `settled` and on the curve before it."""
    both = np.append(settled, history.hub.before(settled))
    smooth = daily_forwards(history, np.tile(days + ONE_DAY, 2), both, any_length)
    return smooth.reshape(2, -1) * factors_in_history(history.hub, days, weekend)


def cash_of(history: History, weekend: float, any_length: bool = False) -> Cash:
    """A history's basis by day. With `any_length`, days that lack some months count too."""
    hub = history.hub
    days = days_of(history.spot)
    spot = history.spot.to_numpy()
    first = min(days_of(history.futures), default=np.datetime64("NaT", "D"))
    usable = hub.trades(days) & (days > first)
    days = days[usable]
    spot = spot[usable]
    if len(days) < 2:
        return Cash(days[:0], spot[:0], spot[:0], spot[:0], spot[:0], days[:0])
    settled = hub.before(days, hub.lag)
    forward, before = forwards_of(history, days, settled, weekend, any_length)
    basis = spot - forward
    apart = apart_in_history(history, days, settled)
    columns = np.array([basis, np.roll(basis, 1), forward - before, apart]) / forward
    kept = (np.roll(days, 1) == hub.before(days)) & np.isfinite(columns).all(axis=0) & (forward > 0)
    basis, earlier, move, apart = columns[:, kept]
    return Cash(days[kept], basis, earlier, move, apart, settled[kept])


def fit_weekend(cash: Cash, hub: Hub) -> Fit:
    """How far a weekend's basis lies from that of the four days around it, but for the outliers."""
    dips = np.convolve(cash.basis, [-0.25, -0.25, 1, -0.25, -0.25], "valid")
    dips = dips[covers_weekend(hub, cash.days[2:-2])]
    estimate = scipy.stats.trim_mean(dips, TRIMMED)
    error = scipy.stats.mstats.trimmed_stde(dips, (TRIMMED, TRIMMED))
    return fit_of_one("spot.weekend", estimate, error, len(dips))


class CashRows(NamedTuple):
    """What the filter needs of each day of `Cash`, padded so that histories share a program."""

    basis: Column
    earlier: Column
    move: Column
    year_fraction: Column
    level: Column
    """The futures' level of volatility."""
    real: Bool[Data, " row"]
    balance: BalanceStep
    apart: Column

    @classmethod
    def of(cls, cash: Cash, dates: Days, levels: Levels, since: np.datetime64) -> "CashRows":
        """`since` is the day that the state before the first row is of."""
        steps = BalanceStep.between(np.append(since, cash.days[:-1]), cash.days)
        return cls(
            padded(cash.basis),
            padded(cash.earlier),
            padded(cash.move),
            padded(((cash.days - cash.days.astype("M8[Y]")).astype(int) + 1) * DAY),
            padded(latest(dates, levels.before, cash.settled), 1),
            padded(np.ones(len(cash.days), bool)),
            BalanceStep(*map(padded, steps)),
            padded(cash.apart),
        )


class Filtered(NamedTuple):
    """Each day's state, its log density, and the deviation of its calm shock."""

    state: CashState
    log_density: Column
    std: Column


def filter_cash(law: CashLaw, rows: CashRows, first: CashState | None = None) -> Filtered:
    """Run the law's `update` over a history, from the state `first` or else from a calm one."""

    def advance(state: CashState, row: tuple[CashRows, CashDay]) -> tuple[CashState, Filtered]:
        prices, day = row
        # Each row is in shares of its own forward, so it has its own figure for the last basis.
        before = state._replace(basis=prices.earlier)
        state, log_density = law.update(before, prices.basis, day)
        # Padding must not build up a state that overflows.
        state = jax.tree.map(lambda part: prices.real * part, state)
        return state, Filtered(state, log_density, law.forecast(before, day).std)

    volatility = law.spot.at_level(rows.level) * law.spot.seasonal_volatility(rows.year_fraction)
    threshold = law.spikes.threshold_on(rows.year_fraction) if law.spikes else None
    days = CashDay(
        jnp.ones_like(volatility), rows.move, volatility, threshold, rows.balance, rows.apart
    )
    zero = jnp.zeros((), volatility.dtype)
    first = first or CashState(zero, zero, zero if law.spikes else None, zero, zero, zero, zero)
    return jax.lax.scan(advance, first, (rows, days))[1]


class CashLikelihood(Likelihood):
    """The law of each day's basis, given the days before. `names` has its parameters in order."""

    cash: CashRows
    next_return: Column
    """The prompt's return after each day's cash price, over its expected deviation."""
    lags: bool = eqx.field(static=True)
    """Whether cash trades before the futures settle, and so foretells that return."""
    spikes: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, cash: Cash, dates: Days, levels: Levels, lags: bool, spikes: bool
    ) -> "CashLikelihood":
        following = np.append(levels.returns, 0)[np.searchsorted(dates, cash.settled, "right")]
        following = padded(following.clip(-LARGEST_RETURN, LARGEST_RETURN))
        return cls(CashRows.of(cash, dates, levels, cash.days[0]), following, lags, spikes)

    @property
    def searched(self) -> dict[str, Searched]:
        spikes = {f"spikes.{key}": _around(*prior) for key, prior in SPIKE_PRIORS.items()}
        return SEARCHED | (spikes if self.spikes else {}) | (LINK if self.lags else {})

    @property
    def names(self) -> list[str]:
        return list(self.searched)

    @property
    def start(self) -> list[float]:
        """The free parameters from which the search sets out."""
        rough_noise = abs(self.cash.basis - 0.7 * self.cash.earlier)[self.cash.real]
        starts = {name: searched.start for name, searched in self.searched.items()}
        starts["spot.volatility"] = np.log(np.median(rough_noise) + 1e-4) + 0.5
        return list(starts.values())

    def natural(self, free: Vector) -> Vector:
        pairs = zip(self.searched.values(), free, strict=True)
        return jnp.stack([searched.natural(each) for searched, each in pairs])

    def _named(self, parameters: Vector) -> dict[str, Array]:
        return dict(zip(self.names, parameters, strict=True))

    def filter(self, parameters: Vector) -> Filtered:
        named = self._named(parameters)
        spot = Basis(**{key: named[f"spot.{key}"] for key in (*KEYS, "level_power", "overrule")})
        spikes = {key: named[f"spikes.{key}"] for key in SPIKE_PRIORS if self.spikes}
        law = CashLaw(spot, Spikes(**spikes) if spikes else None, named["filter.basis_reaction"])
        return filter_cash(law, self.cash)

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        return self.filter(parameters).state.surprise

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        state, rows, _ = self.filter(parameters)
        if self.lags:
            # What the surprise adds to the likelihood of the prompt's next return.
            link = self._named(parameters)["spot.correlation"]
            unexplained = (self.next_return - link * state.surprise) ** 2 / (1 - link**2)
            rows -= (jnp.log1p(-(link**2)) + unexplained - self.next_return**2) / 2
        return self.cash.real * rows

    def against_priors(self, parameters: Vector) -> Float[Array, " prior"]:
        named = self._named(parameters)
        distances = [(named[name] - centre) / std for name, (centre, std) in PRIORS.items()]
        for key, (centre, deviation) in SPIKE_PRIORS.items() if self.spikes else ():
            distances.append(jnp.log(named[f"spikes.{key}"] / centre) / deviation)
        return jnp.stack(distances)
