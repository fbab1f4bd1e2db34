"""Compiled programs: made beside the tracing of the next, and kept in a bounded cache."""

import contextlib
import functools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from gasjax.arrays import Tree
from gasjax.files import can_write_in
from gasjax.runtime.devices import split_over
from gasjax.runtime.traces import drop_damaged, kept_program, trace_file

KEPT_PROGRAMS = 96
CPU_OPTIONS: dict[str, Any] = {
    # With that library's kernels, the Greeks or a fit can take twice as long.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This halves the time to compile. JAX 0.12 no longer has it.
    "xla_cpu_use_fusion_emitters": False,
    # Only a processor with AVX-512 gains by this.
    "xla_cpu_prefer_vector_width": 512,
    # The level above takes longer to compile, and runs no faster.
    "xla_backend_optimization_level": 2,
    # Otherwise the least or most of NaN and a number may be that number.
    "xla_cpu_enable_fast_min_max": False,
    # The first would drop the barriers of `arrays.stored`. The second makes each sum three kernels.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
}
_STACKED: set[Callable[..., Any]] = set()
Function = TypeVar("Function", bound=Callable[..., Any])


def stacked_program(function: Function) -> Function:
    """Marks a function that gathers under `vmap`, which the CPU's older emitter never compiles."""
    _STACKED.add(function)
    return function


class Program(NamedTuple):
    compiled: Future[Any]
    shapes: Tree
    """The shapes of the program's result, which are known before it is compiled."""

    @property
    def ready(self) -> bool:
        return self.compiled.done() and not self.compiled.exception()


_programs: OrderedDict[Hashable, Program] = OrderedDict()
_lock, _tracing = threading.Lock(), threading.Lock()


def is_traced(leaf: Any) -> bool:
    return isinstance(leaf, jax.ShapeDtypeStruct) or eqx.is_array(leaf)


def kept(key: Hashable) -> Program | None:
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
        return _programs.get(key)


def begin(
    key: tuple[Any, ...],
    function: Callable[..., Any],
    arguments: Tree,
    device: Any,
    mesh: Mesh | None,
) -> Program:
    """Trace the function, and start to compile it. The key ends with the devices."""
    with _tracing:  # threads that want the same program wait for the first
        # One that failed is begun again, since the cause, such as a lack of memory, may pass.
        if (found := kept(key)) and (found.ready or not found.compiled.done()):
            return found
        program, arrays = as_program(function, arguments)
        # Kept for the CPU alone, the one device on which that has been tried.
        alone = not mesh and device.platform == "cpu"
        if alone and (path := trace_file(function, arguments, repr(key[1:-1]))):
            program = kept_program(path, program, arrays)
        if not mesh:
            place = jax.device_put(np.int32(0), device).sharding  # no version of JAX renames this
            arrays = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place) for a in arrays]
        with split_over(mesh):
            lowered = _lowered(program, arrays)
        drop_damaged(function.__name__)
        options = dict(_options(device))
        if function in _STACKED:
            options.pop("xla_cpu_use_fusion_emitters", None)
        worker = ThreadPoolExecutor(1, "gasjax-compile")
        found = Program(worker.submit(lowered.compile, options), lowered.out_info)
        worker.shutdown(wait=False)
        with _lock:
            _programs[key] = found
            while len(_programs) > KEPT_PROGRAMS:
                _programs.popitem(last=False)
    return found


def _lowered(program: Any, arrays: list[Any]) -> Any:
    """While another thread compiles, jaxlib's bindings very rarely misread a static property."""
    try:
        return program.lower(arrays)
    except AttributeError as error:
        if "nb_static_property" not in str(error):
            raise
        return program.lower(arrays)


def wanted_options(platform: str) -> dict[str, Any]:
    """The compiler options that suit a platform."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if platform == "gpu" and folder and "://" not in folder and not can_write_in(folder):
        # JAX only warns of a cache that it cannot write, but XLA's own cache in there is fatal.
        return {"xla_gpu_per_fusion_autotune_cache_dir": ""}
    return CPU_OPTIONS if platform == "cpu" else {}


@functools.cache
def _options(device: Any) -> dict[str, Any]:
    """The compiler options of `wanted_options` that this version of XLA knows."""
    known = {}
    for name, value in wanted_options(device.platform).items():
        if name in os.environ.get("XLA_FLAGS", ""):  # the user's own choice
            continue
        with contextlib.suppress(jax.errors.JaxRuntimeError), jax.default_device(device):
            jax.jit(lambda: None).lower().compile({name: value})
            known[name] = value
    return known


def as_program(function: Callable[..., Any], arguments: Tree) -> tuple[Any, list[Any]]:
    """A jitted function of the list of arrays among the arguments, and that list."""
    arrays, static = eqx.partition(arguments, is_traced)
    leaves, structure = jax.tree.flatten(arrays)

    def program(traced: list[jax.Array]) -> Any:
        # GPUs and TPUs round the inputs of a matrix product unless told otherwise.
        with jax.default_matmul_precision("highest"):
            return function(*eqx.combine(jax.tree.unflatten(structure, traced), static))

    program.__name__ = function.__name__
    return jax.jit(program), leaves
