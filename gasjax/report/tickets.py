"""A book's tickets and risk, as tables and as a picture."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gasjax.book.orders import Orders
from gasjax.book.prices import PriceDates
from gasjax.hedging.risk import FEWEST, LEVEL
from gasjax.hedging.tickets import described
from gasjax.report import plots
from gasjax.report.html import Content, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["product", "side", "lots", "volume", "price", "price_date"]
FACTORS = 0.03, 0.1, 0.3, 1, 3, 10, 30
"""The aversions of the frontier, over the book's own."""


def ticket_rows(orders: Orders, dates: PriceDates) -> list[dict[str, Any]]:
    return [
        described(ticket, orders.prices)
        | {"price_date": dates.of_months(orders.exposure.months[ticket.volumes != 0])}
        for ticket in orders.tickets
    ]


def risks(orders: Orders) -> dict[str, dict[str, float]] | None:
    if not orders.past.enough:
        return None
    before, after = orders.risk_after([], swaps=False), orders.risk_after(orders.tickets)
    return {"before": before._asdict(), "after": after._asdict()}


def frontier(orders: Orders) -> pd.DataFrame | None:
    if not (orders.past.enough and orders.complete):
        return None
    rows = {}
    for aversion in (factor * orders.dealing.aversion for factor in FACTORS):
        tickets = orders.tickets_at(aversion)
        dealt = {"tickets": len(tickets), "cost": sum(ticket.cost for ticket in tickets)}
        rows[float(f"{aversion:.6g}")] = dealt | orders.risk_after(tickets)._asdict()
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("aversion")


def in_words(orders: Orders) -> str:
    """What the tickets come to, and what was assumed in choosing them."""
    tickets, dealing = orders.tickets, orders.dealing
    text = (
        "None is worth its bid-ask." if orders.complete else "They are withheld: see the warnings."
    )
    if tickets:
        text = f"That is {sum(abs(ticket.lots) for ticket in tickets):,} lot(s) in all"
        cost = sum(ticket.cost for ticket in tickets)
        text += (
            f", at the bid or the offer, paying {number(cost)} of bid-ask."
            if dealing.widest
            else "."
        )
    if not dealing.widest:
        text += " No bid-ask is given, so dealing counts as free. Set hedging.bid_ask."
    if dealing.scaled_down(orders.exposure.prompt):
        text += f" One lot is {dealing.capacity / 100:g}, as the leases hold less than a real one."
    return text


def risk_section(orders: Orders) -> Content:
    if not (found := risks(orders)):
        return f"It is unknown, with fewer than {FEWEST} days of history."
    rows = {"before": "now", "after": "after the tickets"}
    columns = {"var": "value at risk", "expected_shortfall": "expected shortfall"}
    note = (
        f"A day's loss is above the value at risk on {1 - LEVEL:.0%} of days, and on those days it "
        "averages the expected shortfall. A cold snap can lose many times as much."
    )
    incomplete = " These figures are incomplete." * (not orders.complete)
    return [pd.DataFrame(found).T.rename(index=rows, columns=columns), note + incomplete]


def draw_frontier(orders: Orders, table: pd.DataFrame) -> "Figure":
    figure, axes = plots.canvas(
        "Cost against risk, by aversion", "bid-ask paid today", "a day's expected shortfall"
    )
    axes.plot(table["cost"], table["expected_shortfall"], marker="o", lw=1.4, label="aversions")
    points = table[["cost", "expected_shortfall"]]
    label_size = points.max() * [0.1, 0.05]
    labelled: list[pd.Series] = []
    for aversion, place in points.iterrows():
        # Labels that would overlap are left out.
        if all((abs(place - other) > label_size).any() for other in labelled):
            labelled.append(place)
            axes.annotate(
                f"{aversion:g}", (*place,), (4, 4), textcoords="offset points", fontsize=8
            )
    own = table.iloc[FACTORS.index(1)]
    label = f"today's tickets, at {orders.dealing.aversion:g}"
    axes.plot(own["cost"], own["expected_shortfall"], "D", ms=8, label=label)
    axes.plot(0, orders.risk_after([]).expected_shortfall, "s", label="dealing nothing")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    return plots.finish(figure, axes)
