"""What the desk model's values are regressed on. Each row is then multiplied by the price level.

The rows were chosen by the gap to the upper bound. With a constant they fill 64 rows, or 80 where
the spreads have their own law, as the regressions take them in sixteens.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp

from gasjax.arrays import PerPath, Rows, stored_derivative
from gasjax.models.base import View, bounded, polynomials

CLUSTER_STD = 0.4
"""The rough deviation of the log factor on the basis's volatility. It undoes the scaling."""
WAVE = 1.5
"""The frequency of the waves in the surprise, whose means are known exactly."""
LEVEL_GAIN = 3
"""About one over the deviation of the price level, as a share of its mean, in mid-lease."""


class News(NamedTuple):
    """A step's news. The first four have a mean of 0, whatever the state."""

    common: PerPath
    """The move of the near forwards, as a standard normal."""
    common_square: PerPath
    """Its square, less the mean of that."""
    surprise: PerPath
    shock: PerPath
    size: PerPath
    """The factor on the basis's volatility, which the state has set."""
    revising: PerPath
    """About the share of the shock that revises the balance of the month."""


def features(view: View) -> list[PerPath]:
    """The functions of a day's signals on which the value of stored gas is regressed."""
    basis, near, following, far, cluster, surprise, *others = view.signals
    spreads = near, following, far
    terms = [*polynomials(jnp.stack(spreads), 2)[1:], cluster, surprise]
    # A plan changes where a spread crosses a threshold, which powers alone cannot follow.
    terms += [bounded(1.5 * spread) for spread in spreads]
    terms += [near * bounded(near), following * bounded(following)]
    side = bounded(basis)
    size = jnp.exp(CLUSTER_STD * cluster)
    shapes = [basis, side, side**2, basis * side, side**2 * near, *(side * s for s in spreads)]
    return [*terms, *(size * shape for shape in shapes), *others]


def with_factors(news: News, noise: Rows, view: View, last_surprise: PerPath) -> list[PerPath]:
    """The innovations where the three factors are all that moves the curve."""
    common, common_square, surprise, shock, size, _ = news
    short, medium = noise[:2]
    raw_basis, raw_near, raw_following, raw_far = view.signals[:4]
    basis, near, following, far = map(bounded, view.signals[:4])
    linear = 1, basis, near, following
    shared = *linear, raw_near, raw_following, last_surprise
    rows = [common * term for term in (*shared, far, raw_far, size, size * raw_basis)]
    rows += [surprise * term for term in (*shared, size, common)]
    rows += [shock * term for term in (*linear, raw_basis, basis**2, basis * near, basis**3)]
    rows += [size * (surprise**2 - 1) * term for term in (1, basis, basis**2)]
    return [*rows, short, short * near, short * following, medium, common_square]


def with_spreads(news: News, moves: Rows, view: View, last_surprise: PerPath) -> list[PerPath]:
    """The innovations where each spread has its own volatility. `moves` are the spreads'."""
    common, common_square, surprise, shock, size, revising = news
    signals = stored_derivative(list(view.signals))
    raw_basis, raw_near, raw_following, raw_far = signals[:4]
    basis, near, following, far = map(bounded, signals[:4])
    shared = 1, following, raw_near, raw_following
    rows = [common * term for term in (*shared, near, far, raw_far, last_surprise, revising)]
    rows += [common * size * raw_basis, common_square]
    rows += [surprise * term for term in (*shared, size, common)]
    rows += [shock * term for term in (*shared, basis, near, far, last_surprise)]
    rows += [shock * term for term in (basis**2, basis * near, near**2)]
    # A shock that revises the balance moves all of the month's gas, and not only a few days'.
    rows += [shock * revising, shock * revising * following]
    rows += [size * (surprise**2 - 1) * term for term in (1, basis, basis**2, near)]
    # A surprise matters most where it takes cash across the price at which the move changes.
    for offset in raw_basis / 2, (raw_basis + raw_near) / 2:
        for wave in sine, cosine:
            mean = math.exp(-(WAVE**2) / 2) * wave(WAVE * offset)
            rows.append(size * (wave(WAVE * (surprise + offset)) - mean))
    # The exposure to a spread turns with the plan. The last signals are the spreads themselves.
    spreads = signals[-len(moves) :]
    turning = moves[1] * following, moves[2] * bounded(spreads[2]), moves[-1] * following
    return [*rows, *moves, *turning]


def sine(angle: PerPath) -> PerPath:
    """The sine to 1e-7, by its series. XLA's own is not vectorised on a CPU."""
    turns = jnp.round(angle / math.pi)
    rest = angle - math.pi * turns
    series = jnp.ones_like(rest)
    for power in range(11, 1, -2):
        series = 1 - series * rest**2 * (1 / (power * (power - 1)))
    is_odd = turns - 2 * jnp.floor(turns / 2)
    return (1 - 2 * is_odd) * rest * series


def cosine(angle: PerPath) -> PerPath:
    return sine(angle + math.pi / 2)


def _height(view: View) -> PerPath:
    return bounded(LEVEL_GAIN * (view.level - 1))


def by_level(view: View) -> list[PerPath]:
    """More features for a contract with a strike, whose value is not proportional to prices."""
    height = _height(view)
    others = map(bounded, view.signals[:4])
    bends = [height, height**2, height**3, bounded(3 * LEVEL_GAIN * (view.level - 1))]
    return [*bends, *(height * signal for signal in others), height**2 * view.signals[3]]


def news_by_level(news: News, view: View) -> list[PerPath]:
    """The innovations that go with `by_level`."""
    height = _height(view)
    rows = [move * term for move in (news.common, news.surprise) for term in (height, height**2)]
    return [*rows, news.common * height**3, news.shock * height, news.shock * height**2]
