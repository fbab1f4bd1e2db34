"""One morning's valuation from a history of prices. A book and a daily backtest both use it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.calibration.fit import States
from gasjax.case.build import job_of, table_of
from gasjax.case.case import Case
from gasjax.engine.job import Job
from gasjax.engine.stack import Wanted
from gasjax.engine.valuation import Valued, value_job
from gasjax.errors import InputError
from gasjax.hedging.unhedged import Unhedged
from gasjax.market.curve import Curve
from gasjax.market.days import ONE_DAY, ONE_MONTH, Months
from gasjax.market.history import History
from gasjax.market.known import Known, known_from
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import Executor
from gasjax.stages import greeks

STEP = 1e-3
STORM = 1.0
"""Cash that is further than this share from its forward is a storm, in which only gas is hedged."""
LASTING = 10
"""The days after a nomination on which its surprise in cash still counts."""


def dated_job(case: Case, executor: Executor, hedges: bool = False) -> Job:
    """A job that draws the same numbers for the same day as all other mornings of its lease."""
    first_day = (case.market.date - case.contract.start).days + 1
    job = job_of(case, None, executor, first_day=first_day, hedges=hedges)
    routine = (*job.lease.timeline.assumed, *case.market.venue.caveats)
    return replace(job, warnings=tuple(note for note in job.warnings if note not in routine))


@dataclass(frozen=True)
class DailyCases:
    """A lease, as it stands on any day of a history."""

    case: Case
    history: History
    states: States | None

    @classmethod
    def of(cls, case: Case, history: History) -> "DailyCases":
        states = table_of(case).follow(history.less_basis(), case.origin.fitted_to)
        return cls(case, history, states)

    def known(self, date: dt.date) -> Known:
        return known_from(self.history, date, self.case.timing)

    def model_on(self, date: dt.date) -> dict[str, object]:
        """The changes to the `[model]` table."""
        dates = self.case.timing.known_on(self.history.hub, date)
        return self.states.on(*dates) if self.states else {}

    def warnings(self, date: dt.date) -> tuple[str, ...]:
        """Warnings of history that the model's state lacks on that day."""
        dates = self.case.timing.known_on(self.history.hub, date)
        return self.states.warnings(*dates) if self.states else ()

    def on(self, known: Known, inventory: float, used: Mapping[str, Any] | None = None) -> Case:
        """The case of a morning, which `gasjax.value` could take as it is.

        `used` has the changes to any limits on totals.
        """
        market = {"date": known.date, "curve": known.curve, "spot": known.spot}
        if self.history.location:
            market |= {"location": self.history.location.name, "basis": known.basis}
        return self.case.replace(
            {**self.case.opened_with(inventory), **(used or {})},
            market=market | {"live": True if known.live else None},
            model=self.model_on(known.date),
        )


