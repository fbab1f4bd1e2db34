"""What a move costs or earns, in today's money."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from gasjax.arrays import Data, Scalar
from gasjax.contract.duties import Duty
from gasjax.contract.storage import COSTS, FinalRange, entries, first_day
from gasjax.contract.swing import Contract, Swing
from gasjax.market.days import DAY, ONE_DAY, ONE_MONTH, Days, days_until

Daily = Float[Data, "*day"]


class Tariff(eqx.Module):
    """Discounted cash terms by day. A unit injected at spot S costs `buy * S + buy_fixed`."""

    buy: Daily
    buy_fixed: Daily
    sell: Daily
    sell_fixed: Daily
    """A unit withdrawn earns `sell * S - sell_fixed`."""
    holding: Daily
    loan: Daily
    """The costs of a unit of opening inventory above 0, and of a unit below it."""
    salvage: Daily
    """A unit of closing inventory earns `salvage * S`: on the last day of a free lease only."""
    left: Daily
    penalty: Daily
    """What each unit of inventory above 0 pays on the last day. Each unit also earns `left`
    then."""
    discount: Daily
    futures_fee: Daily
    """Half the bid-ask, discounted from the day itself."""
    gas_in: Daily
    gas_out: Daily
    """The gas that is bought to inject a unit, and that is left to sell of a unit withdrawn."""
    duties: tuple[Duty, ...] = ()

    def volumes(self, move: Data, closing: Data) -> tuple[Data, Data]:
        """The gas bought and the gas sold on the day, with fuel and any final sale."""
        withdrawn = -move * (move < 0) * self.gas_out
        return move * (move > 0) * self.gas_in, withdrawn + closing * (self.salvage > 0)

    def coefficients(self, move: Data, opening: Data, closing: Data) -> tuple[Data, Data]:
        """The day's cash is `slope * S + fixed`. Injection is a positive move.

        This is the one definition of cash. The methods below are all read off it.
        """
        injected = move * (move > 0)
        withdrawn = -move * (move < 0)
        slope = withdrawn * self.sell - injected * self.buy + closing * self.salvage
        fixed = -injected * self.buy_fixed - withdrawn * self.sell_fixed
        fixed = fixed - opening * ((opening > 0) * self.holding - (opening < 0) * self.loan)
        fixed = fixed + closing * (self.left - (closing > 0) * self.penalty)
        for duty in self.duties:
            fixed = fixed - duty.charge(opening, closing)
        return slope, fixed

    def cash(self, move: Data, opening: Data, closing: Data, spot: Data) -> Data:
        """The day's discounted cash from a move between two inventories, at this spot price."""
        slope, fixed = self.coefficients(move, opening, closing)
        return slope * spot + fixed

    def unit_prices(self, spot: Data) -> "UnitPrices":
        """The cash of one unit of each kind of flow, at this spot price, before any duties."""
        cash = replace(self, duties=()).cash
        return UnitPrices(
            buy=-cash(1.0, 0.0, 0.0, spot),
            sell=cash(-1.0, 0.0, 0.0, spot),
            holding=-cash(0.0, 1.0, 0.0, spot),
            salvage=-cash(0.0, 0.0, -1.0, spot),
            loan=-cash(0.0, -1.0, 0.0, spot),
            penalty=-cash(0.0, 0.0, -1.0, spot) - cash(0.0, 0.0, 1.0, spot),
        )

    def closing_duties(self, closing: Data) -> Data:
        """What the duties on the day's closing inventory charge."""
        return sum((duty.charge(0.0, closing) for duty in self.duties if duty.closes), 0 * closing)

    def on(self, day: Data) -> "Tariff":
        """The terms of some days, chosen by any NumPy index."""
        return jax.tree.map(lambda daily: daily[day], self)


class UnitPrices(NamedTuple):
    """What a unit of gas costs to inject, earns when withdrawn, costs to hold and earns if left."""

    buy: Daily
    sell: Daily
    holding: Daily
    salvage: Daily
    loan: Daily
    """What a unit of borrowed gas costs for the day."""
    penalty: Daily
    """What a unit that is left above 0 pays."""


class Costs(eqx.Module):
    """The cash terms that Greeks are taken in."""

    injection_cost: Scalar
    withdrawal_cost: Scalar
    holding_cost: Scalar
    injection_fuel: Scalar
    withdrawal_fuel: Scalar
    bid_ask: Scalar
    rate: Scalar
    """A parallel shift of the zero curve, normally 0."""
    loan_cost: Scalar
    final_price: Scalar
    strike: Scalar
    """A rise in every day's strike, normally 0."""
    penalty: Scalar


