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
from bench.data import real_history, ttf_history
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
BID_ASKS = {"henry": 0.01, "ttf": 0.05}
"""On gas and on futures. It is about the same share of the price at both hubs."""
UNITS, PATHS, WINDOW = ("fast", "slow"), 500, 10
MODELS = {
    "desk": {"kind": "desk"},
    "spread": {"kind": "spread", "preset": "henry-hub-2007", "timing": "traded", "spikes": False},
}
FIT_OF_THE_RELEASE = """
import json, sys, gasjax
from bench.data import real_history, ttf_history
history = {"henry": real_history, "ttf": ttf_history}[sys.argv[1]]()
windows = json.loads(sys.argv[2])
print(json.dumps([gasjax.calibrate(history, "desk", start=a, end=b).model for a, b in windows]))
"""


def lease(kind, hub, unit, months, paths, bid_ask=0.0):
    end = str((np.datetime64("2007-04") + months).astype("M8[D]"))
    return (
        gasjax.paper_case(unit)
        .replace(model=None)
        .replace(
            storage={"end": end},
            market={"hub": hub, "bid_ask": bid_ask},
            model=MODELS[kind],
            numerics={"paths": paths},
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
    """The desk model as the last release fits it, by that release's own code."""

    def fits():
        with released() as folder:
            windows = json.dumps([window(year) for year in years])
            output = subprocess.check_output(
                [sys.executable, "-c", FIT_OF_THE_RELEASE, hub, windows],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"},
            )
        return dict(zip(years, json.loads(output), strict=True))

    found = kept(f"fits-released-{hub}-{years[0]}-{years[-1]}", fits)
    for year, table in found.items():
        seen = HISTORIES[hub]().between(*window(year))
        ends = {"cash_to": seen.spot.index[-1], "futures_to": seen.futures.index[-1]}
        table["filter"] |= {key: day.date() for key, day in ends.items()}
    return found


def fitted(kind, hub, year):
    def fit():
        first, last = window(year)
        found = gasjax.calibrate(HISTORIES[hub](), kind, start=first, end=last, timing="traded")
        return found.model | {key: x for key, x in MODELS[kind].items() if key == "spikes"}

    return kept(f"fit-{kind}-{hub}-{year}", fit)


def rolling_gains_of(case, path, executor):
    """The gain of rolling each week with no costs: as predicted, and as history paid it."""
    job = job_of(case.replace(market={"bid_ask": 0.0}, numerics={"paths": 250}), None, executor)
    rolling = lay_out_rolling(job.lease, best_schedule(job.lease), 7)
    paid = float(to_host(executor(roll, rolling, path.forwards)).gain[0]) * job.lease.working_gas
    return {"rolling_predicted": rolling_gains(job, rolling)[0].mean(), "rolling_paid": paid}


@functools.cache
def past_moves(hub):
    return PastMoves.of(HISTORIES[hub](), HISTORIES[hub]().hub.lag)


def year_of_leases(hub, year, model, starts):
    """A row for each lease that starts in the year, under this `[model]` table.

    `starts` has the months in which leases start, by their length in months.
    """
    history = HISTORIES[hub]().between(f"{year - 1}-10-01", f"{year + 2}-02-01")
    executor, walk, rows, cases = Executor(), Walk(), [], None
    for unit in UNITS:
        for length, months in starts.items():
            case = lease("desk", hub, unit, length, PATHS, BID_ASKS[hub])
            case = case.replace(model=None).replace(model=model)
            cases = cases or DailyCases.of(case, history)
            for start in (Start(year, month) for month in months):
                try:
                    moved = move(case, history, start, walk.lead)
                except gasjax.InputError:  # the history ends before the lease
                    continue
                run = operated(moved, replace(cases, case=moved.case), walk, executor)
                found = scored(start, run, past_moves(hub), run.case.dealing)
                row = found.figures | {"unit": unit, "months": length}
                row |= dict.fromkeys(("rolling_predicted", "rolling_paid"), np.nan)
                if length == 12 and model["kind"] == "desk":
                    row |= rolling_gains_of(run.case, moved.path, executor)
                rows.append(row)
    return pd.DataFrame(rows)
