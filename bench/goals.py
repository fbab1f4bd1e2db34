"""The work that users wait for, in any version of gasjax: `python goals.py NAME` prints JSON.

`bench.speed` runs each piece in new processes, for this version and for release 0.1.
"""

import functools
import inspect
import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gasjax

EXAMPLES = Path(__file__).parent.parent / "examples"
CHOOSES_PATHS = "hedges" in inspect.signature(gasjax.value).parameters
DATES, EACH_DATE = 250, {"hedges": False, "greeks": True, "tolerance": 0.003}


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
    """Each calendar day from the lease's start, with an empty store, on the simulated history."""
    days = pd.date_range("2007-04-01", periods=DATES)
    case, daily = example("traded"), list(markets(gasjax.sample_history(), days))
    began = time.perf_counter()
    for market in daily:
        assert gasjax.value(case.replace(market=market), **EACH_DATE).delta
    return {"seconds": time.perf_counter() - began}


def followed():
    """Each trading day of the whole lease, which follows its own decisions."""
    history = gasjax.sample_history()
    days = history.futures.loc["2007-04-02":].index[:DATES] + pd.Timedelta(days=1)
    case, daily = example("traded"), list(markets(history, days))
    inventory, values, began = 0.0, [], time.perf_counter()
    for market in daily:
        room = 6 * (pd.Timestamp(case.storage.end) - market["date"]).days
        inventory = min(inventory, room)
        today = case.replace(market=market, storage={"initial_inventory": inventory})
        seconds, result = timed(functools.partial(gasjax.value, today, **EACH_DATE))
        assert result.delta
        inventory = round(result.inventory["mean"].iloc[0])
        values.append((result.value, seconds))
    value, seconds = np.array(values).T
    small = value < 0.05 * value[0]
    return {
        "seconds": time.perf_counter() - began,
        "small dates": int(small.sum()),
        "their seconds": seconds[small].sum(),
    }


def markets(history, dates):
    """With the last prices from before the eve of each date."""
    curves = history.futures.ffill()  # a month that has expired keeps its last price
    for date in dates:
        seen = curves.index.asof(date - pd.Timedelta(days=2))
        curve = curves.loc[seen, "2007-04":].dropna()
        yield {"date": date, "curve": curve, "spot": history.spot[seen]}


def members():
    """With π2, so each member fits its hedges too and is replayed."""
    history = gasjax.sample_history()
    case = example("slow").replace(market={"curve": history.futures.loc["2007-03-12"].dropna()})
    options = {"tolerance": 0.001} if CHOOSES_PATHS else {}
    risk = gasjax.model_risk(case, history, **options)
    return {"seconds": risk.run.seconds["run"], "pi1": risk.pi1}


if __name__ == "__main__":
    work = {each.__name__: each for each in (valuation, dates, followed, members)}[sys.argv[1]]
    print(json.dumps(work(*sys.argv[2:])))
