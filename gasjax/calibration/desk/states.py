"""Follows what changes from day to day in a desk model, through a history of prices."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from gasjax.calibration.desk.basis import (
    KEYS,
    SPIKE_PRIORS,
    BasisLikelihood,
    Cash,
    Filtered,
    cash_of,
    filter_basis,
    forwards_of,
)
from gasjax.calibration.desk.curve import Following, filter_spreads
from gasjax.calibration.desk.level import USUAL_DAYS, Levels, filter_level, latest
from gasjax.calibration.desk.moves import moves_of
from gasjax.calibration.fit import States
from gasjax.calibration.futures import FULL_CURVE, curve_returns
from gasjax.market.carried import carried_on
from gasjax.market.days import DAY, ONE_DAY, TRADING_DAYS, Days
from gasjax.market.history import History, days_of
from gasjax.models.desk.futures import Futures
from gasjax.models.desk.spikes import SPIKE_FROM
from gasjax.models.desk.spreads import Spreads
from gasjax.runtime.executor import Executor
from gasjax.schema import merged

MOST_MISSED = 3
"""So many trading days may lie between a fit and the prices that follow it, without a warning."""
UNTOUCHED = {
    "level": {"today": 1.0, "usual": 1.0},
    "spot": {"today": 1.0, "usual": 1.0, "slow_today": 0.0},
    "spreads": {"today": 1.0, "usual": 1.0},
    "spikes": {"today": 0.0},
}
"""The state from which a fit's own filter starts."""


class _Run(NamedTuple):
    """The filter over some of a history. Row 0 of `levels` and of `basis` is where it starts."""

    settlements: Days
    levels: Levels
    cash: Cash
    basis: Filtered
    share: np.ndarray
    """The basis of each row, over its forward."""
    spreads: tuple[Days, np.ndarray] | None
    """Settlements, with the spreads' level after each: today's in row 0, and the usual in row 1."""


