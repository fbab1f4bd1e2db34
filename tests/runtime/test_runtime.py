"""Compilation, memory and what can be proved of accelerators without one."""

import re
import sys
from unittest import mock

import jax
import numpy as np
import pytest

import gasjax
from bench import apart
from examples.own_model import Reverting
from gasjax.calibration import fit, likelihood
from gasjax.calibration.curve import curve_returns
from gasjax.case.build import job_of
from gasjax.engine import pipeline
from gasjax.market.observed import observe
from gasjax.models.joint.fit_futures import GabillonLikelihood
from gasjax.plans import rolling
from gasjax.plans.exact import best_schedule
from gasjax.runtime import compiled
from gasjax.runtime import executor as runtime
from gasjax.runtime.blocks import ACCELERATOR
from gasjax.runtime.traces import trace_file
from gasjax.stages import bound, greeks
from gasjax.stages.hedge import HEDGES
from gasjax.stages.operate import operate
from gasjax.stages.policy import fit_policy
from gasjax.stages.problem import pad_problem
from gasjax.stages.simulate import simulate
from tests.cases import small
from tests.program import run_apart


def test_other_dates_terms_prices_parameters_and_costs_do_not_recompile():
    # Not the session's fixture, whose programs later tests may have pushed out of the cache.
    first = gasjax.value(small())
    heard = []

    def count(event, seconds, **_):
        heard.extend([event] * ("/jax/core/compile" in event))

    other = small(
        model={"spot": {"a2": 0.4, "omega": 1e-5}, "futures": {"sigma_short": 1}},
        market={"curve": {f"2007-{m:02}": 3 + m for m in range(4, 10)}, "rate": 0.05, "spot": 7}
        | {"date": "2007-04-18", "bid_ask": 0.01},
        storage={"injection_cost": 0.1, "capacity": 50, "injection_rate": 2, "withdrawal_rate": 3}
        | {"end": "2007-07-20", "initial_inventory": 12},
        numerics={"seed": 9},
    )
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        result = gasjax.value(other)
        assert heard == []
        jax.jit(lambda x: x + 1)(np.ones(3))
        assert heard, "the listener must be able to hear a compilation"
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert result.run.seconds["compile"] == 0
    assert result.value != first.value


def test_a_valuation_moves_no_data_implicitly(small_value):
    with jax.transfer_guard("disallow"):
        assert gasjax.value(small()).to_dict()["value"] == small_value.value


def add(a, b):
    return a + b


def test_the_cache_of_programs_is_bounded(monkeypatch):
    monkeypatch.setattr(compiled, "_programs", type(compiled._programs)())
    monkeypatch.setattr(compiled, "KEPT_PROGRAMS", 2)
    for size in range(1, 5):
        runtime.Executor()(add, np.ones(size), 1.0)
    assert len(compiled._programs) == 2


@pytest.mark.parametrize("name", ["tpu", "cpu:99", "abacus"])
def test_a_device_that_is_not_there(name):
    with pytest.raises(gasjax.DeviceError, match=r"is not (there; JAX sees|a device)"):
        gasjax.value(small(), device=name)


def test_chunks_follow_free_memory_and_a_job_that_cannot_fit_says_so(monkeypatch):
    job = job_of(small())
    monkeypatch.setattr(runtime, "free_memory", lambda device: 3 * 500 * job.path_bytes)
    assert job.chunk_size(10_000) == 500
    with pytest.raises(gasjax.DeviceError, match=r"needs about .* Lower numerics\.paths"):
        gasjax.value(small(), paths=2000)


def test_calibration_leaves_a_device_without_float64(monkeypatch):
    monkeypatch.setattr(fit, "find_devices", lambda name: [type("TPU", (), {"platform": "tpu"})])
    assert fit.float64_executor("tpu").on_cpu


