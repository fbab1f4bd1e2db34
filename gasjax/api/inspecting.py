"""What a book or a case is read as, without valuing it."""

import pandas as pd

from gasjax.api.booking import load_book
from gasjax.book.book import Book
from gasjax.book.trades import summed_up
from gasjax.case.build import lease_of
from gasjax.case.case import Case
from gasjax.case.load import check_format, load_case, read_document
from gasjax.contract.amounts import Amounts
from gasjax.contract.swing import Swing
from gasjax.files import PathLike
from gasjax.market.hub import Hub
from gasjax.report.facts import term_facts
from gasjax.report.inspection import Contents
from gasjax.report.result import RunInfo

TOO_WIDE = "Inventory", "Fees", "Ratchets", "Outages", "Strike", "Penalty for taking less"
"""The terms that a book's table of leases leaves out. Inspect the lease's own file for them."""


def inspect_document(path: PathLike) -> Contents:
    document, _ = read_document(path)
    check_format(document, str(path))
    return _book(load_book(path)) if "leases" in document else _case(load_case(path))


def _in_brief(case: Case) -> dict[str, str]:
    """A lease's row in the table of a book."""
    return {name.lower(): text for name, text in term_facts(case).items() if name not in TOO_WIDE}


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
        figures=term_facts(case),
        tables={f"The curve, in {hub.currency}/{hub.unit}": curve},
        columns=case.origin.columns,
    )


def _book(book: Book) -> Contents:
    trades, hub = book.trades, book.history.hub
    leases = pd.DataFrame({name: _in_brief(case) for name, case in book.leases.items()}).T.fillna(
        ""
    )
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
