"""What a book or a case is read as, without valuing it."""

import numpy as np
import pandas as pd

from gasjax.api.booking import load_book
from gasjax.book.book import Book
from gasjax.book.trades import summed_up
from gasjax.case.build import lease_of
from gasjax.case.case import Case
from gasjax.case.load import check_format, load_case, read_document
from gasjax.contract.amounts import Amounts
from gasjax.contract.swing import AMOUNTS, Swing
from gasjax.files import PathLike
from gasjax.market.hub import Hub
from gasjax.report.facts import term_facts
from gasjax.report.inspection import Contents
from gasjax.report.result import RunInfo

IN_ROWS = "Gates", "Limits"


def inspect_document(path: PathLike) -> Contents:
    document, _ = read_document(path)
    check_format(document, str(path))
    return _book(load_book(path)) if "leases" in document else _case(load_case(path))


def _terms(case: Case) -> dict[str, str]:
    """The terms in which a wrong unit would hide, as the numbers that are used."""
    if isinstance(storage := case.contract, Swing):
        return _swing_terms(storage, case.market.venue)
    amounts = Amounts(storage, case.market.venue)
    sizes = zip(("capacity", "injection a day", "withdrawal a day"), amounts.sizes(), strict=True)
    lowest = amounts.volume(storage.min_inventory)
    shares = {
        name: getattr(storage, name) for name in ("injection_fuel", "withdrawal_fuel", "loss")
    }
    return {
        "days": f"{storage.start} to {storage.end - pd.Timedelta(days=1)}",
        **{name: f"{size:,.10g} {amounts.hub.unit}" for name, size in sizes},
        **({"lends": f"{-lowest:,.10g} {amounts.hub.unit}"} if storage.lends else {}),
        **{name.replace("_", " "): f"{100 * share:g}%" for name, share in shares.items() if share},
        **{name.lower(): text for name, text in term_facts(case).items() if name in IN_ROWS},
    }


def _swing_terms(swing: Swing, hub: Hub) -> dict[str, str]:
    first = np.array([swing.start], "M8[D]")
    sizes = {
        key: swing.daily(getattr(swing, key), hub, first)[0]
        for key in AMOUNTS
        if getattr(swing, key)
    }
    days = {"days": f"{swing.start} to {swing.end - pd.Timedelta(days=1)}"}
    return days | {key.replace("_", " "): f"{size:,.10g} {hub.unit}" for key, size in sizes.items()}


def _doubts(case: Case, hub: Hub) -> list[str]:
    contract = case.contract
    return (
        contract.doubts(contract.start, hub)
        if isinstance(contract, Swing)
        else Amounts(contract, hub).doubts()
    )


def _case(case: Case) -> Contents:
    lease, hub = lease_of(case), case.market.venue
    curve = pd.DataFrame({"price": lease.timeline.market.curve}, lease.contracts)
    return Contents(
        title=case.title,
        case=case,
        run=RunInfo().at(hub),
        warnings=(*case.origin.notes, *lease.warnings, *lease.timeline.assumed),
        figures={name.capitalize(): text for name, text in _terms(case).items()},
        tables={f"The curve, in {hub.currency}/{hub.unit}": curve},
        columns=case.origin.columns,
    )


def _book(book: Book) -> Contents:
    trades, hub = book.trades, book.history.hub
    leases = pd.DataFrame({name: _terms(case) for name, case in book.leases.items()}).T.fillna("")
    doubts = [
        f"{name}: {note}"
        for name, case in book.leases.items()
        for note in (*case.origin.notes, *_doubts(case, hub))
    ]
    doubts += [f"The lease {name} is left out: {why}" for name, why in book.errors.items()]
    return Contents(
        title=book.title,
        run=RunInfo().at(hub),
        warnings=(*book.warnings, *book.history.warnings, *trades.notes, *doubts),
        figures={
            "Trades": summed_up(trades, hub),
            "Prices": repr(book.history)[len("History(") : -1],
        },
        tables={
            "Leases": leases.rename_axis("lease"),
            f"Gas by lease, in {hub.unit}": _both_ways(
                trades.gas, "lease", "injected", "withdrawn"
            ),
            f"Futures by month, in {hub.unit}": _both_ways(
                trades.futures, "month", "bought", "sold"
            ),
        },
        columns=trades.columns,
        left_out=trades.left_out,
    )


def _both_ways(trades: pd.DataFrame, key: str, up: str, down: str) -> pd.DataFrame:
    volume = trades["volume"]
    parts = {up: volume.clip(lower=0), down: 0.0 - volume.clip(upper=0), "net": volume}
    sums = trades[[key]].assign(**parts, paid=volume.abs() * trades["price"]).groupby(key).sum()
    return sums[list(parts)].assign(price=sums["paid"] / (sums[up] + sums[down]))
