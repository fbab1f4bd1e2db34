"""`stress`, for a case or a book."""

import datetime as dt
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.api.booking import flow_day
from gasjax.api.checks import as_date, check_history
from gasjax.book.book import Book
from gasjax.book.deals import Deals
from gasjax.book.futures import FuturesAccount
from gasjax.book.marking import Marker
from gasjax.book.places import Standing, Swaps
from gasjax.book.prices import prices_on, stale_prices
from gasjax.case.build import job_of, with_numerics
from gasjax.case.case import Case
from gasjax.case.load import read_document
from gasjax.engine.estimate import Estimate
from gasjax.errors import InputError
from gasjax.files import PathLike
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH
from gasjax.market.history import History
from gasjax.market.timing import PAPER, TRADED, Timing
from gasjax.morning import dated_job
from gasjax.readers.tables.sheets import Readable
from gasjax.report.result import RunInfo, by_source
from gasjax.report.stress import Stress
from gasjax.runtime.executor import Executor, Progress
from gasjax.schema import validated
from gasjax.studies.scenarios import Quoted, Scenario, ScenarioFile, replayed_at, standard
from gasjax.studies.stress import Stressed

Day = dt.date | str


class Held(NamedTuple):
    """All that is stressed."""

    title: str
    leases: dict[str, Stressed]
    prices: Quoted
    timing: Timing
    notes: list[str]
    deals: float = 0.0
    positions: Callable[[Scenario], dict[str, float]] | None = None
    """Gives the gains of a book's futures, deals and any swaps, in a scenario."""


