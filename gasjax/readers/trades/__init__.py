"""Files of trades in gas and in futures. docs/reference/files.md says what they may look like."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.days import ONE_DAY, ONE_MONTH
from gasjax.market.hub import Hub
from gasjax.readers.options import ReadOptions
from gasjax.readers.products.contracts import Cell
from gasjax.readers.tables.sheets import Readable, Upload
from gasjax.readers.taken import LeftOut, Taken, listed
from gasjax.readers.trades import delivery, rows, sizes
from gasjax.readers.trades.delivery import Delivery
from gasjax.readers.trades.doubts import question_the_rest
from gasjax.readers.trades.options import TradeOptions, by_hand
from gasjax.readers.trades.roles import Roles
from gasjax.readers.trades.sections import HEADER, table_of_trades
from gasjax.readers.trades.words import INDICES, meaning

NO_LEASE = "(none)"
"""The lease of a deal that no storage serves."""


class Trades(NamedTuple):
    """Each table is indexed by the row of the file. It has `commission` too, if any was paid."""

    place: str
    gas: pd.DataFrame
    """`date`, `volume`, `price` and `lease`. A term deal has a row for each of its days. Where
    any was dealt before it flows, `dealt` has its trade date. Where any is at an index, `index`
    says which, and its price is the premium."""
    futures: pd.DataFrame
    """`date`, `volume`, `price` and `month`. A strip has a row for each of its months."""
    notes: tuple[str, ...] = ()
    columns: tuple[Taken, ...] = ()
    left_out: tuple[LeftOut, ...] = ()


def trades_of(
    source: Readable | None,
    options: ReadOptions,
    hub: Hub,
    leases: list[str],
    locations: Sequence[str] = (),
) -> Trades:
    """Read one file. Refuses a row that no date of the book could use."""
    own = TradeOptions(**options.model_dump(include=set(TradeOptions.model_fields)))
    whole = Roles.of(
        table_of_trades(
            Upload("The book", HEADER.encode()) if source is None else source, own, hub
        ),
        own,
    )
    place, reasons = whole.table.sheet.place, rows.reasons_to_leave_out(whole, locations)
    left_out = [
        LeftOut(place, row, why)
        for row, why in zip(whole.table.numbers, reasons, strict=True)
        if why
    ]
    roles = whole.where([why is None for why in reasons])
    for needed in ("date", "time", "start"), ("price",):
        roles.needed(*needed)
    is_gas = rows.gas_rows(roles, rows.with_contract(roles))
    gas, futures = roles.where(is_gas.tolist()), roles.where((~is_gas).tolist())
    tables = _gas(gas, leases), _futures(futures)
    question_the_rest(
        roles, np.concatenate([table["volume"] for table in tables]), bool(is_gas.any())
    )
    notes = *whole.table.notes, *_told(left_out), *roles.notes
    return Trades(
        place, *tables, tuple(dict.fromkeys(notes)), tuple(whole.taken()), tuple(left_out)
    )


def joined(files: Sequence[Trades]) -> Trades:
    """The trades of several files. Each row is then known by its file too."""
    if len(files) == 1:
        return files[0]

    def named(table: pd.DataFrame, place: str) -> pd.DataFrame:
        return table.set_axis(table.index.astype(str) + f" of {place}")

    gas, futures = (
        pd.concat([named(getattr(each, kind), each.place) for each in files]).fillna(
            {"commission": 0}
        )
        for kind in ("gas", "futures")
    )
    notes = tuple(note for each in files for note in each.notes)
    columns = tuple(column for each in files for column in each.columns)
    left_out = tuple(row for each in files for row in each.left_out)
    return Trades("The trades", gas, futures, notes, columns, left_out)


def _told(left_out: list[LeftOut]) -> list[str]:
    by_cause: dict[tuple[str, str], list[int]] = {}
    for file, row, why in left_out:
        by_cause.setdefault((file, why), []).append(row)
    told = [
        f"{file}: row {listed(numbers)} is left out: {why}."
        for (file, why), numbers in by_cause.items()
    ]
    more = [f"{len(left_out):,} rows are left out in all. gasjax inspect lists them."]
    return told if len(told) <= 8 else told[:8] + more


def _deals(roles: Roles, when: Delivery, is_gas: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """One row for each of the file's with its whole volume, and the period that it was given by."""
    prices = sizes.prices(roles)
    unsigned, periods = sizes.volumes(roles, when, is_gas, prices)
    volumes = rows.signed(roles, unsigned)
    table = pd.DataFrame(
        {"date": when.date, "volume": volumes, "price": prices},
        pd.Index(roles.table.numbers, name="row"),
    )
    paid = sizes.commissions(roles, volumes, when)
    return table.assign(commission=paid) if paid.any() else table, periods


