"""The tickets on real prices: `python -m bench.tickets`, or name `design` or `later`.

Each lease is run once, and kept in bench/out. Any rule can then be dealt on its orders.
"""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from bench.table import OUT, show
from bench.walk import BID_ASKS, HISTORIES, UNITS, lease
from gasjax.api.studying import backtest_settings
from gasjax.calibration.fit import float64_executor
from gasjax.hedging.dealing import AVERSION
from gasjax.hedging.risk import LEVEL, PastMoves
from gasjax.morning import DailyCases
from gasjax.runtime.executor import Executor
from gasjax.studies.backtest import Walk, calibrated, operated
from gasjax.studies.leases import Start, move
from gasjax.studies.score import scored

DAILY_PATHS = 250
DESIGN, LATER = {"henry": range(2010, 2014), "ttf": range(2014, 2017)}, range(2014, 2020)
AVERSIONS = 0.005, 0.01, 0.02, 0.03


def runs(hub, history, unit, years):
    OUT.mkdir(exist_ok=True)
    case, walk = lease("desk", hub, unit, 12, DAILY_PATHS, BID_ASKS[hub]), Walk(revalue=1)
    for start in map(Start, years):
        file = OUT / f"operated-{hub}-{unit}-{start}.pickle"
        if not file.exists():
            moved, settings = move(case, history, start, walk.lead), backtest_settings(case, {})
            moved, _ = calibrated(moved, history, settings, walk.window, float64_executor(None))
            cases = DailyCases.of(moved.case, history)
            file.write_bytes(pickle.dumps(operated(moved, cases, walk, Executor())))
        yield start, pickle.loads(file.read_bytes())


def totals(leases, past, aversion):
    """Sums over the leases. Without an aversion, every order is dealt."""
    years = [
        scored(start, run, past, aversion and replace(run.case.dealing, aversion=aversion))
        for start, run in leases
    ]
    found = pd.DataFrame([year.figures for year in years]).sum(numeric_only=True)
    days = pd.concat([year.ledger for year in years]).dropna(subset="var")
    return {
        **found,
        "earned": found["wealth_hedged"] - found["intrinsic"],
        "deviation": days["profit"].std(),
        "days": len(days),
        "passed": int((-days["profit"] > days["var"]).sum()),
    }


def kupiec(passed, days):
    """The chance of a count this far from its mean, by Kupiec's (1995) likelihood ratio."""
    seen, said = (stats.binom.logpmf(passed, days, share) for share in (passed / days, 1 - LEVEL))
    return stats.chi2.sf(2 * (seen - said), 1)


def table(name, title, periods, aversions):
    rows = []
    for hub, years in periods.items():
        history = HISTORIES[hub]()
        past = PastMoves.of(history, history.hub.lag)
        for unit in UNITS:
            leases = list(runs(hub, history, unit, years))
            every = totals(leases, past, None)
            for aversion in None, *aversions:
                own = totals(leases, past, aversion) if aversion else every
                rows.append(
                    [
                        *(hub, unit, f"{aversion or 'every order'}", own["hedge_cost"]),
                        f"{own['hedge_cost'] / every['hedge_cost']:.0%}",
                        own["predicted_hedge_cost"],
                        f"{np.round(own['tickets'] / len(leases)):,.0f}",
                        own["earned"],
                        f"{own['deviation'] / every['deviation'] - 1:+.1%}",
                        f"{own['passed'] / own['days']:.1%}",
                        f"{kupiec(own['passed'], own['days']):.2f}",
                    ]
                )
    header = "Hub", "Unit", "Aversion", "Paid", "Share", "Predicted", "Tickets a lease", "Earned"
    show(name, title, (*header, "Daily deviation", "Past the VaR", "Kupiec's p"), rows)


def design():
    table("tickets-design", "The years that chose the aversion", DESIGN, AVERSIONS)


def later():
    table("tickets-later", "Henry Hub, 2014 to 2019", {"henry": LATER}, [AVERSION])


if __name__ == "__main__":
    for part in design, later:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
