"""The curve's three factors and the law of its spreads, by a likelihood with fat tails.

Three factors cannot explain every spread, and a joint likelihood would leave much of each to its
noise, which is not simulated. So this one is composite: it adds up the likelihoods of single
contracts and of single spreads, and the factors must give each its whole volatility.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Scalar
from gasjax.calibration.curve import CurveFit, Table, noise_of
from gasjax.calibration.likelihood import Likelihood, Vector, free_share, share
from gasjax.calibration.scaled import maximise_scaled
from gasjax.market.days import TRADING_DAYS
from gasjax.models.desk.cash import USUAL_DAYS
from gasjax.models.desk.futures import Futures, stretched_loadings
from gasjax.models.desk.level import Column
from gasjax.models.desk.past_moves import LONG_MOVE, PastCurveMoves
from gasjax.models.desk.spreads import TURNS, Spreads
from gasjax.runtime.executor import Executor

NEAR = "short", "short_decay", "medium", "winter", "spring"
FAR = "medium_decay", "long", "correlation"
"""The parameters that only a year of contracts can tell."""
ASSUMED_DECAY, ASSUMED_LONG = 1.0, 0.4
"""For short curves: the medium factor's decay, and the long one's volatility over the medium's."""
MONTHS = tuple(f"spreads.months[{month}]" for month in range(12))
FOLLOWING = "filter.spreads_reaction", "filter.spreads_usual_reaction", "spreads_persistence"
TAILS = "contract_tails", "spread_tails"
OTHERS = "spreads.carry", "spreads.width", "spreads.own", *FOLLOWING, "daily_excess", *TAILS
WIDE = 4
"""The months between the legs of the wide spreads, which a slow store trades."""
WEIGHTS = {"contracts": 1 / 6, "daily": 1 / 30, "long": 1 / 25, "wide": 1 / 60}
"""Moves overlap and neighbours move together, so each counts for about so much of one move."""
GROUP = 21
"""The days in one row of the likelihood. Rows are then nearly independent, as the errors need."""
MONTH_PRIOR = 0.5
"""The deviation of a month's log stretch, before any price is seen."""
PRIORS = {
    "carry": (0.007, 0.01),
    "log width": (math.log(0.01), 1.0),
    "log own": (0.0, 1.0),
    "log long over medium": (math.log(0.5), 0.5),
    "log noise": (math.log(1e-4), 1.0),
    "log short over medium": (math.log(0.4), 1.0),
    "log short_decay": (math.log(8), 0.7),
    "persistence": (0.9, 0.1),
    # A window knows its own mean, so by itself it would follow a lasting change too slowly.
    "usual reaction": (0.015, 0.005),
}
"""Wide priors, each a centre and a deviation. They settle what a short or flat history cannot."""
LEAST_TAILS = 4.0
"""The fewest degrees of freedom. With fewer, a few weeks would set the variance."""
STILL = 0.02
"""A floor on the size of a day's spread moves over their usual one, for days of stale quotes."""


def names_of(full: bool) -> list[str]:
    return [
        *(f"futures.{name}" for name in (NEAR + FAR if full else NEAR)),
        *MONTHS,
        *OTHERS,
        "curve_noise",
    ]


