"""Values each lease of a book on one date."""

import contextlib
import datetime as dt
import functools
import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import pandas as pd

from gasjax.book.book import Book
from gasjax.book.floating import gas_on
from gasjax.book.gas import GasAccount
from gasjax.book.payments import cash_flow_of
from gasjax.book.prices import Screen, prices_on
from gasjax.book.profit import Parts, explain
from gasjax.calibration.fit import States
from gasjax.case.build import model_at, table_of
from gasjax.case.case import Case, naming
from gasjax.engine.estimate import Estimate
from gasjax.engine.kept import Kept
from gasjax.engine.operation import Operation, operation_of
from gasjax.engine.stack import Wanted, value_jobs
from gasjax.engine.triggers import todays_triggers
from gasjax.engine.valuation import Valued
from gasjax.errors import GasjaxError, InputError, NumericalError
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.history import History
from gasjax.market.known import Known
from gasjax.morning import DailyCases, Morning
from gasjax.readers.trades import Trades
from gasjax.runtime.executor import Executor, Progress


def _no_months() -> pd.Series:
    return pd.Series([], pd.PeriodIndex([], freq="M", name="month"), float)


@dataclass(frozen=True)
class LeaseMark:
    """The defaults are those of a lease that has ended."""

    capacity: float
    inventory: float
    profit: Parts | None
    cash_flow: pd.DataFrame
    nomination: dict[str, Any]
    value: Estimate = Estimate(0.0, 0.0)  # noqa: RUF009 (a tuple)
    delta: pd.Series = field(default_factory=_no_months)
    warnings: tuple[str, ...] = ()
    case: Case | None = None
    errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Those of `delta`."""
    unhedged: Unhedged = Unhedged()  # noqa: RUF009 (a tuple)
    basis_delta: pd.Series | None = None

    @property
    def location(self) -> str | None:
        return self.case.market.location if self.case else None


class _Opened(NamedTuple):
    """A lease that is ready to be valued. One that has ended has no case for today."""

    account: GasAccount
    cases: DailyCases
    known: Known
    today: Case | None
    wanted: Wanted | None


@dataclass
class Memory:
    """What one marking of a book leaves for the next, so that a new screen is quick."""

    policies: dict[str, Kept] = field(default_factory=dict)
    """Each lease's last whole fit."""
    history: History | None = None
    states: dict[Hashable, States | None] = field(default_factory=dict)
    """The state of each model through that history."""

    def of(self, book: Book) -> "Memory":
        """Forget what this book has no use for."""
        if book.history is not self.history:
            self.history = book.history
            self.states = {}
        self.policies = {name: kept for name, kept in self.policies.items() if name in book.leases}
        return self


