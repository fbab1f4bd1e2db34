"""Work whose peak memory or first compilation matters, each piece in a process of its own."""

import compileall
import contextlib
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import gasjax

ROOT, RELEASE = Path(__file__).parent.parent, "109a8f3"
ROUNDS = 3


def measure(paths):
    """A valuation on this many fresh paths, with the process's peak memory in GiB."""
    return _json("-m", "bench.apart", "valuation", str(paths))


def measure_many(count):
    """The same for this many cases, in stacks of eight."""
    return _json("-m", "bench.apart", "many", str(count))


def _json(*arguments, **environment):
    ran = subprocess.run(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        check=True,
        env=os.environ | environment,
    )
    return json.loads(ran.stdout)


@contextlib.contextmanager
def released(commit=RELEASE):
    """A folder with the package of a release, from the clone's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "gasjax"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for source in folder, ROOT:  # as an installed package is, whatever Python's settings
            compileall.compile_dir(Path(source, "gasjax"), quiet=1)
        yield folder


def goal(*arguments, source=ROOT):
    """One piece of `goals.py`, with the package in this folder."""
    return _json(str(ROOT / "bench" / "goals.py"), *arguments, PYTHONPATH=str(source))


def medians_in_turns(*pieces, rounds=ROUNDS):
    """Each piece's median figures. They take turns, since a shared machine's speed drifts."""
    turns = [[piece() for piece in pieces] for _ in range(rounds)]
    return [pd.DataFrame(found, dtype=float).median() for found in zip(*turns, strict=True)]


def kernels():
    """None without the CUDA plug-in and ptxas."""
    plug_in = Path(sys.prefix, "cuda")
    if not plug_in.is_dir() or not shutil.which("ptxas"):
        return None
    return _json("-m", "bench.kernels", JAX_PLATFORMS="cpu", PYTHONPATH=f"{plug_in}:{ROOT}")


def compile_seconds_of_two_commands():
    with tempfile.TemporaryDirectory() as cache:
        runs = [_json("-m", "gasjax", "demo", "--json", GASJAX_CACHE=cache) for _ in range(2)]
    return [run["seconds"]["compile"] for run in runs]


def valuation(paths):
    result = gasjax.value(gasjax.paper_case().replace(numerics={"evaluation_paths": int(paths)}))
    return {"seconds": result.run.seconds, "value": result.value, "error": result.standard_error}


def many(count):
    case = gasjax.load_case(ROOT / "examples" / "desk.toml").replace(numerics={"paths": 250})
    cases = [case.replace({"storage.injection_cost": n / 10_000}) for n in range(int(count))]
    return {"value": gasjax.value_many(cases, hedges=False, stack=8)[-1].value}


def peak_gib():
    """Linux's `ru_maxrss` would be at least the parent's."""
    if sys.platform == "linux":
        return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


if __name__ == "__main__":
    found = {"valuation": valuation, "many": many}[sys.argv[1]](sys.argv[2])
    print(json.dumps(found | {"GiB": peak_gib()}))
