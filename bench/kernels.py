"""The kernels that each program would launch on an H100. `python -m bench.kernels` prints JSON."""

import datetime as dt
import json
import sys
from pathlib import Path

import jax
import numpy as np

import gasjax
from bench.gpu_launches import compile_for_h100, launches
from gasjax.case.build import job_of
from gasjax.engine import stack
from gasjax.engine.evaluation import run_fresh
from gasjax.engine.pipeline import fit
from gasjax.engine.valuation import all_greeks
from gasjax.runtime.blocks import ACCELERATOR
from gasjax.runtime.compiled import as_program
from gasjax.runtime.executor import Caller, Executor, cast
from gasjax.stages import bound, greeks
from gasjax.stages.hedge import HEDGES, ONE_HEDGE
from gasjax.stages.simulate import simulate

EXAMPLES = Path(__file__).parent.parent / "examples"


class ForAccelerator(Executor):
    tuning = ACCELERATOR


class Counter(Caller):
    """Takes a pipeline's calls on shapes alone, and counts the kernels of each."""

    def __init__(self, case):
        self.job, self.found, self.calls = job_of(case, None, ForAccelerator()), {}, []
        self.blocks = int(self.job.problem.blocks.used) // ACCELERATOR.longest

    def __call__(self, function, *arguments, name=None):
        name = name or function.__name__
        program, arrays = as_program(function, cast(arguments, "float32"))
        if name not in self.found:
            self.found[name] = launches(compile_for_h100(program, arrays), self.blocks)
        self.calls.append(self.found[name])
        return jax.eval_shape(program, arrays)


def valuation(case, extras=False, hedges=HEDGES):
    count = Counter(case)
    job, fresh = count.job, count.job.fresh(count.job.paths)
    strategy = fit(count, *job.placed, [job.fitting()], hedges)
    run_fresh(count, job, strategy, fresh, job.paths, None)
    count.found["valuation"] = tuple(map(sum, zip(*count.calls, strict=True)))
    if extras:
        count(bound.foresight, *job.placed, strategy.policy, count(simulate, *job.placed, fresh))
        run_fresh(count, job, strategy, fresh, job.paths, all_greeks(job))
    if job.model.carries_expired:
        run_fresh(count, job, strategy, fresh, job.paths, (greeks.exposures, None))
    return count.found


def members(case):
    """Model risk's members are a stack of one lease."""
    return {"30 members": in_one_stack([case] * 30), "one alone": valuation(case)["valuation"]}


def stacked(case):
    """32 leases of different rates, dates and costs in one stack, and the largest of them alone."""
    cases = [
        case.replace(
            storage={"injection_rate": 9_137 + 731 * n, "withdrawal_rate": 15_311 + 977 * n}
            | {"end": case.storage.end - dt.timedelta(31 - n), "injection_cost": n / 1000}
        )
        for n in range(32)
    ]
    alone = valuation(cases[-1], hedges=HEDGES)["valuation"]
    return {"32 leases": in_one_stack(cases), "the largest alone": alone}


def in_one_stack(cases):
    wanted = [stack.Wanted(job_of(each, None, ForAccelerator())) for each in cases]
    assert len(set(map(stack.shape_of, wanted))) == 1
    grids, count = [each.job.lease.grid for each in wanted], Counter(cases[-1])
    levels, window = max(grid.levels for grid in grids), max(grid.window for grid in grids)
    members, used = stack.stacked(wanted, levels, window), count.job.problem.blocks.used
    strategies = count(stack.fit_stack, members, used, HEDGES)
    count(stack.run_stack, members, used, strategies, members.fresh[0], np.asarray(count.job.paths))
    return tuple(map(sum, zip(*count.calls, strict=True)))


def example(name):
    return gasjax.load_case(EXAMPLES / f"{name}.toml")


PARTS = {
    "fast": lambda: valuation(example("fast"), extras=True),
    "traded": lambda: valuation(example("traded")),
    "ratcheted": lambda: valuation(example("ratcheted")),
    "desk": lambda: valuation(example("desk"), hedges=ONE_HEDGE),
    "stack": lambda: stacked(example("desk")),
    "members": lambda: members(example("slow").replace(numerics={"paths": 1000})),
}

if __name__ == "__main__":
    print(json.dumps({name: PARTS[name]() for name in sys.argv[1:] or PARTS}))
