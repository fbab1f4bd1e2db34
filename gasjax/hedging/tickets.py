"""One morning's tickets. A book prints them, and a backtest deals them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.hedging.dealing import Dealing
from gasjax.hedging.rule import Covariance, best_lots, price_of_risk
from gasjax.market.days import Months

ByMonth = Float[np.ndarray, " month"]


class Ticket(NamedTuple):
    """One trade. A sale has negative lots and volumes."""

    product: str
    lots: int
    volumes: ByMonth
    half_spread: float

    @property
    def cost(self) -> float:
        return self.half_spread * abs(float(self.volumes.sum()))


class Exposure(NamedTuple):
    """What a desk holds, and what would hedge its leases."""

    months: Months
    position: ByMonth
    target: ByMonth
    """Minus the delta."""
    errors: Float[np.ndarray, "row month"]
    """Rows whose products with themselves sum to the covariance of the target."""
    prompt: np.datetime64
    """The hub's nearest contract once today's orders are filled."""
    first: np.datetime64
    """The first month that can still be held then. Under most models it is the prompt."""

    def after(self, tickets: list[Ticket]) -> ByMonth:
        """The position once these are dealt."""
        return sum((ticket.volumes for ticket in tickets), self.position)


def described(ticket: Ticket, prices: ByMonth) -> dict[str, Any]:
    """A ticket as results give it. Its price is the offer or the bid around its months' mean."""
    middle = ticket.volumes @ prices / ticket.volumes.sum()
    return {
        "product": ticket.product,
        "side": "buy" if ticket.lots > 0 else "sell",
        "lots": abs(ticket.lots),
        "volume": abs(float(ticket.volumes.sum())),
        "price": float(f"{middle + np.sign(ticket.lots) * ticket.half_spread:.8g}"),
    }


def tickets_for(dealing: Dealing, exposure: Exposure, covariance: Covariance) -> list[Ticket]:
    """Close what expires, and then deal what is worth its bid-ask.

    With nothing left to hedge all is closed, which would have to be paid for at expiry anyway.
    """
    months, live = exposure.months, exposure.months >= exposure.first
    if not exposure.target.any():
        return closing(dealing, exposure, np.ones_like(live))
    closed = closing(dealing, exposure, ~live)
    listing = dealing.listing(months[live], exposure.prompt, exposure.first) if live.any() else None
    if not (listing and listing.names):
        return closed
    risk = price_of_risk(dealing, covariance[np.ix_(live, live)])
    open_position = (exposure.position - exposure.target)[live]
    lots = best_lots(listing, risk, open_position, exposure.errors[:, live])
    volumes = np.eye(len(months))[:, live] @ listing.lots * lots
    lots = lots * dealing.clip(months[live][0])
    return closed + [
        Ticket(listing.names[n], int(lots[n]), volumes[:, n], float(listing.half_spread[n]))
        for n in np.flatnonzero(lots)
    ]


def closing(dealing: Dealing, exposure: Exposure, closed: np.ndarray) -> list[Ticket]:
    """The tickets that close these months."""
    return _in_months(dealing, exposure, -exposure.position * closed)


def rolling_only(dealing: Dealing, exposure: Exposure) -> list[Ticket]:
    """Move what expires into the next month, and leave all else, for when the target is unknown."""
    expiring = exposure.position * (exposure.months < exposure.first)
    return _in_months(
        dealing, exposure, expiring.sum() * (exposure.months == exposure.first) - expiring
    )


def _in_months(dealing: Dealing, exposure: Exposure, volumes: ByMonth) -> list[Ticket]:
    """Tickets for these volumes of single months, to the nearest whole lot."""
    months, sizes = exposure.months, dealing.lot_sizes(exposure.months)
    lots, spreads = (
        np.rint(volumes / sizes).astype(int),
        dealing.month_spreads(months, exposure.prompt),
    )
    return [
        Ticket(
            str(months[n]), int(lots[n]), lots[n] * sizes * (months == months[n]), spreads[n] / 2
        )
        for n in np.flatnonzero(lots)
    ]
