"""What requests hold. A file that one names is among those that it sends, or is refused."""

import abc
import base64
import binascii
import functools
from collections import Counter
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, StrictStr, field_validator, model_validator

import gasjax
from gasjax import limits
from gasjax.api.booking import assemble
from gasjax.api.reading import sample_span
from gasjax.api.studying import backtest_settings, calibration_settings, risk_settings
from gasjax.book.book import Book, Sample, check_distinct, lease_case
from gasjax.calibration.settings import Settings
from gasjax.case.case import Case
from gasjax.case.load import read_document
from gasjax.case.market_table import Venue
from gasjax.errors import InputError
from gasjax.files import Sent, only_these
from gasjax.hedging.table import Hedging
from gasjax.market.history import History
from gasjax.readers.options import HistoryOptions
from gasjax.readers.tables.sheets import Upload
from gasjax.readers.taken import listed
from gasjax.readers.trades.options import TradeOptions
from gasjax.report.result import Result
from gasjax.runtime.executor import Progress
from gasjax.schema import Date, Flag, Integer, Number, Table
from gasjax.studies.backtest import Walk, Window
from gasjax.studies.members import Drawing
from gasjax.studies.scenarios import MOST_SCENARIOS, Scenario

MOST = {
    "days": 5 * 366,
    "paths": 50_000,
    "evaluation paths": 500_000,
    "levels": 520,
    "ratchet rows": 500,
    "members": 200,
}
MOST_LEASES, MOST_OFFERS = 200, 10
Name = Annotated[StrictStr, Field(min_length=1, max_length=200)]
Year = Annotated[Integer, Field(ge=limits.FIRST_YEAR, le=limits.LAST_YEAR)]


class TooLarge(InputError):
    """More than the service takes, though the library would."""


def check_size(case: Case, members: int = 0) -> None:
    numerics = case.numerics
    rows = sum(len(table.inventory) for table in case.storage.ratchets) if case.storage else 0
    sizes = (
        (case.contract.end - case.market.date).days,
        numerics.paths,
        numerics.evaluation_paths,
        numerics.levels,
        rows,
        members,
    )
    for (name, most), size in zip(MOST.items(), sizes, strict=True):
        if (size or 0) > most:
            raise TooLarge(
                f"The service takes at most {most:,} {name}, not {size:,}. Use gasjax batch."
            )


class File(Table):
    """A CSV file as text, or any file that the reader takes in base64."""

    name: Annotated[StrictStr, Field(max_length=200)] = "upload"
    text: StrictStr | None = None
    base64: StrictStr | None = None

    def upload(self) -> Upload:
        if (self.text is None) == (self.base64 is None):
            raise InputError(f"{self.name}: give either text or base64.")
        try:
            content = (
                base64.b64decode(self.base64)
                if self.base64 is not None
                else str(self.text).encode()
            )
        except (binascii.Error, ValueError):
            raise InputError(f"{self.name}: is not valid base64. Encode the file again.") from None
        return Upload(self.name, content)


class WithFiles(Table):
    files: Annotated[tuple[File, ...], Field(max_length=2 * MOST_LEASES)] = ()
    """A name may have its folders. Without any, the file is found in whatever folder."""

    def opened(self) -> AbstractContextManager[Sent]:
        for name, count in Counter(file.name for file in self.files).most_common(1):
            if count > 1:
                raise InputError(
                    f"files: {count} are named {name}. Choose the whole folder, or rename them."
                )
        return only_these(dict(file.upload() for file in self.files))

    def one_with(self, what: str, *keys: str) -> str:
        """The one TOML or JSON file that has any of these keys."""
        names = [file.name for file in self.files if file.name.lower().endswith((".toml", ".json"))]
        with self.opened():
            documents = {name: read_document(name)[0] for name in names}
        found = [n for n, own in documents.items() if isinstance(own, dict) and own.keys() & keys]
        if not found:
            raise InputError(f"files: none is {what}. Choose its file, with all that it names.")
        if len(found) > 1:
            raise InputError(f"files: each of {listed(found, 5)} is {what}. Choose only one.")
        return found[0]


