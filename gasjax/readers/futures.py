"""Series of futures prices, as one table by delivery month."""

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.market.days import ONE_MONTH
from gasjax.market.history import OfPast, days_of
from gasjax.market.hub import Hub
from gasjax.readers.rolls import MANY_CONTRACTS, between_rolls, misplaced_rolls
from gasjax.readers.series import Series


def by_contract(
    found: list[Series], hub: Hub, may_repeat: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Nearby and contract series as one table by contract, with notes on what was dropped."""
    notes: list[str] = []
    parts = [
        (s.dates, np.full(len(s.dates), s.key, "M8[M]"), s.prices)
        for s in found
        if s.kind == "contract"
    ]
    nearby = {s.key: pd.Series(s.prices, s.dates) for s in found if s.kind == "nearby"}
    if nearby:
        frame = pd.DataFrame(nearby).sort_index().sort_index(axis=1)
        frame = frame[_new_prices(frame, hub, notes)]
        days, prices = days_of(frame), frame.to_numpy()
        prompt, numbers = hub.prompt(days), frame.columns.to_numpy(int)
        months = prompt[:, None] + (numbers - 1) * ONE_MONTH
        in_order = frame.reindex(columns=range(numbers[0], numbers[-1] + 1)).to_numpy()
        wrong = misplaced_rolls(days, in_order, prompt)
        if len(wrong):
            listed = ", ".join(map(str, wrong[:3])) + f" … {wrong[-1]}" * (len(wrong) > 3)
            # Where a full curve is nearly always right, the odd day is surely the file's fault.
            odd = len(numbers) >= MANY_CONTRACTS and 10 * len(wrong) <= len(np.unique(prompt))
            effect = "beside them are left out" if odd else "beside them are a month off"
            notes.append(
                f"the prices roll on {len(wrong)} day(s) on which the calendar of {hub.name} does "
                f"not ({listed}), so days {effect}. Check the hub, or give expiries."
            )
            if odd:
                prices = np.where(between_rolls(days, wrong, prompt)[:, None], np.nan, prices)
        known = ~np.isnan(prices)
        parts.append(
            (np.broadcast_to(days[:, None], known.shape)[known], months[known], prices[known])
        )
    nothing = np.array([], "M8[D]"), np.array([], "M8[M]"), np.array([])
    days, months, prices = (np.concatenate(each) for each in zip(nothing, *parts, strict=True))
    (index, row), (columns, column) = (
        np.unique(keys, return_inverse=True) for keys in (days, months)
    )
    if len(np.unique(row * len(columns) + column)) < len(row):
        raise InputError("The futures are given both by nearby number and by contract. Keep one.")
    table = np.full((len(index), len(columns)), np.nan)
    table[row, column] = prices
    labels = pd.PeriodIndex(columns.astype(str), freq="M", name="contract")
    frame = pd.DataFrame(table, pd.DatetimeIndex(index, name="date"), labels)
    return (frame if nearby or may_repeat else frame[_new_prices(frame, hub, notes)]), notes


def _new_prices(frame: pd.DataFrame, hub: Hub, notes: list[str]) -> np.ndarray:
    """False on holidays whose row repeats the day before or is a remnant, and on a copied curve."""
    days, counts = days_of(frame), frame.count(axis=1)
    # With expiries of its own, a history need not be of the hub whose holidays these are.
    open_days = hub.trades(days) if hub.expiries is None else np.is_busday(days)
    stale = ((frame == frame.shift()) | frame.isna()).all(axis=1) | (2 * counts < counts.shift())
    copied = (frame == frame.shift()).sum(axis=1) >= np.maximum(counts, MANY_CONTRACTS)
    dropped = (~open_days & stale.to_numpy()) | copied.to_numpy()
    if dropped.any():
        text = (
            f"dropped {dropped.sum()} holiday row(s) with no new prices, from {days[dropped][0]}."
        )
        notes.append(OfPast.until(days[dropped][-1], text))
    return ~dropped
