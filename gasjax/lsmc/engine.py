"""A whole valuation: fit the strategy, then measure it on fresh paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.arrays import Tree
from gasjax.lsmc import greeks, programs
from gasjax.lsmc.bound import foresight
from gasjax.lsmc.hedge import HEDGES
from gasjax.lsmc.programs import Sample, Strategy
from gasjax.simulation.job import Job, to_host
from gasjax.simulation.paths import BLOCK, Source

SAMPLE_PATHS = 5_000
"""The first this many fresh paths are kept day by day, for fans and monthly averages."""

Paths = Float[np.ndarray, " path"]


class Estimate(NamedTuple):
    mean: float
    error: float

    @classmethod
    def of(cls, draws: Paths) -> "Estimate":
        return cls(float(draws.mean()), float(draws.std(ddof=1) / math.sqrt(len(draws))))


@dataclass(frozen=True)
class Evaluation:
    """In the user's units."""

    payoffs: Paths
    """Cash less the control variate."""
    wealth: dict[str, Paths]
    hedge_costs: dict[str, float]
    """The mean bid-ask that each hedge pays. It is in `wealth`, and not in `payoffs`."""
    sample: Sample
    positions: Float[np.ndarray, "month hedge"] | None
    warnings: tuple[str, ...]

    @property
    def value(self) -> Estimate:
        return Estimate.of(self.payoffs)


def fit(job: Job, hedged: bool = True) -> Strategy:
    job.runner.require(job.paths * job.path_bytes, "Lower numerics.paths.")
    job.tell("Fitting the policy", 0.0)
    return job.run(programs.fit, job.fitting(), hedged)


def evaluate(job: Job, strategy: Strategy, tolerance: float | None = None) -> Evaluation:
    """On the job's fresh paths, or on as many more as bring the relative error to `tolerance`."""
    unit, paths, kept = job.lease.unit, job.fresh_paths, min(job.fresh_paths, SAMPLE_PATHS)
    size, warnings = job.chunk_size(paths, job.path_bytes), []

    def chunk(source: Source, _: int) -> Tree:
        accounts, sample, today = job.run(programs.evaluate, strategy, source)
        accounts = to_host(accounts)
        hedged = accounts.cash + accounts.futures - accounts.fees
        rows = np.vstack([accounts.cash - accounts.control, accounts.cash, hedged, accounts.fees])
        return rows, sample if source.block * BLOCK < kept else None, today

    found: list[Tree] = []
    while True:
        starts = range(len(found) * size, paths, size)
        found += job.gather(chunk, starts, job.path_bytes, "Valuing on fresh paths")
        table = np.concatenate([rows for rows, _, _ in found], axis=1)[:, :paths]
        value = Estimate.of(table[0].astype(float))
        if tolerance is None or value.error <= tolerance * abs(value.mean):
            break
        needed = paths * (value.error / max(tolerance * abs(value.mean), 1e-100)) ** 2
        if needed > job.most_fresh_paths:
            warnings.append(_out_of_reach(tolerance, needed, job.most_fresh_paths))
            break
        paths = min(math.ceil(1.05 * needed), job.most_fresh_paths)

    payoffs, cash, *by_hedge = table.astype(float) * unit
    wealth, fees = [cash, *by_hedge[: len(HEDGES)]], by_hedge[len(HEDGES) :]
    costs = {name: float(paid.mean()) for name, paid in zip(HEDGES, fees, strict=False)}
    samples, today = [sample for _, sample, _ in found if sample], found[0][2]
    sample = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :kept], *samples)
    sample = sample._replace(move=sample.move * unit, closing=sample.closing * unit)
    named = dict(zip(("unhedged", *HEDGES), wealth, strict=False))
    positions = None if today is None else today.astype(float) * unit
    return Evaluation(payoffs, named, costs, sample, positions, tuple(warnings))


def _out_of_reach(tolerance: float, needed: float, most: int) -> str:
    return (
        f"The tolerance of {tolerance:g} is NOT met: it would take about {needed:.2g} paths, "
        f"and the most is {most:,}."
    )


def upper_bound(job: Job, strategy: Strategy, evaluation: Evaluation) -> Estimate:
    """The value, plus what foresight gains over the policy on the same paths."""
    paths = min(job.paths, len(evaluation.payoffs))
    chunks = job.over(
        lambda source, _: job.run(foresight, strategy.policy, source),
        paths,
        job.path_bytes,
        "Bounding the value",
    )
    gain = (
        np.concatenate(chunks)[:paths].astype(float) * job.lease.unit - evaluation.payoffs[:paths]
    )
    # A path among the first adds to both terms, and each later one to the value alone.
    share = paths / len(evaluation.payoffs)
    first = share * evaluation.payoffs[:paths] + gain
    variance = first.var(ddof=1) / paths + (1 - share) * evaluation.value.error**2
    return Estimate(evaluation.value.mean + float(gain.mean()), math.sqrt(variance))


def sensitivities(job: Job, strategy: Strategy, paths: int) -> greeks.Inputs:
    """The gradient of the value, each entry with its standard error on a last axis."""
    chunks = job.over(
        lambda source, count: job.run(greeks.gradients, strategy.policy, source, np.asarray(count)),
        paths,
        2 * job.path_bytes,
        "Taking the Greeks",
        cpu_chunk=2500,
    )
    sums, sizes = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    structure = jax.tree.structure(greeks.Inputs.of(job.placed_model, job.problem))
    leaves = [greeks.mean_and_error(leaf, sizes) * job.lease.unit for leaf in sums]
    return jax.tree.unflatten(structure, leaves)
