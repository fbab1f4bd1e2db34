"""Whether limits on totals can be met with a lease's other terms, and if not, which conflict."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gasjax.contract.cash import UnitPrices
from gasjax.contract.daily import Bound, DailyTerms
from gasjax.contract.feasibility import Region, feasible_regions
from gasjax.contract.needs import Tube, tube_of
from gasjax.errors import InfeasibleError
from gasjax.market.days import ONE_DAY
from gasjax.plans.programme import solve_plan

ALWAYS = "capacity", "min_inventory"


def checked_tube(terms: DailyTerms, regions: list[Region], levels: int | None) -> Tube | None:
    """The tube of a lease with limits. Refuses limits that no schedule meets.

    The search for a tube is quick but may miss a narrow one, so a programme has the last word.
    """
    tube = tube_of(terms, regions, levels)
    if not (tube and tube.sure):
        nothing = UnitPrices(*np.zeros((len(UnitPrices._fields), len(terms.days))))
        if solve_plan(terms, regions, nothing) is None:
            raise InfeasibleError(_explain(terms))
    return tube


def _can_be_met(terms: DailyTerms) -> bool:
    with contextlib.suppress(InfeasibleError):
        regions = feasible_regions(terms)
        return not terms.totals or bool((tube := tube_of(terms, regions)) and tube.sure)
    return False


def _explain(terms: DailyTerms) -> str:
    """Leave out one term after another, for as long as the rest still cannot be met."""
    for name in dict.fromkeys(total.term for total in terms.totals):
        fewer = replace(terms, totals=tuple(t for t in terms.totals if t.term != name))
        terms = terms if _can_be_met(fewer) else fewer
    others = []
    for name in dict.fromkeys([*terms.low.term, *terms.high.term]):
        if name not in ALWAYS:
            low, high = _without(terms.low, name, np.min), _without(terms.high, name, np.max)
            if _can_be_met(freer := replace(terms, low=low, high=high)):
                bound = terms.low if name in terms.low.term else terms.high
                day = int(np.argmax(bound.term == name))
                when = terms.days[0] + day * ONE_DAY
                others.append(f"storage.{name} ({bound.volume[day]:.12g} on {when})")
            else:
                terms = freer
    names = list(dict.fromkeys(total.term for total in terms.totals))
    if len(names) + len(others) < 2:
        others = _physical(terms)
    used = " What is `used` counts too." * any(total.begun for total in terms.totals)
    return (
        f"The contract cannot be met: {names[0]} conflicts with "
        f"{' and '.join([*names[1:], *others])}.{used} Relax one of these terms."
    )


def _without(bound: Bound, name: str, loosest: Callable[[np.ndarray], float]) -> Bound:
    own = bound.term == name
    return Bound(
        np.where(own, loosest(bound.volume), bound.volume), np.where(own, ALWAYS[0], bound.term)
    )


def _physical(terms: DailyTerms) -> list[str]:
    """What one limit conflicts with, where no gate does."""
    if terms.totals[0].sign > 0:
        return ["storage.min_inventory, which storage.loss would break"]
    days = [rates for total in terms.totals for rates in terms.rates[total.first : total.end]]
    side = int(terms.totals[0].injects)
    rates = dict.fromkeys(name for each in days for name in each.terms[side].split(", "))
    return [*(f"storage.{name}" for name in rates), "the gas and the space that there are"]