def stress(
    target: Case | Book,
    scenarios: PathLike | Sequence[Mapping[str, Any]] | None = None,
    *,
    replay: tuple[Day, Day] | None = None,
    history: History | None = None,
    date: Day | None = None,
    live: Readable | Mapping[str, float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Stress:
    """Revalue a lease, or a book with its futures and deals, in each of some scenarios.

    Args:
        target: A case, or a book.
        scenarios: A file of `[[scenario]]` tables, or a list of such tables. With neither these nor
            `replay`, it takes a standard set.
        replay: Two trade dates. The moves from the first to each later day are a scenario.
        history: The prices to replay. By default a book's own.
        date: A book's flow day, as in `mark`.
        live: A book's prices from the screen, as in `mark`.
        paths: Paths to fit each policy, and as many to value it, in place of the cases'.
        seed: The seed of the random numbers, in place of the cases'.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        The `value` today, and each of the `scenarios` with its `value` and its `change`.

    Raises:
        InputError: A scenario is wrong, the history lacks the days, or a lease cannot be valued.
        DeviceError: The device is not there, or a lease does not fit on it.
    """
    own = _own_scenarios(scenarios)
    span = _span(replay)
    history = target.history if history is None and isinstance(target, Book) else history
    if span and history is None:
        raise InputError("replay: a case has no past prices. Give a history of spot and futures.")
    if progress:
        progress("Valuing as it stands", 0)
    if isinstance(target, Book):
        leases = {name: with_numerics(case, paths, seed) for name, case in target.leases.items()}
        held = _of_book(replace(target, leases=leases), as_date("date", date), live, device)
    elif date is not None or live is not None:
        raise InputError("date and live: are for a book. A case has its own date and prices.")
    else:
        held = held_alone(with_numerics(target, paths, seed), device)

    hub = next(iter(held.leases.values())).case.market.venue
    check_scenarios(held, own)
    chosen = list(own)
    if span and history is not None:
        check_history(history)
        if history.hub.name != hub.name:
            raise InputError(f"history: is of {history.hub.name}, and the lease of {hub.name}.")
        places = target.locations if isinstance(target, Book) else {}
        histories: dict[str | None, History] = {None: history}
        histories.update((name, place.history) for name, place in places.items())
        chosen += replayed_at(histories, span, held.prices, held.timing)
        if _locations(held):
            whose = "the hub's" if not places and not history.location else "the location's own"
            held.notes.append(f"The replay moves cash as {whose} did, and no later month's basis.")
    chosen = chosen or standard(held.prices, hub, [each.case for each in held.leases.values()])
    return stressed(held, chosen, own, progress)


def _locations(held: Held) -> list[str]:
    return [name for each in held.leases.values() if (name := each.case.market.location)]


def check_scenarios(held: Held, scenarios: Sequence[Scenario]) -> None:
    """Refuse a scenario that names a product or a place which would move no price."""
    hub = next(iter(held.leases.values())).case.market.venue
    for scenario in scenarios:
        try:
            scenario.check_places(_locations(held))
            scenario.check_products(held.prices, hub)
        except InputError as error:
            raise InputError(f"The scenario {scenario.name!r}: {error}") from None


def _own_scenarios(given: Any) -> tuple[Scenario, ...]:
    if given is None:
        return ()
    if isinstance(given, str | os.PathLike):
        return validated(ScenarioFile, read_document(given)[0], str(given)).scenario
    return validated(ScenarioFile, {"scenario": given}).scenario


def _span(replay: Any) -> tuple[dt.date, dt.date] | None:
    if replay is None:
        return None
    if isinstance(replay, tuple | list) and len(replay) == 2:
        first, last = (as_date("replay", day) for day in replay)
        if first and last and first < last:
            return first, last
    raise InputError("replay: must be two trade dates, with the earlier one first.")


def held_alone(case: Case, device: str | None) -> Held:
    """A lease, with no futures."""
    executor = Executor(case.numerics.precision, device)
    lease = Stressed.of(case, lambda own: job_of(own, None, executor, hedges=False))
    return Held(case.title, {"": lease}, lease.prices, case.timing, [*lease.base.job.warnings])


def _of_book(book: Book, date: dt.date | None, live: Any, device: str | None) -> Held:
    """A lease that is left out would hide a loss, so any that cannot be valued refuses the book."""
    history = book.history
    timings = {case.timing for case in book.leases.values()}
    timing = TRADED if TRADED in timings else PAPER
    day, screen = flow_day(history, timings, date, live)
    notes = [*book.warnings, *book.trades.notes, *stale_prices(history, day, timing, screen)]
    marker = Marker(book, day, None, device, screen)
    cases = marker.cases()
    if not cases:
        raise InputError(f"Every lease has ended by {day}. Give an earlier date.")
    leases = {}
    for name, case in cases.items():
        executor = marker.executors[case.numerics.precision]
        leases[name] = Stressed.of(case, functools.partial(dated_job, executor=executor))
    notes += by_source({name: lease.base.job.warnings for name, lease in leases.items()})

    known = prices_on(history, day, timing, screen)
    position = FuturesAccount.of(book, known, timing).position
    months = np.array(position.index.astype(str), "M8[M]")
    last_days = (months + ONE_MONTH).astype("M8[D]") - ONE_DAY
    prices = Quoted(day, known.curve, known.spot)
    places = {name: Standing.of(own, day, timing, screen) for name, own in book.by_place().items()}
    deals = sum(place.deals.value for place in places.values())

    def positions(scenario: Scenario) -> dict[str, float]:
        curve = scenario.moved(prices, history.hub).curve
        rise = Curve.of(curve).on(last_days) - Curve.of(known.curve).on(last_days)
        found = {"futures": float(position.to_numpy() @ np.nan_to_num(rise)), "deals": -deals}
        for name, (own, now, _, swaps) in places.items():
            moved = scenario.moved(Quoted(day, now.curve, now.spot, now.basis, name), history.hub)
            other = now._replace(curve=moved.curve, spot=moved.spot, basis=moved.basis)
            found["deals"] += Deals.of(own, other, timing).value
            if swaps:
                gain = Swaps.of(own, other, timing).gain - swaps.gain
                found["swaps"] = found.get("swaps", 0) + gain
        return found

    return Held(f"{book.title}, {day}", leases, prices, timing, notes, deals, positions)


def stressed(
    held: Held, scenarios: list[Scenario], own: Sequence[Scenario], progress: Progress | None
) -> Stress:
    """A user's `own` scenario that cannot be valued is an error. Any other is only warned of."""
    names = pd.Index([scenario.name for scenario in scenarios], name="scenario")
    if names.has_duplicates:
        raise InputError(f"Two scenarios are named {names[names.duplicated()][0]!r}. Rename one.")
    means, errors = (pd.DataFrame(np.nan, names, list(held.leases)) for _ in range(2))
    notes = list(held.notes)
    for done, (name, lease) in enumerate(held.leases.items()):
        if progress:
            progress(f"Stressing {name}".strip(), done / len(held.leases))
        for scenario, change in zip(scenarios, lease.changes(scenarios), strict=True):
            if isinstance(change, Estimate):
                means.loc[scenario.name, name], errors.loc[scenario.name, name] = change
                continue
            where = f"The scenario {scenario.name!r}" + f", for {name}" * bool(name)
            if scenario in own:
                raise type(change)(f"{where}: {change}")
            notes.append(f"{where}, cannot be valued, and is LEFT OUT. {change}")
    means = means.dropna()
    if means.empty:
        raise InputError(notes[-1])

    first = next(iter(held.leases.values()))
    hub, job = first.case.market.venue, first.base.job
    by_position = None
    change = means.sum(axis=1)
    if held.positions:
        valued = (each for each in scenarios if each.name in means.index)
        by_position = pd.DataFrame(list(map(held.positions, valued)), means.index)
        change += by_position.sum(axis=1)
    value = held.deals + sum(lease.base.evaluation.value.mean for lease in held.leases.values())
    error = errors.loc[means.index].sum(axis=1)
    return Stress(
        title=held.title,
        run=RunInfo.of(job.executor, job.request.seed, job.paths, held.timing.name).at(hub),
        warnings=tuple(dict.fromkeys(notes)),
        case=None if held.positions else first.case,
        value=value,
        table=pd.DataFrame({"value": value + change, "change": change, "standard_error": error}),
        by_lease=means if held.positions else None,
        by_position=by_position,
    )
