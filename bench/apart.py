"""Work whose peak memory or first compilation matters, each piece in a process of its own."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import gasjax


def measure(name, *arguments):
    """The result of one of the functions below, with the process's peak memory in GiB."""
    return _json("-m", "bench.apart", name, *map(str, arguments))


def _json(*arguments, **environment):
    ran = subprocess.run(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        check=True,
        env=os.environ | environment,
    )
    return json.loads(ran.stdout)


def compile_seconds_of_two_commands():
    with tempfile.TemporaryDirectory() as cache:
        runs = [_json("-m", "gasjax", "demo", "--json", GASJAX_CACHE=cache) for _ in range(2)]
    return [run["seconds"]["compile"] for run in runs]


def valuation(paths):
    result = gasjax.value(gasjax.paper_case().replace(numerics={"evaluation_paths": int(paths)}))
    return {"seconds": result.run.seconds, "value": result.value, "error": result.standard_error}


def ensemble():
    """With π2, so each member fits its hedges too and is replayed."""
    history = gasjax.sample_history()
    curve = history.futures.loc["2007-03-12"].dropna()
    risk = gasjax.model_risk(gasjax.paper_case("slow").replace(market={"curve": curve}), history)
    return {"seconds": risk.run.seconds, "pi1": risk.pi1, "pi2": risk.pi2}


def peak_gib():
    """Linux's `ru_maxrss` would be at least the parent's."""
    if sys.platform == "linux":
        return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


if __name__ == "__main__":
    found = {"valuation": valuation, "ensemble": ensemble}[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(found | {"GiB": peak_gib()}))
