"""Values many jobs. Those of one shape share a `vmap`, so that an accelerator has enough to do."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int

from gasjax.arrays import Data, Tree
from gasjax.engine.evaluation import Chunk, Derive, fresh_chunk
from gasjax.engine.job import Job
from gasjax.engine.pipeline import Strategy, fit
from gasjax.engine.valuation import Begun, Valued, first_try, fit_job, value_job
from gasjax.errors import DeviceError, GasjaxError
from gasjax.models.base import PriceModel
from gasjax.runtime.compiled import stacked_program
from gasjax.runtime.executor import MOST_AHEAD, Caller, Executor, cast, to_host
from gasjax.stages.kept import Carry
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Draws


class Wanted(NamedTuple):
    """The arguments of `value_job`."""

    job: Job
    derive: Derive | None = None
    thorough: bool = False

    @property
    def first(self) -> Job:
        """The job as it is first tried."""
        return first_try(self.started(), self.thorough)

    def started(self) -> Job:
        """A job to work on. The one that waits here never holds arrays, however long the list."""
        return self.job.asking()


class _Member(NamedTuple):
    """What differs between the jobs of a stack."""

    model: PriceModel
    problem: Problem
    fitting: list[Draws]
    fresh: list[Draws]
    derive: Derive | None
    kept: Carry | None

    @classmethod
    def of(cls, wanted: Wanted, levels: int, window: int) -> "_Member":
        job = wanted.first
        paths = job.request.fresh_paths
        problem = replace(job.problem, grid=job.problem.grid.widened(levels, window))
        draws = job.fitting_chunks(), job.fresh_chunks(paths, job.chunk_size(paths))
        if kept := job.carry:
            more = (0, 0), (0, problem.states - job.problem.states)
            kept = kept._replace(
                levels=jax.tree.map(lambda a: np.pad(a, more, "edge"), kept.levels)
            )
        member = cls(job.on_calendar(job.model), problem, *draws, wanted.derive, kept)
        return cast(member, job.executor.precision)


def value_jobs(
    wanted: Sequence[Wanted], most: int | None = None
) -> Iterator[tuple[int, Valued | GasjaxError]]:
    """Each job's place in the list and its outcome, as the stacks end. They share one device name.

    A stack has `most` jobs at most, and by default what suits the device. A job that then needs
    more paths for its tolerance goes on alone.
    """
    if wanted and (most := most or usual_stack(wanted[0].job.executor)) == 1:
        executor = wanted[0].job.executor
        # A fit keeps one core busy, so jobs run side by side where memory allows.
        largest = max(wanted, key=lambda each: each.job.paths).started()
        room = MOST_AHEAD * largest.paths * largest.path_bytes < executor.memory / 2
        in_turn = executor.ahead if room and executor.on_cpu else map
        yield from enumerate(in_turn(_alone, wanted))
        return
    alike: dict[Hashable, list[int]] = {}
    for number, each in enumerate(wanted):
        try:
            alike.setdefault(shape_of(each), []).append(number)
        except GasjaxError as error:
            yield number, error
    for numbers in alike.values():
        begun = _in_stacks([wanted[number] for number in numbers], most or 1)
        yield from ((n, _alone(wanted[n], found)) for n, found in zip(numbers, begun, strict=True))


def fit_ahead(jobs: Iterable[Job], executor: Executor) -> Iterator[tuple[Job, Strategy]]:
    """Each job with its strategy, in order. They are fitted in stacks, or on a CPU side by side."""

    def fitted(job: Job) -> tuple[Job, Strategy]:
        draws = job.fitting_chunks()
        return job, fit(executor, *job.placed, draws, job.request.hedge_names, job.carry)

    if (most := usual_stack(executor)) == 1:
        yield from executor.ahead(fitted, jobs)
        return
    for _, run in itertools.groupby(map(Wanted, jobs), shape_of):
        alike = list(run)
        for wanted, begun in zip(alike, _in_stacks(alike, most, fresh=False), strict=True):
            job = wanted.first
            yield job, executor.put(begun.strategy) if begun else fit_job(job)


def usual_stack(executor: Executor) -> int:
    """The most jobs in a stack on this executor's kind of device."""
    return executor.tuning.stack


def _alone(wanted: Wanted, begun: Begun | None = None) -> Valued | GasjaxError:
    try:
        return value_job(
            wanted.started(), wanted.derive, wanted.thorough, begun=begun and to_host(begun)
        )
    except GasjaxError as error:
        return error


