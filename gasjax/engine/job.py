"""What is to be valued, how much work is asked for, and where it is to run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gasjax import limits
from gasjax.contract.lease import Lease
from gasjax.engine.kept import Kept
from gasjax.models.base import PriceModel
from gasjax.models.trading_days import OnTradingDays
from gasjax.runtime.executor import Executor, Place
from gasjax.stages.hedge import HEDGES
from gasjax.stages.kept import Carry
from gasjax.stages.problem import Problem, pad_problem
from gasjax.stages.simulate import BUNDLE, FIT, FRESH, Draws

Found = TypeVar("Found")
MOST_SHARING_PATHS = 20_000
"""Above this many fitting paths, compiling matters less than the memory that padding takes."""
MOST_CHUNKS = 48
"""More chunks of fitting paths would make the program that joins them long."""


@dataclass(frozen=True)
class Request:
    """How much work a valuation is asked to do."""

    paths: int
    """The number of paths that fit the policy."""
    fresh_paths: int
    """The number of other paths that value it."""
    seed: int = 0
    hedges: bool = True
    which_hedges: tuple[str, ...] = HEDGES
    tolerance: float | None = None
    """The largest standard error, as a share of the value."""
    paths_open: bool = False
    """Whether a tolerance may choose `paths`."""
    paths_chosen: bool = False
    """Whether a tolerance has chosen `paths`."""
    least_fresh_paths: int = 0
    most_fresh_paths: int = limits.EVALUATION_PATHS
    """The range within which a tolerance may choose `fresh_paths`."""
    first_day: int = 0
    """The valuation date's number. Jobs that count from one date draw the same numbers each day."""

    @property
    def hedge_names(self) -> tuple[str, ...]:
        """The hedges that are to be fitted and run."""
        return self.which_hedges if self.hedges else ()


class Recipe(NamedTuple):
    """What a job is made from, as plain data. A result keeps this, and so holds no device."""

    lease: Lease
    model: PriceModel
    request: Request
    holds_prices: bool
    place: Place
    kept: Kept | None = None

    def job(self) -> "Job":
        """A new job. What it lays out and puts on the device goes when it does."""
        executor = self.place.executor()
        return Job(self.lease, self.model, self.request, executor, (), self.holds_prices, self.kept)


@dataclass(frozen=True)
class Job:
    """A lease under a model, with a request and the executor that is to meet it."""

    lease: Lease
    model: PriceModel
    request: Request
    executor: Executor
    warnings: tuple[str, ...] = ()
    holds_prices: bool = False
    """Whether the model moves on every calendar day, where the lease's market does not."""
    kept: Kept | None = None
    """An earlier policy, of which only the first days are to be fitted again."""
    objection: str | None = None
    """Why a policy that was offered is not kept."""

    @property
    def recipe(self) -> Recipe:
        """The job as plain data, for a result to keep."""
        place = self.executor.place
        return Recipe(self.lease, self.model, self.request, self.holds_prices, place, self.kept)

    def on_calendar(self, model: PriceModel) -> PriceModel:
        """The job's model, or another like it, as the stages must be given it."""
        return OnTradingDays(model) if self.holds_prices else model

    @property
    def paths(self) -> int:
        """The fitting paths. Unless they split evenly, JAX would copy all to every device."""
        return self.request.paths - self.request.paths % len(self.executor.devices)

    @cached_property
    def problem(self) -> Problem:
        """The lease as the stages take it, in NumPy arrays."""
        return self.laid_out()

    def laid_out(self) -> Problem:
        """The same as `problem`, but not kept, for a job that waits among thousands."""
        padded = self.model.takes_padding
        shared = padded and self.paths <= MOST_SHARING_PATHS
        return pad_problem(self.lease, self.executor.tuning, shared, padded)

    @cached_property
    def placed(self) -> tuple[PriceModel, Problem]:
        """The first two arguments of every stage, on the device."""
        return self.executor.put((self.on_calendar(self.model), self.problem))

    @property
    def path_bytes(self) -> int:
        """About the most memory that one path takes in any program."""
        problem = self.problem
        size = np.dtype(self.executor.precision).itemsize
        states = 2 if self.holds_prices else 1
        days = problem.blocks.days * (24 + 4 * states * self.model.shocks)
        working = 400 + 48 * len(problem.market.curve)
        return size * (days + 6 * problem.states + working)

    def asking(self, **changes: Any) -> "Job":
        """The same job with a changed request."""
        return replace(self, request=replace(self.request, **changes))

    def keeping(self, kept: Kept | None) -> "Job":
        """The same job with an earlier policy, or with the reason why that cannot serve."""
        objection = kept and kept.objection(self.lease, self.model)
        return replace(self, kept=None if objection else kept, objection=objection)

    @cached_property
    def carry(self) -> Carry | None:
        """Any kept policy, as the stages take it."""
        return self.kept and self.kept.carried_to(self.lease, self.problem.blocks.days)

    def opened_at(self, inventory: float) -> "Job":
        """The same job from another inventory on its grid."""
        return replace(self, lease=self.lease.opened_at(inventory))

    def at_prices(self, **prices: Any) -> "Job":
        """The same job with other fields of its `Market`, such as the curve."""
        return replace(self, lease=self.lease.at_prices(**prices))

    def with_paths(self, paths: int, fresh_paths: int) -> "Job":
        """The same job with the counts that a tolerance chose."""
        return self.asking(
            paths=paths, fresh_paths=fresh_paths, paths_open=False, paths_chosen=True
        )

    def run(self, stage: Callable[..., Found], *arguments: Any) -> Found:
        """Run a stage on the model, the problem and these further arguments."""
        return self.executor(stage, *self.placed, *arguments)

    def fitting(self, paths: int | None = None, start: int = 0) -> Draws:
        """The random numbers of the fitting paths, or of some of them."""
        return Draws.of(
            self.request.seed, FIT, paths or self.paths, start, 0, self.request.first_day
        )

    def fresh(self, paths: int, start: int = 0) -> Draws:
        """The random numbers of some fresh paths."""
        return Draws.of(self.request.seed, FRESH, paths, start, self.paths, self.request.first_day)

    def fitting_chunks(self) -> list[Draws]:
        """The fitting paths, in chunks of the fresh paths' size if they divide so."""
        self.executor.require(self.paths * self.path_bytes, "Lower numerics.paths.")
        size = self.chunk_size(self.paths)
        size = size if self.paths % size == 0 and self.paths <= MOST_CHUNKS * size else self.paths
        return [self.fitting(size, start) for start in range(0, self.paths, size)]

    def fresh_chunks(self, paths: int, size: int, start: int = 0) -> list[Draws]:
        """The fresh paths from `start` to `paths`. The last chunk may run beyond them."""
        return [self.fresh(size, first) for first in range(start, paths, size)]

    def chunk_size(self, paths: int) -> int:
        """A size for chunks of so many paths. Chosen paths share one, and so their programs."""
        tuning = self.executor.tuning
        if self.request.paths_chosen and self.paths <= tuning.chunk:
            paths = max(tuning.least_chunk, self.model.least_paths)
        self.executor.require(
            BUNDLE * self.path_bytes, "Shorten the lease, or lower numerics.levels."
        )
        return self.executor.chunk_size(paths, self.path_bytes, BUNDLE, tuning.chunk)
