"""What limits on totals and a location cost: `python -m bench.limits`.

Each lease is valued with its limits and without, each time in a new process.
"""

import functools
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import gasjax
from bench.peers import timed
from bench.table import show

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "readers" / "samples" / "terms"
CASES = {
    "Monthly limits": SAMPLES / "monthly_limits.toml",
    "A cycle cap": SAMPLES / "cycle_cap.toml",
    "The pipeline's tariff": ROOT / "examples" / "pipeline_tariff.toml",
}


def measure(name, limited):
    case = gasjax.load_case(CASES[name]).replace(model={"kind": "desk", "preset": "henry-hub-2024"})
    case = case if limited else case.replace({"storage.limits": []})
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        gasjax.value(case)
        seconds.append(time.perf_counter() - began)
    return [*seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]


def in_a_new_process(name, limited):
    command = [sys.executable, "-m", "bench.limits", name, str(int(limited))]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main():
    print(
        "| Lease | Warm, s | Over no limits: warm | First call | Peak memory |\n" + "|---" * 5 + "|"
    )
    for name in CASES:
        limited, free = (in_a_new_process(name, each) for each in (True, False))
        first, warm, memory = (ours / theirs for ours, theirs in zip(limited, free, strict=True))
        print(
            f"| {name} | {limited[1]:.1f} | {warm:.1f} | {first:.1f} | {memory:.1f} |", flush=True
        )


def step_ratchets():
    """Intrinsic value under step ratchets, with monthly limits and without."""
    year = gasjax.load_case(SAMPLES.parents[1] / "exchanges" / "step_ratchets_and_limits.toml")
    prices = list(year.market.curve.values())
    months = np.arange("2026-04", "2031-04", dtype="M8[M]").astype(str)
    curve = {month: prices[n % 12] * (1 + 0.01 * np.sin(n)) for n, month in enumerate(months)}
    cases = {
        "A year, without limits": year.replace({"storage.limits": []}),
        "A year": year,
        "Five years": year.replace(storage={"end": "2031-04-01"}, market={"curve": curve}),
    }
    seconds = [timed(functools.partial(gasjax.intrinsic, case), 3)[0] for case in cases.values()]
    rows = zip(cases, seconds, [seconds[0], *seconds], strict=False)
    rows = [[name, f"{own:.2f}", own / before] for name, own, before in rows]
    show("steps", "Step ratchets", ["Lease", "Seconds", "Over the row above"], rows)


def location():
    """The example at a location, beside the same lease at its hub."""
    there = gasjax.load_case(ROOT / "examples" / "location.toml")
    cases = there.replace(market={"location": None, "basis": None}), there
    for case in cases:
        gasjax.value(case)
    hub, local = (timed(functools.partial(gasjax.value, case), 5)[0] for case in cases)
    row = [f"{x:.2f}" for x in (hub, local, local / hub)]
    show("location", "A location", ["At the hub, s", "There, s", "Ratio"], [row])


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
        step_ratchets()
        location()
