"""A whole valuation: fit the strategy, then measure it on fresh paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.valuation import greeks, programs
from gasjax.valuation.bound import foresight
from gasjax.valuation.hedge import HEDGES
from gasjax.valuation.job import Job, to_host
from gasjax.valuation.programs import Sample, Strategy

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
    sample: Sample
    positions: Float[np.ndarray, "month hedge"] | None
    warnings: tuple[str, ...]

    @property
    def value(self) -> Estimate:
        return Estimate.of(self.payoffs)


def evaluate(job: Job, strategy: Strategy, tolerance: float | None = None) -> Evaluation:
    """On the job's fresh paths, or on as many more as bring the relative error to `tolerance`."""
    unit, paths = job.lease.unit, job.fresh_paths
    warnings: tuple[str, ...] = ()
    rows: list[Float[np.ndarray, "kind path"]] = []
    samples: list[Sample] = []
    drawn, kept = 0, min(paths, SAMPLE_PATHS)
    for source in job.chunks(paths, job.path_bytes, "Valuing on fresh paths"):
        accounts, sample, today = job.run(programs.evaluate, strategy, source)
        accounts = to_host(accounts)
        if drawn == 0:
            positions = None if today is None else to_host(today).astype(float) * unit
        if drawn < kept:
            samples.append(to_host(sample))
        hedged = accounts.cash + accounts.futures - accounts.fees
        rows.append(np.vstack([accounts.cash - accounts.control, accounts.cash, hedged]))
        drawn += source.paths
        while tolerance is not None and drawn >= paths:
            value = Estimate.of(np.concatenate([row[0] for row in rows])[:paths].astype(float))
            if value.error <= tolerance * abs(value.mean):
                break
            needed = paths * (value.error / max(tolerance * abs(value.mean), 1e-100)) ** 2
            if needed > job.most_fresh_paths:
                warnings, tolerance = (
                    (_out_of_reach(tolerance, needed, job.most_fresh_paths),),
                    None,
                )
                break
            paths = min(math.ceil(1.05 * needed), job.most_fresh_paths)
        if drawn >= paths:
            break
    payoffs, *wealth = np.concatenate(rows, axis=1)[:, :paths].astype(float) * unit
    sample = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :kept], *samples)
    sample = sample._replace(move=sample.move * unit, closing=sample.closing * unit)
    named = dict(zip(("unhedged", *HEDGES), wealth, strict=False))
    return Evaluation(payoffs, named, sample, positions, warnings)


def _out_of_reach(tolerance: float, needed: float, most: int) -> str:
    return (
        f"The tolerance of {tolerance:g} is NOT met: it would take about {needed:.2g} paths, "
        f"and the most is {most:,}."
    )


def upper_bound(job: Job, strategy: Strategy, evaluation: Evaluation) -> Estimate:
    """The value, plus what foresight gains over the policy on the same paths."""
    paths = min(job.paths, len(evaluation.payoffs))
    chunks = job.gather(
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
    chunks = job.gather(
        lambda source, count: job.run(greeks.gradients, strategy.policy, source, np.asarray(count)),
        paths,
        2 * job.path_bytes,
        "Taking the Greeks",
    )
    sums, sizes = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    return jax.tree.map(lambda leaf: greeks.mean_and_error(leaf, sizes) * job.lease.unit, sums)
