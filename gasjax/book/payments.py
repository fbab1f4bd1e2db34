"""What a book has yet to pay for gas and to be paid, by month."""

import datetime as dt

import numpy as np
import pandas as pd

from gasjax.book.gas import GasAccount
from gasjax.case.case import Case
from gasjax.contract.cash import payment_days
from gasjax.engine.payments import by_month_of, mean_and_range, payments
from gasjax.engine.valuation import Valued


def cash_flow_of(
    case: Case, date: dt.date, account: GasAccount, valued: Valued | None, deals: pd.DataFrame
) -> pd.DataFrame:
    """That of one lease: its gas that has flowed and is unpaid, its gas to come, and some deals."""
    terms = case.market.settlement_day
    paths = valued.evaluation.sample.spot.shape[1] if valued else 1
    paid = payment_days(account.terms.days[: len(account.cash)], terms)
    due = paid >= np.datetime64(date)
    parts = [by_month_of(paid[due], np.outer(account.cash[due], np.ones(paths)))]

    days = deals["date"].to_numpy("M8[D]")
    prices = np.outer(deals["forward"], np.ones(paths))
    if valued:
        sample = valued.evaluation.sample
        parts.append(payments(valued.job.lease, sample, case.contract.fixed_cost))
        day = (days - np.datetime64(date)).astype(int)
        simulated = day < len(sample.spot)
        prices[simulated] = valued.job.lease.timeline.local(sample.spot)[day[simulated]]
    # A lease's own cash is at each day's price, so a deal adds the difference from its own.
    gains = prices * ~deals[["floats"]].to_numpy(bool) - deals[["price"]].to_numpy(float)
    parts.append(by_month_of(payment_days(days, terms), deals[["volume"]].to_numpy(float) * gains))
    return mean_and_range(pd.concat(parts).groupby(level=0).sum())
