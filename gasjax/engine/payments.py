"""When a lease's gas is paid for, and how much that may be."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.contract.cash import Tariff, accrued
from gasjax.contract.lease import Lease
from gasjax.engine.evaluation import PathSample
from gasjax.market.days import DAY, ONE_DAY, Days
from gasjax.runtime.executor import cast

Daily = Float[np.ndarray, "day path"]


def daily_cash(lease: Lease, sample: PathSample, tariff: Tariff) -> Daily:
    """Each day's cash from gas, after its fuel and fees."""
    first = np.full_like(sample.closing[:1], lease.terms.initial)
    opening = np.concatenate([first, sample.closing[:-1]])
    terms = cast(tariff, sample.move.dtype.name).on(np.s_[:, None])
    return np.asarray(terms.cash(sample.move, opening, sample.closing, sample.spot))


def payments(lease: Lease, sample: PathSample, fixed_cost: float) -> pd.DataFrame:
    """Each path's cash by month of payment, not discounted. Fees count with their gas."""
    days, leased = lease.terms.days, lease.cash.leased > 0
    undiscounted = replace(lease.cash, zero_rates=0 * lease.cash.zero_rates)
    cash = daily_cash(lease, sample, undiscounted.tariff())
    cash = cash - fixed_cost * accrued(lease.cash, days)[:, None]
    paid = days[0] + np.rint(lease.cash.years[1] / DAY).astype(int) * ONE_DAY
    return by_month_of(paid[leased], cash[leased])


def by_month_of(days: Days, amounts: Daily) -> pd.DataFrame:
    """The sums of the amounts that are paid on these days."""
    months, month = np.unique(days.astype("M8[M]"), return_inverse=True)
    sums = (np.arange(len(months))[:, None] == month[None]) @ amounts
    return pd.DataFrame(sums, pd.PeriodIndex(months.astype(str), freq="M", name="month"))


def mean_and_range(paths: pd.DataFrame) -> pd.DataFrame:
    """The mean of each month's amounts, and their 5% and 95% points."""
    low, high = np.quantile(paths, [0.05, 0.95], axis=1) if len(paths) else ([], [])
    return pd.DataFrame({"mean": paths.mean(axis=1), "5%": low, "95%": high}, dtype=float)
