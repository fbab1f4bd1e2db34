"""The results of `intrinsic` and `rolling_intrinsic`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gasjax.plans.exact import monthly_plan, net_positions
from gasjax.report import plots
from gasjax.report.bid import Bid
from gasjax.report.facts import market_facts, opening_sentence, term_facts
from gasjax.report.html import number
from gasjax.report.result import Drawings, Result, Sections, records, with_error


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Intrinsic(Result):
    """The value that can be locked in on today's curve."""

    intrinsic: float
    """The cash of the best plan, discounted."""
    shape: float
    """What a smooth daily curve adds, which monthly futures cannot lock in."""
    schedule: pd.DataFrame
    """Each day's price, move (injection positive), closing inventory, cash and volumes."""
    _bid: Bid

    @property
    def fixed_cost(self) -> float:
        """The contract's monthly charges that are left, discounted. `intrinsic` is before them."""
        return self._bid.fixed_cost

    @property
    def per_unit(self) -> dict[str, float]:
        """The intrinsic value and the fixed cost, for each unit of capacity."""
        return self._bid.per_unit({"intrinsic": self.intrinsic, "fixed_cost": self.fixed_cost})

    @property
    def positions(self) -> pd.Series:
        """The net volume to buy in each delivery month, with fuel; a sale is negative."""
        return net_positions(self.schedule)

    @property
    def monthly(self) -> pd.DataFrame:
        """Each month's mean price, purchases, sales, closing inventory and discounted cash."""
        return monthly_plan(self.schedule)

    def _opening(self) -> str:
        return opening_sentence(self.case) if self.case else ""

    def _headline(self) -> dict[str, str]:
        size = abs(self.intrinsic) / 100
        shape = {"The smooth shape adds": number(self.shape, size)} if self.shape else {}
        net = {"After the fixed cost": number(self.intrinsic - self.fixed_cost, size)}
        return (
            {"Intrinsic value": number(self.intrinsic, size)}
            | shape
            | (net if self.fixed_cost else {})
        )

    def _sections(self) -> Sections:
        if self.case is None:
            return {"The plan by month": self.monthly}
        plan = self.monthly
        if self.case.swing:
            plan = plan.drop(columns="bought")
            plan = plan.rename(columns={"sold": "taken", "inventory": "still to take"})
        facts = term_facts(self.case) | market_facts(self.case)
        return {"The plan by month": plan, "What was valued": facts}

    def _drawings(self) -> Drawings:
        return {
            "positions": lambda: plots.bars(
                "Positions, purchases positive", "volume", self.positions.to_frame()
            ),
            "inventory": lambda: plots.lines("Inventory", "volume", self.schedule[["inventory"]]),
            "curve": lambda: plots.lines("Forward curve", "price", self.schedule[["price"]]),
        }

    def _content(self) -> dict[str, Any]:
        return {
            "intrinsic": self.intrinsic,
            "shape": self.shape,
            "fixed_cost": self.fixed_cost,
            "per_unit": self.per_unit,
            "positions": self.positions,
            "monthly": records(self.monthly),
        }


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RollingIntrinsic(Intrinsic):
    """Intrinsic, plus what trading to each new best plan earns on simulated curves."""

    rolling_intrinsic: float
    """The mean over the paths."""
    standard_error: float
    """The standard error of `rolling_intrinsic`."""
    wealth: pd.Series
    """What rolling intrinsic earned on each path."""
    every: int
    """Calendar days between rebalancings."""
    trades: float
    """The mean number of times that the plan changed."""
    cash: bool = False
    """Whether cash gas and the balance of the month were dealt too."""

    def _headline(self) -> dict[str, str]:
        low, high = np.quantile(self.wealth, [0.05, 0.95])
        return super()._headline() | {
            "Rolling intrinsic": with_error(self.rolling_intrinsic, self.standard_error),
            "5% to 95% of paths": f"{number(low)} to {number(high)}",
            "Rebalancing": f"every {self.every} day(s); {self.trades:.1f} changes on average",
            "Dealt": "futures, cash gas and the balance of the month" if self.cash else "futures",
        }

    def _drawings(self) -> Drawings:
        marks = {"intrinsic": self.intrinsic, "mean": self.rolling_intrinsic}
        wealth = self.wealth.to_frame()
        return {
            "wealth": lambda: plots.histograms("Rolling intrinsic", "profit", wealth, marks),
            **super()._drawings(),
        }

    def _content(self) -> dict[str, Any]:
        names = "rolling_intrinsic", "standard_error", "every", "trades", "cash"
        return super()._content() | {name: getattr(self, name) for name in names}
