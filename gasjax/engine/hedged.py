"""A lease's wealth under the hedge that its tickets would deal."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.contract.lease import Lease
from gasjax.engine.evaluation import Evaluation
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.simulated import DealingDays, deal_on_paths
from gasjax.stages.problem import calendar_of


class Hedged(NamedTuple):
    """Each path's wealth with a hedge, and the mean cost of that hedge."""

    wealth: Float[np.ndarray, " path"]
    cost: float
    """The mean bid-ask that is paid. It is in `wealth`."""

    @classmethod
    def by_every_order(cls, evaluation: Evaluation) -> "Hedged":
        """The wealth if every order is dealt, however small."""
        return cls(evaluation.wealth["pathwise"], float(evaluation.fees.mean()))

    @classmethod
    def by_tickets(cls, lease: Lease, evaluation: Evaluation, dealing: Dealing) -> "Hedged":
        """The wealth if only the orders that are worth their bid-ask are dealt.

        Where dealing is free, that is all of them. The rule is followed on the first paths only.
        What it gains and pays there is added to all paths in turn, less its mean gain, which is
        only noise since futures are martingales.
        """
        if not dealing.widest or evaluation.ticket_paths is None:
            return cls.by_every_order(evaluation)
        when = dealing_days(lease)[0]
        discount = lease.cash.tariff().discount
        cost, slippage = deal_on_paths(dealing, when, *evaluation.ticket_paths, discount)
        free = evaluation.wealth["pathwise"] + evaluation.fees
        return cls(
            free + np.resize(slippage - slippage.mean() - cost, len(free)), float(cost.mean())
        )


def dealing_days(lease: Lease) -> tuple[DealingDays, np.ndarray]:
    """The days on which an order is filled, and the day of each of those orders."""
    timeline = lease.timeline
    count = lease.timeline.market.days
    # As in a problem, days are added on which nothing can be held.
    calendar = calendar_of(timeline.market.padded(count + 2, len(timeline.months)))
    ordered = calendar.ordered_on[calendar.next_move[:count]]
    days = np.flatnonzero(np.diff(ordered, prepend=-1) > 0)
    moves = calendar.next_move[days]
    hub = timeline.hub
    quoted, _ = timeline.timing.price_dates(hub, timeline.days[ordered[days]])
    when = DealingDays(
        timeline.months, days, moves, hub.prompt(hub.after(quoted)), calendar.live[moves]
    )
    # An order is given on the first day of its nomination, where the calendar has the last.
    return when, np.searchsorted(calendar.last_covered, calendar.last_covered[ordered[days]])
