"""A book, and its morning run."""

import datetime as dt
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gasjax.api.checks import as_date, check_history
from gasjax.api.reading import read_history, sample_history
from gasjax.book.basis import AtLocation
from gasjax.book.book import (
    Book,
    BookFile,
    LocationFiles,
    Place,
    TradesFile,
    at_hub,
    check_distinct,
    lease_file,
)
from gasjax.book.deals import Deals
from gasjax.book.futures import FuturesAccount
from gasjax.book.marking import Marker, Memory
from gasjax.book.orders import Orders, dealing_of
from gasjax.book.places import Standing, stale_at
from gasjax.book.prices import PriceDates, Screen, latest_date, prices_on, stale_prices
from gasjax.book.trades import doubts_of, summed_up
from gasjax.case.build import paths_of, table_of, with_numerics
from gasjax.case.case import Case
from gasjax.case.load import check_format, read_document
from gasjax.errors import InputError
from gasjax.files import PathLike
from gasjax.hedging.table import Hedging
from gasjax.market.history import History, days_of
from gasjax.market.known import STALE_SPOT
from gasjax.market.timing import PAPER, TRADED, Timing
from gasjax.readers.locations import at_location
from gasjax.readers.options import ReadOptions
from gasjax.readers.reader import history_of
from gasjax.readers.tables.sheets import Readable
from gasjax.readers.trades import joined, trades_of
from gasjax.report.book import Mark
from gasjax.report.result import RunInfo, by_source
from gasjax.runtime.executor import Progress
from gasjax.schema import validated


def load_book(path: PathLike) -> Book:
    """Read a book file, with the leases, trades and prices that it names.

    Args:
        path: The file, TOML or JSON. Those that it names are relative to it.

    Returns:
        The book, for `mark`. A lease that cannot be read is among its `errors`.

    Raises:
        InputError: The book, its prices or its trades are wrong. A trade is named by its row.
    """
    document, notes = read_document(path)
    check_format(document, str(path))
    named, folder = validated(BookFile, document, str(path)), Path(path).parent
    futures = [named.futures] if isinstance(named.futures, str) else named.futures or []
    listed = named.trades if isinstance(named.trades, tuple) else filter(None, [named.trades])
    tables = [TradesFile(file=each) if isinstance(each, str) else each for each in listed]
    trades = [(folder / table.file, table) for table in tables]

    def prices(hub: Any) -> History:
        if named.sample:
            return sample_history(named.sample.start, named.sample.end, seed=named.sample.seed)
        return read_history(
            folder / str(named.spot),
            [folder / name for name in futures] or None,
            hub=hub,
            expiries=folder / named.expiries if named.expiries else None,
            **named.reading.model_dump(exclude_none=True),
        )

    leases = {
        Path(name).stem: functools.partial(lease_file, folder / name, named.hub)
        for name in named.leases
    }
    places = [functools.partial(_place_in, folder, each) for each in named.locations]
    book = assemble(named.name or Path(path).stem, leases, named.hub, prices, trades, places)
    local = [
        name
        for each in named.locations
        for name in (each.spot, each.basis, each.indices, getattr(each.swaps, "file", each.swaps))
    ]
    own = filter(None, (*named.leases, named.spot, *futures, named.expiries, *local))
    inner = (file for case in book.leases.values() for file in case.origin.files)
    files = path, *(source for source, _ in trades), *(folder / name for name in own), *inner
    read = tuple(str(file) for file in files if file)
    terms: dict[str, Any] = {"hedging": named.hedging, "delivers": named.delivers}
    return replace(book, files=read, warnings=tuple(notes), **terms)


def _place_in(folder: Path, named: LocationFiles, at_hub: History) -> Place:
    options = named.reading, ReadOptions()
    cash = history_of(folder / named.spot, [], options, at_hub.hub, named.name)
    files = folder / named.basis, folder / named.indices if named.indices else None
    whole = replace(cash, futures=at_hub.futures)
    history = at_location(whole, named.name, files, named.reading.of_any_file())
    swaps = TradesFile(file=named.swaps) if isinstance(named.swaps, str) else named.swaps
    return _place(history, swaps and folder / swaps.file, swaps or ReadOptions())


def _place(history: History, swaps: Readable | None, options: ReadOptions) -> Place:
    assert history.location is not None
    trades = trades_of(swaps, options, history.hub.of_swaps(history.location.name), ["any"])
    for row in trades.gas.index[:1]:
        raise InputError(f"{trades.place}, row {row}: is gas, among swaps. Give it a month.")
    return Place(history, trades)