@dataclass(frozen=True)
class Morning:
    """What a lease is worth, what to nominate, and what to hedge."""

    case: Case
    valued: Valued
    exposures: greeks.Exposures

    @classmethod
    def of(cls, case: Case, executor: Executor, vega: bool = False) -> "Morning":
        valued = value_job(*cls.wanted(case, executor, vega))
        return cls(case, valued, valued.exposures())

    @staticmethod
    def wanted(case: Case, executor: Executor, vega: bool) -> Wanted:
        """The valuation that a morning needs."""
        derive = greeks.exposures, more_volatile(case) if vega else None
        job = dated_job(case, executor)
        if vega and type(job.model).more_volatile is PriceModel.more_volatile:
            unknown = (
                f"{type(job.model).__name__} has no more_volatile method, so its exposure to "
                "volatility is shown as 0."
            )
            job = replace(job, warnings=(*job.warnings, unknown))
        return Wanted(job, derive)

    @cached_property
    def delta(self) -> pd.Series:
        """The gain for a unit of each contract's price. Cash moves by as much as the prompt.

        Today's gas is left out, since it is dealt at a price that is already known. So is all,
        once the lease's last gas will have been priced by the time that an order is filled.
        """
        if self._stormy:
            return self.by_contract(self._open * self._expected_sales())
        return self.by_contract(self._open * self.exposures.curve, self._open * self._later)

    @property
    def _stormy(self) -> bool:
        """A model scales a storm's worth with the futures' price, which no storm follows."""
        market = self.valued.job.lease.timeline.market
        forward = market.forwards()[0]
        return bool(market.in_lease[0] and abs(market.daily()[0] - forward) > STORM * abs(forward))

    def _expected_sales(self) -> Float[np.ndarray, " exposed"]:
        job, _, evaluation, _ = self.valued
        timeline = job.lease.timeline
        sales = evaluation.sales(job.lease) * ~timeline.market.covered
        return timeline.by_quote(sales @ np.asarray(job.model.follows(timeline.market)))

    @cached_property
    def errors(self) -> pd.DataFrame:
        """Rows of errors in `delta`. Their products with themselves sum to its covariance."""
        (weights, in_prompt, months), found = self._contracts, self.valued.exposure_errors()
        rows = found.curve @ weights + np.outer(found.spot, in_prompt)
        return pd.DataFrame(self._open * rows, columns=months)

    @property
    def unhedged(self) -> Unhedged:
        """The lease's response to the next cash price, from what its policy does on each path."""
        job, _, evaluation, _ = self.valued
        market, sample = job.lease.timeline.market, evaluation.sample
        vega = float(self.exposures.volatility)
        first = market.last_covered[0] + 1
        if first >= market.days:
            return Unhedged(vega=vega)
        days = np.arange(first, min(market.last_covered[first] + 1 + LASTING, market.days))
        tariff = job.lease.cash.tariff().on((days, None))
        sales, _ = tariff.coefficients(sample.move[days], 0, sample.closing[days])
        premium = sample.premium[days].astype(float)
        surprises = premium - premium.mean(axis=1, keepdims=True)
        later = market.last_covered[days] > market.last_covered[first]
        # The paths show how later sales vary. Their mean effect is as that of today's price.
        lasting = _shares_kept(surprises)[later] @ sales[later]
        sold = sales[~later].sum(axis=0) + lasting - lasting.mean() + self._later
        return Unhedged.of_policy(surprises[0], sold, vega)

    @property
    def _open(self) -> bool:
        """Whether any of the lease's gas is still to be priced once an order has been filled."""
        problem = self.valued.job.problem
        return bool(problem.calendar.ordered_for[0] < problem.market.length)

    @cached_property
    def _later(self) -> float:
        """The gain for a unit of today's cash price, on the days that it does not cover."""
        job, _, evaluation, _ = self.valued
        return float(self.exposures.spot) - evaluation.nominated_sales(job.lease)

    def by_contract(self, volumes: Float[np.ndarray, " exposed"], cash: float = 0.0) -> pd.Series:
        """Exposures to the `exposed` months, and one to cash prices, as contracts."""
        weights, in_prompt, months = self._contracts
        return pd.Series(volumes @ weights + cash * in_prompt, months)

    @cached_property
    def _contracts(self) -> tuple[Float[np.ndarray, "exposed month"], np.ndarray, pd.PeriodIndex]:
        """The contracts that hedge a unit of each exposed month and of cash, and their names.

        A month that has expired, or that expires as an order is filled, has the prompt's returns.
        """
        market, timeline = self.case.market, self.valued.job.lease.timeline
        hub, curve = timeline.hub, Curve.of(market.curve)
        quoted, _ = timeline.timing.known_on(hub, market.date)
        prompt = hub.prompt(hub.after(quoted)[None])[0]
        months: Months = np.union1d(timeline.exposed, [prompt])
        prices = curve.on((months + ONE_MONTH).astype("M8[D]") - ONE_DAY)
        prices[np.isin(months, timeline.months)] = timeline.market.curve
        if np.isnan(prices[months == prompt]).any():
            raise InputError(f"The futures have no price for {prompt}, the prompt. Add it to them.")
        trades, weights = months >= prompt, np.eye(len(months))
        weights[~trades, months == prompt] = np.nan_to_num(
            prices[~trades] / prices[months == prompt]
        )
        names = pd.PeriodIndex(months[trades].astype(str), freq="M")
        return (
            weights[np.isin(months, timeline.exposed)][:, trades],
            months[trades] == prompt,
            names,
        )


def _shares_kept(surprises: Float[np.ndarray, "day path"]) -> Float[np.ndarray, " day"]:
    """How much of the first day's surprise each day keeps. By its sign, so no spike rules it."""
    kept = surprises @ np.sign(surprises[0] - np.median(surprises[0]))
    return np.minimum.accumulate(kept / (kept[0] or 1)).clip(0, 1)


def more_volatile(case: Case) -> list[np.ndarray | None]:
    """The derivative of each of the model's parameters in a factor on every volatility.

    Most have none, and so None, which spares the work of differentiating in them.
    """
    model = table_of(case).build(case.market.venue.name)
    more, less = (jax.tree.leaves(model.more_volatile(1 + step)) for step in (STEP, -STEP))
    pairs = zip(map(np.asarray, more), map(np.asarray, less), strict=True)
    slopes = [(high - low) / (2 * STEP) for high, low in pairs if high.dtype.kind == "f"]
    return [np.asarray(slope) if slope.any() else None for slope in slopes]
