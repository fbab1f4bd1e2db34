"""The executor, which runs pure functions on devices, and two stand-ins for it."""

import contextlib
import functools
import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gasjax.errors import DeviceError, NumericalError
from gasjax.runtime import blocks, compiled
from gasjax.runtime.devices import describe, find_devices
from gasjax.runtime.memory import free_memory

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, float], None]
"""A function that is told the name of the current stage, and the share of it that is done."""

MOST_THREADS, MOST_AHEAD, MOST_STACKED = 16, 4, 1024
UNKNOWN_MEMORY = 2**33
OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|out of memory", re.IGNORECASE)
ARRAYS = (np.ndarray, np.generic, jax.Array)


def cast(tree: Item, precision: str) -> Item:
    """The tree with its floats as arrays of one precision, and its integer arrays as int32."""
    return jax.tree.map(functools.partial(_cast_leaf, precision=precision), tree)


def _cast_leaf(leaf: Any, precision: str) -> Any:
    if isinstance(leaf, float):
        return np.asarray(leaf, precision)
    if isinstance(leaf, ARRAYS):
        wanted = {"f": precision, "i": "int32"}.get(getattr(leaf.dtype, "kind", ""))
        return leaf if wanted is None or leaf.dtype == wanted else leaf.astype(wanted)
    return leaf


def to_host(tree: Any) -> Any:
    """The tree as NumPy arrays. Refuses one that has a NaN or an infinity."""
    tree = jax.device_get(tree)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise NumericalError(
            "The simulation left the range of floating-point numbers, or the model gave a NaN. "
            "Check that volatilities are fractions a year (0.45, not 45), or set "
            'numerics.precision to "float64".'
        )
    return tree


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Place(NamedTuple):
    """Where and in which precision work was done, as plain data for a result to keep."""

    precision: str
    device: str | None

    def executor(self) -> "Executor":
        """A new executor there, or on this machine's own device if the result came from another."""
        try:
            find_devices(self.device)
        except DeviceError:
            return Executor(self.precision)
        return Executor(*self)


