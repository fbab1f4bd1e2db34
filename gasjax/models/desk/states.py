"""Follows what changes from day to day in a desk model, through a history of prices."""

import datetime as dt
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.calibration.curve import FULL_CURVE, curve_returns
from gasjax.calibration.fit import States
from gasjax.market.carried import carried_on
from gasjax.market.days import ONE_DAY, TRADING_DAYS, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.balance import BalanceStep, apart_in_history
from gasjax.models.desk.cash import USUAL_DAYS, CashDay, CashState
from gasjax.models.desk.fit_cash import Cash, CashRows, cash_of, filter_cash, forwards_of
from gasjax.models.desk.fit_futures import Following, filter_spreads
from gasjax.models.desk.futures import Futures
from gasjax.models.desk.level import Levels, filter_level, latest
from gasjax.models.desk.past_moves import moves_of
from gasjax.models.desk.spreads import Spreads
from gasjax.models.desk.state_keys import keys_of, law_of, morning_keys, state_of, year_fraction
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

MOST_MISSED = 3
"""So many trading days may lie between a fit and the prices that follow it, without a warning."""
UNTOUCHED = {
    "level": {"today": 1.0, "usual": 1.0},
    "spot": {"today": 1.0, "usual": 1.0, "slow_today": 0.0},
    "spreads": {"today": 1.0, "usual": 1.0},
    "spikes": {"today": 0.0},
    "filter": {"balance": 0.0},
}
"""The state from which a fit's own filter starts."""
LEVELS = "today", "usual"
OF_CASH = "basis_reaction", "balance"
"""The keys of the filter that have no bearing on the futures' levels."""


class _CurveRun(NamedTuple):
    """The futures' levels of volatility after each settlement. Row 0 is where they start."""

    settlements: Days
    levels: Levels
    spreads: tuple[Days, Float[np.ndarray, "2 row"]] | None
    """Settlements, with the spreads' level after each: today's in row 0, and the usual in row 1."""

    def on(self, days: Days | np.datetime64) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keys of the futures' level after each day's settlement, and those of any spreads'."""
        level = {key: latest(self.settlements, getattr(self.levels, key), days) for key in LEVELS}
        if not self.spreads:
            return level, {}
        dates, rows = self.spreads
        return level, {key: latest(dates, row, days) for key, row in zip(LEVELS, rows, strict=True)}


class _Run(NamedTuple):
    """The filter over some of a history. Row 0 of `cash` is where it starts."""

    curve: _CurveRun
    days: Days
    cash: CashState
    """The state after each of the days."""

    def row_on(self, day: np.datetime64) -> int:
        return max(int(np.searchsorted(self.days, day, "right")) - 1, 0)

    def cash_on(self, day: np.datetime64) -> CashState:
        row = self.row_on(day)
        return jax.tree.map(lambda column: column[row], self.cash)


@dataclass(frozen=True)
class DeskHistory:
    """A history, with the work on it that the members of a model risk can share."""

    prices: History
    weekend: float
    curve_runs: dict[str, _CurveRun] = field(default_factory=dict)

    @cached_property
    def cash(self) -> Cash:
        return cash_of(self.prices, self.weekend, any_length=True)


