"""The result of `backtest`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from gasjax.report import plots
from gasjax.report.html import number
from gasjax.report.result import Drawings, Result, Sections, records
from gasjax.studies.score import Year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AMOUNTS = [
    "intrinsic",
    "value",
    "rolling_intrinsic",
    "wealth_unhedged",
    "wealth_volume",
    "wealth_tangent",
    "wealth_hedged",
]
PAPERS_HEDGES = "wealth_volume", "wealth_tangent"
COSTS = ["hedge_cost", "predicted_hedge_cost"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Backtest(Result):
    """What each year's lease was predicted to earn, and what history paid."""

    _years: list[Year]

    @property
    def years(self) -> pd.DataFrame:
        """`wealth_hedged` is under the `pathwise` hedge as dealt, as is the predicted 90% range."""
        table = pd.DataFrame([year.figures for year in self._years]).set_index("year")
        return table.assign(
            in_band=table["wealth_hedged"].between(table["band_low"], table["band_high"])
        )

    @property
    def ledger(self) -> pd.DataFrame:
        """The prices, the move, the closing inventory and the discounted cash, by lease and day."""
        return pd.concat({y.key: y.ledger for y in self._years}, names=["year"])

    @property
    def positions(self) -> dict[int | str, pd.DataFrame]:
        """For each lease, the position that each day's orders leave."""
        return {year.key: year.positions for year in self._years}

    @property
    def models(self) -> dict[int | str, dict[str, Any]]:
        """Each lease's `[model]` table."""
        return {year.key: year.model for year in self._years}

    @property
    def totals(self) -> dict[str, float]:
        """Sums over the years, and the measures of how well the prediction held.

        `extrinsic_ratio` leaves out the intrinsic value, which is locked in under any model.
        `net_extrinsic_ratio` also takes the predicted cost of hedging off the prediction.
        """
        sums = self.years[AMOUNTS + COSTS].sum().to_dict()
        earned, locked = sums["wealth_hedged"], sums["intrinsic"]
        predicted, net = sums["value"], sums["value"] - sums["predicted_hedge_cost"]
        return sums | {
            "extrinsic_ratio": _ratio(earned - locked, predicted - locked),
            "net_extrinsic_ratio": _ratio(earned - locked, net - locked),
            "realised_over_predicted": _ratio(earned, predicted),
            "share_in_band": float(self.years["in_band"].mean()),
            "crps": float(self.years["crps"].mean()),
            "margin_over_rolling": sums["wealth_hedged"] - sums["rolling_intrinsic"],
        }

    @property
    def extrinsic_ratios(self) -> pd.Series:
        """The extrinsic ratio of the leases that start in each year."""
        sums = self.years[AMOUNTS].groupby("year").sum()
        earned, predicted = (sums[name] - sums["intrinsic"] for name in ("wealth_hedged", "value"))
        return (earned / predicted.where(predicted != 0)).rename("extrinsic_ratio")

    def _headline(self) -> dict[str, str]:
        totals, inside = self.totals, self.years["in_band"]
        paid, predicted = (number(totals[name], abs(totals["value"])) for name in COSTS)
        costs = {"Bid-ask on futures": f"{paid}, where {predicted} was predicted"}
        costs["Extrinsic ratio, with that in both"] = f"{totals['net_extrinsic_ratio']:.2f}"
        return {
            "Predicted value": number(totals["value"]),
            "Realised, hedged": number(totals["wealth_hedged"]),
            "Realised over predicted, extrinsic": f"{totals['extrinsic_ratio']:.2f}",
            "The same with intrinsic value": f"{totals['realised_over_predicted']:.2f}",
            **(costs if totals["hedge_cost"] else {}),
            "Inside the predicted 90% range": f"{inside.sum()} of {len(inside)} leases",
            "Mean CRPS, lower is better": number(totals["crps"]),
            "Margin over rolling intrinsic": number(totals["margin_over_rolling"]),
        }

    def _sections(self) -> Sections:
        leases = self.years.set_axis(pd.Index([y.key for y in self._years], name="lease"))
        paper = bool(self.case and self.case.model and self.case.model.from_paper)
        shown = [name for name in AMOUNTS if paper or name not in PAPERS_HEDGES]
        amounts = leases[shown].rename(
            columns=lambda name: name.removeprefix("wealth_").removesuffix("_intrinsic")
        )
        percentiles = "percentile_unhedged", "percentile_pathwise"
        places = leases[["band_low", "band_high", "crps", *percentiles]]
        costs = {"Bid-ask on futures": leases[[*COSTS, "tickets"]]}
        return {
            "Predicted, then realised": amounts,
            **(costs if leases["hedge_cost"].any() else {}),
            "Where the profit fell in the predicted distribution": places,
            "Realised over predicted, extrinsic": self.extrinsic_ratios.to_frame(),
        }

    def _drawings(self) -> Drawings:
        ledger = self.ledger.droplevel("year").sort_index(kind="stable")
        hedged = ledger["cash"] + ledger["futures_pathwise"] - ledger["fees_pathwise"]
        wealth = pd.DataFrame({"unhedged": ledger["cash"].cumsum(), "hedged": hedged.cumsum()})
        ratios = self.extrinsic_ratios.to_frame()
        drawings = {
            "years": self._draw_years,
            "ratio": lambda: plots.bars("Realised over predicted, extrinsic", "ratio", ratios),
            "cash": lambda: plots.lines("Cash so far", "profit", wealth),
            "prices": lambda: plots.lines("Spot and prompt", "price", ledger[["spot", "prompt"]]),
            "inventory": lambda: plots.lines("Inventory", "volume", ledger[["inventory"]]),
        }
        if "profit" in ledger:
            profit = ledger[["profit"]].groupby("date").sum()
            drawings["profit"] = lambda: plots.lines("Hedged profit by day", "profit", profit)
        return drawings

    def _draw_years(self) -> "Figure":
        table = self.years
        figure, axes = plots.canvas("Predicted and realised", "", "profit")
        years = [str(year.key) for year in self._years]
        axes.bar(
            years,
            table["band_high"] - table["band_low"],
            0.5,
            table["band_low"],
            alpha=0.2,
            color=plots.COLOURS[0],
            label="predicted 90% range",
        )
        for name, marker in ("value", "_"), ("wealth_hedged", "o"), ("rolling_intrinsic", "x"):
            axes.plot(
                years,
                table[name],
                marker,
                ms=14 if marker == "_" else 6,
                label=name.replace("_", " "),
            )
        axes.set_xticks(years[:: -(-len(years) // 14)])
        axes.tick_params(axis="x", labelsize=8)
        return plots.finish(figure, axes)

    def _content(self) -> dict[str, Any]:
        return {
            "years": records(self.years),
            "totals": self.totals,
            "extrinsic_ratios": self.extrinsic_ratios.to_dict(),
            "models": self.models,
        }


def _ratio(earned: float, predicted: float) -> float:
    return earned / predicted if predicted else float("nan")
