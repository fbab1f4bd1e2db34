"""Fits and values a job, on as many paths as its tolerance needs and no more."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.arrays import Data
from gasjax.contract.edges import edges_of
from gasjax.engine.audit import audited
from gasjax.engine.estimate import Estimate
from gasjax.engine.evaluation import Chunk, Derive, Evaluation, breaks_a_limit, gathered, run_fresh
from gasjax.engine.job import Job
from gasjax.engine.kept import Kept, unsuited
from gasjax.engine.pipeline import Strategy, fit, hedges_of
from gasjax.runtime.executor import Caller, beside, cast, to_host
from gasjax.stages import greeks
from gasjax.stages.bound import foresight
from gasjax.stages.hedge import HEDGES
from gasjax.stages.policy import DecisionRule
from gasjax.stages.simulate import BUNDLE, Draws, Simulation, simulate

FITTING_PATHS = 250, 500, 1_000, 5_000, 20_000
"""The counts that a tolerance chooses from. They are few, since each is compiled anew."""
THOROUGH = 1_000
"""The fewest fitting paths for hedges, for the bound and for ratchets."""
LIMITED_BOUND_PATHS = 500
"""With limits on totals each path of the bound costs far more, and its gain varies little."""
BULK = 10
"""A tolerance that asks for this many more chunks takes them as one, if the device allows."""
MORE_CARE = 3
"""A policy that breaks a limit on some path is fitted again, with margins so many times as wide."""
MOST_CARE = 9
"""The widest that those margins get, as a multiple of their first width."""


class Valued(NamedTuple):
    """A job with the paths that it took, its strategy, and what that earned."""

    job: Job
    strategy: Strategy
    evaluation: Evaluation
    chunks: list[Chunk]

    def to_keep(self) -> Kept:
        """The policy for a later valuation. That is the last whole fit, which may be an old one."""
        return self.job.kept or Kept(self.job.lease, self.job.model, self.strategy.policy)

    def sensitivities(self) -> greeks.Inputs:
        """The gradients that `all_greeks` took, each with its error on a last axis."""
        lease = self.job.lease
        parts = [chunk.derivatives[0] for chunk in self.chunks]
        sums, sizes = jax.tree.map(lambda *each: np.concatenate(each), *parts)
        inputs = cast((self.job.model, self.job.problem), self.job.executor.precision)
        found = jax.tree.unflatten(jax.tree.structure(greeks.Inputs.of(*inputs)), sums)
        months = {"volatility": found.volatility[:, : len(lease.contracts)]}
        found = found._replace(curve=lease.timeline.by_quote(found.curve), **months)
        return jax.tree.map(
            lambda leaf: greeks.mean_and_error(leaf, sizes) * lease.working_gas, found
        )

    def shadow_prices(self) -> list[Estimate]:
        """The gain for a unit rise in the log of each term, which `all_greeks` took too."""
        gains = np.hstack([chunk.derivatives[1] for chunk in self.chunks]).astype(float)
        gains = gains[:, : len(self.evaluation.payoffs)] * self.job.lease.working_gas
        return [Estimate.of(term) for term in gains]

    def exposures(self) -> greeks.Exposures:
        """The mean of the derivatives that `greeks.exposures` took."""
        sums, sizes = self._exposures_by_group()
        return jax.tree.map(lambda leaf: leaf.sum(axis=0) / sizes.sum(), sums)

    def exposure_errors(self) -> greeks.Exposures:
        """Rows whose products with themselves sum to the covariance of `exposures`."""
        sums, sizes = self._exposures_by_group()
        count = int(np.count_nonzero(sizes))
        scale = math.sqrt(count / max(count - 1, 1)) / sizes.sum()

        def errors(leaf: np.ndarray, mean: np.ndarray) -> np.ndarray:
            return scale * (leaf - np.multiply.outer(sizes, mean))

        return jax.tree.map(errors, sums, self.exposures())

    def _exposures_by_group(self) -> tuple[greeks.Exposures, np.ndarray]:
        lease = self.job.lease
        parts = [chunk.derivatives for chunk in self.chunks]
        sums, sizes = jax.tree.map(lambda *each: np.concatenate(each).astype(float), *parts)
        sums = jax.tree.map(lambda leaf: leaf * lease.working_gas, sums)
        return sums._replace(curve=lease.timeline.by_quote(sums.curve)), sizes

    def upper_bound(self) -> Estimate:
        """The value, plus what foresight gains over the policy on the same paths."""
        job = self.job
        payoffs = self.evaluation.payoffs
        value = self.evaluation.value

        paths = min(job.paths, len(payoffs))
        size = job.chunk_size(paths)
        finer = job
        own = None
        if job.lease.terms.totals:
            paths = min(paths, LIMITED_BOUND_PATHS)
            size = min(size, BUNDLE)
            finer = replace(job, lease=job.lease.for_bound)
            own = job.placed[1]

        def bound(draws: Draws) -> Float[Data, " path"]:
            prices = job.run(simulate, draws)
            return to_host(finer.run(foresight, self.strategy.policy, prices, own))

        draws = job.fresh_chunks(paths, size)
        best = job.executor.map(bound, draws, size * finer.path_bytes, "Bounding the value")
        gain = np.concatenate(best)[:paths].astype(float) * job.lease.working_gas - payoffs[:paths]
        # A path among the first adds to both terms, and each later one to the value alone.
        share = paths / len(payoffs)
        variance = (share * payoffs[:paths] + gain).var(ddof=1) / paths + (
            1 - share
        ) * value.error**2
        return Estimate(value.mean + float(gain.mean()), math.sqrt(variance))


def all_greeks(job: Job) -> Derive:
    """What takes the derivatives in all prices, parameters, costs and terms."""
    lease = job.lease
    extra = job.laid_out().blocks.days - len(lease.terms.days)

    def padded(volumes: np.ndarray) -> np.ndarray:
        return np.concatenate([volumes, np.zeros((extra, *volumes.shape[1:]))]) / lease.working_gas

    return greeks.with_terms, jax.tree.map(padded, edges_of(lease.terms, lease.regions))


class Begun(NamedTuple):
    """The strategy and the fresh paths of a job's `first_try`, which were found elsewhere."""

    strategy: Strategy
    chunks: list[Chunk]