class CashTerms(eqx.Module):
    """Costs, with the calendar that discounts them."""

    costs: Costs
    years: Float[Data, "2 day"]
    """The years from today to each day, and to the day on which its gas is paid for."""
    zero_rates: Float[Data, "2 day"]
    leased: Daily
    sold_out: Daily
    last: Daily
    strikes: Daily
    futures_bid_ask: Scalar
    dated: dict[str, Daily] = eqx.field(default_factory=dict)
    """For each cost that is given by date, how far each day's is above its first entry."""
    duties: tuple[Duty, ...] = ()
    basis: Daily | None = None
    """At a location, what each day's price there is above the spot that the stages see."""

    def per(self, unit: float) -> "CashTerms":
        """The same terms, for volumes in this unit."""
        return replace(self, duties=tuple(duty.per(unit) for duty in self.duties))

    def tariff(self) -> Tariff:
        """The discounted terms of each day. It works alike on NumPy's arrays and on traced ones."""
        by_day = {key: getattr(self.costs, key) + more for key, more in self.dated.items()}
        c = replace(self.costs, **by_day)
        now, settled = math.e ** (-(self.zero_rates + c.rate) * self.years)
        gas_in = 0 * now + (1 + c.injection_fuel)
        gas_out = 0 * now + (1 - c.withdrawal_fuel)
        buy = settled * gas_in
        sell = settled * gas_out
        basis = 0.0 if self.basis is None else self.basis
        strike = self.strikes + c.strike
        return Tariff(
            buy=buy,
            buy_fixed=buy * (c.bid_ask / 2 + basis) + now * c.injection_cost,
            sell=sell,
            sell_fixed=sell * (c.bid_ask / 2 + strike - basis) + now * c.withdrawal_cost,
            holding=now * c.holding_cost * self.leased,
            loan=now * c.loan_cost * self.leased,
            salvage=settled * self.sold_out,
            left=settled * (c.final_price * self.last + basis * self.sold_out),
            penalty=settled * c.penalty * self.last,
            discount=now,
            futures_fee=now * self.futures_bid_ask / 2,
            gas_in=gas_in,
            gas_out=gas_out,
            duties=tuple(replace(duty, price=now * duty.price) for duty in self.duties),
        )


def cash_terms(
    contract: Contract,
    today: dt.date,
    rate: float | Mapping[dt.date, float] = 0.0,
    settlement_day: int | None = None,
    bid_ask: float = 0.0,
    duties: tuple[Duty, ...] = (),
) -> CashTerms:
    """Lay out a contract's costs and discounting by day.

    Zero rates are continuous, Act/365, linear in days and flat beyond their ends.
    """
    days = days_until(today, contract.end)
    paid = payment_days(days, settlement_day)
    ahead = (np.stack([days, paid]) - days[0]).astype(float)
    zeros = sorted(rate.items()) if isinstance(rate, Mapping) else [(today, rate)]
    nothing = {field.name: 0.0 for field in fields(Costs)}
    costs = Costs(**nothing | _own_costs(contract) | {"bid_ask": bid_ask})
    last = (days == days[-1]).astype(float)
    swing = contract if isinstance(contract, Swing) else None
    given = {key: getattr(contract, key, None) for key in COSTS}
    return CashTerms(
        costs=costs,
        years=ahead * DAY,
        zero_rates=np.interp(ahead, [(d - today).days for d, _ in zeros], [r for _, r in zeros]),
        leased=(days >= np.datetime64(contract.start)).astype(float),
        sold_out=last * (getattr(contract, "final_inventory", None) == "free"),
        last=last,
        strikes=swing.strikes(days) if swing else 0 * last,
        futures_bid_ask=bid_ask,
        dated={key: _above_first(own, days) for key, own in given.items() if isinstance(own, dict)},
        duties=duties,
    )


def _above_first(table: dict[str, float], days: Days) -> Daily:
    starts = np.array([first_day(key) for key in table], "M8[D]")
    amounts = np.array(entries(table))
    return amounts[(starts.searchsorted(days, "right") - 1).clip(0)] - amounts[0]


def payment_days(days: Days, settlement_day: int | None) -> Days:
    """The day on which each day's gas is paid for."""
    if settlement_day is None:
        return days
    month = days.astype("M8[M]") + ONE_MONTH
    return np.minimum(month + settlement_day * ONE_DAY, month + ONE_MONTH) - ONE_DAY


def cost_keys(contract: Contract) -> dict[str, str]:
    """The `Costs` that a contract has, each with its key in the case file."""
    market = {"bid_ask": "market.bid_ask", "rate": "market.rate"}
    if isinstance(contract, Swing):
        own = ["strike", *["penalty"] * (contract.penalty is not None)]
        return {name: f"swing.{name}" for name in own} | market
    found = {name: f"storage.{name}" for name in COSTS if name != "loan_cost"} | market
    if contract.lends:
        found["loan_cost"] = "storage.loan_cost"
    if isinstance(contract.final_inventory, FinalRange):
        found["final_price"] = "storage.final_inventory.price"
    return found


def _own_costs(contract: Contract) -> dict[str, float]:
    if isinstance(contract, Swing):
        return {"penalty": contract.penalty or 0.0}
    final = contract.final_inventory
    found = {name: entries(getattr(contract, name))[0] for name in COSTS}
    return found | {"final_price": (final.price or 0.0) if isinstance(final, FinalRange) else 0.0}


def months_left(cash: CashTerms, days: Days) -> float:
    """What a charge of 1 a month is worth today. It accrues by the day, and is paid as gas is."""
    return float(accrued(cash, days) @ np.exp(-cash.zero_rates[1] * cash.years[1]))


def accrued(cash: CashTerms, days: Days) -> Daily:
    """Each day's share of a charge of 1 a month."""
    month = days.astype("M8[M]")
    length = ((month + ONE_MONTH).astype("M8[D]") - month.astype("M8[D]")).astype(int)
    return cash.leased / length
