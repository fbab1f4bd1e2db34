"""The result of `bid`."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.report import plots
from gasjax.report.funding import most_tied_up
from gasjax.report.html import Content, number
from gasjax.report.result import Drawings, Result, Sections
from gasjax.report.valuation import Valuation
from gasjax.report.valuation_page import BESIDE, FEE, FUNDING, MADE_OF, YEARS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARED, GRID, STRESSES = "After all costs", "Spread against volatility", "Stresses"
BORROWED = "How far to trust it", "What was valued", MADE_OF, FEE, YEARS, "The basis", FUNDING
"""The sections of each offer's own valuation that a committee reads."""
LABELS = {
    "net_value": "Value after costs",
    "per_unit": "The same, for a unit of capacity",
    "locked_in": "What futures lock in",
    "band_low": "90% range, low",
    "band_high": "90% range, high",
    "loss_chance": "Chance of a loss",
    "fee": "Fee, each month",
    "break_even": "Break-even fee, each month",
    "tied_up": "Most tied up in gas",
    "margin": "Loss on futures, one time in twenty",
    "worst_stress": "Worst standard stress, unhedged",
}


class Offer(NamedTuple):
    valuation: Valuation
    stresses: pd.Series
    grid: pd.DataFrame
    warnings: tuple[str, ...]

    def figures(self) -> dict[str, float]:
        own = self.valuation
        assert own.band and own.margin and own.case and own.loss_chance is not None
        fee = own.case.contract.fixed_cost
        return {
            "net_value": own.net_value,
            "per_unit": own.per_unit["net_value"],
            "locked_in": own.locked_in - own.fixed_cost,
            "band_low": own.band[0] - own.fixed_cost,
            "band_high": own.band[1] - own.fixed_cost,
            "loss_chance": own.loss_chance,
            "fee": fee,
            "break_even": fee + own.break_even["mean"]["per_month"],
            "tied_up": most_tied_up(own.cash_flow),
            "margin": own.margin["95%"],
            "worst_stress": float(self.stresses.min()),
        }

    def sections(self) -> dict[str, Content]:
        own = self.valuation._sections()
        note = (
            "This is the value after costs, had the market been so before any hedge was dealt. The "
            "spread is a share of the price."
        )
        changes = self.stresses.to_frame("change")
        return {heading: own[heading] for heading in BORROWED if heading in own} | {
            GRID: [self.grid, note],
            STRESSES: [changes, "Each happens at once, today, before any hedge is dealt."],
        }

    def drawings(self, money: str) -> Drawings:
        own = self.valuation._drawings()
        wanted = [name for heading in BORROWED for name in BESIDE.get(heading, ()) if name in own]
        return {name: own[name] for name in wanted} | {
            "grid": lambda: plots.heat_map("Value after costs", money, self.grid),
            "stresses": lambda: plots.ranked("Change in value", money, self.stresses),
        }


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Offers(Result):
    """One offer or several, as a bid committee would see them."""

    _offers: dict[str, Offer]

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """Each offer's figures after all costs, such as `net_value`, `loss_chance` and `margin`."""
        rows = {name: offer.figures() for name, offer in self._offers.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("offer")

    @property
    def valuations(self) -> dict[str, Valuation]:
        """What `value` gives for each offer."""
        return {name: offer.valuation for name, offer in self._offers.items()}

    @property
    def stresses(self) -> pd.DataFrame:
        """The change in each offer's value, in each standard scenario."""
        return pd.DataFrame({name: offer.stresses for name, offer in self._offers.items()})

    @property
    def grids(self) -> dict[str, pd.DataFrame]:
        """Each offer's value after costs, by the change in the spread and in volatility."""
        return {name: offer.grid for name, offer in self._offers.items()}

    @property
    def _money(self) -> str:
        return (self.run.units or "").partition("/")[0]

    def _of(self, offer: str, label: str) -> str:
        """A heading or the name of a plot. It names its offer where there are several."""
        return label if len(self._offers) == 1 else f"{offer}: {label}"

    def _opening(self) -> str:
        return f"Money is in {self._money}. A value is an average, and no promise."

    def _headline(self) -> dict[str, str]:
        return {
            name: f"{number(row.net_value)} after costs; chance of a loss {row.loss_chance:.0%}"
            for name, row in self.table.iterrows()
        }

    def _before_warnings(self) -> tuple[str, ...]:
        return (COMPARED,)

    def _sections(self) -> Sections:
        shown = self.table.map(number).assign(
            loss_chance=self.table["loss_chance"].map("{:.0%}".format)
        )
        found: dict[str, Content] = {COMPARED: shown.T.rename(LABELS).rename_axis(columns=None)}
        for name, offer in self._offers.items():
            found |= {self._of(name, heading): part for heading, part in offer.sections().items()}
        return found

    def _beside(self) -> dict[str, tuple[str, ...]]:
        pictures = BESIDE | {GRID: ("grid",), STRESSES: ("stresses",)}
        return {COMPARED: ("offers",)} | {
            self._of(offer, heading): tuple(self._of(offer, name) for name in names)
            for offer in self._offers
            for heading, names in pictures.items()
        }

    def _drawings(self) -> Drawings:
        return {"offers": self._draw_offers} | {
            self._of(name, label): draw
            for name, offer in self._offers.items()
            for label, draw in offer.drawings(self._money).items()
        }

    def _draw_offers(self) -> "Figure":
        figure, axes = plots.canvas("Profit after all costs", self._money, "")
        table, places = self.table, np.arange(len(self.table))
        axes.hlines(
            places, table["band_low"], table["band_high"], lw=14, alpha=0.3, label="90% range"
        )
        axes.plot(table["net_value"], places, "o", label="value")
        axes.plot(table["locked_in"], places, "D", label="locked in by futures")
        axes.axvline(0, color="black", lw=0.6)
        axes.set_yticks(places, [name[:30] for name in table.index], fontsize=8, parse_math=False)
        axes.set_ylim(len(table) - 0.5, -1.2)
        return plots.finish(figure, axes)

    def _content(self) -> dict[str, Any]:
        def of(offer: Offer) -> dict[str, Any]:
            more = {"stresses": offer.stresses, "grid": offer.grid.to_dict("index")}
            return offer.figures() | more | {"valuation": offer.valuation.to_dict()}

        return {"offers": {name: of(offer) for name, offer in self._offers.items()}}
