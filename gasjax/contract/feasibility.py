"""The inventories that some schedule passes through, day by day, or why there are none.

With step ratchets these sets can have holes, so each is a list of closed intervals.
"""

import functools
from collections.abc import Iterator

from gasjax.contract.daily import DailyTerms
from gasjax.contract.rates import ROUNDING, Band, Rates
from gasjax.errors import InfeasibleError
from gasjax.market.days import ONE_DAY

Interval = tuple[float, float]
Region = tuple[Interval, ...]


def feasible_regions(terms: DailyTerms) -> list[Region]:
    """Each day's opening inventories, then the closing ones, that meet every term."""
    slack = ROUNDING * terms.capacity
    regions: list[Region] = []
    region: Region = ((terms.initial, terms.initial),)
    losses = terms.loss.tolist()
    bounds = zip(terms.low.volume.tolist(), terms.high.volume.tolist(), strict=True)
    # Most days are like the one before.
    reached = functools.cache(_reached)
    leading = functools.cache(sources)
    for day, bound in enumerate(bounds):
        allowed = tuple(filter(None, (_overlap(part, bound, slack) for part in region)))
        if day < terms.lead:
            allowed = region
        elif not allowed or bound[0] > bound[1] + slack:
            raise InfeasibleError(_explain(terms, day, region, regions))
        regions.append(allowed)
        if day < len(losses):
            region = reached(allowed, terms.rates[day], losses[day], slack)

    for day in reversed(range(len(losses))):
        regions[day] = leading(regions[day], regions[day + 1], terms.rates[day], losses[day], slack)
    return regions


def _reached(region: Region, rates: Rates, loss: float, slack: float) -> Region:
    """The inventories that a day's move from the region can end on."""
    ends = [
        (band.reach(a, loss), band.reach(b, loss)) for band, a, b in _pieces(region, rates, slack)
    ]
    return _union([(min(a[0], b[0]), max(a[1], b[1])) for a, b in ends], slack)


def sources(region: Region, targets: Region, rates: Rates, loss: float, slack: float) -> Region:
    """The inventories of a region from which one day's move can end in the targets."""
    sources = [
        _leading_to(band, (a, b), target, loss, 4 * slack)
        for band, a, b in _pieces(region, rates, slack)
        for target in targets
    ]
    return _union(list(filter(None, sources)), slack)


def _overlap(part: Interval, bound: Interval, slack: float) -> Interval | None:
    """The intersection. A part that misses the bound only by rounding touches it."""
    if part[0] > bound[1] + slack or part[1] < bound[0] - slack:
        return None
    return min(max(part[0], bound[0]), bound[1]), max(min(part[1], bound[1]), bound[0])


def _union(parts: list[Interval], slack: float) -> Region:
    merged: list[Interval] = []
    for low, high in sorted(parts):
        if merged and low <= merged[-1][1] + slack:
            merged[-1] = (merged[-1][0], max(merged[-1][1], high))
        else:
            merged.append((low, high))
    return tuple(merged)


def _pieces(region: Region, rates: Rates, slack: float) -> Iterator[tuple[Band, float, float]]:
    """The region cut into intervals on which the rates are linear."""
    for part in region:
        found = [(band, _overlap(part, band[:2], slack)) for band in rates.bands]
        if not any(piece for _, piece in found):
            # Inside the hair below a step, which belongs to the band beneath it.
            yield [band for band in rates.bands if band.low <= part[0]][-1], *part
        yield from ((band, *piece) for band, piece in found if piece)


def _leading_to(
    band: Band, part: Interval, target: Interval, loss: float, slack: float
) -> Interval | None:
    """The inventories of `part` from which one day's move can end in `target`."""
    low, high = part
    for side, sign in ((0, 1), (1, -1)):
        left, right = (sign * (band.reach(q, loss)[side] - target[1 - side]) for q in (low, high))
        if min(left, right) > slack:
            return None
        if max(left, right) > slack:
            crossing = low + (high - low) * min(max(left / (left - right), 0), 1)
            low, high = (crossing, high) if left > right else (low, crossing)
    return low, high


def _explain(terms: DailyTerms, day: int, reached: Region, earlier: list[Region]) -> str:
    date = terms.days[0] + day * ONE_DAY
    low = terms.low.volume[day]
    high = terms.high.volume[day]
    floor = f"storage.{terms.low.term[day]} ({low:.12g})"
    ceiling = f"storage.{terms.high.term[day]} ({high:.12g})"
    head = f"The contract cannot be met on {date}: "
    if low > high:
        return f"{head}{floor} is above {ceiling}. Change one of them."
    short = bool(reached[-1][1] < low)
    if not short and reached[0][0] <= high:
        return (
            f"{head}the steps of storage.ratchets skip all inventories from {floor} to {ceiling}. "
            "Widen that range."
        )
    broken = floor if short else ceiling
    if day == terms.lead:
        return (
            f"{head}storage.initial_inventory ({terms.initial:.12g}) is "
            f"{'below' if short else 'above'} {broken}. Change one of them."
        )

    # The last bound that held inventory back, and the rates that have applied since.
    bound, pick = (terms.high, -1) if short else (terms.low, 0)
    held = [d for d in range(terms.lead + 1, day) if earlier[d][pick][pick] == bound.volume[d]]
    since = held[-1] if held else terms.lead
    origin = bound.term[since] if held else "initial_inventory"
    names = [name for r in terms.rates[since:day] for name in r.terms[short].split(", ")]
    causes = [*dict.fromkeys(names), *(["loss"] if short and terms.loss.any() else [])]
    return (
        f"{head}{broken} is out of reach. From storage.{origin} "
        f"({earlier[since][pick][pick]:.12g}) on {terms.days[since]}, with "
        f"{', '.join('storage.' + cause for cause in causes)}, inventory is "
        f"{'at most' if short else 'at least'} {reached[pick][pick]:.12g} by then. "
        "Relax one of these terms."
    )


def nearest_allowed(region: Region, inventory: float, capacity: float) -> float:
    """The inventory nearest to this one that the terms allow. It undoes the rounding of moves."""
    inventory = round(inventory / capacity, 6) * capacity
    inside = (min(max(inventory, low), high) for low, high in region)
    return float(min(inside, key=lambda allowed: abs(allowed - inventory)))
