"""The work that users wait for, in any version of gasjax: `python goals.py NAME` prints JSON.

`bench.speed` runs each piece in new processes, for this version and for the last release.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import gasjax

EXAMPLES = Path(__file__).parent.parent / "examples"
PRESET = os.environ.get("BENCH_PRESET")
"""The desk model's preset. By default it is the default of the version that is timed."""


def example(name):
    """A desk case has `PRESET`, since another version may lack the one that it names."""
    path = EXAMPLES / f"{name}.toml"
    data = tomllib.loads(path.read_text("utf-8"))
    if data["model"]["kind"] != "desk":
        return gasjax.load_case(path)
    data["market"]["curve"] = str(EXAMPLES / data["market"]["curve"])
    return gasjax.parse_case(data | {"model": {"kind": "desk", "preset": PRESET}})


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def valuation(name, quick=""):
    """`read` is the further time to read the cost of hedging, which waits until it is wanted."""
    case, options = example(name), {"tolerance": 0.001, "hedges": False} if quick else {}
    seconds, results = zip(
        *(timed(lambda: gasjax.value(case, **options)) for _ in range(6)), strict=True
    )
    return {
        "first": seconds[0],
        "warm": float(np.median(seconds[1:])),
        "read": timed(lambda: results[-1].hedge_cost)[0],
        "error": results[0].standard_error / results[0].value,
    }


def hedge():
    """The deviation that the default fit's hedge leaves, on enough fresh paths to compare it."""
    result = gasjax.value(example("desk").replace(numerics={"evaluation_paths": 50_000}))
    return {"std": result.std["pathwise"]}


def _command(cache, *arguments):
    """The time from start to exit, with the programs in this folder."""
    command = [sys.executable, "-P", "-m", "gasjax", *map(str, arguments)]
    settings = {"env": os.environ | {"GASJAX_CACHE": cache}, "stdout": subprocess.DEVNULL}
    return timed(lambda: subprocess.run(command, check=True, **settings))[0]


def command(cache):
    with tempfile.TemporaryDirectory() as folder:
        example("desk").save(case := Path(folder, "desk.toml"))
        return {"seconds": _command(cache, "value", case)}


def year(cache):
    """The fast unit under the desk model, calibrated and revalued daily on simulated prices."""
    with tempfile.TemporaryDirectory() as folder:
        case, prices = Path(folder, "fast.toml"), Path(folder, "prices.csv")
        example("fast").replace(model=None).replace(model={"kind": "desk"}).save(case)
        _command(cache, "sample", "--to", "2008-04-30", "--out", prices)
        daily = "--years", 2007, "--revalue", 1, "--paths", 250
        return {"seconds": _command(cache, "backtest", case, "--spot", prices, *daily)}


def members():
    """With π2, so each member fits its hedges too and is replayed."""
    history = gasjax.sample_history()
    case = example("slow").replace(market={"curve": history.futures.loc["2007-03-12"].dropna()})
    return {"seconds": gasjax.model_risk(case, history, tolerance=0.001).run.seconds["run"]}


if __name__ == "__main__":
    work = {each.__name__: each for each in (valuation, hedge, command, year, members)}[sys.argv[1]]
    print(json.dumps(work(*sys.argv[2:])))