class HistoryBody(HistoryOptions, Venue):
    """Uploaded files with the reader's options, or a simulated `sample`."""

    spot: File | None = None
    futures: Annotated[tuple[File, ...], Field(max_length=8)] = ()
    sample: Sample | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.spot is None) == (self.sample is None) or (self.sample and self.futures):
            raise ValueError("give either spot and futures, or sample")
        return self

    def read(self, hub: Any = None) -> History:
        """Read the history at its own hub, or else at this one."""
        if self.spot is None:
            assert self.sample is not None
            return gasjax.sample_history(self.sample.start, self.sample.end, seed=self.sample.seed)
        options = self.model_dump(exclude={"spot", "futures", "sample"}, exclude_none=True)
        options.setdefault("hub", hub)
        return gasjax.read_history(
            self.spot.upload(), [file.upload() for file in self.futures], **options
        )


class JobBody(Table):
    @abc.abstractmethod
    def check(self) -> None:
        """Refuse at once what can be seen to be wrong without the device."""

    @abc.abstractmethod
    def run(self, device: str | None, progress: Progress) -> Result: ...


class WithHistory(JobBody):
    history: HistoryBody

    def check(self) -> None:
        if sample := self.history.sample:
            sample_span(sample.start, sample.end)
        else:
            self.history.read()


class FittingBody(WithHistory):
    settings: Settings = Settings()

    def chosen(self) -> dict[str, Any]:
        return self.settings.model_dump(exclude_unset=True)


class CalibrateBody(FittingBody):
    start: Date | None = None
    end: Date | None = None

    def check(self) -> None:
        calibration_settings(self.chosen())
        super().check()

    def run(self, device: str | None, progress: Progress) -> Result:
        history = self.history.read()
        progress("Calibrating", 0.5)
        return gasjax.calibrate(history, start=self.start, end=self.end, **self.chosen())


class BacktestBody(FittingBody, Walk):
    case: Case
    years: Annotated[tuple[Year, ...], Field(min_length=1, max_length=60)] | None = None

    def check(self) -> None:
        check_size(self.case)
        backtest_settings(self.case, self.chosen())
        super().check()

    def run(self, device: str | None, progress: Progress) -> Result:
        options = self.chosen() | self.model_dump(include=set(Walk.model_fields))
        return gasjax.backtest(
            self.case,
            self.history.read(self.case.market.hub),
            self.years,
            device=device,
            progress=progress,
            **options,
        )


class ModelRiskBody(FittingBody, Drawing):
    case: Case
    window: Window = 10.0
    kinds: Flag = False
    hedges: Flag = True
    tolerance: Annotated[Number, Field(ge=5e-4, lt=1)] | None = None

    def check(self) -> None:
        check_size(self.case, self.members)
        risk_settings(self.case, self.chosen())
        super().check()

    def run(self, device: str | None, progress: Progress) -> Result:
        options = self.chosen() | self.model_dump(
            include={*Drawing.model_fields, "window", "kinds", "hedges", "tolerance"}
        )
        return gasjax.model_risk(
            self.case,
            self.history.read(self.case.market.hub),
            device=device,
            progress=progress,
            **options,
        )


class TradesBody(File, TradeOptions):
    """A file of trades, with the reader's options."""