@dataclass
class Marker:
    book: Book
    date: dt.date
    since: dt.date | None
    device: str | None
    screen: Screen | None = None
    executors: dict[str, Executor] = field(default_factory=dict)
    memory: Memory | None = None
    """Without one, each policy goes as soon as its lease is marked."""
    deals: pd.DataFrame | None = None
    """The `Deals.rows` of the day, which `leases` needs."""

    def __post_init__(self) -> None:
        self._states = self.memory.of(self.book).states if self.memory else {}

    def leases(self, progress: Progress | None) -> tuple[dict[str, LeaseMark], dict[str, str]]:
        """The leases that could be valued, and what is wrong with each of the others."""
        marks, errors, opened = {}, dict(self.book.errors), dict[str, _Opened]()

        @contextlib.contextmanager
        def alone(name: str) -> Iterator[None]:
            try:
                yield
            except (InputError, NumericalError) as error:
                errors[name] = str(error)

        if progress:
            progress("Valuing the leases", 0)
        for name, case in self.book.leases.items():
            with alone(name):
                opened[name] = self._open(name, case)
        running = {name: each.wanted for name, each in opened.items() if each.wanted}
        names = list(running)
        valued = ((names[number], found) for number, found in value_jobs(list(running.values())))
        ended = [(name, None) for name in opened if name not in running]

        deals = self.deals
        assert deals is not None
        # A deal of no lease is priced on the paths of the lease that runs longest.
        longest = max(opened, key=lambda name: self.book.leases[name].contract.end, default=None)
        served_by = deals["lease"].where(deals["lease"].isin(list(opened)), longest).to_numpy()

        def marked(outcome: tuple[str, Valued | GasjaxError | None]) -> str:
            name, found = outcome
            with alone(name), naming(opened[name].cases.case.origin.source):
                if isinstance(found, GasjaxError):
                    raise found
                marks[name] = self._mark(name, opened[name], found, deals[served_by == name])
                if self.memory and found:
                    self.memory.policies[name] = found.to_keep()
            return name

        # The search for triggers fits policies, which keeps only one core busy.
        executor = next(iter(self.executors.values()), None)
        in_turn = executor.ahead if executor and running and executor.threads > 1 else map
        for done, name in enumerate(in_turn(marked, itertools.chain(ended, valued)), 1):
            if progress:
                progress(f"Valued {name}", done / len(opened))
        in_order = {
            name: errors[name] for name in (*self.book.errors, *self.book.leases) if name in errors
        }
        return {name: marks[name] for name in opened if name in marks}, in_order

    def cases(self) -> dict[str, Case]:
        """Today's case of each lease that has not ended. Any lease that is wrong is an error."""
        for name, why in self.book.errors.items():
            raise InputError(f"The lease {name}: {why}")
        opened = {name: self._open(name, case) for name, case in self.book.leases.items()}
        return {name: each.today for name, each in opened.items() if each.today}

    def _open(self, name: str, case: Case) -> _Opened:
        history, date, precision = self.book.history_at(case), self.date, case.numerics.precision
        trades = gas_on(self._trades_of(name), history, date, case.timing)
        account = GasAccount.of(case, trades, self.book.trades.place, history, date)
        executor = self.executors.setdefault(precision, Executor(precision, self.device))
        cases, inventory = self._daily_cases(case), account.inventory(date)
        with naming(case.origin.source):
            known = prices_on(history, date, case.timing, self.screen)
            used = account.used(case, date)
            today = cases.on(known, inventory, used) if date < case.contract.end else None
            wanted = Morning.wanted(today, executor, vega=True) if today else None
        if wanted and self.memory:
            wanted = wanted._replace(job=wanted.job.keeping(self.memory.policies.get(name)))
        return _Opened(account, cases, known, today, wanted)

    @functools.cached_property
    def _by_lease(self) -> dict[str, pd.DataFrame]:
        return dict(iter(self.book.trades.gas.groupby("lease")))

    def _trades_of(self, name: str) -> Trades:
        trades = self.book.trades
        return trades._replace(gas=self._by_lease.get(name, trades.gas[:0]))

    def _mark(
        self, name: str, opened: _Opened, valued: Valued | None, deals: pd.DataFrame
    ) -> LeaseMark:
        (account, cases, known, case, _), date, profit = opened, self.date, None
        today = Morning(case, valued, valued.exposures()) if case and valued else None
        if self.since:
            first = prices_on(cases.history, self.since, cases.case.timing, self.screen)
            executor = self.executors[cases.case.numerics.precision]
            profit = explain(cases, account, today, (first, known), executor)
        cash_flow = cash_flow_of(cases.case, date, account, valued, deals)
        held = account.terms.capacity, account.inventory(date), profit, cash_flow
        if today is None:
            ended = {"date": str(date), "action": "ended", "volume": 0.0, "move": 0.0, "moves": {}}
            return LeaseMark(*held, ended, warnings=account.warnings)
        own = deals[deals["lease"] == name].groupby("date")["volume"].sum()
        operation = operation_of(today.valued, today.case.dealing)
        return LeaseMark(
            *held,
            _nomination(today, operation) | _in_cash(operation, own),
            today.valued.evaluation.value,
            today.delta,
            (
                *account.warnings,
                *today.valued.job.warnings,
                *cases.warnings(date),
                *_fixed_cost(today.case),
                *_beyond_the_rates(operation, own),
            ),
            today.case,
            today.errors,
            today.unhedged,
            operation.basis_delta,
        )

    def _daily_cases(self, case: Case) -> DailyCases:
        """Leases under one model share the filter that follows it through the history."""
        table = table_of(case)
        # Models that were made in Python may have the same keys, and differ in their classes.
        form = jax.tree.structure(table.build(case.market.venue.name))
        key = table.model_dump_json(), form, case.origin.fitted_to, case.market.location
        history = self.book.history_at(case)
        if key not in self._states:
            self._states[key] = DailyCases.of(case, history).states
        return DailyCases(case, history, self._states[key])


def _fixed_cost(case: Case) -> list[str]:
    if not (cost := case.contract.fixed_cost):
        return []
    return [f"The value and the profit are before the fixed cost of {cost:,.10g} a month."]


def _in_cash(operation: Operation, dealt: pd.Series) -> dict[str, float]:
    """The gas to buy today, after what was dealt ahead for the day, if any was."""
    day = operation.lease.decided_day
    ahead = dealt.get(pd.Timestamp(operation.lease.terms.days[day]), 0)
    return {"to_buy": float(operation.moves[day] - ahead)} if ahead else {}


def _beyond_the_rates(operation: Operation, dealt: pd.Series) -> list[str]:
    terms = operation.lease.terms
    for date, rates in zip(terms.days, terms.rates, strict=True) if len(dealt) else ():
        volume = dealt.get(pd.Timestamp(date), 0)
        if abs(volume) > 1.0001 * (most := rates.fastest[int(volume < 0)]):
            return [
                f"{abs(volume):,.10g} is dealt ahead for {date}, and the lease can move "
                f"{most:,.10g}. Deal the rest in cash by then, and enter that trade, or the lease "
                "will be left out."
            ]
    return []


def _nomination(morning: Morning, operation: Operation) -> dict[str, Any]:
    """What `value` gives as `today`, with the signed move of each day that today's price covers."""
    case, valued = morning.case, morning.valued
    spot = float(valued.evaluation.sample.spot[0, 0])
    opened = functools.partial(model_at, case)
    triggers = todays_triggers(valued.job, valued.strategy.policy, spot, opened)
    moves = dict(zip(map(str, operation.lease.terms.days), operation.moves, strict=False))
    move = operation.moves[operation.lease.decided_day]
    return operation.today(triggers) | {"move": move, "moves": moves}
