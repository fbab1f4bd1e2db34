"""How the policy runs the lease, as tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from gasjax.contract.lease import Lease, by_month
from gasjax.contract.totals import Slots
from gasjax.engine.estimate import Estimate
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.hedged import Hedged
from gasjax.engine.thresholds import trigger_prices
from gasjax.engine.triggers import ModelAt, triggers_later
from gasjax.engine.valuation import Valued
from gasjax.hedging.dealing import Dealing
from gasjax.runtime.executor import cast, to_host
from gasjax.stages.hedge import HEDGES

QUANTILES = {"5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95}
FROM_PATHS = (
    "inventory",
    "spot",
    "guards",
    "monthly",
    "off_curve",
    "furthest_off_curve",
    "hedged",
    "rooms",
    "shortfall",
)
AT_ONCE = 50_000
"""NumPy is several times quicker on so few numbers of the sample, which stay in the cache."""


@dataclass(frozen=True)
class Operation:
    """Each table is worked out when it is first asked for."""

    lease: Lease
    evaluation: Evaluation
    average: Float[np.ndarray, "day level"]
    """The mean value of closing each day on each level."""
    todays_triggers: Callable[[], tuple[float, float]]
    """Finds today's triggers. That takes some more fits, so it waits until they are read."""
    followed: Float[np.ndarray, " day"]
    """Today's price of the contracts that each day's spot follows."""
    monthly_means: bool
    """Whether the model holds only each month's mean spot to the curve, and not each day's."""
    dealing: Dealing

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle. It has `today` in place of the function, which holds a device."""
        state = vars(self) | {"today": self.today}
        del state["todays_triggers"]
        return state

    def without_paths(self) -> "Operation":
        """The same tables, worked out now. The daily paths, which are most of its size, go."""
        first = jax.tree.map(lambda daily: daily[:, :1].copy(), self.evaluation.sample)
        lean = replace(self, evaluation=replace(self.evaluation, sample=first, followed=None))
        vars(lean).update({name: getattr(self, name) for name in FROM_PATHS})
        return lean

    @cached_property
    def moves(self) -> list[float]:
        """The moves of the days that today's price covers, without the noise of rounding."""
        moves, least = self.evaluation.nominated(self.lease), 1e-6 * self.lease.working_gas
        if self.lease.terms.table == "swing":  # a take must not be a hair outside its limits
            bands = [rates.bands[0] for rates in self.lease.terms.rates[: len(moves)]]
            for limit in np.array([(band.injection, -band.withdrawal) for band in bands]).T:
                moves = np.where(abs(moves - limit) < 10 * least, limit, moves)
        moves = np.array([float(f"{move:.6g}") if abs(move) > least else 0.0 for move in moves])
        for total in self.lease.terms.totals:  # a move that a limit stops is just what it leaves
            way = 1 if total.injects else -1
            own = total.first + np.flatnonzero(way * moves[total.first : total.end] > 0)
            if total.breach(moves) or abs(total.left(moves)) < 10 * least:
                moves[own[-1:]] += way * total.sign * total.left(moves)
        return [float(f"{move:.12g}") for move in moves]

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
    def today(self) -> dict[str, Any]:
        terms, sample, day = self.lease.terms, self.evaluation.sample, self.lease.decided_day
        move = self.moves[day]
        action = "inject" if move > 0 else "withdraw" if move < 0 else "idle"
        inject_below, withdraw_above = self.todays_triggers()
        swing = {"take_above": withdraw_above} if terms.table == "swing" else {}
        action = "take" if swing and move else action
        return {
            "date": str(terms.days[day]),
            "action": "wait" if terms.lead > day else action,
            "volume": abs(move),
            "spot": float(f"{sample.spot[day, 0]:.6g}"),
            "inject_below": inject_below,
            "withdraw_above": withdraw_above,
        } | swing

    @cached_property
    def positions(self) -> pd.DataFrame:
        if self.evaluation.positions is None:
            return pd.DataFrame(index=self.lease.contracts[:0])
        table = pd.DataFrame(self.evaluation.positions, self.lease.contracts, list(HEDGES))
        return table[self.lease.timeline.market.expiry >= 0]

    @cached_property
    def hedged(self) -> Hedged | None:
        if self.evaluation.positions is None:
            return None
        return Hedged.by_tickets(self.lease, self.evaluation, self.dealing)

    @cached_property
    def inventory(self) -> pd.DataFrame:
        return _quantiles(self.evaluation.sample.closing[self.lease.terms.lead :], self.lease.dates)

    @cached_property
    def shortfall(self) -> float:
        """The mean of what a swing leaves untaken of its least, which is its last inventory."""
        return float(self.evaluation.sample.closing[-1].clip(0).mean(dtype=float))

    @cached_property
    def spot(self) -> pd.DataFrame:
        return _quantiles(self.evaluation.sample.spot, self.lease.terms.days)

    @cached_property
    def guards(self) -> dict[str, float]:
        return {name: float(bound.mean()) for name, bound in self.evaluation.sample.guards.items()}

    @cached_property
    def monthly(self) -> pd.DataFrame:
        """Mean gross volumes, the average prices that they get, and mean spot beside the curve."""
        lease, sample = self.lease, self.evaluation.sample
        spot = sample.spot.T
        bought, sold = lease.cash.tariff().volumes(sample.move.T, sample.closing.T)
        paths = {"bought": bought, "paid": bought * spot, "sold": sold, "earned": sold * spot}
        means = {name: each.mean(axis=0, dtype=float) for name, each in paths.items()}
        means |= {"mean_spot": spot.mean(axis=0, dtype=float)}
        months = by_month(lease.by_day(**means, curve=lease.timeline.market.daily()))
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
        market, sample = self.lease.timeline.market, self.evaluation.sample
        tariff, exposure = self.lease.cash.tariff(), np.zeros(market.days, sample.spot.dtype)
        tariff, step = cast(tariff, exposure.dtype.name), AT_ONCE // sample.spot.shape[1]
        for first in range(0, market.days, step):
            days = np.s_[first : first + step]
            terms = tariff.on((days, None))
            slope, _ = terms.coefficients(sample.move[days], 0, sample.closing[days])
            exposure[days] = np.vecdot(slope, sample.spot[days]) / sample.spot[days].sum(axis=1)
        exposure = exposure * self._quoted
        if self.monthly_means:
            month, count = market.month, np.bincount(market.month, self._quoted).clip(1)
            exposure = self._quoted * (np.bincount(month, exposure) / count)[month]
        premium = (exposure.astype(sample.premium.dtype) @ sample.premium).astype(float)
        return Estimate.of(premium + exposure @ (self.followed - market.daily()))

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
        timeline, leased = self.lease.timeline, self._quoted
        months, month = np.unique(timeline.days[leased].astype("M8[M]"), return_inverse=True)
        mean_spot = self.followed + self.evaluation.sample.premium.mean(axis=1, dtype=float)
        both = mean_spot, timeline.market.daily()
        spot, curve = (np.bincount(month, np.asarray(daily)[leased]) for daily in both)
        furthest = np.argmax(abs(spot / curve - 1))
        return str(months[furthest]), float(spot[furthest] / curve[furthest] - 1)

    def triggers_at(self, inventories: np.ndarray) -> pd.DataFrame:
        lease, each_day = self.lease, np.tile(inventories, (len(self.average), 1))
        prices = trigger_prices(lease, self.average, each_day, self.rooms)
        below, above = (table[lease.terms.lead :].ravel() for table in prices)
        index = pd.MultiIndex.from_product([lease.dates, inventories], names=["date", "inventory"])
        return pd.DataFrame({"inject_below": below, "withdraw_above": above}, index).dropna()


def operation_of(valued: Valued, model_at: ModelAt | None, dealing: Dealing) -> Operation:
    job, policy, evaluation = valued.job, valued.strategy.policy, valued.evaluation
    market = job.lease.timeline.market
    average = to_host(policy.average)[: market.days].astype(float)
    triggers = triggers_later(job, policy, float(evaluation.sample.spot[0, 0]), model_at)
    followed = job.model.follows(market) @ market.curve
    return Operation(
        job.lease, evaluation, average, triggers, followed, job.model.carries_expired, dealing
    )


def _quantiles(paths: Float[np.ndarray, "day path"], days: Any) -> pd.DataFrame:
    ordered = np.sort(paths, axis=1)
    places = [round(share * (paths.shape[1] - 1)) for share in QUANTILES.values()]
    table = pd.DataFrame(
        ordered[:, places].astype(float), pd.DatetimeIndex(days, name="date"), list(QUANTILES)
    )
    return table.assign(mean=paths.mean(axis=1, dtype=float))
