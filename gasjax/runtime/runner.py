"""Where and how programs run: the device, the precision and a bounded cache of compiled code."""

import contextlib
import functools
import os
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gasjax.arrays import Tree
from gasjax.errors import DeviceError
from gasjax.runtime.memory import free_memory
from gasjax.runtime.traces import drop_damaged, kept_program, trace_file

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, float], None]
"""Told the stage that begins and the share of the work that is done."""

INSTALL_HINT = 'GPU and TPU support is installed with pip install ".[cuda]" or ".[tpu]" in a clone'
KEPT_PROGRAMS, MOST_THREADS = 48, 16
CPU_OPTIONS: dict[str, Any] = {
    # Each of the first two cuts the time of a valuation by a third or more.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # Under the default, the least or most of NaN and a number may be that number.
    "xla_cpu_enable_fast_min_max": False,
}
_programs: OrderedDict[Hashable, Any] = OrderedDict()
_lock, _compiling = threading.Lock(), threading.Lock()
_mesh: ContextVar[Mesh | None] = ContextVar("mesh", default=None)


def find_devices(name: str | None) -> tuple[Any, ...]:
    """The devices called `cpu`, `gpu`, `tpu`, `gpu:1` or `gpu:all`; JAX's first by default."""
    if name is None:
        return (jax.local_devices()[0],)
    parts = re.fullmatch(r"(cpu|gpu|cuda|tpu)(?::(\d{1,4}|all))?", str(name).strip().lower())
    if parts is None:
        raise DeviceError(f"device: {name!r} is not a device. Use cpu, gpu, tpu, gpu:1 or gpu:all.")
    try:
        found = jax.local_devices(backend=parts[1])
        return tuple(found) if parts[2] == "all" else (found[int(parts[2] or 0)],)
    except (RuntimeError, IndexError):
        seen = ", ".join(describe(device) for device in jax.local_devices())
        raise DeviceError(
            f"device: {name} is not there; JAX sees {seen}. Choose one of those. {INSTALL_HINT}."
        ) from None


def across_devices(array: jax.Array, axis: int = -1) -> jax.Array:
    """Split an axis over the devices of the program being traced, if it has several."""
    mesh = _mesh.get()
    if mesh is None:
        return array
    axes = PartitionSpec(*[None] * (axis % array.ndim), "device")
    return jax.lax.with_sharding_constraint(array, NamedSharding(mesh, axes))


@contextlib.contextmanager
def split_over(mesh: Mesh | None) -> Iterator[None]:
    """What `across_devices` splits over, while tracing."""
    token = _mesh.set(mesh)
    try:
        yield
    finally:
        _mesh.reset(token)


def describe(device: Any) -> str:
    """A device's name as `--device` takes it."""
    return f"{device.platform}:{device.id}"


def seen_devices() -> list[dict[str, Any]]:
    devices = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
    return [
        {"name": describe(d), "kind": d.device_kind, "free_bytes": free_memory(d)} for d in devices
    ]


@functools.cache
def _options(device: Any) -> dict[str, Any]:
    """The compiler options that suit the device and that this version of XLA knows."""
    known = {}
    for name, value in CPU_OPTIONS.items() if device.platform == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError), jax.default_device(device):
            jax.jit(lambda: None).lower().compile({name: value})
            known[name] = value
    return known