class BookBody(WithHistory):
    """Each lease is a case, which may leave out its date, curve, spot and inventory."""

    name: Annotated[StrictStr, Field(max_length=500)] = "Book"
    leases: Annotated[dict[Name, dict[str, Any]], Field(min_length=1, max_length=MOST_LEASES)]
    trades: TradesBody | None = None
    date: Date | None = None
    since: Date | None = None
    live: File | None = None
    hedging: Hedging | None = None
    delivers: Flag = False

    @field_validator("leases")
    @classmethod
    def _distinct(cls, leases: dict[str, Any]) -> dict[str, Any]:
        check_distinct(list(leases))
        return leases

    def check(self) -> None:
        if self.live:
            self.live.upload()
        if self.history.sample:  # it takes the device to make
            super().check()
        else:
            self.book()

    def run(self, device: str | None, progress: Progress) -> Result:
        book, live = self.book(), self.live and self.live.upload()
        return gasjax.mark(
            book, self.date, since=self.since, live=live, device=device, progress=progress
        )

    def book(self) -> Book:
        trades = [(self.trades.upload(), self.trades)] if self.trades else []
        leases = {
            name: functools.partial(self._lease, name, case) for name, case in self.leases.items()
        }
        book = assemble(self.name, leases, self.history.hub, self.history.read, trades)
        return replace(book, hedging=self.hedging, delivers=self.delivers)

    def _lease(self, name: str, document: dict[str, Any]) -> Case:
        case = lease_case(document, None, name, self.history.hub)
        first = min(filter(None, (self.since, self.date, case.contract.start)))
        check_size(case.replace({"market.date": first}))
        return case


class BookFilesBody(JobBody, WithFiles):
    """A book's own file, with all that it names."""

    date: Date | None = None
    since: Date | None = None
    live: File | None = None

    def check(self) -> None:
        if self.live:
            self.live.upload()
        self.one_with("a book", "leases")

    def run(self, device: str | None, progress: Progress) -> Result:
        with self.opened() as sent:
            book = gasjax.load_book(self.one_with("a book", "leases"))
        if len(book.leases) > MOST_LEASES:
            raise TooLarge(f"The service takes at most {MOST_LEASES} leases. Use gasjax book.")
        for case in book.leases.values():
            check_size(case)
        live = self.live and self.live.upload()
        marked = gasjax.mark(
            book, self.date, since=self.since, live=live, device=device, progress=progress
        )
        if not sent.unread:
            return marked
        unused = f"The book does not name {listed(sent.unread, 5)}, so that is not used."
        remedy = "" if live else " Give a screen as the live prices."
        return replace(marked, warnings=(unused + remedy, *marked.warnings))


class ValueBody(JobBody):
    case: Case

    def check(self) -> None:
        check_size(self.case)

    def run(self, device: str | None, progress: Progress) -> Result:
        return gasjax.value(self.case, device=device, progress=progress)


class WhatIf(Table):
    case: Case
    scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1, max_length=100)]


class StressBody(JobBody):
    """A `case` or a `book`. A `replay` takes its days from `history`, or else from the book's."""

    case: Case | None = None
    book: BookBody | None = None
    scenarios: (
        Annotated[tuple[Scenario, ...], Field(min_length=1, max_length=MOST_SCENARIOS)] | None
    ) = None
    replay: tuple[Date, Date] | None = None
    history: HistoryBody | None = None

    def check(self) -> None:
        if self.case and not self.book:
            check_size(self.case)
        elif self.book and not self.case:
            self.book.check()
        else:
            raise InputError("Give either a case or a book.")

    def run(self, device: str | None, progress: Progress) -> Result:
        target: Any = self.case
        options: dict[str, Any] = {"replay": self.replay, "device": device, "progress": progress}
        if book := self.book:
            target = book.book()
            options |= {"date": book.date, "live": book.live and book.live.upload()}
        if self.history:
            hub = self.case.market.hub if self.case else self.book and self.book.history.hub
            options["history"] = self.history.read(hub)
        scenarios = [each.model_dump() for each in self.scenarios] if self.scenarios else None
        return gasjax.stress(target, scenarios, **options)


class BidBody(JobBody):
    """One case for each offer."""

    offers: Annotated[tuple[Case, ...], Field(min_length=1, max_length=MOST_OFFERS)]

    def check(self) -> None:
        for case in self.offers:
            check_size(case)

    def run(self, device: str | None, progress: Progress) -> Result:
        return gasjax.bid(self.offers, device=device, progress=progress)


JOBS: dict[str, type[JobBody]] = {
    "calibrate": CalibrateBody,
    "backtest": BacktestBody,
    "model-risk": ModelRiskBody,
    "book": BookBody,
    "stress": StressBody,
    "bid": BidBody,
    "value": ValueBody,
    "book-files": BookFilesBody,
}
