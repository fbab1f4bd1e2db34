"""The kernels that each program would launch on an H100. `python -m bench.kernels` prints JSON."""

import json
import sys
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import gasjax
from bench.gpu_launches import compile_for_h100, launches
from gasjax.case.build import job_of
from gasjax.lsmc import bound, greeks, hedge, policy, programs
from gasjax.runtime.compiled import as_program
from gasjax.runtime.runner import cast
from gasjax.simulation.blocks import ACCELERATOR
from gasjax.simulation.paths import Joined
from gasjax.simulation.problem import pad_problem
from gasjax.studies import ensemble

EXAMPLES = Path(__file__).parent.parent / "examples"


class Counter:
    """Calls programs on shapes alone, as `Runner.ahead` does, and counts their kernels."""

    def __init__(self, case):
        self.job, self.found = job_of(case), {}
        self.problem = pad_problem(self.job.lease, ACCELERATOR, shared=True, market_too=True)
        self.blocks = int(self.problem.blocks.used) // ACCELERATOR.longest

    def __call__(self, name, function, *arguments):
        program, arrays = as_program(function, cast(arguments, "float32"))
        compiled = compile_for_h100(program, arrays)
        self.found[name] = launches(compiled, self.blocks)
        return jax.eval_shape(program, arrays)

    def run(self, function, *arguments):
        return self(function.__name__, function, self.job.model, self.problem, *arguments)


def valuation(case, extras=False):
    count = Counter(case)
    job, source = count.job, count.job.fitting()
    paths = count.run(programs.draw, source)
    final = np.zeros((count.problem.grid.levels, job.paths))
    fitted = count.run(policy.fit_policy, Joined([paths]), final)
    _, ran = count.run(programs.run, fitted, paths)
    scalers = fitted.lens, count("scale_inventory", hedge.scale_inventory, ran.closing)
    sums = count.run(hedge.hedge_sums, *scalers, paths, ran)
    hedges = count.run(programs.solve_hedges, *scalers, [sums])
    count.run(programs.hedged, hedges, paths, ran)
    # The fitting paths and the fresh ones are each drawn and run.
    calls = [*count.found.values(), count.found["draw"], count.found["run"]]
    count.found["valuation"] = tuple(map(sum, zip(*calls, strict=True)))
    if extras:
        count.run(bound.foresight, fitted, paths)
        count.run(greeks.gradients, fitted, source, paths, ran, np.asarray(job.paths))
    if job.model.carries_expired:
        count.run(greeks.exposures, fitted, source, paths, ran, np.asarray(job.paths), None)
    return count.found


def members(case):
    count = Counter(case)
    job = count.job
    for size in 1, 30:
        arrays = eqx.filter(cast(job.model, "float32"), eqx.is_array)
        models = jax.tree.map(lambda leaf, size=size: np.stack([leaf] * size), arrays)
        sources = job.fitting(), job.fresh(job.paths)
        count(f"{size} member(s)", ensemble.members, models, count.problem, *sources, None)
    return count.found


def example(name):
    return gasjax.load_case(EXAMPLES / f"{name}.toml")


PARTS = {
    "fast": lambda: valuation(example("fast"), extras=True),
    "traded": lambda: valuation(example("traded")),
    "ratcheted": lambda: valuation(example("ratcheted")),
    "desk": lambda: valuation(example("desk")),
    "members": lambda: members(example("slow").replace(numerics={"paths": 1000})),
}

if __name__ == "__main__":
    print(json.dumps({name: PARTS[name]() for name in sys.argv[1:] or PARTS}))
