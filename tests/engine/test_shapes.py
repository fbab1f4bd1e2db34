"""The shapes in the stages' annotations are those of the arrays that pass through them."""

import sys

import pytest

from tests.program import run_apart

CHECKED = """
import jaxtyping, tests.engine.shapes
packages = "gasjax.stages", "gasjax.engine.pipeline", "gasjax.models", "gasjax.contract.futures"
jaxtyping.install_import_hook(packages, "tests.engine.shapes.checked")

import jax, numpy as np, gasjax
from gasjax.case.build import job_of
from gasjax.engine.evaluation import run_fresh
from gasjax.engine.pipeline import fit, replay
from gasjax.engine.valuation import all_greeks
from gasjax.market.observed import PricePaths
from gasjax.runtime.compiled import as_program
from gasjax.runtime.executor import Caller, cast
from gasjax.stages import bound, regression
from gasjax.stages.hedge import HEDGES
from gasjax.stages.simulate import simulate
from tests.cases import ONE_FACTOR, random_case, small, with_model

class OnShapes(Caller):
    def __call__(self, function, *arguments):
        return jax.eval_shape(*as_program(function, cast(arguments, "float32")))

call, traded = OnShapes(), small(model={"spikes": True, "timing": "traded"})
for case in traded, with_model(small(), {"kind": "desk"}), random_case(1, "linear"):
    job = job_of(case)
    given, fresh, market = job.placed, job.fresh(250), job.problem.market
    strategy = fit(call, *given, [job.fitting(250)] * 2, HEDGES)
    run_fresh(call, job, strategy, fresh, 250, all_greeks(job))
    call(bound.foresight, *given, strategy.policy, call(simulate, *given, fresh))
    path = PricePaths(np.ones((market.days, 1)), np.ones((market.days, len(market.curve), 1)))
    call(replay, *given, *strategy, path)
try:
    regression.moments(jax.numpy.ones((2, 3)), jax.numpy.ones((2, 3, 1)))
except jaxtyping.TypeCheckError:
    print("a wrong shape is caught")
"""


@pytest.mark.check
def test_every_stage_under_every_sort_of_model():
    ran = run_apart(sys.executable, "-B", "-c", CHECKED)
    assert ran.out == "a wrong shape is caught\n", ran.err[-3000:]