def curve_of(estimates: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of the futures and of their spreads, from estimates by name."""
    assumed = ASSUMED_DECAY, ASSUMED_LONG * estimates["futures.medium"], 0.0
    futures = dict(zip(FAR, assumed, strict=True))
    futures |= {
        key: estimates[f"futures.{key}"] for key in NEAR + FAR if f"futures.{key}" in estimates
    }
    spreads = {key: estimates[f"spreads.{key}"] for key in ("carry", "width", "own")}
    return futures, spreads | {"months": [estimates[name] for name in MONTHS]}


class Following(NamedTuple):
    """How the spreads' own level follows their moves."""

    reaction: Scalar
    usual_reaction: Scalar
    persistence: Scalar
    mean: Scalar
    """The mean log size of a day's moves, at the level 1."""


def _loadings(
    futures: Futures, spreads: Spreads, moves: PastCurveMoves, level: Column, ahead: float = 0.0
) -> list[Table]:
    """Each contract's loadings at this level of the spreads, `ahead` years into each move."""
    years = moves.daily.to_expiry
    stretch = spreads.stretch(moves.prices[:, :-1], moves.prices[:, 1:])
    steps = jnp.diff(years, axis=1) * spreads.months[moves.month[:, :-1]] * stretch
    first = jnp.maximum(years[:, 0] - ahead, 0)
    turns = jnp.asarray(TURNS, steps.dtype)[:, moves.month[:, :-1].T]
    given = moves.daily.year_fraction[None] + ahead, first[None], (steps * level[:, None]).T, turns
    return [each.T for each in stretched_loadings(futures, spreads, *given)]


def _apart(table: Table, months: int) -> Table:
    return table[:, months:] - table[:, :-months]


def _both(known: Table, months: int) -> Table:
    return known[:, months:] & known[:, :-months]


def _variance(loadings: list[Table], months: int, days: int, noise: Scalar) -> Table:
    """The variance of a move over so many days of the spreads that are so many months wide."""
    return sum(_apart(each, months) ** 2 for each in loadings) * days / TRADING_DAYS + noise**2


def sizes_of(futures: Futures, spreads: Spreads, moves: PastCurveMoves, noise: Scalar) -> Column:
    """The log of the size of each day's spread moves, over their deviation at the level 1."""
    loadings = _loadings(futures, spreads, moves, jnp.ones(len(moves.prices)))
    known = _both(moves.daily.known, 1)
    # A mean of roots, so that one spread's jump does not speak for all.
    roots = (
        jnp.sqrt(abs(_apart(moves.daily.returns, 1))) * _variance(loadings, 1, 1, noise) ** -0.25
    )
    return jnp.log(((known * roots).sum(axis=1) / known.sum(axis=1).clip(1)) ** 2 + STILL)


def follow_spreads(
    sizes: Column, following: Following, first: tuple[Scalar, Scalar] = (0.0, 0.0)
) -> Float[Array, "3 row"]:
    """The log level before each day, and today's and the usual one after it."""

    def update(state: tuple[Array, Array], size: Array) -> tuple[tuple[Array, Array], Array]:
        now, usual = state
        surprise = size - following.mean - now
        later = (1 - 1 / USUAL_DAYS) * usual + following.usual_reaction * surprise
        after = later + following.persistence * (now - usual) + following.reaction * surprise
        return (after, later), jnp.stack([now, after, later])

    now, usual = (jnp.asarray(level, sizes.dtype) for level in first)
    return jax.lax.scan(update, (now, usual), sizes)[1].T


def _student(move: Table, variance: Table, tails: Scalar) -> Table:
    """The log density of Student's law with this variance and these degrees of freedom."""
    gamma = jax.lax.lgamma
    scale = (tails - 2) * variance
    constant = gamma((tails + 1) / 2) - gamma(tails / 2) - math.log(math.pi) / 2
    return constant - (jnp.log(scale) + (tails + 1) * jnp.log1p(move**2 / scale)) / 2


class FuturesLikelihood(Likelihood):
    moves: PastCurveMoves
    full: bool = eqx.field(static=True)

    def natural(self, free: Vector) -> Vector:
        # The ranges of the decays are apart, so that the factors cannot swap.
        near = [jnp.exp(free[0]), 3 + 37 * share(free[1]), jnp.exp(free[2]), free[3], free[4]]
        if self.full:
            # Below 0, the correlation would let volatility rise with maturity.
            near += [0.1 + 2.9 * share(free[5]), jnp.exp(free[6]), 0.95 * share(free[7])]
        months, rest = jnp.split(free[len(near) :], [len(MONTHS)])
        others = [0.01 * rest[0], 0.01 * jnp.exp(rest[1]), jnp.exp(rest[8])]
        others += [0.3 * share(rest[2]), 0.05 * share(rest[3]), 0.99 * share(rest[4])]
        others += [jnp.exp(rest[9])]
        others += [1 / (0.01 + (1 / LEAST_TAILS - 0.01) * share(each)) for each in rest[5:7]]
        others += [noise_of(rest[7] - 3)]
        return jnp.concatenate([jnp.stack(near), jnp.exp(months), jnp.stack(others)])

    def laws(self, parameters: Vector) -> tuple[Futures, Spreads, Following, Column]:
        """The model's parts, how the spreads' level is followed, and that level before each day."""
        named = dict(zip(names_of(self.full), parameters, strict=True))
        own, others = curve_of(named)
        futures = Futures(**own)
        spreads = Spreads(**others | {"months": jnp.stack(others["months"])})
        sizes = sizes_of(futures, spreads, self.moves, named["curve_noise"])
        mean = jnp.mean(sizes, where=self.moves.real)
        reaction, usual_reaction, persistence = (named[name] for name in FOLLOWING)
        following = Following(reaction, usual_reaction, persistence, mean)
        before = follow_spreads(jnp.where(self.moves.real, sizes, mean), following)[0]
        return futures, spreads, following, jnp.exp(before)

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        moves = self.moves
        futures, spreads, _, level = self.laws(parameters)
        excess, contract_tails, tails, noise = parameters[-4:]
        returns = moves.daily.returns
        known = moves.daily.known
        today = _loadings(futures, spreads, moves, level)
        midway = _loadings(futures, spreads, moves, level, LONG_MOVE / 2 / TRADING_DAYS)

        def of_spreads(loadings: list[Table], months: int, days: int) -> Table:
            moved, seen = (returns, known) if days == 1 else (moves.long, moves.long_known)
            # A day's move has noise that later days undo, which no lease can earn.
            variance = _variance(loadings, months, days, noise) * (excess if days == 1 else 1)
            return _both(seen, months) * _student(_apart(moved, months), variance, tails)

        variance = sum(each**2 for each in today) / TRADING_DAYS + noise**2 / 2
        parts = {
            "contracts": known * _student(returns, variance, contract_tails),
            "daily": of_spreads(today, 1, 1),
            "long": of_spreads(midway, 1, LONG_MOVE),
            "wide": of_spreads(midway, WIDE, LONG_MOVE),
        }
        days = sum(WEIGHTS[name] * part.sum(axis=1) for name, part in parts.items())
        return jnp.reshape(days, (-1, GROUP)).sum(axis=1)

    def against_priors(self, parameters: Vector) -> Float[Array, " prior"]:
        named = dict(zip(names_of(self.full), parameters, strict=True))
        futures, _ = curve_of(named)
        held = {
            "carry": named["spreads.carry"],
            "log width": jnp.log(named["spreads.width"]),
            "log own": jnp.log(named["spreads.own"]),
            "log long over medium": jnp.log(futures["long"] / futures["medium"]),
            "log noise": jnp.log(named["curve_noise"]),
            "log short over medium": jnp.log(futures["short"] / futures["medium"]),
            "log short_decay": jnp.log(named["futures.short_decay"]),
            "persistence": named["spreads_persistence"],
            "usual reaction": named["filter.spreads_usual_reaction"],
        }
        others = [(held[key] - centre) / std for key, (centre, std) in PRIORS.items()]
        months = jnp.log(jnp.stack([named[name] for name in MONTHS])) / MONTH_PRIOR
        # The months' mean is held far more tightly, since the decays can stand in for it.
        return jnp.append(months, jnp.stack([months.sum(), *others]))


def _fitted(likelihood: FuturesLikelihood, parameters: Vector) -> tuple[Array, Scalar]:
    """The model's volatility by nearby number, and `Following.mean`."""
    futures, spreads, following, level = likelihood.laws(parameters)
    variance = sum(each**2 for each in _loadings(futures, spreads, likelihood.moves, level))
    known = likelihood.moves.daily.known
    return jnp.sqrt((known * variance).sum(axis=0) / known.sum(axis=0)), following.mean


def fit_futures(executor: Executor, moves: PastCurveMoves, full: bool) -> tuple[CurveFit, float]:
    """The fit, and the mean log size of the spreads' daily moves."""
    empirical = moves.daily.volatility()
    likelihood = FuturesLikelihood(moves, full)
    size = math.log(empirical[0])
    start = [size - 1, 0.4, size - 0.5, 0, 0, *([0.6, size - 1, 0.3] if full else [])]
    start += [*[0] * len(MONTHS), 0.7, 0, *free_share([0.2, 0.2, 0.9, 0.5, 0.8]), 0, 0, 0.2]
    days = moves.daily.days
    fit = maximise_scaled(executor, likelihood, start, names_of(full), days, "the futures")
    modelled, mean = jax.device_get(executor(_fitted, likelihood, fit.estimates))
    return CurveFit(fit, empirical, modelled), float(mean)


def filter_spreads(
    futures: Futures,
    spreads: Spreads,
    moves: PastCurveMoves,
    noise: Scalar,
    following: Following,
    first: tuple[Scalar, Scalar],
) -> Float[Array, "2 row"]:
    """The spreads' level after each day, today's and the usual, from the `first` ones."""
    sizes = sizes_of(futures, spreads, moves, noise)
    logs = jnp.log(first[0]), jnp.log(first[1])
    return jnp.exp(follow_spreads(sizes, following, logs)[1:])
