"""What can be shown of a GPU's troubles without one."""

import sys
import types
import zlib

import jax
import pytest

import gasjax
from gasjax.case.build import job_of
from gasjax.engine import stack
from gasjax.runtime import compiled, traces
from gasjax.runtime.blocks import ACCELERATOR
from gasjax.runtime.executor import Executor, cast
from gasjax.runtime.memory import free_memory
from gasjax.stages.hedge import HEDGES
from tests.models.test_desk import desk
from tests.program import COMMAND, run_apart

SPLIT = """
import json, gasjax
from gasjax.case.build import job_of
from gasjax.runtime.executor import Executor
from gasjax.stages.simulate import simulate
from tests.cases import small
job = job_of(small(), None, Executor(device_name="cpu:all"))
held = [job.run(simulate, d) for d in (*job.fitting_chunks(), job.fresh(job.chunk_size(1000)))]
print(json.dumps([each.size / each.noise.addressable_shards[0].data.shape[-1] for each in held]))
"""


@pytest.mark.study
def test_paths_are_split_though_their_count_does_not_divide():
    assert set(run_apart(sys.executable, "-c", SPLIT, JAX_NUM_CPU_DEVICES="3").json) == {3}


@pytest.mark.parametrize(
    ("stats", "free"),
    [
        ({"bytes_limit": 750, "bytes_in_use": 10, "pool_bytes": 50}, 140),
        ({"bytes_limit": 750, "bytes_in_use": 10, "pool_bytes": 750}, 740),
        (None, 100),
    ],
    ids=["others hold most", "taken at the start", "no allocator of JAX's own"],
)
def test_a_gpus_free_memory_allows_for_other_processes(monkeypatch, stats, free):
    driver = types.SimpleNamespace(
        NVMLError=KeyError,
        nvmlInit=lambda: None,
        nvmlDeviceGetHandleByIndex={3: 100, 1: 999}.get,
        nvmlDeviceGetMemoryInfo=lambda card: types.SimpleNamespace(free=card),
    )
    monkeypatch.setitem(sys.modules, "pynvml", driver)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1,3")
    gpu = types.SimpleNamespace(platform="gpu", local_hardware_id=1, memory_stats=lambda: stats)
    assert free_memory(gpu) == free


def too_large(x):
    return jax.numpy.zeros((2**24, 2**24)) + x


def test_a_lack_of_memory_is_a_device_error():
    with pytest.raises(gasjax.DeviceError, match="ran out of memory"):
        Executor()(too_large, 1.0)


@pytest.mark.study
def test_a_stacks_memory_is_not_underestimated(monkeypatch):
    monkeypatch.setattr(Executor, "tuning", ACCELERATOR)
    job = job_of(desk({"storage.end": "2007-12-01", "numerics.paths": 250}))
    members = stack.stacked([stack.Wanted(job)] * 4, job.lease.grid.levels, job.lease.grid.window)
    given = members, job.problem.blocks.used, HEDGES
    program, arrays = compiled.as_program(stack.fit_stack, cast(given, "float32"))
    needed = program.lower(arrays).compile().memory_analysis().temp_size_in_bytes
    assert needed < 4 * 2 * job.paths * job.path_bytes < 4 * needed


def test_a_platform_that_is_not_there_gets_a_message():
    ran = run_apart(*COMMAND, "devices", JAX_PLATFORMS="cuda", CUDA_VISIBLE_DEVICES="")
    assert (ran.status, "Traceback" in ran.err) == (2, False)
    assert "no device for JAX_PLATFORMS=cuda" in ran.err


@pytest.fixture
def cache_in():
    before = jax.config.values["jax_compilation_cache_dir"]
    yield lambda folder: jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_dir", before)


def test_xla_is_not_sent_to_a_cache_that_cannot_be_written(tmp_path, cache_in):
    cache_in(tmp_path)
    assert compiled.wanted_options("gpu") == {}
    (tmp_path / "file").touch()
    cache_in(tmp_path / "file" / "cache")
    assert compiled.wanted_options("gpu") == {"xla_gpu_per_fusion_autotune_cache_dir": ""}


def test_the_programs_of_a_python_with_another_compressor_are_left_alone(
    tmp_path, cache_in, monkeypatch
):
    whole = zlib.compress(b"program" * 99)
    entries = {"zstd": traces.ZSTD_MAGIC + b"program", "zlib": whole, "torn": whole[:9]}
    for name, content in entries.items():
        (tmp_path / f"jit_simulate-{name}-cache").write_bytes(content)
    monkeypatch.setattr(traces, "_zstd", lambda: None)
    cache_in(tmp_path)
    traces.drop_damaged("simulate")
    assert {path.name.split("-")[1] for path in tmp_path.iterdir()} == {"zstd", "zlib"}