def make_book(
    leases: Mapping[str, Case],
    history: History,
    trades: pd.DataFrame | None = None,
    *,
    name: str = "Book",
    hedging: Mapping[str, Any] | None = None,
    delivers: bool = False,
    locations: Sequence[History] = (),
    swaps: Mapping[str, pd.DataFrame] | None = None,
) -> Book:
    """Make a book from cases and tables, with no files.

    Args:
        leases: Cases by name, each with a model. `mark` sets their date, prices and inventory.
        history: From `read_history`, which takes Series and DataFrames too.
        trades: A table with the columns of a file of trades.
        name: The name for reports.
        hedging: The keys of a book's `[hedging]` table.
        delivers: Whether futures that are held at expiry become a deal in gas.
        locations: For each place other than the hub, what `read_history` gives with `location`.
        swaps: For any of those by name, a table of trades in its basis swaps.

    Returns:
        The book, for `mark`. A lease of another hub or without a model is among its `errors`.

    Raises:
        InputError: An argument or a trade is wrong. A trade is named by its row.
    """
    check_history(history)
    if not (isinstance(leases, Mapping) and leases and all(isinstance(k, str) for k in leases)):
        raise InputError('leases: must be cases by name, such as {"cavern": case}.')
    try:
        check_distinct(list(leases))
    except ValueError as error:
        raise InputError(f"leases: {error}.") from None

    def checked(case: Case) -> Case:
        table_of(with_numerics(case, None, None))
        return case

    cases = {key: functools.partial(checked, case) for key, case in leases.items()}
    table = None if hedging is None else validated(Hedging, hedging, "hedging")
    swaps = dict(swaps or {})

    def place(own: History, _: History) -> Place:
        check_history(own)
        if own.location is None or own.hub.name != history.hub.name:
            raise InputError("locations: each must be read with a location, at the book's hub.")
        own = replace(own, futures=history.futures)
        assert own.location is not None
        return _place(own, swaps.pop(own.location.name, None), ReadOptions())

    places = [functools.partial(place, each) for each in locations]
    book = assemble(name, cases, history.hub, lambda _: history, [(trades, ReadOptions())], places)
    for unknown in swaps:
        raise InputError(f"swaps: {unknown!r:.40} is not among the locations.")
    return replace(book, hedging=table, delivers=bool(delivers))


def assemble(
    title: str,
    leases: Mapping[str, Callable[[], Case]],
    hub: Any,
    prices: Callable[[Any], History],
    trades: Sequence[tuple[Readable | None, ReadOptions]],
    places: Sequence[Callable[[History], Place]] = (),
) -> Book:
    """A book of these leases, prices and trades. With no hub named, it is at its first lease's."""
    errors: dict[str, str] = {}

    def each(readers: Mapping[str, Callable[[], Case]]) -> dict[str, Case]:
        found = {}
        for name, read in readers.items():
            try:
                found[name] = read()
            except InputError as error:
                errors[name] = str(error)
        _need_one(found, errors)
        return found

    cases = each(leases)
    history = prices(hub or next(iter(cases.values())).market.hub)
    found = [read(history) for read in places]
    locations = {own.history.location.name: own for own in found if own.history.location}
    if len({name.casefold() for name in locations}) < len(found):
        raise InputError("locations: two have one name. Keep one.")
    known = history.hub, list(locations)
    cases = each({name: functools.partial(at_hub, case, *known) for name, case in cases.items()})
    files = trades or [(None, ReadOptions())]
    read = joined([trades_of(*file, history.hub, list(leases), list(locations)) for file in files])
    capacity = sum(case.dealing.capacity for case in cases.values())
    book = Book(title, cases, errors, read, history, locations=locations)
    notes = (*read.notes, *doubts_of(book.by_place()[None].trades, history, capacity))
    notes += tuple(note for place in found for note in place.swaps.notes)
    return replace(book, trades=read._replace(notes=notes))


def _need_one(sound: Mapping[str, Any], errors: Mapping[str, str]) -> None:
    if not sound:
        raise InputError("\n".join(f"The lease {name}: {why}" for name, why in errors.items()))


def flow_day(
    history: History, timings: set[Timing], date: dt.date | None, live: Any
) -> tuple[dt.date, Screen | None]:
    """The flow day, by default the latest that the prices allow, and the screen as of that day."""

    def latest(**screen: bool) -> dt.date:
        return date or min(latest_date(history, each, **screen) for each in timings)

    if live is None:
        return latest(), None
    timing = TRADED if TRADED in timings else PAPER
    screen = Screen.read(live, ReadOptions(), history, latest(live=True, cash=True), timing)
    if date or screen.has_cash:
        return screen.date, screen
    screen = Screen.read(live, ReadOptions(), history, latest(live=True), timing)
    quoted, _ = timing.known_on(history.hub, screen.date)
    if quoted <= days_of(history.futures)[-1]:
        screen.warnings.append(
            f"The live prices are taken to be of {quoted}, the day of the last cash price, though "
            "that day has settled. If they are later, add today's cash price to them as DA."
        )
    return screen.date, screen


