"""The law of the cash price around its forward. This is the only place where it is written.

As in a Kalman filter, a day has two halves: `forecast`, and then `correct` by the price that was
seen. A simulation `draw`s that price instead. All amounts are in one unit, which is money on paths
and a share of the forward in a fit. The methods take NumPy's numbers as well as JAX's.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx

from gasjax.arrays import Numbers, Scalar, array_module
from gasjax.models.desk.balance import BalanceStep
from gasjax.models.desk.basis import Basis, unusual
from gasjax.models.desk.spikes import Spikes, calmness

USUAL_DAYS = 500
"""The trading days that a usual level remembers. Levels shift, and then stay for years."""
LEAST_STD = 1e-4
"""A floor on a calm shock's deviation, as a share of the forward, so that spikes can be told."""
MaybeNumbers: TypeAlias = Any
"""`Numbers`, or None for a part that the model lacks."""


class CashState(NamedTuple):
    """All that past prices tell of the next cash price."""

    basis: Numbers
    """Spot less its forward. In money, its mean decays to 0 under any correlation."""
    slow: Numbers
    """The part of the basis that lasts for weeks."""
    spike: MaybeNumbers
    """The part of the basis that a cold snap has left. None in a model without spikes."""
    cluster: Numbers
    """The log of the factor on volatility that the last weeks leave."""
    surprise: Numbers
    """The last shock, as a standard normal."""
    usual: MaybeNumbers = None
    """The log of the factor that the last years leave. None on a lease's paths, where it stays."""
    balance: Numbers = 0.0
    """The part of the basis by which cash has revised the balance of the month."""


class CashDay(NamedTuple):
    """What the futures and the season say of one day."""

    forward: Numbers
    move: Numbers
    """The change in that forward since the last cash price."""
    volatility: Numbers
    """The deviation of a calm shock before the state's own factors, as a share of the forward."""
    threshold: Numbers | None
    """The surprise from which cash jumps."""
    balance: BalanceStep = BalanceStep()
    apart: Numbers = 0.0
    """What the forward has over one in which the day's month took the next month's price."""


class Forecast(NamedTuple):
    """The law of a day's basis, just before it is seen."""

    expected: CashState
    """The mean of the basis and of its parts, with the factors on volatility as they were."""
    std: Numbers
    """The deviation of the calm shock."""
    forward: Numbers
    threshold: Numbers | None
    revising: Numbers
    """The share of the calm shock that will revise the balance of the month."""


class CashLaw(eqx.Module):
    """The parameters of the law. Its state is a `CashState`."""

    spot: Basis
    spikes: Spikes | None
    usual_reaction: Scalar = 0.0
    """The weight of a day's surprise in the usual level."""

    def update(self, state: CashState, basis: Numbers, day: CashDay) -> tuple[CashState, Numbers]:
        """The next state and the log density of the day's basis, for one path."""
        return self.correct(self.forecast(state, day), basis)

    def forecast(self, state: CashState, day: CashDay) -> Forecast:
        """The law of the day's basis, given the state of the day before."""
        ended = day.balance.ends * state.balance
        balance = day.balance.growth * (state.balance - ended)
        slow = state.slow + ended
        fading = state.basis - (state.balance - ended)
        if self.spikes:
            spike = self.spikes.memory * state.spike
            basis = self.spot.expected(fading - state.spike, slow, day.move) + spike + balance
        else:
            spike = None
            basis = self.spot.expected(fading, slow, day.move) + balance
        slow = self.spot.slow_memory * slow
        revising = self.spot.revising((day.apart + balance + slow) / day.forward)
        # What was only the futures' overnight move does not revise the balance after all.
        balance -= revising * self.spot.echo * day.move
        log_factor = state.cluster if state.usual is None else state.cluster + state.usual
        std = day.forward * day.volatility * array_module(log_factor).exp(log_factor)
        expected = state._replace(basis=basis, slow=slow, spike=spike, balance=balance)
        return Forecast(expected, std, day.forward, day.threshold, revising)

    def draw(self, forecast: Forecast, surprise: Numbers) -> CashState:
        """The state after a simulated surprise. Only `scale` of the calm shock is simulated."""
        calm = self.spot.scale * forecast.std * self.spot.shock(surprise)
        sudden = 0 * surprise
        if self.spikes:
            kept = forecast.expected.spike / forecast.forward
            sudden = forecast.forward * self.spikes.shock(surprise, forecast.threshold, kept)
        return self._shocked(forecast, surprise, calm, sudden)

    def correct(self, forecast: Forecast, basis: Numbers) -> tuple[CashState, Numbers]:
        """The state after this basis was seen on one path, and its log density."""
        xp = array_module(self, forecast, basis)
        noise = basis - forecast.expected.basis
        if self.spikes:
            std = xp.maximum(forecast.std, LEAST_STD * forecast.forward)
            amounts = noise, std, forecast.expected.spike
            noise_share, std_share, kept = (amount / forecast.forward for amount in amounts)
            surprise, slope = self.spikes.surprise(
                self.spot, noise_share, std_share, forecast.threshold, kept
            )
            slope = slope * forecast.forward
            calm = std * self.spot.shock(surprise)
        else:
            # Without any volatility, no price is a surprise.
            std = xp.where(forecast.std > 0, forecast.std, xp.inf)
            surprise = self.spot.surprise(noise / std)
            slope = std * self.spot.slope(surprise)
            calm = noise
        # The basis rises with the surprise, so its density follows by a change of variable.
        log_density = -(surprise**2 + math.log(2 * math.pi)) / 2 - xp.log(slope)
        return self._shocked(forecast, surprise, calm, noise - calm), log_density

    def _shocked(
        self, forecast: Forecast, surprise: Numbers, calm: Numbers, sudden: Numbers
    ) -> CashState:
        """The state after these shocks. The `sudden` one goes to the spike alone."""
        expected = forecast.expected
        spike = None if expected.spike is None else expected.spike + sudden
        usual = expected.usual
        if usual is not None:
            weight = 1 if spike is None else calmness(spike)
            usual = (1 - 1 / USUAL_DAYS) * usual + self.usual_reaction * unusual(surprise) * weight
        revision = forecast.revising * calm
        return CashState(
            basis=expected.basis + calm + sudden,
            slow=expected.slow + self.spot.slow_share * (calm - revision),
            spike=spike,
            cluster=self.spot.next_cluster(expected.cluster, surprise),
            surprise=surprise,
            usual=usual,
            balance=expected.balance + revision,
        )
