"""What a valuation shows, in the terminal and on its page. It can be read with nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gasjax.case.case import Case
from gasjax.contract.lease import Lease, by_month
from gasjax.engine.estimate import Estimate
from gasjax.engine.operation import Operation
from gasjax.engine.outlook import Doubt, Outlook
from gasjax.plans.exact import Schedule
from gasjax.report import plots
from gasjax.report.bid import Bid
from gasjax.report.facts import market_facts, model_facts, term_facts
from gasjax.report.figures import Figures
from gasjax.report.funding import draw_cash_flow, funding
from gasjax.report.html import Content, number
from gasjax.report.result import Drawings, Sections, with_error
from gasjax.report.trust import how_far_to_trust

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARTS = {
    "intrinsic": "intrinsic, which futures lock in",
    "shape": "choosing days within each month",
    "rolling": "rolling the futures weekly",
    "rest": "trading cash gas each day",
    "extrinsic": "extrinsic, from trading",
    "hedging": "less the cost of hedging",
    "fixed": "less the fixed cost",
}
TRIGGERS = {"inject_below": "inject below", "withdraw_above": "withdraw above"}
MONTHLY = {"mean_spot": "mean cash price", "buy_price": "bought at", "sell_price": "sold at"}
MADE_OF, FEE = "What the value is made of", "The fee at which it breaks even"
YEARS, TICKETS, HEDGE = "Value by year", "What a new book would deal", "The hedge"
FUNDING, EXPECTED = "Cash and margin", "What to expect in each month"
BESIDE = {
    MADE_OF: ("parts",),
    FEE: ("wealth", "loss"),
    YEARS: ("years",),
    HEDGE: ("positions",),
    FUNDING: ("cash_flow",),
    EXPECTED: ("inventory", "flows"),
    "Volatilities at the money": ("volatilities",),
    "Gamma": ("gamma",),
}


@dataclass(frozen=True)
class Page:
    result: Figures
    operation: Operation
    schedule: Schedule
    bid: Bid
    doubt: Doubt
    given_model: str | None
    profits: np.ndarray | None
    """Equally likely profits under the tickets, after the fixed cost."""

    @property
    def case(self) -> Case:
        assert self.result.case is not None
        return self.result.case

    @property
    def lease(self) -> Lease:
        return self.operation.lease

    @property
    def unit(self) -> str:
        return self.lease.timeline.hub.unit

    @property
    def money(self) -> str:
        return self.lease.timeline.hub.currency

    @property
    def each(self) -> str:
        return f"per {self.unit} of {'the largest total' if self.case.swing else 'capacity'}"

    @property
    def of_the_paper(self) -> bool:
        """Whether the model is one of the paper's, whose three hedges are then all shown."""
        return not self.given_model and bool(self.case.model and self.case.model.from_paper)

    def _amount(self, amount: float) -> str:
        return number(amount, max(abs(self.result.value), abs(self.result.intrinsic)))

    def headline(self, bound: Estimate | None) -> dict[str, str]:
        result, amount = self.result, self._amount
        fee, costs = result.break_even["mean"], "after costs" if result.band else "before hedging"
        each = f"{number(fee['per_unit'])} {self.each}"
        figures = {f"Value {costs}": f"{amount(result.net_value)}, or {each}"}
        if result.band:
            ends = (amount(end - result.fixed_cost) for end in result.band)
            figures["90% range, hedged"] = " to ".join(ends)
        if result.loss_chance is not None and result.fixed_cost:
            figures["Chance of a loss after the fee"] = f"{result.loss_chance:.0%}"
        all_in = number(fee["per_month"] + self.case.contract.fixed_cost)
        on_top = f" more, or {all_in} with the fixed cost" * bool(result.fixed_cost)
        figures["Break-even fee"] = f"{number(fee['per_month'])} a month{on_top}"
        figures["Value before costs"] = with_error(result.value, result.standard_error)
        figures["Intrinsic"], figures["Extrinsic"] = (
            amount(result.intrinsic),
            amount(result.extrinsic),
        )
        size = max(abs(result.value), abs(result.intrinsic))
        if abs(result.off_curve) > 1e-3 * size + 4 * self.operation.summaries.off_curve.error:
            figures["Of that, a bet against the curve"] = amount(result.off_curve)
        if result.lock_in:
            figures["Better: lock in intrinsic"] = amount(result.locked_in - result.fixed_cost)
        if bound:
            label = "Upper bound" + ", approximate" * (not self.lease.for_bound.exact)
            figures[label] = f"{with_error(*bound)}, a gap of {result.gap:.2%}"
        return figures | self._today()

    def _today(self) -> dict[str, str]:
        today = self.result.today
        if today["action"] == "wait":
            return {f"Today, {today['date']}": f"wait for {self.lease.dates[0].date()}"}
        action = f"{today['action']} {today['volume']:,.10g}".removesuffix(" 0")
        figures = {f"Today, {today['date']}": f"{action} at a cash price of {today['spot']:,.5g}"}
        later = zip(self.lease.terms.days, self.operation.moves, strict=False)
        for day, move in list(later)[self.lease.decided_day + 1 :]:
            verb = "inject" if move > 0 else "take" if self.case.swing else "withdraw"
            figures[f"Dealt with it, {day}"] = f"{verb} {abs(move):,.10g}" if move else "idle"
        names = {"take_above": "take more above"} if "take_above" in today else TRIGGERS
        prices = [f"{text} {today[k]:,.4g}" for k, text in names.items() if np.isfinite(today[k])]
        return figures | ({"Trigger prices": ", ".join(prices)} if prices else {})

    def sections(self, risk: Callable[[], pd.DataFrame]) -> Sections:
        result, case = self.result, self.case
        amounts = result.intrinsic, result.net_value, result.fixed_cost
        facts = term_facts(case) | market_facts(case) | model_facts(case, self.given_model)
        found: dict[str, Content | None] = {
            "How far to trust it": how_far_to_trust(case, not self.given_model, *amounts),
            "What was valued": facts,
            MADE_OF: self._parts(),
            FEE: self._fees(),
            YEARS: result.by_year if len(result.by_year) > 1 else None,
            TICKETS: self._tickets(),
            HEDGE: self._hedge(),
            "The basis": self._basis(),
            FUNDING: funding(result.cash_flow, result.margin),
        }
        if self.of_the_paper and len(result.positions):
            found["Profit under each of the paper's hedges, if every order is dealt"] = risk()
            found["Futures to hold under each, long positive"] = result.positions
        found |= {
            EXPECTED: self._monthly(),
            "Volatilities at the money": result.volatilities,
            "Greeks": result.greeks,
            "Gamma": self._gamma(),
        }
        return {name: content for name, content in found.items() if content is not None}

    def _parts(self) -> pd.DataFrame:
        result = self.result
        parts = result.parts or {"intrinsic": result.intrinsic, "extrinsic": result.extrinsic}
        parts = parts | {"hedging": -(result.hedge_cost or 0), "fixed": -result.fixed_cost}
        names = PARTS if "rolling" in parts else PARTS | {"rest": "trading futures and cash gas"}
        rows = {names[name]: x for name, x in parts.items() if x or name == "intrinsic"}
        table = pd.Series(rows | {"in all": result.net_value}).to_frame(self.money)
        return table.assign(**{f"per {self.unit}": table[self.money] / self.bid.capacity})

    def _fees(self) -> Content:
        rows = {"mean": "on average", "low": "at the range's low end"}
        columns = {
            "total": "paid once, today",
            "per_unit": f"per {self.unit}",
            "per_month": "or each month",
            "per_unit_per_month": f"per {self.unit} a month",
        }
        table = pd.DataFrame(self.result.break_even).T.rename(index=rows, columns=columns)
        notes = ["These are on top of the fixed cost."] * bool(self.result.fixed_cost)
        if self.case.storage and self.lease.terms.initial > 0:
            notes.append("They pay for the gas that is in store too.")
        if (table.iloc[:, 0] < 0).any():
            notes.append("A fee below 0 is what you would need to be paid.")
        return [table, " ".join(notes)] if notes else table

    def _tickets(self) -> Content | None:
        if not self.result.hedge:
            return None
        if not (rows := self.result.tickets):
            return "No ticket is worth its bid-ask."
        note = "These are the part of the hedge that is worth its bid-ask, and is more than noise."
        dealing, first = self.operation.dealing, self.lease.timeline.months[0]
        if dealing.scaled_down(first):
            note += (
                f" The contract is smaller than a real lot, so one is {dealing.capacity / 100:g}."
            )
        return [pd.DataFrame(rows).set_index("product"), note]

    def _hedge(self) -> Content | None:
        timeline, hedge = self.lease.timeline, pd.Series(self.result.hedge, dtype=float)
        if hedge.empty:
            return None
        notes = [
            "These volumes, long positive, offset the value's response to each month's price. That "
            "includes the worth of flexibility, so they can exceed the gas that is expected to "
            "flow. Neighbouring months stand in for each other, so deal the tickets and not these. "
            "`gasjax intrinsic` has the futures that lock in the intrinsic value."
        ]
        expired = timeline.months[
            (timeline.market.expiry < 0)
            & np.isin(timeline.months, self.lease.dates.values.astype("M8[M]"))
        ]
        if len(expired) and self.lease.timeline.carried:
            notes.append(f"{expired[-1]} has expired, so its gas is hedged in {hedge.index[0]}.")
        table = pd.DataFrame({self.unit: hedge, "±": self.result.hedge_errors})
        table["price"] = pd.Series(timeline.market.curve, timeline.months.astype(str))
        table = table[hedge.abs() > 5e-3 * self.bid.capacity]
        return [table.rename_axis("month"), " ".join(notes)] if len(table) else "Nothing to hedge."

    def _basis(self) -> Content | None:
        if (delta := self.result.basis_delta) is None:
            return None
        table = pd.DataFrame({"delta": delta})
        if tickets := self.result.basis_tickets:
            table = table.join(pd.DataFrame(tickets).set_index("product").astype(object))
        note = (
            "The delta is the gain for 1 on a month's basis. The hub's futures do not hedge it, "
            "and these swaps do. The 90% range, the margin and the cost of hedging take the basis "
            "as hedged, and have nothing for the swaps' bid-ask or their margin."
        )
        return [table.fillna("").rename_axis("month"), note]

    def _gamma(self) -> Content | None:
        gamma, errors = self.result.gamma, self.result.gamma_errors
        if gamma is None or errors is None:
            return None
        columns = {
            "in its own price": np.diag(gamma),
            "error": np.diag(errors),
            "in the next month's": np.append(np.diag(gamma, 1), 0),
        }
        note = (
            f"The {self.unit} by which a month's delta rises for 0.01 {self.money} on one month's "
            "price. The picture has every pair of months."
        )
        return [pd.DataFrame(columns, gamma.index) / 100, note]

    def _monthly(self) -> Content:
        table = self.result.monthly
        if not self.of_the_paper and self.lease.timeline.carried:
            table = table.drop(columns="mean_spot")  # it is the curve, but for noise
        note = "These are averages over the simulated prices. No single year follows them."
        if not (swing := self.case.swing):
            if (outlay := -self.schedule.cash.cumsum().min()) > 0:
                note += f" The intrinsic plan ties up as much as {self._amount(outlay)} in gas."
            return [table.rename(columns=MONTHLY), note]
        strikes = by_month(self.lease.by_day(strike=self.lease.cash.strikes)).mean()["strike"]
        table = table.drop(columns=["bought", "buy_price"]).assign(strike=strikes)
        if swing.penalty:
            short = self.operation.summaries.shortfall
            note += (
                f" On average {number(short, self.bid.capacity)} {self.unit} of the take-or-pay is "
                f"left. The value is after its penalty of {self._amount(short * swing.penalty)}."
            )
        return [table.rename(columns=MONTHLY | {"sold": "taken", "sell_price": "worth"}), note]

    def drawings(self) -> Drawings:
        result, lease, unit = self.result, self.lease, self.unit
        days, lead, price = lease.dates, lease.terms.lead, f"{self.money}/{unit}"
        curve = {
            "curve": pd.Series(lease.timeline.local(lease.timeline.market.daily())[lead:], days)
        }
        plan = {"intrinsic plan": pd.Series(self.schedule.closing[lead:], days)}
        flows, stock = result.monthly[["bought", "sold"]], "Inventory"
        if self.case.swing:
            flows, stock = flows["sold"].to_frame("taken"), "What is left of the take-or-pay"
        held = self.operation.positions(self.operation.evaluation.positions)
        held = held if self.of_the_paper else held.filter(["pathwise"])
        drawings = {
            "spot": lambda: plots.fan(
                "The curve, and simulated cash prices", price, result.spot, curve
            ),
            "inventory": lambda: plots.fan(stock, unit, result.inventory, plan),
            "wealth": self._draw_profit,
            "triggers": self._draw_triggers,
            "positions": lambda: plots.bars("The hedge, purchases positive", unit, held),
            "flows": lambda: plots.bars("Expected volumes", unit, flows),
        }
        drawings["parts"] = lambda: plots.ranked(MADE_OF, self.money, self._parts()[self.money])
        drawings["cash_flow"] = lambda: draw_cash_flow(result.cash_flow, self.money)
        if (profits := self.profits) is not None:
            drawings["loss"] = lambda: self._draw_loss(profits)
        if len(result.by_year) > 1:
            drawings["years"] = lambda: plots.bars(YEARS, self.money, result.by_year)
        if held.empty:
            del drawings["positions"]
        if (options := result.volatilities) is not None:
            shown = options.drop(columns="vega", errors="ignore")
            drawings["volatilities"] = lambda: plots.bars("Volatilities", "a year", shown)
        if (gamma := result.gamma) is not None:
            label = f"{unit} of delta for 0.01 {self.money}"
            drawings["gamma"] = lambda: plots.heat_map("Gamma", label, gamma / 100, centred=True)
        return drawings

    def _draw_loss(self, profits: np.ndarray) -> "Figure":
        percents = np.arange(1, 91)
        fees = np.percentile(profits, percents) / self.bid.months + self.case.contract.fixed_cost
        table = pd.DataFrame({"chance": percents}, fees)
        return plots.lines("The chance of a loss, by the fee", "%", table, f"{self.money} a month")

    def _draw_profit(self) -> "Figure":
        result, title = self.result, "Profit, with and without the hedge"
        if self.of_the_paper or result.hedged_wealth is None or result.band is None:
            return plots.histograms(title, self.money, result.wealth, {"value": result.value})
        paths = {
            "hedged": (result.hedged_wealth.to_numpy(), self.doubt),
            "unhedged": (
                self.operation.evaluation.wealth["unhedged"],
                Doubt(self.doubt.uncertainty),
            ),
        }
        profits = {
            name: Outlook.of(wealth, result.intrinsic, doubt).wealth - result.fixed_cost
            for name, (wealth, doubt) in paths.items()
        }
        low, high = (end - result.fixed_cost for end in result.band)
        marks = {"value after costs": result.net_value, "90% range, low": low, "and high": high}
        return plots.histograms(title, self.money, pd.DataFrame(profits), marks, cut=0.015)

    def _draw_triggers(self) -> "Figure":
        swing, days = self.case.swing is not None, self.lease.dates
        title = "take more above" if swing else "inject below, withdraw above"
        figure, axes = plots.canvas(f"Trigger prices: {title}", "", f"{self.money}/{self.unit}")
        levels = (self.lease.grid.floor[0] + np.array([0.2, 0.5, 0.8])) * self.lease.working_gas
        table = self.result.triggers(levels).replace([np.inf, -np.inf], np.nan)
        for (level, rows), colour in zip(table.groupby("inventory"), plots.COLOURS, strict=False):
            rows, style = rows.droplevel("inventory").reindex(days), {"color": colour, "lw": 1.2}
            state = f"with {level:,.0f} " + ("still to take" if swing else "in store")
            if not swing:
                axes.plot(days, rows["inject_below"], label=f"inject, {state}", **style)
            label = state if swing else "withdraw"
            axes.plot(days, rows["withdraw_above"], ls="-" if swing else ":", label=label, **style)
        axes.margins(y=0.3)  # room for the legend
        return plots.finish(figure, axes, days)
