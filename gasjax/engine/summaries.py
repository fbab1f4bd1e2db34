"""What a valuation's daily paths come to: fans, monthly means, and any bet against the curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from gasjax.contract.lease import Lease, by_month
from gasjax.contract.totals import Slots
from gasjax.engine.estimate import Estimate
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.hedged import Hedged
from gasjax.engine.payments import daily_cash, mean_and_range, payments
from gasjax.hedging.dealing import Dealing
from gasjax.runtime.executor import cast

QUANTILES = {"5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95}
FIRST_MOVES = 10
AT_ONCE = 50_000
"""NumPy is several times quicker on so few numbers of the sample, which stay in the cache."""


class Summaries(NamedTuple):
    """The members of `FromPaths`, worked out, for a result that has let its paths go."""

    rooms: Float[np.ndarray, "day slot"] | None
    hedged: Hedged | None
    inventory: pd.DataFrame
    shortfall: float
    spot: pd.DataFrame
    guards: dict[str, float]
    monthly: pd.DataFrame
    off_curve: Estimate
    furthest_off_curve: tuple[str, float]
    drift: Estimate
    cash_flow: pd.DataFrame
    daily_value: Float[np.ndarray, " day"]
    sales: Float[np.ndarray, " day"]
    futures_covariance: Float[np.ndarray, "month month"] | None


@dataclass(frozen=True)
class FromPaths:
    """Each summary is worked out when it is first asked for."""

    lease: Lease
    evaluation: Evaluation
    followed: Float[np.ndarray, " day"]
    """Today's price of the contracts that each day's spot follows."""
    monthly_means: bool
    """Whether the model holds only each month's mean spot to the curve, and not each day's."""
    dealing: Dealing
    fixed_cost: float
    """The contract's charge for each month."""

    def worked_out(self) -> Summaries:
        """Every summary, so that the paths can be let go."""
        return Summaries(*(getattr(self, name) for name in Summaries._fields))

    @cached_property
    def rooms(self) -> Float[np.ndarray, "day slot"] | None:
        """The median room with which each day opens, under each of any limits on totals."""
        terms = self.lease.terms
        return (
            Slots.of(terms.totals, terms.rates).usual_rooms(self.evaluation.sample.move)
            if terms.totals
            else None
        )

    @cached_property
    def hedged(self) -> Hedged | None:
        """The wealth under the tickets, or None if no hedge was fitted."""
        if not self.evaluation.positions:
            return None
        return Hedged.by_tickets(self.lease, self.evaluation, self.dealing)

    @cached_property
    def futures_covariance(self) -> Float[np.ndarray, "month month"] | None:
        """That of a day's changes in the months' prices, over their first moves."""
        if self.evaluation.ticket_paths is None:
            return None
        days = np.flatnonzero(self.lease.timeline.market.moves)[:FIRST_MOVES]
        forwards = self.evaluation.ticket_paths.forwards
        changes = (forwards[days] - forwards[days - 1]).astype(float)
        return np.einsum("dmp,dnp->mn", changes, changes) / max(len(days) * changes.shape[2], 1)

    @cached_property
    def cash_flow(self) -> pd.DataFrame:
        """The cash from gas less the fixed cost, by month of payment."""
        return mean_and_range(payments(self.lease, self.evaluation.sample, self.fixed_cost))

    @cached_property
    def daily_value(self) -> Float[np.ndarray, " day"]:
        """Each day's mean discounted cash. Its noise is shared out, so it sums to the value."""
        cash = daily_cash(self.lease, self.evaluation.sample, self.lease.cash.tariff())
        means = cash.mean(axis=1, dtype=float)
        shares = self.lease.cash.leased / self.lease.cash.leased.sum()
        return means + shares * (self.evaluation.value.mean - means.sum())

    @cached_property
    def sales(self) -> Float[np.ndarray, " day"]:
        """What each day's mean cash gains from a unit more on its price."""
        return self.evaluation.sales(self.lease)

    @cached_property
    def inventory(self) -> pd.DataFrame:
        """Quantiles of each day's closing inventory."""
        return _quantiles(self.evaluation.sample.closing[self.lease.terms.lead :], self.lease.dates)

    @cached_property
    def shortfall(self) -> float:
        """The mean of what a swing leaves untaken of its least, which is its last inventory."""
        return float(self.evaluation.sample.closing[-1].clip(0).mean(dtype=float))

    @cached_property
    def spot(self) -> pd.DataFrame:
        """Quantiles of each day's spot."""
        return _quantiles(
            self.lease.timeline.local(self.evaluation.sample.spot), self.lease.terms.days
        )

    @cached_property
    def guards(self) -> dict[str, float]:
        """The share of days and paths on which each of the model's floors and caps binds."""
        return {name: float(bound.mean()) for name, bound in self.evaluation.sample.guards.items()}

    @cached_property
    def monthly(self) -> pd.DataFrame:
        """Mean gross volumes, the average prices that they get, and mean spot beside the curve."""
        lease = self.lease
        sample = self.evaluation.sample
        spot = lease.timeline.local(sample.spot).T
        bought, sold = lease.cash.tariff().volumes(sample.move.T, sample.closing.T)
        paths = {"bought": bought, "paid": bought * spot, "sold": sold, "earned": sold * spot}
        means = {name: each.mean(axis=0, dtype=float) for name, each in paths.items()}
        means |= {"mean_spot": spot.mean(axis=0, dtype=float)}
        curve = lease.timeline.local(lease.timeline.market.daily())
        months = by_month(lease.by_day(**means, curve=curve))
        sums = months.sum()
        volumes = sums[["bought", "sold"]].where(lambda volume: volume > 1e-6 * lease.working_gas)
        prices = {
            "buy_price": sums["paid"] / volumes["bought"],
            "sell_price": sums["earned"] / volumes["sold"],
        }
        table = months.mean()[["curve", "mean_spot"]].assign(**volumes.fillna(0), **prices)
        return table[["curve", "mean_spot", "bought", "buy_price", "sold", "sell_price"]]

    @cached_property
    def off_curve(self) -> Estimate:
        """How much less the same trades would earn, were spot scaled to average the curve."""
        market = self.lease.timeline.market
        sample = self.evaluation.sample
        tariff = self.lease.cash.tariff()
        exposure = np.zeros(market.days, sample.spot.dtype)
        tariff = cast(tariff, exposure.dtype.name)
        step = AT_ONCE // sample.spot.shape[1]
        for first in range(0, market.days, step):
            days = np.s_[first : first + step]
            terms = tariff.on((days, None))
            slope, _ = terms.coefficients(sample.move[days], 0, sample.closing[days])
            exposure[days] = np.vecdot(slope, sample.spot[days]) / sample.spot[days].sum(axis=1)
        exposure = exposure * self._quoted
        if self.monthly_means:
            month = market.month
            count = np.bincount(market.month, self._quoted).clip(1)
            exposure = self._quoted * (np.bincount(month, exposure) / count)[month]
        premium = (exposure.astype(sample.premium.dtype) @ sample.premium).astype(float)
        return Estimate.of(premium + exposure @ (self.followed - market.daily()))

    @cached_property
    def drift(self) -> Estimate:
        """The return of the contracts that the last day's spot follows. Its mean should be 0."""
        sample = self.evaluation.sample
        later = (sample.spot[-1] - sample.premium[-1]).astype(float)
        return Estimate.of((later - self.followed[-1]) / (abs(self.followed[-1]) or 1))

    @property
    def _quoted(self) -> Bool[np.ndarray, " day"]:
        """The days whose price the curve quotes. On the others there is nothing to bet against."""
        market = self.lease.timeline.market
        return market.in_lease & ~market.derived[market.month] & (market.moves.cumsum() > 0)

    @cached_property
    def furthest_off_curve(self) -> tuple[str, float]:
        """The month whose mean spot differs most from its price, and by what share.

        Mean spot is taken as its contract's price plus the mean premium, which has far less noise.
        """
        timeline = self.lease.timeline
        leased = self._quoted
        months, month = np.unique(timeline.days[leased].astype("M8[M]"), return_inverse=True)
        mean_spot = self.followed + self.evaluation.sample.premium.mean(axis=1, dtype=float)
        both = mean_spot, timeline.market.daily()
        spot, curve = (np.bincount(month, np.asarray(daily)[leased]) for daily in both)
        furthest = np.argmax(abs(spot / curve - 1))
        return str(months[furthest]), float(spot[furthest] / curve[furthest] - 1)


def _quantiles(paths: Float[np.ndarray, "day path"], days: Any) -> pd.DataFrame:
    ordered = np.sort(paths, axis=1)
    places = [round(share * (paths.shape[1] - 1)) for share in QUANTILES.values()]
    table = pd.DataFrame(
        ordered[:, places].astype(float), pd.DatetimeIndex(days, name="date"), list(QUANTILES)
    )
    return table.assign(mean=paths.mean(axis=1, dtype=float))
