"""Limits on the total that flows, laid out as one-sided limits over runs of days."""

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from gasjax import limits
from gasjax.contract.amounts import Amounts
from gasjax.contract.rates import Rates
from gasjax.contract.storage import Limit, Storage
from gasjax.errors import InfeasibleError, InputError

SLACK = 2e-5
"""How far trades may break a term, as a share of the capacity, since trades are rounded."""
ONE_DAY = dt.timedelta(1)


class Total(NamedTuple):
    """One side of a limit in one span. It holds if `sign` times the flow is at most `room`."""

    term: str
    """The key that set it, with its amount, for messages."""
    first: int
    end: int
    """Its first day and the day after its last, counted from the valuation date."""
    injects: bool
    sign: int
    """1 for a maximum, and -1 for a minimum."""
    room: float
    begun: bool
    """Whether `room` is what earlier trades have left, which makes it as rough as they are."""

    @property
    def days(self) -> int:
        """The number of days over which the flow is added up."""
        return self.end - self.first

    def left_by_day(self, moves: Float[np.ndarray, "day *path"]) -> Float[np.ndarray, "own *path"]:
        """The room after each of the limit's days. The moves begin on the valuation date."""
        own = moves[self.first : self.end]
        return self.room - self.sign * (own if self.injects else -own).clip(0).cumsum(axis=0)

    def left(self, moves: Float[np.ndarray, " day"]) -> float:
        """The room after all of these moves."""
        return float(np.append(self.room, self.left_by_day(moves))[-1])

    def breach(self, moves: Float[np.ndarray, " day"]) -> float:
        """By how much these moves break the limit. A minimum is not broken until its last day."""
        return max(-self.left(moves), 0) if self.sign > 0 or self.end <= len(moves) else 0


def spans_of(limit: Limit, storage: Storage) -> Iterator[tuple[dt.date, dt.date]]:
    """The first day of each of a limit's spans within the lease, and the day after its last."""
    first = max(limit.start or storage.start, storage.start)
    end = min(limit.to + ONE_DAY, storage.end) if limit.to else storage.end
    if first < end:
        months = pd.date_range(first, end, freq="MS").date if limit.each else []
        yield from itertools.pairwise(sorted({first, *months, end}))


def used_on(amounts: Amounts, since: dt.date, moves: Sequence[float], date: dt.date) -> dict:
    """The changes that give each limit its `used` on `date`, after daily moves from `since` on."""
    changes: dict[str, float | None] = {}
    for number, limit in enumerate(amounts.storage.limits):
        key = f"storage.limits.{number}.used"
        changes[key] = None
        for first, end in spans_of(limit, amounts.storage):
            if first < date < end:
                own = np.array(moves[max((first - since).days, 0) : (date - since).days], float)
                flowed = (own if limit.flow == "injection" else -own).clip(0).sum()
                changes[key] = float(flowed) + amounts.volume(limit.used or 0) * (first < since)
    return changes


def totals_of(
    amounts: Amounts, today: dt.date, rates: list[Rates], warnings: list[str]
) -> tuple[Total, ...]:
    """The limits that the days which are left could break. Doubts are added to the warnings."""
    found = []
    for number, limit in enumerate(amounts.storage.limits):
        name = f"storage.limits[{number}]"
        spans = list(spans_of(limit, amounts.storage))
        sides = {
            key: amounts.volume(amount)
            for key in ("max", "min")
            if (amount := getattr(limit, key)) is not None
        }
        _check(limit, name, sides, amounts)
        warnings += _doubts(limit, name, spans, today) + _too_much(
            limit, name, spans, today, amounts
        )
        for (first, end), (key, amount) in itertools.product(spans, sides.items()):
            days = max((first - today).days, 0), max((end - today).days, 0)
            injects = limit.flow == "injection"
            sign = 1 if key == "max" else -1
            begun = first < today
            used = amounts.volume(limit.used or 0) if begun else 0
            room = max(amount - used, 0) if key == "max" else used - amount
            most = sum(each.fastest[not injects] for each in rates[slice(*days)])
            if today < end and room < max(sign * most, 0):
                term = f"{name}.{key} ({amount:.12g}{' a month' * bool(limit.each)})"
                found.append(Total(term, *days, injects, sign, room, begun))
    return tuple(found)


def without_implied(
    totals: Sequence[Total], whole: tuple[int, int], net: float | None
) -> tuple[Total, ...]:
    """The limits, less any that a tighter one on the same flow implies.

    Over the `whole` lease, injections are withdrawals plus the `net` rise in inventory, where the
    terms fix that. So a cap on cycles that is written on both flows is one limit.
    """
    tightest: dict[tuple[int, ...], tuple[float, Total]] = {}
    for total in totals:
        injects = total.injects
        room = total.room
        if net is not None and not injects and (total.first, total.end) == whole:
            injects = True
            room = room + total.sign * net
        key = total.first, total.end, injects, total.sign
        if key not in tightest or room < tightest[key][0]:
            tightest[key] = room, total
    return tuple(total for _, total in tightest.values())