def first_try(job: Job, thorough: bool) -> Job:
    """The job with the paths that it starts on. A tolerance may then ask for more."""
    if not (job.request.paths_open and job.request.tolerance):
        return job
    thorough = thorough or job.request.hedges or not job.lease.terms.linear
    least = THOROUGH * thorough, job.model.least_paths, job.executor.tuning.least_chunk
    return _with_paths(job, max(least))


def value_job(
    job: Job,
    derive: Derive | None = None,
    thorough: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
    begun: Begun | None = None,
) -> Valued:
    """Fit a strategy and evaluate it. The host does `meanwhile` during the fit.

    Where the request leaves the fitting paths open, the policy's own shortfall is held to half of
    the tolerance.
    """
    tolerance = job.request.tolerance
    choose = job.request.paths_open
    job = first_try(job, thorough)
    while True:
        strategy, chunks = begun or _begin(job, derive, meanwhile)
        paths = job.request.fresh_paths
        begun = None
        chunks = _more_chunks(job, strategy, derive, chunks, paths)
        if not (choose and tolerance and _falls_short(job, _scatter(chunks, paths), tolerance)):
            break
        # More fitting paths lower the variance too, so the next count may be enough.
        job = _with_paths(job, job.request.paths + 1)

    most = job.request.most_fresh_paths
    size = len(chunks[0].payoff)
    warnings: list[str] = []
    while tolerance and (needed := (_scatter(chunks, paths) / tolerance) ** 2) > paths:
        if needed > most:
            warnings.append(
                f"The tolerance of {tolerance:g} is NOT met: it would take about {needed:.2g} "
                f"paths, and the most is {most:,}."
            )
            break
        paths = min(math.ceil(1.03 * needed / size) * size, most)
        chunks = _more_chunks(job, strategy, derive, chunks, paths)
    if breaks_a_limit(chunks) and job.lease.care < MOST_CARE:
        careful = replace(job.lease, care=MORE_CARE * job.lease.care)
        return value_job(replace(job, lease=careful, kept=None), derive, thorough)
    evaluation = gathered(job, chunks, paths)
    suits = chunks[0].fitness
    if suits and (objection := unsuited(job.lease, suits, evaluation.value.mean)):
        return value_job(replace(job, kept=None, objection=objection), derive, thorough)
    warnings += audited(job, evaluation)
    return Valued(job, strategy, replace(evaluation, warnings=tuple(warnings)), chunks)


def _begin(job: Job, derive: Derive | None, meanwhile: Callable[[], object]) -> Begun:
    """The strategy and its first chunks. A fit leaves cores idle, which simulate those chunks."""
    executor = job.executor
    paths = job.request.fresh_paths
    first = job.fresh_chunks(paths, job.chunk_size(paths))[: executor.threads]
    ready: dict[int, Simulation] = {}

    def on_other_cores() -> None:
        meanwhile()
        if executor.threads > 1 and 4 * job.paths * job.path_bytes < executor.memory:
            ready.update((int(draws.start), job.run(simulate, draws)) for draws in first)

    strategy = fit_job(job, derive, on_other_cores)
    return Begun(strategy, _more_chunks(job, strategy, derive, [], paths, ready))


def fit_job(
    job: Job, derive: Derive | None = None, meanwhile: Callable[[], object] = lambda: None
) -> Strategy:
    """The job's strategy. The programs that evaluate it compile beside those that fit it."""
    executor = job.executor
    draws = job.fitting_chunks()
    size = job.chunk_size(job.request.fresh_paths)

    def fitted(call: Caller) -> Strategy:
        return fit(call, *job.placed, draws, job.request.hedge_names, job.carry)

    executor.tell("Fitting the policy")
    executor.compile_ahead(
        lambda call: run_fresh(call, job, fitted(call), job.fresh(size), size, derive)
    )
    return beside(lambda: fitted(executor), meanwhile)


