"""A curve from quotes for periods of any length, which may overlap."""

from typing import NamedTuple

import numpy as np

from gasjax.market.days import ONE_DAY
from gasjax.market.hub import Hub

AGREE = 1e-7
FAR = 0.25
"""The share of a quote by which the rest of its period may differ from it without a warning."""


class Quote(NamedTuple):
    name: str
    first: np.datetime64
    end: np.datetime64
    """The day after its last."""
    price: float


def curve_from_quotes(quotes: list[Quote], hub: Hub) -> tuple[dict[str, float], list[str]]:
    """Prices by month if every quote is of whole months, and else by day; and warnings.

    The shorter product counts. The rest of a longer one gets the one price at which it reprices.
    """
    days = np.arange(min(q.first for q in quotes), max(q.end for q in quotes))
    prices, weights, notes = np.full(len(days), np.nan), hub.delivery(days), []
    for quote in sorted(quotes, key=lambda q: (q.end - q.first, q.first)):
        inside = (quote.first <= days) & (days < quote.end)
        rest = inside & np.isnan(prices)
        excess = np.nansum(weights[inside] * (quote.price - prices[inside]))
        if not rest.any():
            conflict = excess / weights[inside].sum()
            if abs(conflict) > AGREE * max(abs(quote.price), 1):
                notes.append(
                    f"{quote.name} at {quote.price:g} is left out: the shorter quotes make it "
                    f"{quote.price - conflict:.6g}, a conflict of {conflict:+.4g}."
                )
            continue
        prices[rest] = price = quote.price + excess / weights[rest].sum()
        if abs(price - quote.price) > FAR * abs(quote.price):
            notes.append(
                f"{quote.name} at {quote.price:g} needs {price:.6g} on its {rest.sum()} day(s) "
                "that no shorter quote covers. Check that none is stale."
            )
    known = ~np.isnan(prices)
    edges = np.array([edge for quote in quotes for edge in (quote.first, quote.end)])
    if (edges == edges.astype("M8[M]")).all():
        return dict(
            zip(
                days[known].astype("M8[M]").astype(str).tolist(),
                prices[known].tolist(),
                strict=True,
            )
        ), notes
    if not known.all():
        hole = days[~known][0]
        notes.append(
            f"no quote covers {(~known).sum()} day(s) from {hole}; they take the price of "
            f"{hole - ONE_DAY}."
        )
    return dict(zip(days[known].astype(str).tolist(), prices[known].tolist(), strict=True)), notes
