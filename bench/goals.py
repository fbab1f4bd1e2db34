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
import tomli_w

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


def _warm(work, repeats=5):
    """The first time, the median of the later ones, and the relative error of the value."""
    seconds, results = zip(*(timed(work) for _ in range(1 + repeats)), strict=True)
    error = results[0].standard_error / results[0].value
    return {"first": seconds[0], "warm": float(np.median(seconds[1:])), "error": error}


def _read(result):
    """The value after costs and today's move are worked out when they are first read."""
    assert result.net_value and result.today
    return result


def valuation(name, quick=""):
    case = example(name)
    if quick:
        return _warm(lambda: gasjax.value(case, tolerance=0.001, hedges=False))
    return _warm(lambda: _read(gasjax.value(case)))


def kept(hedges=""):
    """The front of the curve up by 3% against its back."""
    case = example("desk")
    policy, curve = gasjax.fit_policy(case), case.market.curve
    factors = np.linspace(1.03, 1, len(curve))
    moved = case.replace(
        market={"curve": dict(zip(curve, factors * [*curve.values()], strict=True))}
    )
    return _warm(lambda: _read(gasjax.value(moved, policy=policy, paths=500, hedges=bool(hedges))))


def _write_book(folder, leases, **numerics):
    """Leases like the example's, at other rates, half full in the middle of their year."""
    data = example("desk").to_dict()
    names = [f"lease{number}.toml" for number in range(leases)]
    for number, name in enumerate(names):
        rates = {"injection_rate": 40_000, "withdrawal_rate": 60_000 + 20_000 * (number % 3)}
        terms = rates | {"injection_cost": number / 200, "initial_inventory": 400_000}
        case = {"storage": data["storage"] | terms, "model": data["model"], "numerics": numerics}
        Path(folder, name).write_text(tomli_w.dumps(case | {"market": {"bid_ask": 0.002}}))
    sample = {"start": "2026-06-01", "end": "2027-09-14"}
    Path(folder, "book.toml").write_text(tomli_w.dumps({"leases": names, "sample": sample}))
    return Path(folder, "book.toml")


def _screens(book, screen):
    """Writes a new screen each time, with prices within some 2% of the last settlement."""
    history, random = gasjax.load_book(book).history, np.random.default_rng(0)
    prompt = history.futures.iloc[-1].dropna().iloc[0]
    while True:
        price = prompt * (1 + 0.01 * random.normal())
        cash = price * (1 + 0.01 * random.normal())
        screen.write_text(f"product,price\nDA,{cash:.4f}\nOct-27,{price:.4f}\n")
        yield screen


def marked():
    """A warm `mark` of five leases on a new screen."""
    with tempfile.TemporaryDirectory() as folder:
        path = _write_book(folder, 5)
        book, screens = gasjax.load_book(path), _screens(path, Path(folder, "screen.csv"))
        seconds = [
            timed(lambda: gasjax.mark(book, live=next(screens)).tickets)[0] for _ in range(3)
        ]
    return {"seconds": min(seconds[1:])}


def watched(leases=5, count=7, paths=None):
    """From writing a screen to reading its tickets from `gasjax book --watch`, and its memory."""
    import psutil

    with tempfile.TemporaryDirectory() as folder:
        path = _write_book(folder, int(leases), **{"paths": int(paths)} if paths else {})
        screens = _screens(path, Path(folder, "screen.csv"))
        arguments = "book", path, "--live", next(screens), "--watch", "--json"
        command = [sys.executable, "-P", "-m", "gasjax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=os.environ | {"GASJAX_CACHE": ""}, **pipes) as process:
            seconds, memory = [], []
            try:
                for _ in range(int(count)):
                    taken, line = timed(process.stdout.readline)
                    assert "tickets" in json.loads(line)
                    seconds.append(taken)
                    memory.append(psutil.Process(process.pid).memory_info().rss / 2**30)
                    next(screens)
            finally:
                process.terminate()
    # The first two screens compile.
    fifths = np.array_split(memory[2:], 5)
    ends = {"GiB at first": np.median(fifths[0]), "GiB at last": np.median(fifths[-1])}
    return {"seconds": float(np.median(seconds[2:]))} | ends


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


GOALS = valuation, kept, marked, watched, hedge, command, year, members

if __name__ == "__main__":
    work = {each.__name__: each for each in GOALS}[sys.argv[1]]
    print(json.dumps(work(*sys.argv[2:])))
