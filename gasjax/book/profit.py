"""Why a lease's value moved: one cause at a time, each on the same random numbers."""

import datetime as dt
from typing import NamedTuple

from gasjax.book.gas import GasAccount
from gasjax.case.case import Case
from gasjax.lsmc import engine
from gasjax.lsmc.strategy import fit
from gasjax.market.carried import moved_with_prompt
from gasjax.runtime.runner import Runner
from gasjax.studies.morning import Morning, Mornings, dated_job
from gasjax.studies.observed import known_on, spot_on


class Parts(NamedTuple):
    """In the order in which the causes are applied."""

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


class _Values:
    """Values each case once, so that a cause that changes nothing has a part of exactly 0."""

    def __init__(self, runner: Runner, today: Morning | None) -> None:
        self.runner = runner
        self.known: dict[str, _Worth] = {}
        if today:
            sales = today.evaluation.nominated_sales(today.job.lease)
            self.known[today.case.model_dump_json()] = _Worth(today.evaluation.value.mean, sales)

    def __call__(self, case: Case) -> _Worth:
        if (key := case.model_dump_json()) not in self.known:
            job = dated_job(case, self.runner)
            evaluation = engine.evaluate(job, fit(job, hedged=False))
            self.known[key] = _Worth(evaluation.value.mean, evaluation.nominated_sales(job.lease))
        return self.known[key]


def explain(
    mornings: Mornings,
    account: GasAccount,
    today: Morning | None,
    span: tuple[dt.date, dt.date],
    runner: Runner,
) -> Parts:
    """The cash from gas and the change in value. `today` is None once the lease has ended."""
    (since, date), history, timing = span, mornings.history, mornings.case.timing
    if since >= mornings.case.storage.end:
        return Parts()
    worth, spot = _Values(runner, today), spot_on(history, since, timing)
    before, now = account.inventory(since), account.inventory(date)
    first, gas = worth(mornings.on(since, before, spot)).value, account.earned(since)
    # Gas that the terms would not have let lie counts as inventory, at the first day's spot.
    kept = account.allowed(date, before)
    forced = (before - kept) * spot
    if today is None:
        return Parts(gas, forced - first, -forced)

    waited = worth(mornings.on(date, kept, spot, since, since))
    traded = worth(mornings.on(date, now, spot, since, since))
    settled = (known_on(day, history.hub, timing)[1] for day in span)
    moved = moved_with_prompt(spot, history, *settled)
    curved = worth(mornings.on(date, now, moved, date, since))
    priced = worth(mornings.on(date, now, spot_on(history, date, timing), date, since))
    # As in the delta, cash prices move with the prompt, but for that of the day's own gas.
    own_gas = traded.sales * (moved - spot)
    return Parts(
        gas=gas,
        time=waited.value + forced - first,
        inventory=traded.value - waited.value - forced,
        curve=curved.value - traded.value - own_gas,
        spot=priced.value - curved.value + own_gas,
        model=worth(today.case).value - priced.value,
    )