@dataclass(frozen=True)
class DeskStates(States):
    """A desk model's states. After its fit they go on from its own; before, they start afresh."""

    executor: Executor
    history: DeskHistory
    table: dict[str, Any]
    fitted_to: dt.date | None
    """The fit's last day. It stands in for the filter's own dates, which older files lack."""

    def on(self, quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        run = self._run_for(quoted, settled)
        found = self._after(run, quoted - ONE_DAY, settled)
        return merged(found, {"filter": {"morning": self._morning(run, found, quoted, settled)}})

    def at_end(self) -> dict[str, Any]:
        """The state that the whole history leaves, with what it expects of the next morning."""
        hub = self.history.prices.hub
        last_cash = self.history.cash.days[-1]
        last_settlement = days_of(self.history.prices.futures)[-1]
        found = self._after(self._afresh, last_cash, last_settlement)
        quoted = hub.cash.after(last_cash)
        settled = np.minimum(hub.before(quoted, hub.lag), last_settlement)
        morning = self._morning(self._afresh, found, quoted, settled)
        return merged(found, {"filter": {"morning": morning}} if morning else {})

    def levels_on(self, days: Days) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """`today` and `usual` after each day's settlement: of the futures, and of the spreads."""
        return self._afresh.curve.on(days)

    def warnings(self, quoted: np.datetime64, settled: np.datetime64) -> tuple[str, ...]:
        if self._follows_fit(quoted, settled):
            first = self._first_days.max()
            missed = int(self.history.prices.hub.count(self._fit_ends[0] + ONE_DAY, first))
            if missed <= MOST_MISSED:
                return ()
            return (
                f"The model was fitted to {self._fit_ends[0]}, and the prices begin on {first}. "
                f"Its levels of volatility miss the {missed} trading days between. Add them to "
                "the files, or calibrate again.",
            )
        missing = self._days_missing(quoted)
        if missing <= 0:
            return ()
        return (
            f"The model's levels of volatility need {USUAL_DAYS} trading days of prices, and "
            f"{missing} are missing. They start from the model's own instead. Give a longer "
            "history.",
        )

    @cached_property
    def _fit_ends(self) -> Days:
        """The last cash price and the last settlement that the table's state has seen."""
        own = self.table["filter"]
        return np.array([own.get(k, self.fitted_to) for k in ("cash_to", "futures_to")], "M8[D]")

    @property
    def _first_days(self) -> Days:
        """The first cash price and the first settlement of the history."""
        prices = self.history.prices
        return np.array([days_of(prices.spot)[0], days_of(prices.futures)[0]])

    def _follows_fit(self, quoted: np.datetime64, settled: np.datetime64) -> bool:
        return bool(quoted > self._fit_ends[0] and settled >= self._fit_ends[1])

    def _days_missing(self, quoted: np.datetime64) -> int:
        """By how many days the history is too short for the filter to start afresh."""
        return USUAL_DAYS - int((self.history.cash.days < quoted).sum())

    def _run_for(self, quoted: np.datetime64, settled: np.datetime64) -> _Run:
        if self._follows_fit(quoted, settled):
            return self._resumed
        return self._short if self._days_missing(quoted) > 0 else self._afresh

    @cached_property
    def _resumed(self) -> _Run:
        return self._run(self.table, *self._fit_ends)

    @cached_property
    def _afresh(self) -> _Run:
        untouched = {part: keys for part, keys in UNTOUCHED.items() if self.table.get(part)}
        return self._run(merged(self.table, untouched), *(self._first_days - ONE_DAY))

    @cached_property
    def _short(self) -> _Run:
        return self._run(self.table, *(self._first_days - ONE_DAY))

    def _run(
        self, start: dict[str, Any], cash_to: np.datetime64, futures_to: np.datetime64
    ) -> _Run:
        """Run the filter from the state in the table `start`, over the prices after these days."""
        curve = self._curve_run(start, futures_to)
        whole = self.history.cash
        cash = Cash(*(column[whole.days > cash_to] for column in whole))
        # The basis of the day `cash_to` is that day's own, or else what the next day's row has.
        last_basis = np.concatenate([whole.basis[whole.days == cash_to], cash.earlier[:1], [0.0]])
        first = state_of(start, float(last_basis[0]))
        states = jax.tree.map(np.atleast_1d, first)
        if len(cash.days):
            rows = CashRows.of(cash, curve.settlements, curve.levels, cash_to)
            later = jax.device_get(self.executor(filter_cash, law_of(start), rows, first)).state
            states = jax.tree.map(np.append, first, later)
        return _Run(curve, np.append(cash_to, cash.days), states)

    def _curve_run(self, start: dict[str, Any], futures_to: np.datetime64) -> _CurveRun:
        """Models that differ only in their law of cash share this."""
        own = {key: value for key, value in start["filter"].items() if key not in OF_CASH}
        key = repr([futures_to, own, start["futures"], start["level"], start.get("spreads")])
        if key not in self.history.curve_runs:
            later = self.history.prices.between(str(futures_to), None)
            self.history.curve_runs[key] = _filter_curve(self.executor, later, start, futures_to)
        return self.history.curve_runs[key]

    def _after(self, run: _Run, cash_to: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        """The keys of the state once the prices up to these days are known."""
        settlements = run.curve.settlements
        found = keys_of(law_of(self.table), run.cash_on(cash_to))
        for part, keys in zip(("level", "spreads"), run.curve.on(settled), strict=True):
            if keys:
                found[part] = {key: float(level) for key, level in keys.items()}
        found["filter"] |= {
            "cash_to": run.days[run.row_on(cash_to)].item(),
            "futures_to": latest(settlements, settlements, settled).item(),
        }
        return found

    def _morning(
        self, run: _Run, keys: dict[str, Any], quoted: np.datetime64, settled: np.datetime64
    ) -> dict[str, Any] | None:
        """What the filter expects of the day's cash price. None if the curve is too short."""
        prices = self.history.prices
        day = np.array([quoted])
        settlement = np.array([settled])
        forward, before = forwards_of(prices, day, settlement, self.history.weekend, True)[:, 0]
        prompt = carried_on(prices, settlement, prices.hub.prompt(day))[0, 0]
        if not (forward > 0 and before > 0 and prompt > 0):
            return None
        last = np.datetime64(keys["filter"]["cash_to"])
        state = run.cash_on(last)
        # The last basis is a share of the forward as it was, and the forecast is of the new one.
        state = state._replace(basis=state.basis * before / forward)
        law = law_of(self.table)
        date = quoted.astype(dt.date)
        usual = law.spot.seasonal_volatility(year_fraction(date))
        today = CashDay(
            forward=1.0,
            move=1 - before / forward,
            volatility=law.spot.at_level(keys["level"]["today"]) * usual,
            threshold=None,
            balance=BalanceStep.between(last, quoted),
            apart=apart_in_history(prices, day, settlement)[0] / forward,
        )
        return morning_keys(law, state, date, today, forward / prompt)


def _filter_curve(
    executor: Executor, history: History, table: dict[str, Any], start: np.datetime64
) -> _CurveRun:
    """The levels through a history, from those that the table has on the day `start`."""
    first = table["level"]["today"], table["level"]["usual"]
    settlements, levels = filter_level(executor, history, table, first)
    settlements = np.append(start, settlements)
    today, usual = map(np.append, first, (levels.today, levels.usual))
    # A table keeps only the level after its last settlement, so that one scales the basis.
    levels = Levels(today, today, usual, np.zeros(len(today)))
    law = table.get("spreads")
    own = table["filter"]
    if not law or "spreads_mean" not in own:
        return _CurveRun(settlements, levels, None)

    first = law["today"], law["usual"]
    dates = settlements[:1]
    spreads = np.array(first)[:, None]
    if len(history.futures) >= 2 and (returns := curve_returns(history, FULL_CURVE, 3)).days:
        # Row 0 of the levels is where they start, so each row has the level before the next.
        moves = moves_of(history, returns, settlements + ONE_DAY, levels)
        persistence = math.exp(-law["reversion"] / TRADING_DAYS)
        reactions = own["spreads_reaction"], own["spreads_usual_reaction"]
        later = executor(
            filter_spreads,
            Futures(**table["futures"]),
            Spreads(np.array(law["months"]), law["carry"], law["width"], law["own"]),
            moves,
            own["spreads_noise"],
            Following(*reactions, persistence, own["spreads_mean"]),
            first,
        )
        dates = np.append(dates, returns.date[: returns.days].astype("M8[D]"))
        spreads = np.hstack([spreads, np.asarray(later)[:, : returns.days]])
    return _CurveRun(settlements, levels, (dates, spreads))
