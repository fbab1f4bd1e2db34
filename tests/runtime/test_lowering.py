"""The desk model, limits, stacks and a user's model, as an accelerator would be given them."""

import re

import jax
import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from gasjax.case.build import job_of
from gasjax.engine import pipeline, stack
from gasjax.engine.evaluation import fresh_chunk
from gasjax.engine.valuation import all_greeks
from gasjax.market.observed import observe
from gasjax.runtime import compiled
from gasjax.runtime.blocks import ACCELERATOR
from gasjax.runtime.executor import Caller, Executor, cast
from gasjax.stages.bound import foresight
from gasjax.stages.hedge import HEDGES
from gasjax.stages.simulate import simulate
from tests.cases import ROOT

pytestmark = pytest.mark.check
LIMITS = gasjax.load_case(ROOT / "tests" / "released" / "3" / "limits.toml")
DESK = LIMITS.replace({"storage.limits": None})


class OnAccelerator(Executor):
    tuning = ACCELERATOR


class Lowering(Caller):
    """Lowers each call for a GPU and a TPU, and gives the shapes of its result."""

    def __init__(self):
        self.texts = {}

    def __call__(self, function, *arguments):
        program, arrays = compiled.as_program(function, cast(arguments, "float32"))
        exported = jax.export.export(program, platforms=["cuda", "tpu"])(arrays)
        self.texts[function.__name__] = exported.mlir_module()
        return jax.eval_shape(program, arrays)

    def check(self, *names):
        assert set(names) <= set(self.texts)
        for name, text in self.texts.items():
            products = re.findall(r"stablehlo\.dot_general.*", text)
            assert all("precision = [HIGHEST, HIGHEST]" in each for each in products), name
            on_host = r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed|infeed)"
            assert not re.search(f"{on_host}|f64>|solver|cholesky", text), name
        assert "dot_general" in self.texts[names[0]]


@pytest.mark.parametrize(
    ("case", "model"),
    [(DESK, None), (LIMITS, None), (DESK, Reverting(12, 0.9))],
    ids=["desk", "limits", "own"],
)
def test_every_stage_lowers(case, model, sample_history):
    job, call = job_of(case, model, OnAccelerator()), Lowering()
    given = job.on_calendar(job.model), job.problem
    draws = job.fresh(job.paths)
    strategy = pipeline.fit(call, *given, [job.fitting()], HEDGES)
    fresh_chunk(call, *given, strategy, draws, np.asarray(job.paths), all_greeks(job))
    call(foresight, *given, strategy.policy, call(simulate, *given, draws), None)
    path = observe(sample_history, job.lease.timeline)[0].padded(job.problem.market)
    call(pipeline.replay, *given, *strategy, path)
    call.check("fit_policy", "operate", "hedge_totals", "with_terms", "foresight", "replay")


def test_a_stack_lowers():
    cases = [DESK.replace(storage={"injection_cost": cost}) for cost in (0.01, 0.1)]
    wanted = [stack.Wanted(job_of(case, None, OnAccelerator())) for case in cases]
    grid, call = wanted[0].job.lease.grid, Lowering()
    members = stack.stacked(wanted, grid.levels, grid.window)
    used = np.max(members.problem.blocks.used)
    strategies = call(stack.fit_stack, members, used, HEDGES)
    call(stack.run_stack, members, used, strategies, members.fresh[0], np.asarray(1000))
    call.check("fit_stack", "run_stack")
