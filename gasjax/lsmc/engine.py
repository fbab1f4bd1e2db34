"""Measures a fitted strategy on fresh paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from gasjax.contract.lease import Lease
from gasjax.lsmc import greeks, programs
from gasjax.lsmc.bound import foresight
from gasjax.lsmc.forward import Ledger
from gasjax.lsmc.hedge import HEDGES
from gasjax.lsmc.strategy import Strategy
from gasjax.simulation.estimate import Estimate
from gasjax.simulation.job import Job, to_host
from gasjax.simulation.paths import BUNDLE, Simulated, Source

SAMPLE_PATHS = 5_000
"""The first this many fresh paths are kept day by day, for fans and monthly averages."""

PerPath = Float[np.ndarray, " path"]
Daily = Float[np.ndarray, "day path"]


class Sample(NamedTuple):
    """What the first fresh paths did."""

    spot: Daily
    premium: Daily
    """Spot less the price of the contracts that it follows."""
    move: Daily
    closing: Daily
    guards: dict[str, Bool[np.ndarray, "day path"]]


@dataclass(frozen=True)
class Evaluation:
    """In the user's units."""

    payoffs: PerPath
    """Cash less the control variate."""
    wealth: dict[str, PerPath]
    hedge_costs: dict[str, float]
    """The mean bid-ask that each hedge pays. It is in `wealth`, and not in `payoffs`."""
    sample: Sample
    positions: Float[np.ndarray, "month hedge"] | None
    warnings: tuple[str, ...]

    @property
    def value(self) -> Estimate:
        return Estimate.of(self.payoffs)

    def nominated(self, lease: Lease) -> Float[np.ndarray, " day"]:
        """The moves of the days that today's price covers. All paths are still alike."""
        return self.sample.move[: lease.timeline.market.last_covered[0] + 1, 0].astype(float)

    def nominated_sales(self, lease: Lease) -> float:
        """What those moves earn for one more unit of today's price."""
        moves = self.nominated(lease)
        tariff, closing = lease.cash.tariff(), self.sample.closing[: len(moves), 0]
        return float(tariff.on(np.arange(len(moves))).coefficients(moves, 0, closing)[0].sum())


class _Chunk(NamedTuple):
    rows: Float[np.ndarray, "row path"]
    """The payoff, the cash, then the gains and the fees of each hedge."""
    sample: Sample | None
    positions: Float[np.ndarray, "hedge month"] | None


class Measure:
    """Gathers fresh paths for as long as more are wanted."""

    def __init__(self, job: Job, strategy: Strategy) -> None:
        self.job, self.strategy, self.size = job, strategy, job.usual_chunk(job.fresh_paths)
        self.chunks: list[_Chunk] = []
        self.paths = 0

    def extend(self, paths: int) -> Estimate:
        """The value per unit of volume on this many paths."""
        starts = range(len(self.chunks) * self.size, paths, self.size)
        stage = "Valuing on fresh paths"
        self.chunks += self.job.gather(self._run, starts, self.job.path_bytes, stage)
        self.paths = paths
        return Estimate.of(np.concatenate([c.rows[0] for c in self.chunks])[:paths].astype(float))

    def _run(self, source: Source, _: int) -> _Chunk:
        paths = self.job.run(programs.draw, source)
        return self.chunk(source, paths, *self.job.run(programs.run, self.strategy.policy, paths))

    def chunk(
        self, source: Source, paths: Simulated, totals: programs.Totals, ran: Ledger
    ) -> _Chunk:
        job, hedges = self.job, self.strategy.hedges
        account, today = job.run(programs.hedged, hedges, paths, ran) if hedges else ((), None)
        sample = None
        if source.bundle * BUNDLE < SAMPLE_PATHS:
            kept = jax.device_get(Sample(ran.spot, ran.premium, ran.move, ran.closing, ran.guards))
            sample = jax.tree.map(lambda daily: daily[: job.lease.timeline.market.days], kept)
        return to_host(_Chunk(np.vstack(jax.device_get((*totals, *account))), sample, today))

    def result(self, warnings: tuple[str, ...] = ()) -> Evaluation:
        lease, kept = self.job.lease, min(self.paths, SAMPLE_PATHS)
        table = np.concatenate([chunk.rows for chunk in self.chunks], axis=1)[:, : self.paths]
        payoffs, cash, *by_hedge = table.astype(float) * lease.unit
        wealth, costs = {"unhedged": cash}, {}
        for name, gains, fees in zip(HEDGES, by_hedge, by_hedge[len(HEDGES) :], strict=False):
            wealth[name], costs[name] = cash + gains - fees, float(fees.mean())
        samples, today = [c.sample for c in self.chunks if c.sample], self.chunks[0].positions
        sample = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :kept], *samples)
        sample = sample._replace(move=sample.move * lease.unit, closing=sample.closing * lease.unit)
        if today is not None:
            today = today.T[: len(lease.contracts)].astype(float) * lease.unit
        return Evaluation(payoffs, wealth, costs, sample, today, warnings)


