"""The result of `mark`."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gasjax.book.deals import Deals
from gasjax.book.marking import LeaseMark
from gasjax.book.orders import Orders
from gasjax.book.prices import LIVE, PriceDates
from gasjax.case.case import Case
from gasjax.files import PathLike, write_atomically
from gasjax.market.hub import Hub
from gasjax.report import plots, tickets
from gasjax.report.funding import draw_cash_flow, in_words
from gasjax.report.html import Content, number
from gasjax.report.result import Drawings, Result, Sections, with_error
from gasjax.report.workbook import workbook

NOMINATED = ["action", "volume", "spot", "inject_below", "withdraw_above"]
NOMINATE, MOVES, DEAL = (
    "Nominate",
    "Each day that today's price covers, injection positive",
    "Deal these tickets",
)
SWAPS = "Deal these basis swaps"
DEALS = "(dealt ahead)"
CAPTIONS = {
    "Leases": "Leases",
    "Orders": "Futures, long positive, and the orders that would hedge exactly at any cost",
    "Deltas": "Delta of each lease",
    "Exposure": "Gain if prices rise by 1, winter by 1 over summer, or volatility by 1% of itself",
    "Basis": "Gain if a month's basis rises by 1, and the swaps held",
    "Cash flow": "Cash from gas, by month of payment",
}
SHEETS = "Nominations", "Moves", "Tickets", "Swaps", "Risk", "Profit", "Summary", *CAPTIONS


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Mark(Result):
    """A book on one morning: its value, its nominations, its orders and its profit."""

    date: dt.date
    """The flow day."""
    since: dt.date | None
    """The day from which `profit` counts."""
    errors: dict[str, str]
    """Why each lease that is left out could not be valued."""
    trades: str
    """One line that sums up the trades that were read."""
    live: bool
    """Whether the futures are at live prices, and not at their last settlement."""
    _dates: PriceDates
    _leases: dict[str, LeaseMark]
    _held: pd.Series
    _futures_profit: float
    _swaps_profit: float
    _deals: list[Deals]
    """On the day of any `since`, and today. It is empty where no gas was dealt ahead."""
    _hub: Hub
    _orders: Orders

    @property
    def complete(self) -> bool:
        """Whether the totals have every lease."""
        return not self.errors

    @property
    def value(self) -> float:
        """What is left to earn from the leases, with their gas, and from any `deals`.

        Futures are not in it.
        """
        return sum(self.values.values()) + (self._deals[-1].value if self._deals else 0)

    @property
    def deals(self) -> dict[str, Any] | None:
        """The `value` and the `delta` of gas that was dealt ahead, or None if there is none."""
        if not self._deals:
            return None
        today = self._deals[-1]
        return {"value": today.value, "delta": today.delta.rename(index=str).to_dict()}

    @property
    def standard_error(self) -> float:
        """The sum of the leases' errors. They share their random numbers, so little cancels."""
        return sum(each.value.error for each in self._leases.values())

    @property
    def values(self) -> dict[str, float]:
        """The value of each lease."""
        return {name: each.value.mean for name, each in self._leases.items()}

    @property
    def inventory(self) -> dict[str, float]:
        """The inventory of each lease as the day opens."""
        return {name: each.inventory for name, each in self._leases.items()}

    @property
    def cases(self) -> dict[str, Case]:
        """The case of each lease that has not ended, on this morning, as `value` takes it."""
        return {name: each.case for name, each in self._leases.items() if each.case}

    @property
    def nominations(self) -> dict[str, dict[str, Any]]:
        """Each lease's `today` as in a valuation, its signed `move`, and a weekend's `moves`.

        If gas was dealt ahead for the day, `to_buy` is the move less that gas.
        """
        return {name: each.nomination for name, each in self._leases.items()}

    @cached_property
    def deltas(self) -> pd.DataFrame:
        """The delta of each lease and of any deals, by month. An expired one is in the prompt."""
        columns = {name: each.delta for name, each in self._leases.items()}
        table = pd.DataFrame(columns | ({DEALS: self._deals[-1].delta} if self._deals else {}))
        return table.sort_index().fillna(0).rename_axis("month")

    @cached_property
    def hedge(self) -> pd.DataFrame:
        """Each month's `delta`, `position` and `orders`, and those orders in whole `lots`."""
        table = pd.DataFrame({"delta": self.deltas.sum(axis=1), "position": self._held})
        table = table.sort_index().astype(float).fillna(0).rename_axis("month")
        table["orders"] = 0.0 - table["delta"] - table["position"]
        sizes = [self._hub.lot_size(np.datetime64(str(month))) for month in table.index]
        return table.assign(lots=(table["orders"] / sizes).round().astype(int))

    @property
    def delta(self) -> dict[str, float]:
        """The gain of the leases and of any deals for one unit of each month's price."""
        return self._by_month("delta")

    @property
    def position(self) -> dict[str, float]:
        """The futures held, long positive."""
        return self._by_month("position")

    @property
    def orders(self) -> dict[str, float]:
        """The futures to buy: minus `delta`, less `position`."""
        return self._by_month("orders")

    @property
    def lots(self) -> dict[str, float]:
        """The orders, to the nearest whole contract."""
        return self._by_month("lots")

    @property
    def tickets(self) -> list[dict[str, Any]]:
        """The trades that are worth their bid-ask.

        Each has a `product`, `side`, `lots`, `volume`, `price` and `price_date`.
        """
        return tickets.ticket_rows(self._orders, self._dates)

    @property
    def basis_delta(self) -> dict[str, dict[str, float]]:
        """For each location, the gain of its leases and deals for a unit of each month's basis."""
        return {place.name: place.table["delta"].to_dict() for place in self._orders.locations}

    @property
    def basis_position(self) -> dict[str, dict[str, float]]:
        """For each location, the basis swaps held, long positive."""
        return {place.name: place.table["position"].to_dict() for place in self._orders.locations}

    @property
    def basis_tickets(self) -> dict[str, list[dict[str, Any]]]:
        """For each location, the swaps to deal, each with a `product`, `side`, `lots`, `volume` and
        `price`.
        """
        return {place.name: place.tickets for place in self._orders.locations}

    @property
    def risk(self) -> dict[str, dict[str, float]] | None:
        """One day's `var` and `expected_shortfall` at 95%, `before` and `after` the tickets.

        It is None where the history has fewer than 20 days.
        """
        return tickets.risks(self._orders)

    @property
    def cash_flow(self) -> pd.DataFrame:
        """What is yet to be paid for gas, by month: its `mean`, and its `5%` and `95%` points.

        It has fees, fixed costs and deals, and no futures. The leases' points are added up, as if
        all had their worst month together.
        """
        return pd.concat(e.cash_flow for e in self._leases.values()).groupby(level=0).sum()

    @property
    def margin(self) -> dict[str, float] | None:
        """The worst running loss from today on the futures: its `mean`, and its `95%` point.

        They are those that the tickets leave, each kept to its expiry. It is None where `risk` is.
        """
        return self._orders.margin.to_dict() if self._orders.past.enough else None

    @cached_property
    def frontier(self) -> pd.DataFrame | None:
        """The number and the cost of the tickets, and the risk that they leave, by aversion."""
        return tickets.frontier(self._orders)

    def _by_month(self, column: str) -> dict[str, float]:
        return dict(zip(map(str, self.hedge.index), self.hedge[column].tolist(), strict=True))

    @property
    def exposure(self) -> pd.DataFrame:
        """The gain of the leases with any deals, of the futures and of both, before today's orders.

        `parallel` raises every price by 1. `summer_winter` raises winter's by 0.5 and lowers
        summer's by 0.5, by the hub's seasons. `volatility` raises every volatility by a hundredth
        of itself.
        """
        volumes = self.hedge[["delta", "position"]].set_axis(["leases", "futures"], axis=1)
        tilt = np.array(
            [-0.5 if month.month in self._hub.summer else 0.5 for month in volumes.index]
        )
        vega = {"leases": self._orders.vega / 100, "futures": 0.0}
        rows = {"parallel": volumes.sum(), "summer_winter": tilt @ volumes, "volatility": vega}
        table = pd.DataFrame(rows).T.rename_axis("move")
        return table.assign(net=table.sum(axis=1))

    @property
    def profit(self) -> dict[str, Any] | None:
        """The profit from `since`: its `total`, its `parts` by cause, and those of the `leases`."""
        leases = {name: e.profit._asdict() for name, e in self._leases.items() if e.profit}
        if not leases:
            return None
        parts = {"futures": self._futures_profit}
        if self._orders.locations:
            parts["swaps"] = self._swaps_profit
        if self._deals:
            parts["deals"] = self._deals[-1].gain - self._deals[0].gain
        parts |= pd.DataFrame(leases).sum(axis=1).to_dict()
        return {"total": math.fsum(parts.values()), "parts": parts, "leases": leases}

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with a sheet for each table. What to do today comes first."""
        figures = {"book": self.title, "value": self.value, "standard error": self.standard_error}
        figures["trades"] = self.trades
        figures["complete"] = "yes" if self.complete else "NO: see the warnings"
        if profit := self.profit:
            figures[f"profit since {self.since}"] = profit["total"]
        rows = [*figures.items(), ("run", str(self.run)), *(("warning", w) for w in self.warnings)]
        summary = pd.DataFrame(rows, columns=["figure", "amount"]).set_index("figure")
        sheets = self._sheets() | {"Summary": summary}
        sheets = {name: sheets[name] for name in SHEETS if name in sheets}
        count = len(self.warnings)
        alert = f"Read the {count} warning(s) in the sheet Summary before you act." * bool(count)
        write_atomically(path, workbook(sheets, f"{self.title}. {self._units()} {alert}".strip()))

    def _sheets(self) -> dict[str, pd.DataFrame]:
        rows = [(e.capacity, e.inventory, *e.value) for e in self._leases.values()]
        names = pd.Index(list(self._leases), name="lease")
        nominations = self.nominations.values()
        tables = {
            "Leases": pd.DataFrame(
                rows, names, ["capacity", "inventory", "value", "standard_error"]
            ),
            "Nominations": pd.DataFrame(nominations, names, NOMINATED).assign(
                price_date=self._dates.cash, flow_day=[each["date"] for each in nominations]
            ),
            "Moves": pd.DataFrame([each["moves"] for each in nominations], names),
            "Tickets": pd.DataFrame(self.tickets, columns=tickets.COLUMNS).set_index("product"),
            "Risk": pd.DataFrame(self.risk).T.rename_axis("tickets"),
            "Orders": self.hedge,
            "Deltas": self.deltas.rename(index=str).T.rename_axis("lease", columns=None),
            "Exposure": self.exposure,
            "Cash flow": self.cash_flow,
        }
        if places := self._orders.locations:
            swaps = [{"location": each.name} | row for each in places for row in each.tickets]
            columns = ["location", *tickets.COLUMNS[:-1]]
            tables["Swaps"] = pd.DataFrame(swaps, columns=columns).set_index("location")
            by_place = pd.concat({each.name: each.table for each in places}, names=["location"])
            tables["Basis"] = by_place.reset_index("month")
        if profit := self.profit:
            table = pd.DataFrame(profit["leases"].values(), names, list(profit["parts"]))
            table = pd.concat([table, pd.DataFrame([profit["parts"]], ["whole book"])])
            tables["Profit"] = table.assign(total=table.sum(axis=1)).rename_axis("lease")
        return {name: table for name, table in tables.items() if not table.empty}

    def _units(self) -> str:
        return f"Money is in {self._hub.currency} and gas in {self._hub.unit}."

    def _opening(self) -> str:
        text = f"For the flow day {self.date} at {self._hub.title}. {self._units()}"
        if self.errors:
            text += f" INCOMPLETE: {len(self.errors)} lease(s) could not be valued."
        return text + f" Read the {len(self.warnings)} warning(s) below." * bool(self.warnings)

    def _headline(self) -> dict[str, str]:
        """There is none, so that what to do today comes first."""
        return {}

    def _brief(self) -> str:
        lacking = ", incomplete" * bool(self.errors)
        return f"Value{lacking} {with_error(self.value, self.standard_error)}"

    def _before_warnings(self) -> tuple[str, ...]:
        return NOMINATE, MOVES, DEAL, SWAPS

    def _beside(self) -> dict[str, tuple[str, ...]]:
        pictures = {"Orders": "hedge", "Cash flow": "cash_flow", "Leases": "inventory"}
        return {"Risk": ("frontier",)} | {CAPTIONS[k]: (name,) for k, name in pictures.items()}

    def _sections(self) -> Sections:
        tables = self._sheets()
        found: dict[str, Content] = {NOMINATE: self._to_nominate(tables["Nominations"])}
        if "Moves" in tables and tables["Moves"].shape[1] > 1:
            found[MOVES] = tables["Moves"]
        found[DEAL] = tickets.in_words(self._orders)
        if "Tickets" in tables:
            found[DEAL] = [
                tables["Tickets"].rename(columns={"price_date": "price of"}),
                found[DEAL],
            ]
        if "Swaps" in tables:
            found[SWAPS] = tables["Swaps"]
        found["Risk"] = tickets.risk_section(self._orders)
        if profit := self.profit:
            total = number(profit["total"], abs(self.value) or None)
            by_cause = tables["Profit"].T.rename_axis("cause", columns=None)
            wide = len(self._leases) > len(by_cause)
            found[f"Profit since {self.since}: {total}"] = tables["Profit"] if wide else by_cause
        lacking = f", incomplete: {len(self.errors)} lease(s) left out" * bool(self.errors)
        value = with_error(self.value, self.standard_error)
        found["The book"] = facts = {
            f"Value{lacking}": f"{value}, with the gas in store",
            "Inventory": f"{sum(self.inventory.values()):,.10g}",
            "Trades": self.trades,
        }
        if margin := self.margin:
            facts["Margin"] = f"{in_words(margin)}, if the futures are kept to expiry"
        if deals := self.deals:
            facts |= {"Of the value, gas dealt ahead": number(deals["value"], abs(self.value))}
        tables["Leases"] = tables["Leases"].rename(columns={"standard_error": "±"})
        if "Deltas" in tables and len(self._leases) < len(self.deltas):
            tables["Deltas"] = self.deltas
        return found | {text: tables[name] for name, text in CAPTIONS.items() if name in tables}

    def _to_nominate(self, table: pd.DataFrame) -> Content:
        def trigger(column: str, always: float) -> pd.Series:
            words = {always: "any price", -always: "never"}
            prices = table[column].where(~table["action"].isin(["wait", "ended"])).astype(float)
            return prices.map(lambda price: words.get(price) or number(price, 10 * abs(price)))

        swing = any("take_above" in each for each in self.nominations.values())
        triggers = {
            "inject below": trigger("inject_below", math.inf),
            f"withdraw{' or take' * swing} above": trigger("withdraw_above", -math.inf),
        }
        prices = " and ".join(f"{price:,.5g}" for price in table["spot"].dropna().unique())
        when = "from the screen" if self._dates.cash == LIVE else f"of {self._dates.cash}"
        if self._dates.cash_is_old:
            when = f"an estimate from that {when}"
        note = f"The cash price is {prices}, {when}. The triggers hold while futures stay put."
        shown = table[["action", "volume"]].assign(**triggers)
        if any("to_buy" in each for each in self.nominations.values()):
            net = [each.get("to_buy", each["move"]) for each in self.nominations.values()]
            shown["to buy in cash, after deals"] = net
        if self._orders.locations:
            shown.insert(2, "cash price", table["spot"])
            note = "The triggers hold while futures and the basis stay put."
        return [shown, note] if prices else shown

    def _drawings(self) -> Drawings:
        hedge = pd.DataFrame({"minus delta": -self.hedge["delta"], "held": self.hedge["position"]})
        full = pd.Series({name: 100 * e.inventory / e.capacity for name, e in self._leases.items()})
        drawings = {
            "hedge": lambda: plots.bars("Futures wanted and held", "volume", hedge),
            "orders": lambda: plots.bars("Orders", "volume to buy", self.hedge[["orders"]]),
            "inventory": lambda: plots.bars("Inventory", "% of capacity", full.to_frame()),
        }
        if len(self.cash_flow):
            drawings["cash_flow"] = lambda: draw_cash_flow(self.cash_flow, self._hub.currency)
        if (table := self.frontier) is not None:
            drawings["frontier"] = lambda: tickets.draw_frontier(self._orders, table)
        if profit := self.profit:
            parts = pd.Series(profit["parts"] | {"total": profit["total"]}).to_frame()
            drawings["profit"] = lambda: plots.bars(f"Profit since {self.since}", "profit", parts)
        return drawings

    def _content(self) -> dict[str, Any]:
        names = ["date", "complete", "errors", "value", "standard_error", "values", "inventory"]
        names += ["nominations", "delta", "position", "orders", "lots", "live"]
        names += ["tickets", "risk", "margin", "trades"]
        names += ["deals"] if self._deals else []
        names += ["basis_delta", "basis_position", "basis_tickets"] * bool(self._orders.locations)
        names += ["since", "profit"] if self.since else []
        tables = {"deltas": self.deltas.to_dict(), "exposure": self.exposure.to_dict("index")}
        tables["cash_flow"] = self.cash_flow.to_dict("index")
        return {name: getattr(self, name) for name in names} | tables
