"""The work that users wait for, in any version of gasjax: `python goals.py NAME` prints JSON.

`bench.speed` runs each piece in new processes, for this version and for release 0.1.
"""

import inspect
import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gasjax

EXAMPLES = Path(__file__).parent.parent / "examples"
CHOOSES_PATHS = "hedges" in inspect.signature(gasjax.value).parameters
DATES = 250


def example(name):
    return gasjax.load_case(EXAMPLES / f"{name}.toml")


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def valuation(name, quick=""):
    options = {"tolerance": 0.001} | {"hedges": False} if CHOOSES_PATHS else {"tolerance": 0.001}
    case, options = example(name), options if quick else {}
    seconds, results = zip(
        *(timed(lambda: gasjax.value(case, **options)) for _ in range(6)), strict=True
    )
    return {
        "first": seconds[0],
        "warm": float(np.median(seconds[1:])),
        "error": results[0].standard_error / results[0].value,
        "std": results[0].std.get("pathwise"),
    }


def dates():
    """Each trading day of a lease that follows its own decisions, on the simulated history."""
    history, case, inventory = gasjax.sample_history(), example("traded"), 0.0
    days = history.futures.loc["2007-03-30":].index[: DATES + 1]
    curves = history.futures.ffill()  # a month that has expired keeps its last price
    markets = [
        {
            "date": day + pd.Timedelta(days=1),
            "curve": curves.loc[eve, "2007-04":].dropna(),
            "spot": history.spot[eve],
        }
        for eve, day in itertools.pairwise(days)
    ]
    began, paths = time.perf_counter(), []
    for market in markets:
        room = 6 * (pd.Timestamp(case.storage.end) - market["date"]).days
        inventory = min(inventory, 100, room)
        today = case.replace(market=market, storage={"initial_inventory": inventory})
        result = gasjax.value(today, hedges=False, greeks=True, tolerance=0.003)
        move = {"inject": 1, "withdraw": -1}.get(result.today["action"], 0) * result.today["volume"]
        inventory += round(move)
        paths.append(len(result.wealth))
    return {"seconds": time.perf_counter() - began, "median paths": np.median(paths)}


def members():
    """With π2, so each member fits its hedges too and is replayed."""
    history = gasjax.sample_history()
    case = example("slow").replace(market={"curve": history.futures.loc["2007-03-12"].dropna()})
    options = {"tolerance": 0.001} if CHOOSES_PATHS else {}
    risk = gasjax.model_risk(case, history, **options)
    return {"seconds": risk.run.seconds["run"], "pi1": risk.pi1}


if __name__ == "__main__":
    work = {"valuation": valuation, "dates": dates, "members": members}[sys.argv[1]]
    print(json.dumps(work(*sys.argv[2:])))
