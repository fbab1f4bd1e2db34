"""Which ratchet table gives each of a day's two rates, and the rows that they make together."""

import numpy as np
from jaxtyping import Float, Int

from gasjax.contract.amounts import Amounts
from gasjax.contract.rates import ROUNDING
from gasjax.contract.storage import RATES
from gasjax.errors import InputError
from gasjax.market.days import Days

PLAIN = -1
"""Stands for a table's number on the days of the plain rate."""


def tables_in_force(
    amounts: Amounts, days: Days, lead: int, warnings: list[str]
) -> Int[np.ndarray, "2 day"]:
    """The number of each day's table for injection, and of that for withdrawal."""
    storage = amounts.storage
    tables = np.full((2, len(days)), PLAIN)
    lowest = amounts.volume(storage.min_inventory)
    ordered = sorted(enumerate(storage.ratchets), key=lambda pair: pair[1].start)
    for place, (number, table) in enumerate(ordered):
        name = f"storage.ratchets[{number}]"
        levels = amounts.levels(table, name)
        for key in table.columns:
            tables[RATES.index(key), days >= np.datetime64(table.start)] = number
        later = [other for _, other in ordered[place + 1 :] if other.start <= storage.start]
        if table.start >= storage.end:
            warnings.append(f"{name} ({table.start}) starts after the lease and has no effect.")
        elif all(any(key in other.columns for other in later) for key in table.columns):
            warnings.append(f"{name} ({table.start}) is replaced before the lease starts.")
        elif levels[0] > lowest:
            raise InputError(
                f"{name}: gives no rates below an inventory of {levels[0]:g}. "
                f"Start the table at {lowest:g}."
            )
        elif storage.ratchet_interpolation == "linear" and (
            levels[0] < levels[-1] < amounts.capacity * (1 - ROUNDING)
        ):
            warnings.append(f"{name} ends at {levels[-1]:g}; its last rates hold above.")
    for key, own in zip(RATES, tables, strict=True):
        if own[lead] == PLAIN and getattr(storage, key) is None:
            first = next(table.start for _, table in ordered if key in table.columns)
            raise InputError(
                f"storage.ratchets: the first table starts on {first}, so there are no rates on "
                f"{days[lead]}. Date it earlier, or give {key} for the days before it."
            )
    return tables


def rows_of(amounts: Amounts, tables: tuple[int, int], hours: float) -> Float[np.ndarray, "row 3"]:
    """Rows of inventory, injection and withdrawal, for a gas day of this many hours."""
    storage, sides = amounts.storage, []
    for key, number in zip(RATES, tables, strict=True):
        given = [(0.0, getattr(storage, key) or 0)]
        if number != PLAIN:
            table = storage.ratchets[number]
            given = list(zip(table.inventory, getattr(table, key), strict=True))
        rows = [(amounts.volume(level), amounts.rate(rate, hours)) for level, rate in given]
        sides.append(np.array(rows, float))
    if tables[0] == tables[1]:
        return np.column_stack([sides[0], sides[1][:, 1]])
    step = storage.ratchet_interpolation == "step"
    levels = np.union1d(sides[0][:, 0], sides[1][:, 0])
    # Each level has the rates just below it and those from it on. They differ only at a step.
    both = [
        [level, *(_rate_at(side, level, step, below) for side in sides)]
        for level in levels
        for below in (not step, False)
    ]
    return np.array([row for n, row in enumerate(both) if n == 0 or row != both[n - 1]])


def _rate_at(rows: Float[np.ndarray, "row 2"], level: float, step: bool, below: bool) -> float:
    levels, rates = rows.T
    if step:
        return float(rates[max(levels.searchsorted(level, "right") - 1, 0)])
    if level in levels:
        return float(rates[levels == level][0 if below else -1])
    return float(np.interp(level, levels, rates))