def _check(limit: Limit, name: str, sides: dict[str, float], amounts: Amounts) -> None:
    most = sides.get("max", np.inf)
    used = amounts.volume(limit.used or 0)
    for key, amount in ("min", sides.get("min", 0)), ("used", used - SLACK * amounts.capacity):
        if amount > most:
            raise InfeasibleError(
                f"The contract cannot be met: {name}.{key} is above {name}.max ({most:.12g}). "
                "Change one of them."
            )


def _doubts(
    limit: Limit, name: str, spans: list[tuple[dt.date, dt.date]], today: dt.date
) -> list[str]:
    begun = [first for first, end in spans if first < today < end]
    if not spans:
        return [f"{name} lies outside the lease and has no effect."]
    if begun and limit.used is None:
        return [f"{name}.used is not given, so no {limit.flow} is counted since {begun[0]}."]
    if limit.used and not begun:
        return [f"{name}.used has no effect, as that limit is not running when {today} opens."]
    return []


def _too_much(
    limit: Limit, name: str, spans: list[tuple[dt.date, dt.date]], today: dt.date, amounts: Amounts
) -> list[str]:
    """A warning of a `used` that the rates cannot have allowed, as if it were of a longer span."""
    rate = amounts.sizes()[1 + (limit.flow != "injection")]
    used = amounts.volume(limit.used or 0)
    return [
        f"{name}.used ({used:,.10g}) is more than the rates allow since {first}. Check it."
        for first, end in spans
        if first < today < end and used > 1.01 * rate * (today - first).days
    ]


class Slots(NamedTuple):
    """The limits by day. Those of one kind that never overlap, such as months, share a slot.

    The slot with the longest limit comes first.
    """

    injected: Float[np.ndarray, "day slot"]
    withdrawn: Float[np.ndarray, "day slot"]
    """The room that a unit injected takes, and a unit withdrawn. Under a minimum it is negative."""
    starts: Bool[np.ndarray, "day slot"]
    ends: Bool[np.ndarray, "day slot"]
    """Whether the day is a limit's first, and whether it is its last."""
    room: Float[np.ndarray, "day slot"]
    """The room with which the day's limit began."""
    checks: Float[np.ndarray, "check slot"]
    """The weights of the sums of limits that must hold: each limit alone, and then pairs."""
    members: list[list[Total]]

    @property
    def running(self) -> Bool[np.ndarray, "day slot"]:
        """Whether each slot has a limit in force, by day."""
        return self.injected + self.withdrawn != 0

    @property
    def has_least(self) -> bool:
        """Whether any of the limits is a minimum."""
        return any(own[0].sign < 0 for own in self.members)

    def usual_rooms(self, moves: Float[np.ndarray, "day path"]) -> Float[np.ndarray, "day slot"]:
        """The median room with which each day opens, over these paths."""
        rooms = self.room.copy()
        for slot, own in enumerate(self.members):
            for total in own:
                closing = np.median(total.left_by_day(moves), axis=1)
                rooms[total.first + 1 : total.end, slot] = closing[:-1]
        return rooms

    @classmethod
    def of(cls, totals: Sequence[Total], rates: list[Rates]) -> "Slots":
        """Share the limits out among as few slots as will hold them, and lay those out by day."""
        members: list[list[Total]] = []
        for total in sorted(totals, key=lambda total: (total.first, total.end)):
            for slot in members:
                last = slot[-1]
                if (last.injects, last.sign) == (total.injects, total.sign) and (
                    last.end <= total.first
                ):
                    slot.append(total)
                    break
            else:
                members.append([total])
        members.sort(key=lambda own: -max(total.days for total in own))
        if len(members) > limits.LIMITS_AT_ONCE:
            raise InputError(
                f"storage.limits: {len(members)} of them could bind at once, and the most is "
                f"{limits.LIMITS_AT_ONCE}. Leave out those that others imply."
            )
        injected, withdrawn, starts, ends, room = np.zeros((5, len(rates), len(members)))
        for number, slot in enumerate(members):
            for total in slot:
                days = slice(total.first, total.end)
                (injected if total.injects else withdrawn)[days, number] = total.sign
                starts[total.first, number] = ends[total.end - 1, number] = 1
                room[days, number] = total.room
        fastest = np.max([each.fastest for each in set(rates)], axis=0)
        checks = _checks(members, fastest)
        return cls(injected, withdrawn, starts > 0, ends > 0, room, checks, members)


def _checks(
    members: list[list[Total]], fastest: Float[np.ndarray, " 2"]
) -> Float[np.ndarray, "check slot"]:
    """The weights of the sums of limits that must hold, so that they can be met together.

    A maximum and a minimum compete for gas, so their plain sum must hold. Two minimums in opposite
    directions compete for days, so each counts by its rate. Two maximums never compete, since the
    schedule that moves least is best for both.
    """
    single = np.eye(len(members))
    checks = list(single)
    for (i, (one, *_)), (j, (other, *_)) in itertools.combinations(enumerate(members), 2):
        if one.sign != other.sign:
            checks.append(single[i] + single[j])
        elif one.sign < 0 and one.injects != other.injects and fastest.all():
            days = 1 / fastest[[int(not one.injects), int(not other.injects)]]
            checks.append(days @ single[[i, j]] / days.max())
    return np.array(checks)
