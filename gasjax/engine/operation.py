"""How the policy runs the lease, as tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.contract.lease import Lease, by_month
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.hedged import dealing_days
from gasjax.engine.summaries import FromPaths, Summaries
from gasjax.engine.thresholds import trigger_prices
from gasjax.engine.triggers import Triggers
from gasjax.engine.valuation import Valued
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.tickets import Exposure, Ticket, tickets_for
from gasjax.runtime.executor import Place, to_host


@dataclass(frozen=True)
class Operation:
    """Today's moves and positions, and the summaries of the paths."""

    lease: Lease
    evaluation: Evaluation
    average: Float[np.ndarray, "day level"]
    """The mean value of closing each day on each level."""
    summaries: FromPaths | Summaries
    dealing: Dealing
    place: Place
    hedge_covariance: Float[np.ndarray, "month month"] | None
    """That of the errors in today's `pathwise` positions."""

    def without_paths(self) -> "Operation":
        """The same figures, worked out now. The daily paths, which are most of its size, go."""
        if isinstance(self.summaries, Summaries):
            return self
        first_path = jax.tree.map(lambda daily: daily[:, :1].copy(), self.evaluation.sample)
        evaluation = replace(self.evaluation, sample=first_path, ticket_paths=None)
        return replace(self, evaluation=evaluation, summaries=self.summaries.worked_out())

    @cached_property
    def moves(self) -> list[float]:
        """The moves of the days that today's price covers, without the noise of rounding."""
        moves = self.evaluation.nominated(self.lease)
        least = 1e-6 * self.lease.working_gas
        terms, found = self.lease.terms, []
        inventory = terms.initial
        for move, rates, loss in zip(moves, terms.rates, terms.loss, strict=False):
            # A move at a full rate is that rate, and neither a hair under it nor over.
            (injection,), (withdrawal,) = rates.at(np.array([inventory]))
            full = min(injection, -withdrawal, key=lambda rate: abs(move - rate))
            rounded = float(f"{move:.6g}") if abs(move) > least else 0.0
            found.append(full + 0.0 if abs(move - full) < 10 * least else rounded)
            inventory = inventory * (1 - loss) + found[-1]
        moves = np.array(found)
        for total in self.lease.terms.totals:  # a move that a limit stops is just what it leaves
            way = 1 if total.injects else -1
            own = total.first + np.flatnonzero(way * moves[total.first : total.end] > 0)
            if total.breach(moves) or abs(total.left(moves)) < 10 * least:
                moves[own[-1:]] += way * total.sign * total.left(moves)
        return [float(f"{move:.12g}") for move in moves]

    def today(self, triggers: Triggers) -> dict[str, Any]:
        """The action and its volume, with the spot prices at which that decision changes."""
        terms = self.lease.terms
        sample = self.evaluation.sample
        day = self.lease.decided_day
        move = self.moves[day]
        action = "inject" if move > 0 else "withdraw" if move < 0 else "idle"
        basis = self.lease.timeline.basis_on(day)
        inject_below, withdraw_above = (triggers + basis).tolist()
        swing = {"take_above": withdraw_above} if terms.table == "swing" else {}
        action = "take" if swing and move else action
        return {
            "date": str(terms.days[day]),
            "action": "wait" if terms.lead > day else action,
            "volume": abs(move),
            "spot": round(float(f"{sample.spot[day, 0]:.6g}") + basis, 10),
            "inject_below": inject_below,
            "withdraw_above": withdraw_above,
        } | swing

    def positions(self, by_hedge: dict[str, np.ndarray]) -> pd.DataFrame:
        """Today's futures positions as a table, in each month that still trades."""
        if not by_hedge:
            return pd.DataFrame(index=self.lease.contracts[:0])
        return pd.DataFrame(by_hedge, self.lease.contracts)[self.lease.timeline.market.expiry >= 0]

    @cached_property
    def tickets(self) -> list[Ticket]:
        """What a new book, which holds no futures, would deal today."""
        timeline, covariance = self.lease.timeline, self.summaries.futures_covariance
        when, _ = dealing_days(self.lease)
        if covariance is None or self.hedge_covariance is None or not when.live[:1].any():
            return []
        # In the model a later month may stand in for the lease's own, but no desk would deal it.
        last = max(timeline.days[-1].astype("M8[M]"), timeline.months[when.live[0]][0])
        own = slice(np.searchsorted(timeline.months, last, "right"))
        months, live = timeline.months[own], when.live[0, own]
        target = self.evaluation.positions["pathwise"][own] * live
        variances, directions = np.linalg.eigh(self.hedge_covariance[own, own])
        errors = (directions * np.sqrt(variances.clip(0))).T
        exposure = Exposure(months, 0 * target, target, errors, when.prompt[0], months[live][0])
        found = tickets_for(self.dealing, exposure, covariance[own, own])
        later = 0, len(timeline.months) - len(months)
        return [ticket._replace(volumes=np.pad(ticket.volumes, later)) for ticket in found]

    @cached_property
    def basis_delta(self) -> pd.Series | None:
        """The gain for a unit of each month's basis: the mean of its discounted sales."""
        lease, market = self.lease, self.lease.timeline.market
        if lease.timeline.basis is None:
            return None
        sales = self.summaries.sales * ~(market.covered & market.spot_given)
        return by_month(lease.by_day(sales=sales)).sum()["sales"]

    def triggers_at(self, inventories: np.ndarray) -> pd.DataFrame:
        """The trigger prices of each day at these opening inventories, with the state held."""
        lease = self.lease
        each_day = np.tile(inventories, (len(self.average), 1))
        call = self.place.executor()
        prices = trigger_prices(call, lease, self.average, each_day, self.summaries.rooms)
        below, above = (lease.timeline.local(table)[lease.terms.lead :].ravel() for table in prices)
        index = pd.MultiIndex.from_product([lease.dates, inventories], names=["date", "inventory"])
        return pd.DataFrame({"inject_below": below, "withdraw_above": above}, index).dropna()


def operation_of(valued: Valued, dealing: Dealing, fixed_cost: float = 0.0) -> Operation:
    """The operation of a job that has been valued."""
    job, strategy, evaluation, _ = valued
    market = job.lease.timeline.market
    average = to_host(strategy.policy.average)[: market.days].astype(float)
    followed = job.model.follows(market) @ market.curve
    monthly_means = job.model.matches_months_only
    summaries = FromPaths(job.lease, evaluation, followed, monthly_means, dealing, fixed_cost)
    covariance = None
    if strategy.hedges:
        real = slice(len(market.curve))
        covariance = np.asarray(strategy.hedges.covariance, float)[real, real]
        covariance = covariance * job.lease.working_gas**2
    place = job.executor.place
    return Operation(job.lease, evaluation, average, summaries, dealing, place, covariance)
