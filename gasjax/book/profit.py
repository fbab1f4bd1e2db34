"""Why a lease's value moved: one cause at a time, each on the same random numbers."""

import datetime as dt
from typing import NamedTuple

from gasjax.book.gas import GasAccount
from gasjax.case.case import Case
from gasjax.case.today import after_cash
from gasjax.engine.kept import Kept
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import InputError
from gasjax.market.carried import moved_with_prompt
from gasjax.market.known import Known, known_from
from gasjax.morning import DailyCases, Morning, dated_job
from gasjax.runtime.executor import Executor


class Parts(NamedTuple):
    """The parts of a lease's profit, in the order in which their causes are applied."""

    gas: float = 0.0
    time: float = 0.0
    inventory: float = 0.0
    curve: float = 0.0
    spot: float = 0.0
    model: float = 0.0


class _Worth(NamedTuple):
    value: float
    sales: float
    """The gas that the day's nomination sells."""

    @classmethod
    def of(cls, valued: Valued) -> "_Worth":
        return cls(
            valued.evaluation.value.mean, valued.evaluation.nominated_sales(valued.job.lease)
        )


def explain(
    cases: DailyCases,
    account: GasAccount,
    today: Morning | None,
    span: tuple[Known, Known],
    executor: Executor,
) -> Parts:
    """The cash from gas and the change in value. `today` is None once the lease has ended."""
    (then, now), history, timing = span, cases.history, cases.case.timing
    if then.date >= cases.case.contract.end:
        return Parts()
    known = {after_cash(today.case).model_dump_json(): _Worth.of(today.valued)} if today else {}
    # One cause changes little, so each valuation keeps the last policy that was fitted.
    policies: list[Kept] = []

    def worth(case: Case) -> _Worth:
        """Each case is valued once, so a cause that changes nothing has a part of exactly 0."""
        if (key := case.model_dump_json()) not in known:
            valued = value_job(dated_job(case, executor).keeping(next(iter(policies), None)))
            policies[:] = [valued.to_keep()]
            known[key] = _Worth.of(valued)
        return known[key]

    before = account.inventory(then.date)
    opening = after_cash(cases.on(then, before, account.used(cases.case, then.date)))
    first, gas = worth(opening).value, account.earned(then.date)
    # Gas that the terms would not have let lie counts as inventory, at the first day's spot.
    kept = account.allowed(now.date, before)
    forced = (before - kept) * then.spot
    if today is None:
        return Parts(gas, forced - first, -forced)

    def today_at(inventory: float, curve: Known, spot: float, until: dt.date = now.date) -> _Worth:
        """Today's value at these prices, under the first day's model, after the trades `until`."""
        market = {"date": now.date, "curve": curve.curve, "spot": spot}
        market["basis"] = curve.basis
        market["live"] = True if curve.live else None
        state = opening.opened_with(inventory) | account.used(cases.case, now.date, until)
        return worth(opening.replace(state, market=market))

    held = account.inventory(now.date)
    traded = today_at(held, then, then.spot)
    try:
        waited = today_at(kept, then, then.spot, until=then.date)
    except InputError:  # limits on totals left no way to wait, so the trades count as forced
        waited, forced = traded, (before - held) * then.spot
    settled = (timing.known_on(history.hub, each.date)[1] for each in span)
    prompt = next(iter(known_from(history, then.date, timing).curve.values())) * then.move
    # The basis is kept in money. In proportion, a spike would look like a position in futures.
    rise = moved_with_prompt(prompt, history, *settled) * (now.move / then.move) - prompt
    lowest = min(then.spot, now.spot)
    moved = max(then.spot + rise, lowest / 2) if lowest > 0 else then.spot + rise
    curved, priced = today_at(held, now, moved), today_at(held, now, now.spot)
    # As in the delta, cash prices move with the prompt, but for that of the day's own gas.
    own_gas = traded.sales * (moved - then.spot)
    return Parts(
        gas=gas,
        time=waited.value + forced - first,
        inventory=traded.value - waited.value - forced,
        curve=curved.value - traded.value - own_gas,
        spot=priced.value - curved.value + own_gas,
        model=today.valued.evaluation.value.mean - priced.value,
    )