@dataclass(frozen=True)
class DeskStates(States):
    """A desk model's states. After its fit they go on from its own; before, they start afresh."""

    executor: Executor
    history: History
    table: dict[str, Any]
    fitted_to: dt.date | None
    """The fit's last day. It stands in for the filter's own dates, which older files lack."""

    def on(self, quoted: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        run = self._run_for(quoted, settled)
        found = self._after(run, quoted - ONE_DAY, settled)
        return merged(found, {"filter": {"morning": self._morning(run, found, quoted, settled)}})

    def at_end(self) -> dict[str, Any]:
        """The state that a fit leaves, with what it expects of the next morning."""
        hub, cash, last = self.history.hub, self._cash.days[-1], days_of(self.history.futures)[-1]
        found, quoted = self._after(self._afresh, cash, last), hub.cash.after(cash)
        settled = hub.before(quoted, hub.lag)
        morning = self._morning(self._afresh, found, quoted, np.minimum(settled, last))
        return merged(found, {"filter": {"morning": morning}} if morning else {})

    def warnings(self, quoted: np.datetime64, settled: np.datetime64) -> tuple[str, ...]:
        hub, run = self.history.hub, self._run_for(quoted, settled)
        if self._follows_fit(quoted, settled):
            first = max(days_of(data)[0] for data in (self.history.spot, self.history.futures))
            missed = int(hub.count(self._fit_ends[0] + ONE_DAY, first))
            if missed <= MOST_MISSED:
                return ()
            return (
                f"The model was fitted to {self._fit_ends[0]}, and the prices begin on {first}. "
                f"Its levels of volatility miss the {missed} trading days between. Add them to "
                "the files, or calibrate again.",
            )
        if run is self._afresh:
            return ()
        known = int((self._cash.days < quoted).sum())
        return (
            f"The model's levels of volatility need {USUAL_DAYS} trading days of prices, and "
            f"{USUAL_DAYS - known} are missing. They start from the model's own instead. Give a "
            "longer history.",
        )

    @cached_property
    def _cash(self) -> Cash:
        return cash_of(self.history, any_length=True)

    @cached_property
    def _fit_ends(self) -> Days:
        """The last cash price and the last settlement that the table's state has seen."""
        own = self.table["filter"]
        return np.array([own.get(k, self.fitted_to) for k in ("cash_to", "futures_to")], "M8[D]")

    def _follows_fit(self, quoted: np.datetime64, settled: np.datetime64) -> bool:
        return bool(quoted > self._fit_ends[0] and settled >= self._fit_ends[1])

    def _run_for(self, quoted: np.datetime64, settled: np.datetime64) -> _Run:
        if self._follows_fit(quoted, settled):
            return self._resumed
        return self._afresh if (self._cash.days < quoted).sum() >= USUAL_DAYS else self._short

    @cached_property
    def _resumed(self) -> _Run:
        return self._run(self.table, *self._fit_ends)

    @cached_property
    def _afresh(self) -> _Run:
        return self._run(merged(self.table, UNTOUCHED), *self._before_all)

    @cached_property
    def _short(self) -> _Run:
        return self._run(self.table, *self._before_all)

    @property
    def _before_all(self) -> Days:
        return np.array([days_of(self.history.spot)[0], days_of(self.history.futures)[0]]) - ONE_DAY

    def _run(
        self, start: dict[str, Any], cash_to: np.datetime64, futures_to: np.datetime64
    ) -> _Run:
        """Run the filter from the state in the table `start`, over the prices after these days."""
        level, spot = start["level"], start["spot"]
        first_levels = level["today"], level["usual"]
        later = self.history.between(str(futures_to), None)
        settlements, levels = filter_level(self.executor, later, self.table, first_levels)
        settlements = np.append(futures_to, settlements)
        today, usual = map(np.append, first_levels, (levels.today, levels.usual))
        # A table keeps only the level after its last settlement, so that one scales the basis.
        levels = Levels(today, today, usual, np.zeros(len(today)))

        used = self._cash.days > cash_to
        cash = Cash(*(column[used] for column in self._cash))
        last = self._cash.basis[self._cash.days == cash_to]
        share = np.concatenate([last, cash.earlier[:1], [0.0]])[0]
        spikes, beyond = self.table.get("spikes"), self._beyond(share)
        slow = spot["slow_today"] + spot["slow_share"] * (share - beyond)
        spike = start["spikes"]["today"] + beyond if spikes else 0.0
        factors = math.log(spot["today"]), math.log(spot["usual"])
        first = Filtered(0.0, 0.0, 0.0, slow, spike, *factors)
        rows = Filtered(*np.zeros((len(first), 0)))
        if used.any():
            likelihood = BasisLikelihood.of(cash, settlements, levels, False, bool(spikes))
            parameters = [*(spot[key] for key in KEYS), self.table["filter"]["basis_reaction"]]
            parameters += [spot.get("level_power", 1.0)]
            parameters += [spikes[key] for key in SPIKE_PRIORS] if spikes else []
            rows = jax.device_get(
                self.executor(filter_basis, likelihood, np.array(parameters), first)
            )
        cash = cash._replace(days=np.append(cash_to, cash.days))
        basis = Filtered(*map(np.append, first, rows))
        spreads = self._spreads(start, later, settlements, levels)
        return _Run(settlements, levels, cash, basis, np.append(share, cash.basis), spreads)

    def _beyond(self, share: float) -> float:
        """The part of a basis that the model takes for a spike, before the table's correction."""
        return max(share - SPIKE_FROM, 0.0) if self.table.get("spikes") else 0.0

    def _spreads(
        self, start: dict[str, Any], history: History, settlements: Days, levels: Levels
    ) -> tuple[Days, np.ndarray] | None:
        """The spreads' level through a history, from that in the table `start`."""
        law, own = self.table.get("spreads"), self.table["filter"]
        if not law or "spreads_mean" not in own:
            return None
        first = start["spreads"]["today"], start["spreads"]["usual"]
        dates, found = settlements[:1], np.array(first)[:, None]
        if len(history.futures) < 2 or not (returns := curve_returns(history, FULL_CURVE, 3)).days:
            return dates, found
        # Row 0 of the levels is where they start, so each row has the level before the next.
        moves = moves_of(history, returns, settlements + ONE_DAY, levels)
        persistence = math.exp(-law["reversion"] / TRADING_DAYS)
        reactions = own["spreads_reaction"], own["spreads_usual_reaction"]
        later = self.executor(
            filter_spreads,
            Futures(**self.table["futures"]),
            Spreads(np.array(law["months"]), law["carry"], law["width"], law["own"]),
            moves,
            own["spreads_noise"],
            Following(*reactions, persistence, own["spreads_mean"]),
            first,
        )
        days = returns.date[: returns.days].astype("M8[D]")
        return np.append(dates, days), np.hstack([found, np.asarray(later)[:, : len(days)]])

    def _after(self, run: _Run, cash_to: np.datetime64, settled: np.datetime64) -> dict[str, Any]:
        """The table's state once the prices up to these days are known."""
        row = max(int(np.searchsorted(run.cash.days, cash_to, "right")) - 1, 0)
        beyond, found = self._beyond(run.share[row]), {}
        slow = run.basis.slow[row] - self.table["spot"]["slow_share"] * (run.share[row] - beyond)
        if self.table.get("spikes"):
            found["spikes"] = {"today": float(run.basis.spike[row] - beyond)}
        if run.spreads:
            today, usual = latest(run.spreads[0], run.spreads[1].T, settled).tolist()
            found["spreads"] = {"today": today, "usual": usual}
        return found | {
            "level": {
                key: float(latest(run.settlements, getattr(run.levels, key), settled))
                for key in ("today", "usual")
            },
            "spot": {
                "today": math.exp(run.basis.cluster[row]),
                "usual": math.exp(run.basis.usual[row]),
                "slow_today": float(slow),
                "surprise_today": 0.0,
            },
            "filter": {
                "cash_to": run.cash.days[row].item(),
                "futures_to": latest(run.settlements, run.settlements, settled).item(),
            },
        }

    def _morning(
        self, run: _Run, state: dict[str, Any], quoted: np.datetime64, settled: np.datetime64
    ) -> dict[str, Any] | None:
        """What the filter expects of the day's cash price. None if the curve is too short."""
        hub, spot, days = self.history.hub, self.table["spot"], np.array([quoted])
        forward, before = forwards_of(self.history, days, np.array([settled]), True)[:, 0]
        prompt = carried_on(self.history, np.array([settled]), hub.prompt(days))[0, 0]
        if not (forward > 0 and before > 0 and prompt > 0):
            return None
        row = np.searchsorted(run.cash.days, np.datetime64(state["filter"]["cash_to"]))
        last, slow = run.share[row] * before / forward, run.basis.slow[row]
        kept = spot["slow_memory"] * slow
        spikes, spike = self.table.get("spikes"), run.basis.spike[row]
        kept_spike = spikes["memory"] * spike if spikes else 0.0
        expected = spot["memory"] * (last - slow - spike) + kept + kept_spike
        expected -= spot["echo"] * (1 - before / forward)
        angle = 2 * math.pi * ((quoted - quoted.astype("M8[Y]")).astype(int) + 1) * DAY
        season = math.exp(spot["winter"] * math.cos(angle) + spot["spring"] * math.sin(angle))
        factors = state["spot"]["today"] * state["spot"]["usual"] * season
        std = spot["volatility"] * factors * state["level"]["today"] ** spot.get("level_power", 1)
        return {
            "date": quoted.item(),
            "forward": float(forward / prompt),
            "cash": float((1 + expected) * forward / prompt),
            "std": float(std * forward / prompt),
            "slow": float(kept - spot["slow_share"] * expected),
        } | ({"spike": float(kept_spike)} if spikes else {})


def follow(
    executor: Executor, history: History, table: dict[str, Any], fitted_to: dt.date | None = None
) -> DeskStates | None:
    """A desk model's states in a history, or None without a filter, spot or futures."""
    if "filter" not in table or history.spot.empty or history.futures.empty:
        return None
    return DeskStates(executor, history, table, fitted_to)
