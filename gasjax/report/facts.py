"""What a case is of, in words: its terms, its market and its model."""

import datetime as dt
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gasjax.case.case import Case
from gasjax.contract.amounts import Amounts, capacity_of
from gasjax.contract.storage import Amount, FinalRange, Gate, Limit, Outage, Ratchet, Storage
from gasjax.contract.swing import AMOUNTS, Swing
from gasjax.market.hub import Hub
from gasjax.models.kinds import KINDS
from gasjax.models.table import CHOICES

MOST_ROWS = 8
"""So many ratchet rows, gates and the like are spelt out. The rest are counted."""


def opening_sentence(case: Case) -> str:
    hub, contract = case.market.venue, case.contract
    size = f"{_figure(capacity_of(contract, hub))} {hub.unit}"
    what = f"A swing of up to {size}" if case.swing else f"{size} of storage"
    if case.storage and case.storage.lends:
        what = f"A park and loan of {size} in all"
    return (
        f"{what} at {case.market.place}, from {contract.start} to {_last_day(contract)}, valued on "
        f"{case.market.date}. Money is in {hub.currency} and gas in {hub.unit}."
    )


def term_facts(case: Case) -> dict[str, str]:
    """The terms as the numbers that are used, so that a wrong unit shows.

    A page and `gasjax inspect` both show these, and the labels are keys of the latter's JSON.
    """
    contract, hub = case.contract, case.market.venue
    facts = {"Days": f"{contract.start} to {_last_day(contract)}"}
    if isinstance(contract, Swing):
        facts |= _swing_facts(contract, hub)
    else:
        facts |= _Storage(contract, hub).facts()
    if contract.fixed_cost:
        facts["Fixed cost"] = f"{_figure(contract.fixed_cost)} {hub.currency} a month"
    return {label: text for label, text in facts.items() if text}


def market_facts(case: Case) -> dict[str, str]:
    market, hub = case.market, case.market.venue
    quoted, settled = case.timing.known_on(hub, market.date)
    source = "live prices" if market.live else f"the settlement of {settled}"
    files = ", ".join(dict.fromkeys(Path(name).name for name in case.origin.files))
    futures = np.ravel(case.dealing.bid_ask.months)
    wide = " to ".join(dict.fromkeys(f"{x:g}" for x in (futures.min(), case.dealing.widest)))
    rates = market.rate.values() if isinstance(market.rate, dict) else [market.rate]
    interest = " to ".join(dict.fromkeys(_percent(rate) for rate in (min(rates), max(rates))))
    paid = f"on day {market.settlement_day} of the next month" if market.settlement_day else ""
    facts = {
        "Curve": f"taken as {source}, in {hub.currency}/{hub.unit}",
        "Basis": _basis(case),
        "Files read": files,
        "Cash price": "" if market.spot is None else f"{market.spot:g}, of {quoted}",
        "Bid-ask": f"{market.bid_ask:g} on gas and {wide} on futures",
        "Interest": f"{interest}, with gas paid for {paid or 'as it flows'}",
    }
    return {label: text for label, text in facts.items() if text}


def _basis(case: Case) -> str:
    basis = case.market.basis
    if basis is None:
        return ""
    amounts = list(basis.values()) if isinstance(basis, dict) else [basis]
    ends = " to ".join(dict.fromkeys(f"{x:+.4g}" for x in (min(amounts), max(amounts))))
    return f"{ends} at {case.market.location}"


def model_facts(case: Case, given: str | None) -> dict[str, str]:
    """`given` is the name of a model that took the place of the case's."""
    table, hub = case.model, case.market.venue.name
    if given or table is None or table.kind not in KINDS:
        return {"Model": f"{given or (table and table.kind)}, given in Python"}
    text = f"{table.kind}, the paper's" if table.from_paper else table.kind
    if case.origin.fitted_to:
        text += f", calibrated to prices up to {case.origin.fitted_to}"
    elif preset := table.preset_at(hub):
        text += f", with the preset {preset}"
    own = set(table.model_dump(exclude_none=True)) - CHOICES
    if own and not case.origin.fitted_to:
        text += f", and the case's own {', '.join(sorted(own))}"
    usual = table.usual_volatility(hub)
    if usual is None:
        return {"Model": text}
    implied = [
        f"{100 * x:.3g}% for {month}" for month, x in (case.market.volatilities or {}).items()
    ]
    return {"Model": text, "Volatility": f"implied, {_some(implied, ', ')}" if implied else usual}


