"""Compilation, memory and what can be proved of accelerators without one."""

import re
import sys

import equinox as eqx
import jax
import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from gasjax.calibration import fit, likelihood
from gasjax.calibration.futures import GabillonLikelihood, curve_returns
from gasjax.case.build import job_of
from gasjax.lsmc import bound, greeks, programs
from gasjax.plans import rolling
from gasjax.plans.exact import best_schedule
from gasjax.runtime import runner as runtime
from gasjax.runtime.traces import trace_file
from gasjax.studies import ensemble
from gasjax.studies.observed import observe
from tests.cases import small
from tests.program import run_apart


def test_other_prices_parameters_and_costs_do_not_recompile(small_value):
    compiled = []

    def count(event, seconds, **_):
        compiled.extend([event] * ("/jax/core/compile" in event))

    other = small(
        model={"spot": {"a2": 0.4, "omega": 1e-5}, "futures": {"sigma_short": 1}},
        market={"curve": {f"2007-{m:02}": 3 + m for m in range(4, 10)}, "rate": 0.05, "spot": 7},
        storage={"injection_cost": 0.1, "capacity": 50, "injection_rate": 2, "withdrawal_rate": 3},
        numerics={"seed": 9},
    )
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        result = gasjax.value(other)
        assert compiled == []
        jax.jit(lambda x: x + 1)(np.ones(3))
        assert compiled, "the listener must be able to hear a compilation"
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert result.run.seconds["compile"] == 0
    assert result.value != small_value.value


def test_a_valuation_moves_no_data_implicitly(small_value):
    with jax.transfer_guard("disallow"):
        assert gasjax.value(small()).to_dict()["value"] == small_value.value


def add(a, b):
    return a + b


def test_the_cache_of_programs_is_bounded(monkeypatch):
    monkeypatch.setattr(runtime, "_programs", type(runtime._programs)())
    monkeypatch.setattr(runtime, "KEPT_PROGRAMS", 2)
    for size in range(1, 5):
        runtime.Runner()(add, np.ones(size), 1.0)
    assert len(runtime._programs) == 2


@pytest.mark.parametrize("name", ["tpu", "cpu:99", "abacus"])
def test_a_device_that_is_not_there(name):
    with pytest.raises(gasjax.DeviceError, match=r"is not (there; JAX sees|a device)"):
        gasjax.value(small(), device=name)


def test_chunks_follow_free_memory_and_a_job_that_cannot_fit_says_so(monkeypatch):
    job = job_of(small())
    monkeypatch.setattr(runtime, "free_memory", lambda device: 3 * 500 * job.path_bytes)
    assert job.chunk_size(10_000, job.path_bytes) == 500
    with pytest.raises(gasjax.DeviceError, match=r"needs about .* Lower numerics\.paths"):
        gasjax.value(small(), paths=2000)


def test_calibration_leaves_a_device_without_float64(monkeypatch):
    monkeypatch.setattr(fit, "find_devices", lambda name: [type("TPU", (), {"platform": "tpu"})])
    assert fit.float64_runner("tpu").device.platform == "cpu"


def program_and_arguments(name, history):
    job = job_of(small(model={"spikes": True}))
    shared = job.model, job.lease.problem
    if name == "climb":
        returns = curve_returns(history, 24, 12)
        return likelihood.climb, GabillonLikelihood(returns), np.zeros(7), float(returns.days)
    if name == "rolling":
        plan = rolling.lay_out_rolling(job.lease, best_schedule(job.lease), 7)
        return rolling.simulated, *shared, plan, job.fresh(500)
    if name == "ensemble":
        models = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), job.model)
        path = observe(history, job.lease.timeline)[0]
        return ensemble.members, models, shared[1], job.fitting(), job.fresh(500), path
    if name == "fit":
        return programs.fit, *shared, job.fitting(), True
    shapes = eqx.filter_eval_shape(programs.fit, *job.runner.put((*shared, job.fitting())), True)
    strategy = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    return {
        "evaluate": (programs.evaluate, *shared, strategy, job.fresh(500)),
        "bound": (bound.foresight, *shared, strategy.policy, job.fresh(500)),
        "greeks": (greeks.gradients, *shared, strategy.policy, job.fresh(500), np.asarray(500)),
    }[name]


@pytest.mark.parametrize(
    "name", ["fit", "evaluate", "bound", "greeks", "rolling", "ensemble", "climb"]
)
def test_programs_lower_for_cuda_and_tpu(sample_history, name):
    function, *arguments = program_and_arguments(name, sample_history)
    precision, platforms = (
        ("float64", ["cuda"]) if name == "climb" else ("float32", ["cuda", "tpu"])
    )
    arrays, static = eqx.partition(runtime.cast(tuple(arguments), precision), eqx.is_array)
    with jax.enable_x64(precision == "float64"):
        exported = jax.export.export(runtime.as_program(function, static), platforms=platforms)
        text = exported(arrays).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products or name == "climb"
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed|infeed)", text)
    assert precision == "float64" or "f64>" not in text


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
    assert trace_file(programs.fit, ours, "a") != trace_file(programs.fit, ours, "b")
    assert trace_file(programs.fit, theirs, "a") is trace_file(add, ours, "a") is None
