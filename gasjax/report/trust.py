"""How far to trust a value, from what history paid under its model at its hub."""

import datetime as dt

from gasjax.case.case import Case
from gasjax.models.table import NO_RECORD
from gasjax.report.html import number

AT_LOCATIONS = (
    "At five American locations from 2018 to 2021, under a desk model that was fitted to each, a "
    "month of fast storage earned 104% of that forecast, and from 53% to 128% by place. That is "
    "without February 2021, when such leases sold early and had to buy back in the storm, and lost "
    "more than a year's earnings. Longer leases, the moves of the basis and any other model are "
    "untested there."
)


def how_far_to_trust(
    case: Case, cases_model: bool, intrinsic: float, net: float, fixed: float
) -> str:
    """Paragraphs, one on each line. `net` is the value after the cost of hedging and `fixed`."""
    hub, size = case.market.venue, max(abs(net), abs(intrinsic))
    extrinsic, floor = net + fixed - intrinsic, intrinsic - fixed
    sure = (
        f"Futures can lock in {number(floor, size)}{' after the fixed cost' * bool(fixed)}, less "
        f"their bid-ask. The other {number(extrinsic, size)} is a forecast of what trading adds. "
        "Trading for it can also end below that floor."
    )
    if case.market.location:
        return f"{sure.replace('Futures', 'Futures and basis swaps')}\n{AT_LOCATIONS}"
    record, advice = NO_RECORD
    if case.model and cases_model:
        record, advice = case.model.standing(hub, bool(case.market.volatilities))
    if record is None:
        return f"{sure}\n{advice}"
    fast, slow = record.ratios
    below = " to ".join(f"{percent}%" for percent in sorted({*record.below_range}))
    lines = [
        f"At {hub.title} from {record.years}, under {record.model}, storage that fills in 25 "
        f"days earned {fast:.0%} of that forecast after costs, and storage that fills in 125 days "
        f"{slow:.0%}. Of those leases, {below} ended below their 90% range."
    ]
    ratio = min(fast, slow)
    if record.summer_ratio and _in_summer(case):
        ratio = min(ratio, record.summer_ratio)
        lines.append(
            "Like this one, some had no month from December to March. Under a fitted model those "
            f"earned only {record.summer_ratio:.0%}."
        )
    if extrinsic > 0 and ratio < 1:
        lines.append(
            f"At {ratio:.0%}, this one would earn {number(floor + ratio * extrinsic, size)}."
        )
    lines += record.caveats
    if case.swing or (case.storage and (case.storage.lends or case.storage.limits)):
        lines.append("The record is of plain storage, so it says less of this contract.")
    return f"{sure}\n{' '.join([*lines, advice])}".rstrip()


def _in_summer(case: Case) -> bool:
    """Whether all that is left of the contract lies between April and November of one year."""
    first = max(case.contract.start, case.market.date)
    return first.month >= 4 and case.contract.end <= dt.date(first.year, 12, 1)
