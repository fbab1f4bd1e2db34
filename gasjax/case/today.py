"""Today's market: from what a case knows, to its daily curve and its model's opening state.

A valuation, a book, a backtest and the service all come through here. A book and a backtest only
fill in a case with the prices of their morning.
"""

from dataclasses import replace

import numpy as np

from gasjax.case.case import Case, naming
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY
from gasjax.market.listing import with_expiries, with_options
from gasjax.market.timeline import Timeline, lay_out
from gasjax.models.base import PriceModel


def timeline_of(case: Case, model: PriceModel | None) -> Timeline:
    """A case's market by day. Refuses a curve that does not cover the lease."""
    market, curve = case.market, Curve.of(case.market.curve)
    # A sheet of products says exactly which days its balance is for, under any kind of model.
    by_product = case.timing.day_ahead and not curve.monthly
    timeline = lay_out(
        market.date,
        (case.contract.start, case.contract.end),
        curve,
        market.spot,
        model.nearby if model else 0,
        market.venue,
        case.timing,
        smooth=case.smooth,
        live=bool(market.live),
        whole_balance=by_product or bool(case.model and case.model.whole_balance),
        basis=market.basis,
    )
    if model and model.carries_expired:
        timeline = with_expiries(timeline)
    if not (model and market.volatilities):
        return timeline
    if model.takes_volatilities:
        return with_options(timeline, market.volatilities)
    unused = "market.volatilities: are not used, since this model has its own."
    return replace(timeline, warnings=(*timeline.warnings, unused))


def after_cash(case: Case, spot: float | None = None) -> Case:
    """The case with its model's state moved by today's cash price, or by another `spot`.

    Only a model that has a forecast of that price is moved. The price counts against the prompt's,
    so that a common factor on live prices is no surprise. At a location, `spot` is less the basis.
    """
    market, hub = case.market, case.market.venue
    if (spot, market.spot) == (None, None) or not (case.model and case.model.forecasts_cash):
        return case
    if spot is None:
        with naming(case.origin.source):
            spot = market.spot if market.basis is None else timeline_of(case, None).market.spot
        assert spot is not None
    dealt, _ = case.timing.known_on(hub, market.date)
    mid_month = hub.prompt(dealt[None]).astype("M8[D]") + 15 * ONE_DAY
    prompt = float(Curve.of(market.curve).on(mid_month)[0])
    if not (np.isfinite(prompt) and prompt > 0):
        return case
    forward = None
    if market.date >= case.contract.start:
        with naming(case.origin.source):
            today = timeline_of(case, None).market
        forward = float(case.model.build(hub.name).follows(today)[0] @ today.curve) / prompt
    changes = case.model.after_cash(hub.name, dealt.item(), spot / prompt, forward)
    return case.replace(model=changes) if changes else case
