"""Cash flow and margin, in words and as a picture."""

from typing import TYPE_CHECKING

import pandas as pd

from gasjax.report import plots
from gasjax.report.html import Content, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def in_words(margin: dict[str, float]) -> str:
    mean, high = (number(amount, margin["95%"]) for amount in margin.values())
    return f"{mean} on average, and over {high} one time in twenty"


def most_tied_up(cash_flow: pd.DataFrame) -> float:
    """The lowest point of the mean cash so far, as an amount that must be funded."""
    return max(-float(cash_flow["mean"].cumsum().min()), 0.0)


def funding(cash_flow: pd.DataFrame, margin: dict[str, float] | None) -> Content:
    """A section on both."""
    facts = {"Tied up in gas": f"as much as {number(most_tied_up(cash_flow))}, on average"}
    note = "The cash is that of gas, fees and the fixed cost, by month of payment."
    if margin:
        facts["Worst loss on the futures"] = in_words(margin)
        note += (
            " A loss on the futures is paid at once, and the gas makes up for it only later. The "
            "exchange's initial margin comes on top."
        )
    return [facts, cash_flow, note]


def draw_cash_flow(table: pd.DataFrame, money: str) -> "Figure":
    figure, axes = plots.canvas("Cash from gas, by month of payment", "", money)
    places = plots.draw_bars(axes, table[["mean"]])
    axes.vlines(places, table["5%"], table["95%"], color="black", lw=1, label="5% to 95%")
    so_far = table["mean"].cumsum()
    axes.plot(places, so_far, color=plots.COLOURS[1], marker=".", label="mean, so far")
    return plots.finish(figure, axes)