class Caller:
    """Calls functions directly, so that a pipeline can be traced whole under `jit` or `vmap`."""

    def __call__(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return function(*arguments)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return [work(item) for item in items]


@dataclass
class _Rehearsal(Caller):
    """Starts to compile each call, and gives the shapes of its result in place of arrays."""

    executor: "Executor"

    def __call__(self, function: Callable[..., Result], *arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(cast(arguments, self.executor.precision))
        program = self.executor.program(function, leaves, structure, wait=False)
        if not program.ready:
            self.executor.tell("Compiling")
        return program.shapes

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return [work(items[0])] * len(items)


@dataclass
class Executor(Caller):
    """Compiles and runs pure functions in one precision, and times compiling apart from running.

    Arrays and floats among the arguments are traced. Everything else selects the program. No
    device is touched until one is needed.
    """

    precision: str = "float32"
    device_name: str | None = None
    progress: Progress | None = None
    compile_seconds: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.started = self._waited_until = time.perf_counter()

    @functools.cached_property
    def devices(self) -> tuple[Any, ...]:
        found = find_devices(self.device_name)
        if self.precision == "float64" and found[0].platform == "tpu":
            raise DeviceError("numerics.precision: a TPU has no float64. Use float32, or the CPU.")
        return found

    @functools.cached_property
    def mesh(self) -> Mesh | None:
        return Mesh(np.array(self.devices), ("device",)) if len(self.devices) > 1 else None

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def place(self) -> Place:
        return Place(self.precision, self.device_name)

    @property
    def threads(self) -> int:
        """How many programs may run side by side."""
        return min(_cores(), MOST_THREADS) if self.on_cpu and not self.mesh else 1

    @property
    def tuning(self) -> blocks.Tuning:
        return blocks.tuning_for(self.devices[0].platform)

    @property
    def seconds(self) -> dict[str, float]:
        """The wall time since this executor was made, split into compiling and running."""
        total = time.perf_counter() - self.started
        return {"compile": self.compile_seconds, "run": total - self.compile_seconds}

    @property
    def name(self) -> str:
        return ", ".join(map(describe, self.devices))

    def tell(self, stage: str, done: float = 0.0) -> None:
        if self.progress:
            self.progress(stage, done)

    def put(self, tree: Item) -> Item:
        """Move a tree to the device once, for several programs to use."""
        leaves, structure = jax.tree.flatten(tree)
        place = NamedSharding(self.mesh, PartitionSpec()) if self.mesh else self.devices[0]
        here = set(self.devices)
        with self._working():
            leaves = [_cast_leaf(leaf, self.precision) for leaf in leaves]
            away = [
                number
                for number, leaf in enumerate(leaves)
                if isinstance(leaf, ARRAYS)
                and not (isinstance(leaf, jax.Array) and leaf.committed and leaf.devices() == here)
            ]
            moved = jax.device_put([leaves[number] for number in away], place)
        for number, leaf in zip(away, moved, strict=True):
            leaves[number] = leaf
        return jax.tree.unflatten(structure, leaves)

    def __call__(self, function: Callable[..., Result], *arguments: Any) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = self.put(leaves)
        arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
        with self._working():
            program = self.program(function, leaves, structure, wait=True)
            return jax.block_until_ready(program.compiled.result()(arrays))

    def compile_ahead(self, pipeline: Callable[[Caller], object]) -> None:
        """Go through a pipeline on shapes alone, so that its programs compile side by side."""
        if not self.mesh:  # there, a program depends on how the one before has split its result
            with self._working():
                pipeline(_Rehearsal(self))

    def map(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        item_bytes: float = 1,
        stage: str | None = None,
    ) -> list[Result]:
        """The result of `work` on each item, in order. With a `stage`, progress is told.

        A day's arrays are too small for XLA to spread well over a CPU's cores, so there the items
        run side by side, as far as memory allows.
        """
        threads = max(int(min(self.threads, len(items), self.memory / 2 / item_bytes)), 1)
        found: list[Result] = []
        with ThreadPoolExecutor(threads) as pool:
            # A few at a time, so that an interruption never waits for the rest.
            for first in range(0, len(items), 4 * threads):
                some = items[first : first + 4 * threads]
                for result in pool.map(work, some) if threads > 1 else map(work, some):
                    found.append(result)
                    if stage:
                        self.tell(stage, len(found) / len(items))
        return found

    def ahead(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The result of `work` on each item, in order. The next few are begun while one is used."""
        threads, begun = min(_cores(), MOST_AHEAD), deque[futures.Future[Result]]()
        with ThreadPoolExecutor(threads) as pool:
            for item in items:
                begun.append(pool.submit(work, item))
                if len(begun) > threads:
                    yield begun.popleft().result()
            yield from (each.result() for each in begun)

    def chunk_size(self, count: int, item_bytes: float, step: int, most: int) -> int:
        """The least multiple of `step` that takes `count` items in as few chunks as fit.

        Each device gets an equal part of a chunk, of at most `most` items.
        """
        step, room = math.lcm(step, len(self.devices)), self.memory / 3 / item_bytes
        chunks = -(-count // (step * max(int(min(most * len(self.devices), room) // step), 1)))
        return -(-count // (chunks * step)) * step

    def stack_size(self, count: int, item_bytes: float, most: int) -> int:
        """The size of the fewest equal stacks of `count` items that fit, and fill all devices."""
        devices = len(self.devices)
        room = max(int(min(most, self.memory / 2 / devices / item_bytes)), 1)
        rounds = -(-count // (room * devices))
        return -(-count // (rounds * devices))

    def on_each_device(
        self, work: Callable[["Executor", Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """The result of `work` on each item, in order. Each item has one device to itself."""
        if not self.mesh:
            yield from (work(self, item) for item in items)
            return
        single = [replace(self, progress=None) for _ in self.devices]
        for executor, device in zip(single, self.devices, strict=True):
            executor.devices = (device,)
        with ThreadPoolExecutor(len(single)) as pool:
            for first in range(0, len(items), len(single)):
                yield from list(pool.map(work, single, items[first : first + len(single)]))
        self.compile_seconds += max(executor.compile_seconds for executor in single)

    @functools.cached_property
    def memory(self) -> float:
        """The bytes that were free before this executor's work. CPU devices share theirs."""
        devices = self.devices[:1] if self.on_cpu else self.devices
        rooms = [UNKNOWN_MEMORY if free is None else free for free in map(free_memory, devices)]
        return min(rooms) * len(devices)  # each takes an equal part of the work

    def require(self, size: float, remedy: str) -> None:
        """Refuse work of `size` bytes that cannot be held."""
        if size > (free := self.memory):
            raise DeviceError(
                f"This job needs about {size / 2**30:.1f} GiB, and {self.name} has "
                f"{free / 2**30:.1f} GiB free. {remedy}"
            )

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        """Work in this executor's precision, and turn a lack of memory into a `DeviceError`."""
        try:
            with jax.enable_x64(self.precision == "float64"):
                yield
        except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
            if not (isinstance(error, MemoryError) or OUT_OF_MEMORY.search(str(error))):
                raise
            raise DeviceError(
                f"{self.name} ran out of memory. Lower numerics.paths, or stop other programs "
                "that use the device."
            ) from error

    def program(
        self, function: Callable[..., Any], leaves: list[Any], structure: Any, wait: bool
    ) -> compiled.Program:
        """The program for these arguments. Without `wait`, it may still be compiling."""
        signature = tuple(
            (leaf.shape, leaf.dtype, self.mesh and leaf.sharding)
            if compiled.is_traced(leaf)
            else leaf
            for leaf in leaves
        )
        key = (function, structure, signature, self.precision, self.devices)
        program, began = compiled.kept(key), time.perf_counter()
        if program and (not wait or program.ready):
            return program
        arguments = jax.tree.unflatten(structure, leaves)
        program = compiled.begin(key, function, arguments, self.devices[0], self.mesh)
        if wait:
            futures.wait([program.compiled])
        # Threads that wait side by side count once.
        self.compile_seconds += max(time.perf_counter() - max(began, self._waited_until), 0)
        self._waited_until = time.perf_counter()
        return program


def beside(work: Callable[[], Result], meanwhile: Callable[[], object]) -> Result:
    """The result of `work`, while another thread does `meanwhile`."""
    with ThreadPoolExecutor(1) as other_core:
        other = other_core.submit(meanwhile)
        result = work()
    other.result()
    return result