def evaluate(job: Job, strategy: Strategy) -> Evaluation:
    """On the job's fresh paths."""
    measure = Measure(job, strategy)
    measure.extend(job.fresh_paths)
    return measure.result()


def evaluate_exposed(
    job: Job, strategy: Strategy, more_volatile: list[np.ndarray] | None
) -> tuple[Evaluation, greeks.Exposures]:
    """`evaluate`, with the mean of `greeks.exposures` from the same draws."""
    measure, policy = Measure(job, strategy), strategy.policy

    def both(source: Source, count: int) -> tuple[_Chunk, greeks.Exposures]:
        paths = job.run(programs.draw, source)
        totals, ran = job.run(programs.run, policy, paths)
        wanted = np.asarray(count)
        sums = job.run(greeks.exposures, policy, source, paths, ran, wanted, more_volatile)
        return measure.chunk(source, paths, totals, ran), to_host(sums)

    starts = range(0, job.fresh_paths, measure.size)
    chunks, sums = zip(*job.gather(both, starts, 2 * job.path_bytes, "Valuing"), strict=True)
    measure.chunks, measure.paths = list(chunks), job.fresh_paths
    each = job.lease.unit / job.fresh_paths
    found = jax.tree.map(lambda *parts: each * np.sum(parts, axis=0, dtype=float), *sums)
    return measure.result(), found._replace(curve=found.curve[: len(job.lease.contracts)])


def upper_bound(job: Job, strategy: Strategy, evaluation: Evaluation) -> Estimate:
    """The value, plus what foresight gains over the policy on the same paths."""

    def bound(source: Source, _: int) -> PerPath:
        return to_host(job.run(foresight, strategy.policy, job.run(programs.draw, source)))

    paths = min(job.paths, len(evaluation.payoffs))
    starts = range(0, paths, job.usual_chunk(paths))
    best = np.concatenate(job.gather(bound, starts, job.path_bytes, "Bounding the value"))
    gain = best[:paths].astype(float) * job.lease.unit - evaluation.payoffs[:paths]
    # A path among the first adds to both terms, and each later one to the value alone.
    share = paths / len(evaluation.payoffs)
    first = share * evaluation.payoffs[:paths] + gain
    variance = first.var(ddof=1) / paths + (1 - share) * evaluation.value.error**2
    return Estimate(evaluation.value.mean + float(gain.mean()), math.sqrt(variance))


def sensitivities(job: Job, strategy: Strategy, paths: int) -> greeks.Inputs:
    """The gradient of the value, each entry with its standard error on a last axis."""

    def gradients(source: Source, count: int) -> tuple[list[np.ndarray], np.ndarray]:
        drawn = job.run(programs.draw, source)
        _, ran = job.run(programs.run, strategy.policy, drawn)
        wanted = np.asarray(count)
        return to_host(job.run(greeks.gradients, strategy.policy, source, drawn, ran, wanted))

    starts = range(0, paths, job.usual_chunk(job.fresh_paths))
    chunks = job.gather(gradients, starts, 2 * job.path_bytes, "Taking the Greeks")
    sums, sizes = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    structure = jax.tree.structure(greeks.Inputs.of(job.placed_model, job.problem))
    leaves = [greeks.mean_and_error(leaf, sizes) * job.lease.unit for leaf in sums]
    found = jax.tree.unflatten(structure, leaves)
    months = len(job.lease.contracts)
    return found._replace(curve=found.curve[:months], volatility=found.volatility[:months])
