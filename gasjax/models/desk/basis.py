"""Spot less its daily forward: a quick part and a slow one, with clustered, fat-tailed shocks."""

# mypy takes a field that is declared with `parameter` for one with a default.
# mypy: disable-error-code="misc"

import equinox as eqx

from gasjax.arrays import Numbers, Scalar, array_module
from gasjax.models.desk.futures import season
from gasjax.models.parameters import parameter

USUAL_SIZE = 1.3545
"""The mean of sqrt(1 + N²) for a standard normal N."""


def unusual(surprise: Numbers) -> Numbers:
    """By how much a surprise is larger than usual. Its mean is 0."""
    return array_module(surprise).sqrt(1 + surprise**2) - USUAL_SIZE


class Basis(eqx.Module):
    """The parameters of the calm part of the basis, which is spot less its forward.

    Each trading day brings a standard normal *surprise*, which is bent into a fat-tailed *shock*.
    """

    memory: Scalar = parameter(0.0, 1.0)
    """The share of the quick part of the basis that is left after a trading day."""
    slow_memory: Scalar = parameter(0.0, 1.0)
    slow_share: Scalar
    """The share of each shock that goes into the slow part, once the balance has had its own."""
    echo: Scalar
    """The share of the forward's last move that the cash price had already made."""
    volatility: Scalar
    """The standard deviation of a day's shock, as a share of the forward."""
    winter: Scalar
    spring: Scalar
    tails: Scalar
    skew: Scalar
    reaction: Scalar
    persistence: Scalar = parameter(0.0, 1.0)
    correlation: Scalar = parameter(-1.0, 1.0, default=0.0)
    """The correlation of the surprise with the prompt's next return, where cash trades first."""
    today: Scalar = 1.0
    """The factor on `volatility` that recent surprises leave."""
    usual: Scalar = 1.0
    """The factor that the last years leave. It stays."""
    slow_today: Scalar = 0.0
    """Today's slow part, beyond `slow_share` of today's basis, as a share of the forward."""
    surprise_today: Scalar = 0.0
    scale: Scalar = 1.0
    """The size of the simulated shocks over that of the fitted ones: the share that leases earn."""
    level_power: Scalar | None = None
    """The power of the futures' level in the volatility. None means 1."""
    overrule: Scalar = 0.0
    """Cash revises the balance of the month by half of a shock, when that balance is one over this
    from the next month's price."""
    weekend: Scalar = 0.0
    """A weekend's forward less a working day's, as a share of their mean."""

    def revising(self, gap: Numbers) -> Numbers:
        """The share of a shock that revises a balance which is this far from the next month."""
        doubt = (self.overrule * gap) ** 2
        return doubt / (1 + doubt)

    def at_level(self, level: Numbers) -> Numbers:
        """The factor on the volatility at this level of the futures'."""
        if self.level_power is None:
            return level
        xp = array_module(self, level)
        return xp.where(level > 0, xp.where(level > 0, level, 1) ** self.level_power, 0)

    def seasonal_volatility(self, year_fraction: Numbers) -> Numbers:
        """The deviation of a shock at this time of year, as a share of the forward."""
        return self.volatility * season(self.winter, self.spring, year_fraction)

    def expected(self, basis: Numbers, slow: Numbers, move: Numbers) -> Numbers:
        """The next basis before its shock, after this move of the forward."""
        return self.memory * (basis - slow) + self.slow_memory * slow - self.echo * move

    def shock(self, surprise: Numbers) -> Numbers:
        """Bend a standard normal into the SU law of Johnson (1949), with mean 0 and variance 1."""
        mean, std = self._moments()
        # A hyperbolic sine from one exponential, which is far quicker on a CPU.
        grown = array_module(self, surprise).exp(self.tails * surprise + self.skew)
        return ((grown - 1 / grown) / 2 - mean) / std

    def slope(self, surprise: Numbers) -> Numbers:
        """The derivative of `shock`."""
        _, std = self._moments()
        grown = array_module(self, surprise).exp(self.tails * surprise + self.skew)
        return self.tails * (grown + 1 / grown) / 2 / std

    def surprise(self, shock: Numbers) -> Numbers:
        """The inverse of `shock`."""
        mean, std = self._moments()
        return (array_module(self, shock).arcsinh(shock * std + mean) - self.skew) / self.tails

    def next_cluster(self, cluster: Numbers, surprise: Numbers) -> Numbers:
        """The log of the factor on the next shock's volatility, as in Nelson's (1991) EGARCH."""
        return self.persistence * cluster + self.reaction * unusual(surprise)

    def _moments(self) -> tuple[Numbers, Numbers]:
        """The mean and the standard deviation of sinh(tails N + skew)."""
        xp = array_module(self)
        width = xp.exp(self.tails**2)
        variance = xp.expm1(self.tails**2) * (width * xp.cosh(2 * self.skew) + 1) / 2
        return xp.sqrt(width) * xp.sinh(self.skew), xp.sqrt(variance)
