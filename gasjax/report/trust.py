"""How far to trust a value, from what history paid at its hub. The figures are docs/record.md's."""

from typing import NamedTuple

from gasjax.case.case import Case
from gasjax.kinds.desk import DeskTable
from gasjax.report.facts import PAPER_KINDS, hub_name
from gasjax.report.html import number


class Record(NamedTuple):
    """What hedged leases earned after costs, for fast storage and for slow."""

    years: str
    ratios: tuple[float, float]
    """What was earned over intrinsic value, divided by what was predicted."""
    in_range: tuple[int, int]
    """The percent of the leases that ended in their 90% range."""


RECORDS = {
    ("henry", "calibrated"): Record("2014 to 2019", (0.76, 0.77), (93, 93)),
    ("henry", "preset"): Record("2014 to 2019", (0.46, 0.39), (96, 92)),
    ("henry", "older"): Record("2014 to 2019", (0.85, 1.03), (79, 79)),
    ("ttf", "calibrated"): Record("2017 to 2020", (0.94, 0.65), (77, 85)),
}
MODELS = {
    "calibrated": "a model that knew each day's volatility",
    "preset": "this preset at its average volatility",
    "older": "this older form of the model",
}
ADVICE = {
    "preset": "Have it valued again with today's volatility before you bid (market.volatilities).",
    "older": "Name the hub's newest preset, or calibrate again, before you bid.",
}


def how_far_to_trust(
    case: Case, own_model: bool, intrinsic: float, net: float, fixed: float
) -> str:
    """Paragraphs, one on each line. `net` is the value after the cost of hedging and `fixed`."""
    hub, size = case.market.venue, max(abs(net), abs(intrinsic))
    extrinsic, floor = net + fixed - intrinsic, intrinsic - fixed
    sure = (
        f"Futures can lock in {number(floor, size)}{' after the fixed cost' * bool(fixed)}, less "
        f"their bid-ask. The other {number(extrinsic, size)} is a forecast of what trading adds. "
        "Trading for it can also end below that floor."
    )
    table = case.model if own_model else None
    if not isinstance(table, DeskTable):
        paper = table is not None and table.kind in PAPER_KINDS
        rest = (
            "The paper's models are for reproducing it." if paper else "This model has no record."
        )
        return f'{sure}\n{rest} To bid or to trade, use kind = "desk" under [model].'
    state = "calibrated" if table.filter or case.market.volatilities else "preset"
    state = state if table.filled(hub.name).get("spreads") else "older"
    # TTF's presets have too few leases to go by, and one week makes them look too good.
    tested = "calibrated" if (hub.name, state) == ("ttf", "preset") else state
    if (record := RECORDS.get((hub.name, tested))) is None:
        unknown = f"There is no record of this model at {hub_name(hub)}, so that is untested."
        return f"{sure}\n{unknown} {ADVICE.get(state, '')}".rstrip()
    (fast, slow), held = record.ratios, " to ".join(f"{x}%" for x in sorted({*record.in_range}))
    lines = [
        f"At {hub_name(hub)} from {record.years}, under {MODELS[tested]}, storage that fills in 25 "
        f"days earned {fast:.0%} of that forecast after costs, and storage that fills in 125 days "
        f"{slow:.0%}. Of those leases, {held} ended in their 90% range."
    ]
    if extrinsic > 0 and (ratio := min(fast, slow)) < 1:
        lines.append(
            f"At {ratio:.0%}, this one would earn {number(floor + ratio * extrinsic, size)}."
        )
    if hub.name == "ttf":
        lines.append(
            "That is a rough guide only. The shares are uncertain by 40 points or more, and in "
            "2021 slow storage earned less than its intrinsic value. At five auctions, bidders "
            "paid less than the intrinsic value."
        )
    else:
        lines.append("The shares are themselves uncertain, by some 10 to 40 points.")
    if hub.name == "ttf" or state == "preset":
        lines.append("The gain from rolling the futures was overstated most, by over twice.")
    if case.swing or (case.storage and (case.storage.lends or case.storage.limits)):
        lines.append("The record is of plain storage, so it says less of this contract.")
    return f"{sure}\n{' '.join([*lines, ADVICE.get(state, '')])}".rstrip()