def cast(tree: Tree, precision: str) -> Tree:
    """Floats as arrays of one precision and integer arrays as int32. The rest stays static."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, float):
            return np.asarray(leaf, precision)
        if eqx.is_array(leaf) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            wanted = {"f": precision, "i": "int32"}.get(leaf.dtype.kind, leaf.dtype)
            return leaf if leaf.dtype == wanted else leaf.astype(wanted)
        return leaf

    return jax.tree.map(convert, tree)


@dataclass
class Runner:
    """Runs pure functions in one precision, and times compiling apart from running.

    Arrays and floats among the arguments are traced. Everything else selects the program.
    """

    precision: str = "float32"
    device_name: str | None = None
    compile_seconds: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.started = time.perf_counter()
        self.devices = find_devices(self.device_name)
        self.device = self.devices[0]
        self.mesh = Mesh(np.array(self.devices), ("device",)) if len(self.devices) > 1 else None
        if self.precision == "float64" and self.device.platform == "tpu":
            raise DeviceError("numerics.precision: a TPU has no float64. Use float32, or the CPU.")

    @property
    def seconds(self) -> dict[str, float]:
        """Wall time since this runner was made."""
        total = time.perf_counter() - self.started
        return {"compile": self.compile_seconds, "run": total - self.compile_seconds}

    @property
    def name(self) -> str:
        return ", ".join(map(describe, self.devices))

    def put(self, tree: Tree) -> Tree:
        """Move a tree to the device once, for several programs to use."""
        with jax.enable_x64(self.precision == "float64"):
            arrays, static = eqx.partition(cast(tree, self.precision), eqx.is_array)
            place = NamedSharding(self.mesh, PartitionSpec()) if self.mesh else self.device
            return eqx.combine(jax.device_put(arrays, place), static)

    def __call__(self, function: Callable[..., Result], *arguments: Any) -> Result:
        arrays, static = eqx.partition(self.put(arguments), eqx.is_array)
        with jax.enable_x64(self.precision == "float64"):
            return jax.block_until_ready(self._compiled(function, arrays, static)(arrays))

    def each(
        self, work: Callable[[Item], Result], items: Sequence[Item], size: float
    ) -> Iterator[Result]:
        """`work` on each item in order, where one takes `size` bytes.

        A day's arrays are too small for XLA to spread well over a CPU's cores, so there the items
        run side by side.
        """
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = int(min(cores or 1, MOST_THREADS, len(items), self.memory / 2 / size))
        if threads < 2 or self.mesh or self.device.platform != "cpu":
            yield from map(work, items)
            return
        with ThreadPoolExecutor(threads) as pool:
            # A few at a time, so that an interruption never waits for the rest.
            for first in range(0, len(items), 4 * threads):
                yield from pool.map(work, items[first : first + 4 * threads])

    @property
    def memory(self) -> float:
        """Free bytes, over all devices. CPU devices share theirs."""
        each = free_memory(self.device)
        each = 2**33 if each is None else each
        return each * (1 if self.device.platform == "cpu" else len(self.devices))

    def require(self, size: float, remedy: str) -> None:
        """Refuse a job of `size` bytes that cannot be held."""
        if size > (free := self.memory):
            raise DeviceError(
                f"This job needs about {size / 2**30:.1f} GiB, and {self.name} has "
                f"{free / 2**30:.1f} GiB free. {remedy}"
            )

    def _compiled(self, function: Callable[..., Any], arrays: Tree, static: Tree) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        fixed = tuple(jax.tree.leaves(static))
        key = (function, structure, shapes, fixed, self.precision, self.devices)
        if compiled := _kept(key):
            return compiled
        with _compiling:  # threads that want the same program wait for the first
            if compiled := _kept(key):
                return compiled
            began = time.perf_counter()
            program = as_program(function, static)
            # Kept for the CPU alone, the one device on which that has been tried.
            alone = not self.mesh and self.device.platform == "cpu"
            if alone and (path := trace_file(function, arrays, repr(key[1:-1]))):
                program = kept_program(path, program, arrays)
            with split_over(self.mesh):
                lowered = program.lower(arrays)
            drop_damaged(function.__name__)
            compiled = lowered.compile(_options(self.device))
            self.compile_seconds += time.perf_counter() - began
            with _lock:
                _programs[key] = compiled
                while len(_programs) > KEPT_PROGRAMS:
                    _programs.popitem(last=False)
        return compiled


def _kept(key: Hashable) -> Any:
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
        return _programs.get(key)


def as_program(function: Callable[..., Any], static: Tree) -> Any:
    """A jitted function of the traced part of the arguments."""

    def program(traced: Tree) -> Any:
        # GPUs and TPUs round the inputs of a matrix product unless told otherwise.
        with jax.default_matmul_precision("highest"):
            return function(*eqx.combine(traced, static))

    program.__name__ = function.__name__
    return jax.jit(program)
