"""One morning's valuation from a history of prices. A book and a daily backtest both use it."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.calibration.fit import States
from gasjax.case.build import job_of, table_of
from gasjax.case.case import Case
from gasjax.kinds.table import KINDS, build_model
from gasjax.lsmc import engine, greeks
from gasjax.lsmc.strategy import Strategy, fit
from gasjax.market.carried import AROUND, balance_weights, carried_on
from gasjax.market.days import Months
from gasjax.market.history import History
from gasjax.runtime.runner import Runner
from gasjax.simulation.job import Job
from gasjax.studies.observed import carried_curve, known_on, market_on

STEP = 1e-3


def dated_job(case: Case, runner: Runner) -> Job:
    """All the valuations of a lease draw the same numbers for the same day."""
    first_day = (case.market.date - case.storage.start).days + 1
    return replace(job_of(case), runner=runner, first_day=first_day)


@dataclass(frozen=True)
class Mornings:
    """A lease, as it stands on any day of a history."""

    case: Case
    history: History
    states: States | None

    @classmethod
    def of(cls, case: Case, history: History) -> "Mornings":
        table = table_of(case).filled(history.hub.name)
        return cls(case, history, KINDS[table["kind"]].follow(history, table))

    def model_on(self, date: dt.date) -> dict[str, object]:
        """The changes to the `[model]` table."""
        known = known_on(date, self.history.hub, self.case.timing)
        return self.states(*known) if self.states else {}

    def curve_on(self, date: dt.date, seen_on: dt.date) -> dict[str, float]:
        if _has_balance(self.case, date):
            return carried_curve(self.history, date, self.case.timing, seen_on)
        return market_on(self.history, seen_on, self.case.timing)[0]

    def on(
        self,
        date: dt.date,
        inventory: float,
        spot: float,
        curve_of: dt.date | None = None,
        model_of: dt.date | None = None,
    ) -> Case:
        """The curve and the model are the day's own, unless another day is named for them."""
        return self.case.replace(
            storage={"initial_inventory": inventory},
            market={"date": date, "curve": self.curve_on(date, curve_of or date), "spot": spot},
            model=self.model_on(model_of or date),
        )


def _has_balance(case: Case, date: dt.date) -> bool:
    return case.smooth or date >= case.storage.start


@dataclass(frozen=True)
class Morning:
    """What a lease is worth, what to nominate, and what to hedge."""

    case: Case
    history: History
    job: Job
    strategy: Strategy
    evaluation: engine.Evaluation
    exposures: greeks.Exposures

    @classmethod
    def of(cls, case: Case, history: History, runner: Runner, vega: bool = False) -> "Morning":
        job = dated_job(case, runner)
        strategy = fit(job, hedged=False)
        direction = _more_volatile(case) if vega else None
        return cls(case, history, job, strategy, *engine.evaluate_exposed(job, strategy, direction))

    @cached_property
    def delta(self) -> pd.Series:
        """For each contract that can still be held. Cash prices move with the prompt.

        Today's gas is left out, since it is dealt at a price that is already known. So is all,
        once the lease's last gas will have been priced by the time that an order is filled.
        """
        problem = self.job.host_problem
        if problem.calendar.ordered_for[0] >= problem.market.length:
            return self.by_contract(np.zeros_like(self.exposures.curve))
        later = float(self.exposures.spot) - self.evaluation.nominated_sales(self.job.lease)
        return self.by_contract(
            np.asarray(self.exposures.curve), later * (self.case.market.spot or 0)
        )

    def by_contract(self, volumes: Float[np.ndarray, " month"], money: float = 0.0) -> pd.Series:
        """Exposures to the timeline's months, and `money` more in the prompt, as contracts.

        The balance of a month is a mix of the months around it. A month that has expired, or that
        expires as an order is filled, has the prompt's returns.
        """
        hub, date, listed = self.history.hub, self.case.market.date, self.job.lease.timeline.months
        today, (quoted, settled) = np.datetime64(date), known_on(date, hub, self.case.timing)
        own, prompt = today.astype("M8[M]"), hub.prompt(hub.after(quoted)[None])[0]
        balance = _has_balance(self.case, date) and listed[0] == own
        months: Months = np.union1d(listed, [prompt])
        months = np.union1d(months, own + AROUND) if balance else months
        found = np.zeros(len(months))
        found[np.isin(months, listed[int(balance) :])] = volumes[int(balance) :]
        if balance:
            found[np.isin(months, own + AROUND)] += volumes[0] * balance_weights(hub, today)
        prices, live = carried_on(self.history, np.array([settled]), months)[0], months >= prompt
        money += np.nansum(found[~live] * prices[~live])
        found[months == prompt] += money / prices[months == prompt]
        return pd.Series(found[live], pd.PeriodIndex(months[live].astype(str), freq="M"))


def _more_volatile(case: Case) -> list[np.ndarray]:
    """The derivative of each of the model's parameters in a factor on every volatility."""
    table = table_of(case).filled(case.market.venue.name)
    kind = KINDS[table["kind"]]
    more, less = (
        jax.tree.leaves(build_model(kind.more_volatile(table, 1 + step))) for step in (STEP, -STEP)
    )
    pairs = zip(map(np.asarray, more), map(np.asarray, less), strict=True)
    return [(high - low) / (2 * STEP) for high, low in pairs if high.dtype.kind == "f"]
