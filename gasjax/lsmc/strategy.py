"""Fits how to operate a lease and how to hedge it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from gasjax.lsmc import programs
from gasjax.lsmc.greeks import gradients
from gasjax.lsmc.hedge import Hedges, hedge_sums, scale_inventory
from gasjax.lsmc.policy import Policy, Values, fit_policy
from gasjax.simulation.job import Job
from gasjax.simulation.paths import Joined, Simulated
from gasjax.simulation.problem import Problem

MOST_CHUNKS = 48
"""More would make the program that joins them long."""


class Strategy(NamedTuple):
    policy: Policy
    hedges: Hedges | None


def fit(
    job: Job,
    hedged: bool = True,
    meanwhile: Callable[[], object] = lambda: None,
    greeks: bool = False,
) -> Strategy:
    """The backward pass keeps only one core busy, so another does `meanwhile`.

    With `greeks`, their program is compiled beside the others.
    """
    job.runner.require(job.paths * job.path_bytes, "Lower numerics.paths.")
    job.tell("Fitting the policy", 0.0)
    _compile_ahead(job, hedged, greeks)
    chunks = fitting_paths(job, job.problem)
    with ThreadPoolExecutor(1) as other_core:
        other = other_core.submit(meanwhile)
        policy = refit(job, job.problem, chunks)
    other.result()
    return Strategy(policy, fit_hedges(job, policy, chunks) if hedged else None)


def _compile_ahead(job: Job, hedged: bool, greeks: bool) -> None:
    """The calls of a fit and its evaluation, on shapes alone. It stops early if they are known."""
    if job.runner.mesh:
        return
    ahead, size = job.runner.ahead, _fitting_chunk(job)
    count, shared = job.paths // size, (job.placed_model, job.problem)
    before = job.runner.compile_seconds
    paths = ahead(programs.draw, *shared, job.fitting(size))
    policy = ahead(fit_policy, *shared, Joined([paths] * count), _no_values(job))
    if job.runner.compile_seconds == before:
        return
    fresh_too = job.usual_chunk(job.fresh_paths) == size
    if hedged or fresh_too:
        _, ran = ahead(programs.run, *shared, policy, paths)
    if greeks and fresh_too:
        ahead(gradients, *shared, policy, job.fresh(size), paths, ran, np.asarray(size))
    if hedged:
        scalers = policy.lens, ahead(scale_inventory, ran.closing)
        sums = ahead(hedge_sums, *shared, *scalers, paths, ran)
        hedges = ahead(programs.solve_hedges, *shared, *scalers, [sums] * count)
        if fresh_too:
            ahead(programs.hedged, *shared, hedges, paths, ran)


def _fitting_chunk(job: Job) -> int:
    """That of the fresh paths where they divide so, which makes fewer programs and uses cores."""
    size = job.usual_chunk(job.paths)
    return size if job.paths % size == 0 and job.paths <= MOST_CHUNKS * size else job.paths


def _no_values(job: Job) -> Any:
    return np.zeros((job.problem.grid.levels, job.paths), job.runner.precision)


def fitting_paths(job: Job, problem: Problem) -> list[Simulated]:
    size = _fitting_chunk(job)

    def draw(start: int) -> Simulated:
        return job.runner(programs.draw, job.placed_model, problem, job.fitting(size, start))

    return list(job.runner.each(draw, range(0, job.paths, size), size * job.path_bytes))


def refit(
    job: Job, problem: Problem, chunks: list[Simulated], final: Values | None = None
) -> Policy:
    final = _no_values(job) if final is None else final
    return job.runner(fit_policy, job.placed_model, problem, Joined(chunks), final)


def fit_hedges(job: Job, policy: Policy, chunks: list[Simulated] | None = None) -> Hedges:
    """From what the policy does on its own fitting paths."""
    job.tell("Fitting the hedges", 0.0)
    chunks = chunks or fitting_paths(job, job.problem)
    size = chunks[0].size * job.path_bytes
    ran = list(job.runner.each(lambda paths: job.run(programs.run, policy, paths)[1], chunks, size))
    scalers = policy.lens, job.runner(scale_inventory, ran[0].closing)
    pairs = list(zip(chunks, ran, strict=True))
    sums = list(job.runner.each(lambda pair: job.run(hedge_sums, *scalers, *pair), pairs, size))
    return job.run(programs.solve_hedges, *scalers, sums)
