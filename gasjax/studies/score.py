"""A backtested lease's ledger, and how its prediction fared."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.case.build import doubt_of, table_of
from gasjax.case.case import Case
from gasjax.contract.cash import months_left
from gasjax.contract.lease import Lease
from gasjax.engine.evaluation import Evaluation
from gasjax.engine.hedged import Hedged
from gasjax.engine.outlook import Outlook
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.margin import Margin
from gasjax.hedging.risk import PastMoves
from gasjax.market.observed import PricePaths
from gasjax.stages.hedge import HEDGES, PATHWISE
from gasjax.studies.dealt import Targets, all_dealt, dealt, values_at_risk
from gasjax.studies.leases import Start
from gasjax.studies.revalue import Revalued


class Operated(NamedTuple):
    """A lease that has been run on history, with the orders that it asked for."""

    case: Case
    lease: Lease
    path: PricePaths
    predicted: Evaluation
    ran: Revalued
    intrinsic: float
    rolling_intrinsic: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Year:
    key: int | str
    figures: dict[str, Any]
    ledger: pd.DataFrame
    positions: pd.DataFrame
    model: dict[str, Any]
    warnings: tuple[str, ...]


def scored(start: Start, run: Operated, past: PastMoves, dealing: Dealing | None) -> Year:
    """The `pathwise` hedge deals tickets or, without `dealing` or where it is free, every order."""
    case, lease, (record, values, errors, unhedged) = run.case, run.lease, run.ran
    targets = Targets(
        lease, run.path.forwards[..., 0], record.orders[:, PATHWISE], errors, unhedged
    )
    if dealing and dealing.widest:
        hedge, predicted = (
            dealt(dealing, targets, past),
            Hedged.by_tickets(lease, run.predicted, dealing),
        )
    else:
        hedge = all_dealt(targets, record.gains[:, PATHWISE], record.fees[:, PATHWISE])
        predicted = Hedged.by_every_order(run.predicted)
    ledger = _ledger(run).assign(
        futures_pathwise=hedge.gains, fees_pathwise=hedge.fees, tickets=hedge.tickets
    )
    if values is not None:
        ledger = ledger.assign(value=values, profit=_profit(ledger, values))
    if unhedged:
        ledger["var"] = values_at_risk(targets, hedge.held, past)
    figures = {"year": start.year, "start": str(case.contract.start), "date": str(case.market.date)}
    return Year(
        start.key,
        figures | _figures(run, predicted, ledger),
        ledger,
        pd.DataFrame(hedge.orders, ledger.index, lease.contracts),
        table_of(case).filled(lease.timeline.hub.name),
        run.warnings,
    )


def _profit(ledger: pd.DataFrame, values: np.ndarray) -> pd.Series:
    """Hedged profit from each valuation to the next, and from the last to the end.

    A day's value includes that day's gas, and knows that day's futures.
    """
    paid = ledger["cash"] - ledger["fees_pathwise"]
    worth = paid.cumsum() - paid + ledger["futures_pathwise"].cumsum() + values
    worth.iloc[-1] = paid.sum() + ledger["futures_pathwise"].sum()
    return worth.ffill().diff().fillna(0)


def _figures(run: Operated, hedged: Hedged, ledger: pd.DataFrame) -> dict[str, Any]:
    sums, predicted = ledger.sum(), run.predicted
    wealth = {"unhedged": sums["cash"]} | {
        h: sums["cash"] + sums[f"futures_{h}"] - sums[f"fees_{h}"] for h in HEDGES
    }
    expected = predicted.wealth | {"pathwise": hedged.wealth}
    doubt, margins = doubt_of(run.case), predicted.margins
    assert margins is not None
    outlook = Outlook.of(hedged.wealth, run.intrinsic, doubt)
    return {
        "intrinsic": run.intrinsic,
        "value": predicted.value.mean,
        "standard_error": predicted.value.error,
        "rolling_intrinsic": run.rolling_intrinsic,
        **{f"wealth_{name}": amount for name, amount in wealth.items()},
        "wealth_hedged": wealth["pathwise"],
        **{f"percentile_{name}": np.mean(expected[name] < wealth[name]) for name in wealth},
        "hedge_cost": sums["fees_pathwise"],
        "predicted_hedge_cost": hedged.cost,
        "fixed_cost": run.case.contract.fixed_cost
        * months_left(run.lease.cash, run.lease.terms.days),
        "tickets": int(sums["tickets"]),
        "margin": max(-ledger["futures_pathwise"].cumsum().min(), 0.0),
        "predicted_margin": Margin.of(margins * doubt.factors(len(margins))).high,
        "band_low": outlook.band[0],
        "band_high": outlook.band[1],
        "crps": outlook.crps(wealth["pathwise"]),
    }


def _ledger(run: Operated) -> pd.DataFrame:
    days, market, record = run.lease.terms.days, run.lease.timeline.market, run.ran.record
    columns = {
        "spot": run.lease.timeline.local(run.path.spot[:, 0]),
        "prompt": run.path.forwards[np.arange(len(days)), market.driver, 0],
        "move": record.move,
        "inventory": record.closing,
        "cash": record.cash,
    }
    for number, hedge in enumerate(HEDGES):
        columns[f"futures_{hedge}"] = record.gains[:, number]
        columns[f"fees_{hedge}"] = record.fees[:, number]
    return pd.DataFrame(columns, pd.DatetimeIndex(days, name="date"))
