"""Runs the record's leases on real prices, walking forward. `bench.record` makes the tables.

A model is fitted once a year, and its state then follows the prices. Each year's leases are kept in
bench/out, so a run that is stopped goes on where it was.
"""

import functools
import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import gasjax
from bench.apart import ROOT, released
from bench.data import european_history, real_history, ttf_history
from bench.table import OUT
from gasjax.case.build import job_of
from gasjax.hedging.risk import PastMoves
from gasjax.morning import DailyCases
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling, roll, rolling_gains
from gasjax.runtime.executor import Executor, to_host
from gasjax.studies.backtest import Walk, operated
from gasjax.studies.leases import Start, move
from gasjax.studies.score import scored

HISTORIES = {"henry": functools.cache(real_history), "ttf": functools.cache(ttf_history)}
for name in "nbp", "the", "psv":
    HISTORIES[name] = functools.cache(functools.partial(european_history, name))
BID_ASKS = {"henry": 0.01, "ttf": 0.05, "nbp": 0.15, "the": 0.05, "psv": 0.05}
"""On gas and on futures. It is about the same share of the price at each hub."""
UNITS, PATHS, WINDOW = ("fast", "slow"), 250, 10
RIVAL = "109a8f3"
"""The release whose fits the record is set against. Today's code runs its models unchanged."""
FIT_OF_THE_RELEASE = """
import json, sys, gasjax
from bench.data import real_history, ttf_history
history = {"henry": real_history, "ttf": ttf_history}[sys.argv[1]]()
windows = json.loads(sys.argv[2])
print(json.dumps([gasjax.calibrate(history, "desk", start=a, end=b).model for a, b in windows]))
"""


def lease(hub, unit, months, model):
    end = str((np.datetime64("2007-04") + months).astype("M8[D]"))
    return (
        gasjax.paper_case(unit)
        .replace(model=None)
        .replace(
            storage={"end": end},
            market={"hub": hub, "bid_ask": BID_ASKS[hub]},
            model=model,
            numerics={"paths": PATHS},
        )
    )


def kept(name, make):
    """What `make` gives, from bench/out if it is there."""
    file = OUT / "record" / f"{name}.pickle"
    if not file.exists():
        found = pickle.dumps(make())
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(found)
    return pickle.loads(file.read_bytes())


def window(year):
    """Ten years that end before anything that the year's first lease sees."""
    return f"{year - WINDOW - 1}-12-21", f"{year - 1}-12-20"


def released_fits(hub, years):
    """The desk model as the `RIVAL` fits it, by that release's own code."""

    def fits():
        with released(RIVAL) as folder:
            windows = json.dumps([window(year) for year in years])
            output = subprocess.check_output(
                [sys.executable, "-c", FIT_OF_THE_RELEASE, hub, windows],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"},
            )
        return dict(zip(years, json.loads(output), strict=True))

    return kept(f"fits-released-{hub}-{years[0]}-{years[-1]}", fits)


def fitted(hub, year):
    def fit():
        first, last = window(year)
        return gasjax.calibrate(HISTORIES[hub](), "desk", start=first, end=last).model

    return kept(f"fit-{hub}-{year}", fit)


def rolling_gains_of(case, path, executor):
    """The gain of rolling each week with no costs: as predicted, and as history paid it."""
    job = job_of(case.replace(market={"bid_ask": 0.0}), None, executor)
    rolling = lay_out_rolling(job.lease, best_schedule(job.lease), 7)
    paid = float(to_host(executor(roll, rolling, path.forwards)).gain[0]) * job.lease.working_gas
    return {"rolling_predicted": rolling_gains(job, rolling)[0].mean(), "rolling_paid": paid}


@functools.cache
def past_moves(hub):
    return PastMoves.of(HISTORIES[hub](), HISTORIES[hub]().hub.lag)


def runs(hub, year, model, starts, walk):
    """Each lease that starts in the year, run under this `[model]` table, with its labels.

    `starts` has the months in which leases start, by their length in months.
    """
    history = HISTORIES[hub]().between(f"{year - 1}-10-01", f"{year + 2}-02-01")
    cases = None
    for unit in UNITS:
        for length, months in starts.items():
            case = lease(hub, unit, length, model)
            cases = cases or DailyCases.of(case, history)
            for start in (Start(year, month) for month in months):
                try:
                    moved = move(case, history, start, walk.lead)
                except gasjax.InputError:  # the history ends before the lease
                    continue
                run = operated(moved, replace(cases, case=moved.case), walk, Executor())
                yield {"hub": hub, "unit": unit, "month": start.month, "months": length}, start, run


def year_of_leases(hub, year, model, starts):
    """A row for each lease, which is run by the one policy of its first valuation."""
    rows = []
    for labels, start, run in runs(hub, year, model, starts, Walk()):
        row = labels | scored(start, run, past_moves(hub), run.case.dealing).figures
        if labels["months"] == 12:
            row |= rolling_gains_of(run.case, run.path, Executor())
        rows.append(row)
    return pd.DataFrame(rows)


def year_of_books(hub, year, model, starts):
    """Two rows for each lease that is revalued daily: with its tickets, and with every order."""
    rows = []
    for labels, start, run in runs(hub, year, model, starts, Walk(revalue=1)):
        for orders, dealing in {"tickets": run.case.dealing, "all": None}.items():
            found = scored(start, run, past_moves(hub), dealing)
            risk = {"squares": (found.ledger.dropna(subset="var")["profit"] ** 2).sum()}
            rows.append(labels | found.figures | risk | {"orders": orders})
    return pd.DataFrame(rows)