class _Storage:
    def __init__(self, storage: Storage, hub: Hub) -> None:
        self.storage, self.hub, self.amounts = storage, hub, Amounts(storage, hub)

    def facts(self) -> dict[str, str]:
        storage, unit = self.storage, self.hub.unit
        capacity, injection, withdrawal = self.amounts.sizes()
        lowest = self.amounts.volume(storage.min_inventory)
        costs = {
            "to inject": storage.injection_cost,
            "to withdraw": storage.withdrawal_cost,
            "a day to hold": storage.holding_cost,
            "a day to borrow": storage.loan_cost,
        }
        shares = {
            "Injection fuel": storage.injection_fuel,
            "Withdrawal fuel": storage.withdrawal_fuel,
            "Loss": storage.loss,
        }
        initial = self._volume(storage.initial_inventory)
        fees = ", ".join(
            f"{_dated(cost, '{:g}'.format)} {name}" for name, cost in costs.items() if cost
        )
        return {
            "Capacity": f"{_figure(capacity)} {unit}",
            "Lends" if lowest < 0 else "Least inventory": f"{_figure(abs(lowest))} {unit}"
            * bool(lowest),
            "Injection a day": f"{_figure(injection)} {unit}",
            "Withdrawal a day": f"{_figure(withdrawal)} {unit}",
            "Inventory": f"opens with {initial}, and {self._final()}",
            "Fees": f"{fees}, in {self.hub.currency}/{unit}" if fees else "none",
            **{name: _dated(share, _percent) for name, share in shares.items() if share},
            "Ratchets": _some([self._ratchet(table) for table in storage.ratchets]),
            "Gates": _some([self._gate(gate) for gate in storage.gates]),
            "Outages": _some([self._outage(outage) for outage in storage.outages]),
            "Limits": _some([self._limit(limit) for limit in storage.limits]),
        }

    def _volume(self, amount: Amount) -> str:
        return _figure(self.amounts.volume(amount))

    def _bounds(self, row: Gate | Limit | FinalRange) -> str:
        ends = {"at least": row.min, "at most": row.max}
        return " and ".join(f"{k} {self._volume(x)}" for k, x in ends.items() if x is not None)

    def _gate(self, gate: Gate) -> str:
        text = f"{self._bounds(gate)} {_days(gate)}"
        return text if gate.penalty is None else f"{text}, or {gate.penalty:g} a unit for each day"

    def _final(self) -> str:
        final = self.storage.final_inventory
        if isinstance(final, FinalRange):
            return f"ends with {self._bounds(final)}, at a price of {final.price or 0:g}"
        return (
            "sells what is left at the end"
            if final == "free"
            else f"ends with {self._volume(final)}"
        )

    def _ratchet(self, table: Ratchet) -> str:
        step = self.storage.ratchet_interpolation == "step"
        ways = {"injection_rate": "in", "withdrawal_rate": "out"}
        rows = [
            f"{'from' if step else 'at'} {self._volume(level)} in store, "
            + " and ".join(
                f"{_figure(self.amounts.rate(rates[row]))} {ways[key]}"
                for key, rates in table.columns.items()
            )
            for row, level in enumerate(table.inventory)
        ]
        return f"as of {table.start}: {_some(rows)}" + "; linear in between" * (not step)

    def _outage(self, outage: Outage) -> str:
        left = {"injection": outage.injection, "withdrawal": outage.withdrawal}
        shares = " and ".join(f"{k} at {_percent(x)}" for k, x in left.items() if x is not None)
        return f"{shares} {_days(outage)}"

    def _limit(self, limit: Limit) -> str:
        text = f"{limit.flow} of {self._bounds(limit)} {'each month' if limit.each else 'in all'}"
        text += f" from {limit.start}" * bool(limit.start) + f" to {limit.to}" * bool(limit.to)
        return f"{text}, with {self._volume(limit.used)} used" if limit.used else text


def _swing_facts(swing: Swing, hub: Hub) -> dict[str, str]:
    first_day = np.array([swing.start], "M8[D]")
    facts = {
        key.replace(
            "_", " "
        ).capitalize(): f"{_figure(swing.daily(amount, hub, first_day)[0])} {hub.unit}"
        for key in AMOUNTS
        if (amount := getattr(swing, key))
    }
    price = f"{hub.currency}/{hub.unit}"
    if swing.total_min:
        firm = "none can be paid: it is firm"
        facts["Penalty for taking less"] = (
            firm if swing.penalty is None else f"{swing.penalty:g} {price}"
        )
    if isinstance(swing.strike, dict):
        strikes = ", ".join(f"{strike:g} in {month}" for month, strike in swing.strike.items())
    else:
        strikes = f"{swing.strike:g}"
    return facts | {"Strike": f"{strikes}, in {price}"}


def _last_day(contract: Storage | Swing) -> dt.date:
    return contract.end - dt.timedelta(1)


def _dated(cost: float | dict[str, float], shown: Callable[[float], str]) -> str:
    if not isinstance(cost, dict):
        return shown(cost)
    return _some([f"{shown(amount)} from {key}" for key, amount in cost.items()], ", then ")


def _days(period: Gate | Outage) -> str:
    return f"from {period.start} to {period.to}" if period.to else f"on {period.start}"


def _some(texts: Sequence[str], between: str = "; ") -> str:
    more = [f"and {len(texts) - MOST_ROWS} more"] * (len(texts) > MOST_ROWS)
    return between.join([*texts[:MOST_ROWS], *more])


def _figure(amount: float) -> str:
    return f"{amount:,.10g}"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