def shape_of(wanted: Wanted) -> Hashable:
    """What jobs must share to be stacked. Grids of any size can be widened to the largest."""
    grid = wanted.job.lease.grid
    request = wanted.first.request
    member = _Member.of(wanted, grid.levels, grid.window)
    leaves, structure = jax.tree.flatten(eqx.tree_at(lambda m: m.problem.grid, member, None))
    shapes = tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)
    return structure, shapes, grid.exact, request.hedge_names, request.fresh_paths


def _in_stacks(alike: list[Wanted], most: int, fresh: bool = True) -> Iterator[Begun | None]:
    """Each job's first fit and any `fresh` paths, or None where it is better to run it alone."""
    jobs = [each.first for each in alike]
    executor = jobs[0].executor
    request = jobs[0].request
    grids = [job.lease.grid for job in jobs]
    sizes = max(grid.levels for grid in grids), max(grid.window for grid in grids)
    deepest = max(jobs, key=lambda job: job.lease.grid.levels)
    # The fit holds its paths and its hedges' sums. Derivatives hold the fresh paths twice.
    paths = max(3 * request.paths // 2, 2 * deepest.chunk_size(request.fresh_paths))
    size = executor.stack_size(len(alike), paths * deepest.path_bytes, most)

    def run(device: Executor, some: list[Wanted]) -> Sequence[Begun | None]:
        if size == 1:
            return [None]
        try:
            # The last stack is filled up, so that it has the same program as the others.
            full = some + some[-1:] * (size - len(some))
            return _stack(device, full, *sizes, fresh)[: len(some)]
        except DeviceError:  # alone, each may still fit
            return [None] * len(some)

    stacks = [alike[first : first + size] for first in range(0, len(alike), size)]
    for found in executor.on_each_device(run, stacks):
        yield from found


def _stack(
    executor: Executor, some: list[Wanted], levels: int, window: int, fresh: bool
) -> list[Begun]:
    members = stacked(some, levels, window)
    request = some[0].first.request
    # Days beyond a lease's end change nothing, and one count of days keeps the loop a plain one.
    used = np.max(members.problem.blocks.used)
    count = request.fresh_paths
    size = members.fresh[0].paths
    members = executor.put(members)
    strategies = executor(fit_stack, members, used, request.hedge_names)
    chunks = []
    for first, draws in zip(range(0, count, size), members.fresh, strict=True) if fresh else ():
        wanted = np.asarray(min(count - first, size))
        chunk = executor(run_stack, members, used, strategies, draws, wanted)
        chunks.append(jax.device_get(chunk.kept_from(first)))
    strategies = jax.device_get(strategies)

    def own(number: int, wanted: Wanted) -> Begun:
        # Copies, or each result would keep its whole stack alive.
        strategy, found = jax.tree.map(np.array, _row((strategies, chunks), number))
        policy = strategy.policy.on_first(wanted.job.lease.states)
        return Begun(strategy._replace(policy=policy), found)

    return [own(number, wanted) for number, wanted in enumerate(some)]


def stacked(some: list[Wanted], levels: int, window: int) -> _Member:
    """The jobs' arrays, each with a new first axis that runs over the jobs."""

    def stack(*leaves: Any) -> Any:
        return np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]

    return jax.tree.map(stack, *(_Member.of(each, levels, window) for each in some))


def _row(tree: Tree, number: int) -> Tree:
    return jax.tree.map(itemgetter(number), tree)


@stacked_program
def fit_stack(members: _Member, used: Int[Data, ""], hedges: tuple[str, ...]) -> Strategy:
    """Each member's strategy, from the first `used` days."""

    def one(member: _Member) -> Strategy:
        given = member.model, member.problem.until(used), member.fitting
        return fit(Caller(), *given, hedges, member.kept)

    return eqx.filter_vmap(one)(members)


@stacked_program
def run_stack(
    members: _Member, used: Int[Data, ""], strategies: Strategy, draws: Draws, wanted: Int[Data, ""]
) -> Chunk:
    """What each member's strategy earns on its own chunk of fresh paths."""

    def one(member: _Member, strategy: Strategy, own: Draws) -> Chunk:
        given = member.model, member.problem.until(used)
        kept = member.kept is not None
        return fresh_chunk(Caller(), *given, strategy, own, wanted, member.derive, kept=kept)

    return eqx.filter_vmap(one)(members, strategies, draws)