@pytest.fixture(scope="module")
def calls(sample_history):
    """Each program with the shapes of its arguments, as an accelerator would be given them."""
    job = job_of(small(model={"spikes": True, "timing": "traded"}))
    problem = pad_problem(job.lease, ACCELERATOR, shared=True, market_too=True)
    shared, source, found = (job.model, problem), job.fitting(), {}

    def call(name, function, *arguments):
        found[name] = compiled.as_program(function, runtime.cast(arguments, "float32"))
        return jax.eval_shape(*found[name])

    paths = jax.eval_shape(
        *compiled.as_program(simulate, runtime.cast((*shared, source), "float32"))
    )
    final = np.zeros((problem.grid.levels, job.paths))
    policy = call("fit", fit_policy, *shared, [paths], final)
    ran = call("run", operate, *shared, policy, paths)
    call("bound", bound.foresight, *shared, policy, paths)
    call("greeks", greeks.gradients, *shared, policy, source, paths, ran, np.asarray(500))
    plan = rolling.lay_out_rolling(job.lease, best_schedule(job.lease), 7)
    call("rolling", rolling.simulated, job.model, job.lease.timeline.market, plan, source)
    path = observe(sample_history, job.lease.timeline)[0].padded(problem.market)

    def replayed(model, problem, draws, path):
        strategy = pipeline.fit(runtime.Caller(), model, problem, [draws], HEDGES)
        return pipeline.replay(model, problem, *strategy, path)

    call("hedges", replayed, *shared, source, path)
    returns = curve_returns(sample_history, 24, 12)
    climbing = GabillonLikelihood(returns), np.zeros(7), float(returns.days)
    return found | {
        "climb": compiled.as_program(likelihood.climb, runtime.cast(climbing, "float64"))
    }


@pytest.mark.parametrize("name", ["fit", "run", "bound", "greeks", "rolling", "hedges", "climb"])
def test_programs_lower_for_cuda_and_tpu(calls, name):
    program, arrays = calls[name]
    with jax.enable_x64(name == "climb"):
        platforms = ["cuda"] if name == "climb" else ["cuda", "tpu"]
        text = jax.export.export(program, platforms=platforms)(arrays).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products or name in ("climb", "greeks")
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed|infeed)", text)
    assert name == "climb" or not re.search(r"f64>|solver|cholesky", text)


@pytest.fixture(scope="module")
def found():
    return apart.kernels() or pytest.skip("needs ptxas, and the CUDA plug-in of `make studies`")


@pytest.mark.study
def test_kernels_on_an_h100(found):
    assert {waits for part in found.values() for _, waits in part.values()} == {0}
    most = {"fast": 15_000, "traded": 15_000, "desk": 15_000, "ratcheted": 20_000}
    assert all(found[name]["valuation"][0] < most[name] for name in most), found
    assert found["fast"]["foresight"][0] < 3_000
    assert found["fast"]["with_terms"][0] < 10_000
    assert found["members"]["30 members"][0] < 1.25 * found["members"]["one alone"][0]


@pytest.mark.study
def test_a_stack_of_leases_launches_little_more_than_one(found):
    assert found["stack"]["32 leases"][0] <= 1.3 * found["stack"]["the largest alone"][0]


SHARDED = """
import json, sys, gasjax
from tests.cases import SAMPLE, small
if sys.argv[1] == "paths":
    result = gasjax.value(small(), device="cpu:all")
    print(json.dumps([result.run.device, result.value, result.std]))
else:
    result = gasjax.model_risk(small(), gasjax.sample_history(*SAMPLE), 3, device="cpu:all")
    print(json.dumps([result.run.device, result.members["value"].tolist()]))
"""


def on_two_devices(what):
    names, *figures = run_apart(sys.executable, "-c", SHARDED, what, JAX_NUM_CPU_DEVICES="2").json
    assert names == "cpu:0, cpu:1"
    return figures


@pytest.mark.study
def test_paths_on_two_devices_agree_with_one(small_value):
    value, std = on_two_devices("paths")
    assert abs(value - small_value.value) < 0.1 * small_value.standard_error
    assert std == pytest.approx(small_value.std, rel=2e-3)


@pytest.mark.study
def test_members_on_two_devices_agree_with_one(sample_history):
    members = gasjax.model_risk(small(), sample_history, 3).members
    assert (
        abs(on_two_devices("members")[0] - members["value"]) < 0.1 * members["standard_error"]
    ).all()


def test_a_trace_is_kept_only_for_gasjaxs_own_code(monkeypatch, tmp_path):
    monkeypatch.setenv("GASJAX_CACHE", str(tmp_path))
    ours, theirs = (gasjax.model_of(small()),), (Reverting(1.0, 1.0),)
    assert trace_file(simulate, ours, "a") != trace_file(simulate, ours, "b")
    assert trace_file(simulate, theirs, "a") is trace_file(add, ours, "a") is None


def test_a_lowering_that_loses_a_race_in_jaxlib_is_tried_again():
    lost = AttributeError("'nanobind.nb_static_property' object has no attribute 'context'")
    assert compiled._lowered(mock.Mock(**{"lower.side_effect": [lost, "done"]}), []) == "done"
    with pytest.raises(AttributeError, match="other"):
        compiled._lowered(mock.Mock(**{"lower.side_effect": [AttributeError("other"), ""]}), [])
