"""Runs the programs of one lease and model on a device, in chunks of paths."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gasjax import limits
from gasjax.arrays import Tree
from gasjax.contract.lease import Lease, Problem
from gasjax.errors import NumericalError
from gasjax.models.base import PriceModel
from gasjax.models.scenarios import Scenarios
from gasjax.runtime.runner import Progress, Runner
from gasjax.simulation.paths import BLOCK, FIT, FRESH, Source

CPU_CHUNK, DEVICE_CHUNK = 1_250, 500_000
"""The most fresh paths in one program. A CPU is fastest while a day's arrays fit its cache."""


@dataclass
class Job:
    """A lease, a model and the numerics that every program on them shares."""

    lease: Lease
    model: PriceModel
    paths: int
    fresh_paths: int
    seed: int
    runner: Runner
    warnings: tuple[str, ...] = ()
    progress: Progress | None = None
    path_limit: int = limits.EVALUATION_PATHS
    """The most fresh paths that a tolerance may ask for."""

    @functools.cached_property
    def problem(self) -> Problem:
        return self.runner.put(self.lease.problem)

    @functools.cached_property
    def placed_model(self) -> PriceModel:
        return self.runner.put(self.model)

    @property
    def most_fresh_paths(self) -> int:
        held = isinstance(self.model, Scenarios) and self.model.count
        return held - self.paths if held else self.path_limit

    @property
    def path_bytes(self) -> int:
        """About the most memory that one path takes in any program."""
        market, size = self.lease.timeline.market, np.dtype(self.runner.precision).itemsize
        days = market.days * (18 + 3 * self.model.shocks)
        return size * (days + 6 * self.lease.problem.grid.levels + 20 * len(market.curve) + 400)

    def tell(self, stage: str, done: float) -> None:
        if self.progress:
            self.progress(stage, done)

    def run(self, program: Callable[..., Any], *arguments: Any) -> Any:
        return self.runner(program, self.placed_model, self.problem, *arguments)

    def fitting(self) -> Source:
        return Source.of(self.seed, FIT, self.paths)

    def fresh(self, paths: int, start: int = 0) -> Source:
        return Source.of(self.seed, FRESH, paths, start, serial=self.paths)

    def chunk_size(self, paths: int, path_bytes: int, cpu_chunk: int | None = None) -> int:
        """The least size that takes the paths in as few chunks as suit the device."""
        on_cpu = self.runner.device.platform == "cpu"
        usual = (cpu_chunk or CPU_CHUNK) if on_cpu else DEVICE_CHUNK
        self.runner.require(BLOCK * path_bytes, "Shorten the lease, or lower numerics.levels.")
        blocks = min(usual * len(self.runner.devices), self.runner.memory / 3 / path_bytes) // BLOCK
        count = -(-paths // (BLOCK * max(int(blocks), 1)))
        return -(-paths // (count * BLOCK)) * BLOCK

    def gather(
        self, program: Callable[[Source, int], Tree], starts: range, path_bytes: int, stage: str
    ) -> list[Tree]:
        """A program's results on the host, for the chunks of fresh paths with these starts.

        The program is told how many of its paths come before the range's end.
        """

        def work(start: int) -> Tree:
            source = self.fresh(starts.step, start)
            return to_host(program(source, min(starts.stop - start, starts.step)))

        found: list[Tree] = []
        self.tell(stage, 0.0)
        for result in self.runner.each(work, starts, starts.step * path_bytes):
            found.append(result)
            self.tell(stage, len(found) / len(starts))
        return found

    def over(
        self,
        program: Callable[[Source, int], Tree],
        paths: int,
        path_bytes: int,
        stage: str,
        cpu_chunk: int | None = None,
    ) -> list[Tree]:
        """`gather` over the first fresh paths."""
        starts = range(0, paths, self.chunk_size(paths, path_bytes, cpu_chunk))
        return self.gather(program, starts, path_bytes, stage)


def to_host(tree: Tree) -> Tree:
    """As NumPy arrays, all of them finite."""
    tree = jax.device_get(tree)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise NumericalError(
            "The simulation left the range of floating-point numbers, or the model gave a NaN. "
            "Check that volatilities are fractions a year (0.45, not 45), or set "
            'numerics.precision to "float64".'
        )
    return tree