def _spread(deals: pd.DataFrame, row: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """Each deal repeated as `row` says, with its amounts shared out by the weights."""
    table, shares = deals.iloc[row], weights / np.bincount(row, weights)[row]
    amounts = [name for name in ("volume", "commission") if name in table]
    return table.assign(**{name: (table[name].to_numpy() * shares).round(9) for name in amounts})


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number so many times, and beside it 0, 1, 2 and so on."""
    row = np.arange(len(counts)).repeat(counts)
    return row, np.arange(len(row)) - (counts.cumsum() - counts)[row]


def _no_trades(last: str) -> pd.DataFrame:
    columns = {"date": np.array([], "M8[D]"), "volume": [], "price": [], last: np.array([], str)}
    return pd.DataFrame(columns, pd.Index([], int, name="row"))


def _gas(roles: Roles, leases: list[str]) -> pd.DataFrame:
    if not roles.table.numbers:
        return _no_trades("lease")
    when = delivery.of_gas(roles)
    deals, periods = _deals(roles, when, is_gas=True)
    row, day = _counted((when.end - when.first) // ONE_DAY)
    days, hub = when.first[row] + day * ONE_DAY, roles.table.context.hub
    table = _spread(deals, row, np.where(periods[row] == "hour", hub.hours(days), 1.0))
    names = np.array(_leases(roles, leases))
    for number in np.flatnonzero((names == NO_LEASE) & ~(when.date < when.first))[:1]:
        problem = "is a deal of no lease, which needs a trade date before its first day. Add one."
        roles.table.refuse(number, roles.needed("lease"), problem)
    table = table.assign(date=days, lease=names[row])
    if (indices := _indices(roles)).any():
        table = table.assign(index=indices[row])
    return table.assign(dealt=when.date[row]) if (when.date[row] < days).any() else table


def _indices(roles: Roles) -> np.ndarray:
    """`monthly` or `daily` for each row at an index, and "" for one at a fixed price."""
    if not (column := roles.one("index")):
        return np.full(len(roles.table.numbers), "", object)

    def read(cell: Cell) -> str | None:
        return roles.own_word(cell, tuple(INDICES)) or meaning(cell, INDICES)

    found = rows.understood(roles, column, read, "index", '"fixed", "monthly" or "daily"')
    return np.array([kind.replace("fixed", "") for kind in found], object)


def _futures(roles: Roles) -> pd.DataFrame:
    """A strip has as many lots in each of its months, all at its one price."""
    if not roles.table.numbers:
        return _no_trades("month")
    when, hub = delivery.of_futures(roles), roles.table.context.hub
    (deals, periods), first = _deals(roles, when, is_gas=False), when.first.astype("M8[M]")
    row, later = _counted((when.end.astype("M8[M]") - first).astype(int))
    months = first[row] + later * ONE_MONTH
    edges = months.astype("M8[D]"), (months + ONE_MONTH).astype("M8[D]")
    hours, lots = sizes.hours_and_lots(hub, *edges)
    days, per = (edges[1] - edges[0]) / ONE_DAY, periods[row]
    weights = np.select([per == "hour", per == "day", per == "month"], [hours, days, 1.0], lots)
    return _spread(deals, row, weights).assign(month=months.astype(str))


def _leases(roles: Roles, leases: list[str]) -> list[str]:
    known = {name.casefold(): name for name in leases}
    usual = roles.options.lease or (leases[0] if len(leases) == 1 else "")
    if not (column := roles.one("lease")):
        if usual.casefold() not in known:
            raise InputError(
                f"{roles.table.sheet.place}: has no column lease. Add it, or "
                f"{by_hand('lease')} to one of {listed(leases, 8)}."
            )
        return [known[usual.casefold()]] * len(roles.table.numbers)
    # A workbook keeps the name 2024 as a number.
    names = rows.each(column, lambda cell: f"{cell:.15g}" if isinstance(cell, float) else str(cell))
    known.setdefault("none", NO_LEASE)
    found = [known.get((name or usual).casefold()) for name in names]
    if None in found:
        problem = f"is no lease of the book. It has {listed(leases, 8)}."
        roles.table.refuse(found.index(None), column, f"{problem} For a deal of none, write none.")
    return [str(name) for name in found]