def mark(
    book: Book,
    date: dt.date | str | None = None,
    *,
    since: dt.date | str | None = None,
    live: Readable | Mapping[str, float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Mark:
    """Value a book on one flow day, say what to nominate and to trade, and explain its profit.

    Args:
        book: From `load_book`.
        date: The flow day. By default the first that the latest prices cover.
        since: An earlier flow day, from which the profit is explained.
        live: Prices from the screen as cash trades: a file, a Series or prices by product, as
            `build_curve` takes them. A `DA` or `WE` among them is the cash price.
        paths: Paths to fit each policy, and as many to value it, in place of the cases'.
        seed: The seed of the random numbers, in place of the cases'.
        device: `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`. By default JAX's first.
        progress: Called with each stage's name and the share of it that is done.

    Returns:
        The `value`, `inventory`, `nominations`, `tickets`, `risk`, `delta`, `exposure` and
        `profit`. If a lease could not be valued it is among the `errors`, and `complete` is false.

    Raises:
        InputError: An argument is wrong, prices are missing, or no lease could be valued.
        DeviceError: The device is not there, or a lease does not fit on it.
    """
    options: dict[str, Any] = {
        "since": since,
        "live": live,
        "paths": paths,
        "seed": seed,
        "device": device,
    }
    return mark_again(None, book, date, progress=progress, **options)


def mark_again(
    memory: Memory | None,
    book: Book,
    date: dt.date | str | None = None,
    *,
    since: dt.date | str | None = None,
    live: Readable | Mapping[str, float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Mark:
    """`mark`, with the policies that earlier calls have left in `memory`."""
    if not isinstance(book, Book):
        raise InputError(f"book: is a {type(book).__name__}. Make one with gasjax.load_book.")
    leases = {name: with_numerics(case, paths, seed) for name, case in book.leases.items()}
    book, history = replace(book, leases=leases), book.history
    timings = {case.timing for case in leases.values()}
    timing = TRADED if TRADED in timings else PAPER
    day, screen = flow_day(history, timings, as_date("date", date), live)
    first = as_date("since", since)
    if first and first > day:
        raise InputError(f"since ({first}) is after the date ({day}). Give an earlier day.")
    days = [first, day] if first else [day]
    notes = list(screen.warnings) if screen else []
    notes += [n for d in days for t in sorted(timings) for n in stale_prices(history, d, t, screen)]
    known = [prices_on(history, d, timing, screen) for d in days]
    futures = [FuturesAccount.of(book, each, timing) for each in known]
    parts = book.by_place().values()
    places = [[Standing.of(part, d, timing, screen) for part in parts] for d in days]
    deals = [Deals.together([place.deals for place in each]) for each in places]
    swaps = [sum(place.swaps.gain for place in each if place.swaps) for each in places]

    marker = Marker(book, day, first, device, screen, memory=memory, deals=deals[-1].rows)
    marks, errors = marker.leases(progress)
    _need_one(marks, errors)
    notes += [note for account in futures for note in account.warnings]
    notes += by_source({name: each.warnings for name, each in marks.items()})
    live_prices = known[-1].live
    dealing, conflicts = dealing_of(book, marks.values())
    morning = day, timing, live_prices
    orders = Orders.of(
        book, dealing, marks.values(), deals[-1], futures[-1].position, morning, not errors
    )
    local = (AtLocation.of(place, marks.values(), timing, not errors) for place in places[-1][1:])
    orders = replace(orders, locations=tuple(local))
    for place in book.locations.values():
        notes += stale_at(place.history, day, timing, screen)
        notes += place.history.warnings_since(days[0] - dt.timedelta(STALE_SPOT))
    notes = [*orders.warnings(), *notes, *conflicts, *history.hub.caveats]
    recent = history.warnings_since(days[0] - dt.timedelta(STALE_SPOT))
    missing = [f"The total is incomplete, without {name}: {why}" for name, why in errors.items()]
    numerics = {(case.numerics.seed, paths_of(case)) for case in leases.values()}
    seed, paths = numerics.pop() if len(numerics) == 1 else (None, None)
    return Mark(
        title=f"{book.title}, {day}",
        run=RunInfo.of(next(iter(marker.executors.values())), seed, paths, timing.name).at(
            history.hub
        ),
        warnings=tuple(
            dict.fromkeys((*missing, *book.warnings, *recent, *book.trades.notes, *notes))
        ),
        date=day,
        since=first,
        errors=errors,
        trades=summed_up(book.trades, history.hub, day),
        live=live_prices is not None,
        _dates=PriceDates.of(history, day, timing, screen),
        _leases=marks,
        _held=futures[-1].position,
        _futures_profit=futures[-1].gain - futures[0].gain,
        _swaps_profit=swaps[-1] - swaps[0],
        _deals=deals if any(each.gain or len(each.delta) for each in deals) else [],
        _hub=history.hub,
        _orders=orders,
    )
