"""A book: leases, trades and prices at one hub, and at any locations that are priced from it."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, StrictStr, model_validator

from gasjax import limits
from gasjax.case.build import table_of
from gasjax.case.case import Case, naming
from gasjax.case.load import check_format, read_document, resolve
from gasjax.contract.storage import Storage
from gasjax.contract.swing import Swing
from gasjax.errors import InputError
from gasjax.hedging.table import Hedging
from gasjax.market.history import History
from gasjax.market.hub import Hub
from gasjax.market.hubs import HubChoice
from gasjax.readers.options import HistoryOptions, ReadOptions
from gasjax.readers.trades import Trades
from gasjax.readers.trades.options import TradeOptions
from gasjax.schema import Date, Flag, Integer, Table, either, validated

Names: Any = either(StrictStr, Annotated[tuple[StrictStr, ...], Field(min_length=1)], list, tuple)


class Sample(Table):
    """The simulated history of `gasjax sample`."""

    start: Date
    """The first day."""
    end: Date
    """The last day."""
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    """The seed of the random numbers."""


class TradesFile(TradeOptions):
    file: StrictStr
    """The trades."""


OneFile: Any = either(StrictStr, TradesFile, dict)
TradesChoice: Any = either(
    OneFile, Annotated[tuple[OneFile, ...], Field(min_length=1, max_length=100)], list, tuple
)


class LocationFiles(Table):
    name: Annotated[StrictStr, Field(min_length=1, max_length=60)]
    """As the leases give it in `market.location`. It also chooses among the places of a file."""
    spot: StrictStr
    """A file of the daily cash prices there."""
    basis: StrictStr
    """A file of its basis by month, and perhaps by trade date."""
    indices: StrictStr | None = None
    """A file of its first-of-month indices."""
    swaps: OneFile | None = None
    """A file of trades in its basis swaps, laid out as trades in futures are."""
    reading: ReadOptions = ReadOptions()
    """The reader's options, for `spot`."""


class BookFile(Table):
    format: Literal[1] = 1
    """The version of the file's format."""
    name: Annotated[StrictStr, Field(max_length=500)] | None = None
    """The book's name in reports."""
    leases: Annotated[tuple[StrictStr, ...], Field(min_length=1, max_length=limits.LEASES)]
    """Case files. Each lease is named by its file's stem."""
    trades: TradesChoice | None = None
    """A file, a table of `file` and the options for trades, or a list of either."""
    spot: StrictStr | None = None
    """A file of daily cash prices. It may have the futures too."""
    futures: Names | None = None
    """A file of daily settlements, or a list of them."""
    sample: Sample | None = None
    """A simulated history, in place of `spot` and `futures`."""
    hub: HubChoice | None = None
    """The book's hub, as a case names it. By default it is that of the first lease."""
    expiries: StrictStr | None = None
    """A file of last trade dates, in place of the hub's rule."""
    reading: HistoryOptions = HistoryOptions()
    """The reader's options, for the prices."""
    hedging: Hedging | None = None
    """The terms of the tickets. A key that it leaves out is taken from the leases."""
    delivers: Flag = False
    """Whether futures that are held at expiry become a deal in gas, at their last settlement.
    Otherwise they are settled in cash."""
    locations: Annotated[tuple[LocationFiles, ...], Field(max_length=100)] = ()
    """The places other than the hub at which there are leases."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.spot is None) == (self.sample is None) or (self.sample and self.futures):
            raise ValueError("give either spot and futures, or sample")
        try:
            check_distinct([Path(name).stem for name in self.leases])
        except ValueError as error:
            raise ValueError(f"leases: {error} file") from None
        return self


def check_distinct(names: list[str]) -> None:
    """A trade names its lease in any case of letters, so that cannot tell two leases apart."""
    for name, count in Counter(name.strip().casefold() for name in names).items():
        if count > 1:
            raise ValueError(f"two are named {name!r}. Rename one")


class Place(NamedTuple):
    """A location's prices, and the trades in its basis swaps."""

    history: History
    swaps: Trades


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Leases, trades and prices, as `load_book` gives them. It stores nothing of its own.

    Attributes:
        title: The book's name, or its file's.
        leases: Each lease's case, by name. `mark` sets its date, prices and inventory.
        errors: For each lease that could not be read, why.
        trades: Its `gas` and `futures`, each a table by the row of the file.
        history: The prices.
        files: Those that were read.
        warnings: What was assumed in reading the book's own file.
        hedging: The book's own `[hedging]` table, if it has one.
        delivers: Whether futures that are held at expiry become a deal in gas.
        locations: For each place other than the hub, its `history` and its `swaps`.
    """

    title: str
    leases: Mapping[str, Case]
    errors: Mapping[str, str]
    trades: Trades
    history: History
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    hedging: Hedging | None = None
    delivers: bool = False
    locations: Mapping[str, Place] = field(default_factory=dict)

    def history_at(self, case: Case) -> History:
        """The prices where a lease is."""
        return (
            self.locations[case.market.location].history if case.market.location else self.history
        )

    def by_place(self) -> dict[str | None, "Book"]:
        """The hub's part under None, and each location's, whose futures are its swaps."""
        where = {name: case.market.location for name, case in self.leases.items()}
        gas = self.trades.gas
        places = gas["lease"].map(where)
        found: dict[str | None, Book] = {
            None: replace(self, trades=self.trades._replace(gas=gas[places.isna()]))
        }
        for name, (history, swaps) in self.locations.items():
            trades = self.trades._replace(gas=gas[places == name], futures=swaps.futures)
            found[name] = replace(self, history=history, trades=trades, delivers=False)
        return found

    def __repr__(self) -> str:
        count = self.trades.gas.index.nunique() + self.trades.futures.index.nunique()
        return f"Book({len(self.leases) + len(self.errors)} leases, {count} trades, {self.history})"


def lease_file(path: Path, hub: Any) -> Case:
    document, notes = read_document(path)
    case = lease_case(document, path.parent, str(path), hub)
    return case.read_from(case.origin._replace(notes=(*notes, *case.origin.notes)))


def lease_case(document: Any, folder: Path | None, source: str, hub: Any) -> Case:
    """A case whose date and prices only hold the place of the book's.

    One that names a file of options keeps its own, since they say which options are meant.
    """
    check_format(document, source)
    with naming(source):
        if "swing" in document:
            start = validated(Swing, document["swing"], "swing").start
        else:
            start = validated(Storage, document.get("storage", {}), "storage").start
        market = document.get("market", {})
        if not isinstance(market, Mapping):
            raise InputError("market: must be a table.")
    options = market.get("volatilities")
    if not (isinstance(options, str) or (isinstance(options, Mapping) and "file" in options)):
        market = {**market, "date": start, "curve": {str(start)[:7]: 1.0}, "spot": None}
    if "location" in market:
        market = {**market, "basis": 0.0}
    case = resolve({**document, "market": {"hub": hub, **market}}, folder, source)
    table_of(case)
    return case


def at_hub(case: Case, hub: Hub, locations: Collection[str] = ()) -> Case:
    if case.market.venue.name != hub.name:
        raise InputError(
            f"{case.origin.source}: is at the hub {case.market.venue.name}, and the book at "
            f"{hub.name}. Give each hub its own book."
        )
    place = case.market.location
    known = next((name for name in locations if name.casefold() == str(place).casefold()), None)
    if place and not known:
        raise InputError(
            f"{case.origin.source}: is at {place}, of which the book has no prices. Add it under "
            "[[locations]]."
        )
    return case.replace({"market.expiries": hub.expiries, "market.location": place and known})