def valued_with(job: Job, strategy: Strategy, derive: Derive | None) -> Valued:
    """What a strategy that is already fitted earns on the job's fresh paths."""
    return value_job(job, derive, begun=Begun(strategy, []))


def evaluate(job: Job, strategy: Strategy) -> Evaluation:
    """What a strategy earns on the job's fresh paths."""
    paths = job.request.fresh_paths
    return gathered(job, _more_chunks(job, strategy, None, [], paths), paths)


def with_every_hedge(job: Job, policy: DecisionRule, evaluation: Evaluation) -> Evaluation:
    """An evaluation of this policy, with those hedges added that it was made without."""
    paths = len(evaluation.payoffs)
    policy = job.executor.put(policy)
    fitting = job.executor.map(lambda draws: job.run(simulate, draws), job.fitting_chunks())
    found = dict.fromkeys(evaluation.positions, evaluation)
    # One at a time, so that each runs on the programs that the first one compiled.
    for name in (name for name in HEDGES if name not in found):
        strategy = Strategy(policy, hedges_of(job.executor, *job.placed, policy, fitting, [name]))
        own = job.asking(which_hedges=(name,))
        found[name] = gathered(own, _more_chunks(own, strategy, None, [], paths), paths)
    wealth = {name: found[name].wealth[name] for name in HEDGES}
    positions = {name: found[name].positions[name] for name in HEDGES}
    unhedged = {"unhedged": evaluation.wealth["unhedged"]}
    return replace(evaluation, wealth=unhedged | wealth, positions=positions)


def _more_chunks(
    job: Job,
    strategy: Strategy,
    derive: Derive | None,
    chunks: list[Chunk],
    paths: int,
    ready: dict[int, Simulation] | None = None,
) -> list[Chunk]:
    """The chunks of fresh paths, with as many more as it takes to have `paths`.

    `ready` has any that are simulated already, by the number of their first path.
    """
    executor = job.executor
    size = job.chunk_size(job.request.fresh_paths)
    done = sum(len(chunk.payoff) for chunk in chunks)
    # Where a device has room, one more program is quicker than a long run of small chunks.
    if paths - done >= BULK * size and BULK * size <= executor.tuning.chunk:
        size = executor.chunk_size(BULK * size, job.path_bytes, BUNDLE, executor.tuning.chunk)
        ready = None

    def run(draws: Draws) -> Chunk:
        wanted = min(paths - int(draws.start), size)
        own = ready.pop(int(draws.start), None) if ready else None
        chunk = run_fresh(executor, job, strategy, draws, wanted, derive, own)
        return to_host(chunk.kept_from(int(draws.start)))

    draws = job.fresh_chunks(paths, size, done)
    size_bytes = size * job.path_bytes
    return chunks + executor.map(
        run, draws, size_bytes * (2 if derive else 1), "Valuing on fresh paths"
    )


def _scatter(chunks: list[Chunk], paths: int) -> float:
    """The standard deviation of the payoffs, as a share of their mean."""
    payoffs = np.concatenate([chunk.payoff for chunk in chunks])[:paths].astype(float)
    return float(payoffs.std(ddof=1) / max(abs(payoffs.mean()), 1e-100))


def _falls_short(job: Job, scatter: float, tolerance: float) -> bool:
    """Whether the policy needs more fitting paths, and the tolerance can be met at all."""
    fresh = (scatter / tolerance) ** 2
    paths = job.request.paths
    wanted = paths < min(fresh, FITTING_PATHS[-1]) and fresh <= job.request.most_fresh_paths
    return wanted and shortfall(scatter, paths) > tolerance / 2


def shortfall(scatter: float, paths: int) -> float:
    """About the share of the value that a policy loses by being fitted on so few paths.

    `scatter` is the standard deviation of its payoffs as a share of the value. docs/speed.md has
    the evidence.
    """
    return min(5 * scatter, 1.5 * math.sqrt(scatter)) / paths


def _with_paths(job: Job, least: int) -> Job:
    paths = next(count for count in FITTING_PATHS if count >= least)
    return job.with_paths(paths, max(paths, 2 * FITTING_PATHS[0], job.request.least_fresh_paths))


def option_fit(job: Job) -> pd.DataFrame:
    """Each option's volatility: as implied, under the model's parameters, and as simulated."""
    market = job.lease.timeline.market
    found = job.executor(type(job.model).option_volatilities, job.model, job.problem.market)
    own, fitted = np.asarray(found, float)[:, : len(market.curve)]
    table = {"implied": market.volatility, "historical": own, "fitted": fitted}
    return pd.DataFrame(table, job.lease.contracts)[market.option_years > 0]
