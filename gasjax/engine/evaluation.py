"""Runs a fitted strategy on fresh paths, and gathers what it earned."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.arrays import Data, Tree
from gasjax.contract.lease import TOO_TIGHT, Lease
from gasjax.engine.estimate import Estimate
from gasjax.engine.job import Job
from gasjax.engine.pipeline import Strategy
from gasjax.errors import InputError
from gasjax.models.base import PriceModel
from gasjax.runtime.executor import Caller
from gasjax.stages.hedge import Account, TicketPaths, hedge_totals
from gasjax.stages.kept import Fitness, fitness
from gasjax.stages.operate import operate
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Draws, Simulation, simulate

Derive = tuple[Any, ...]
"""A function of `stages.greeks`, followed by any further arguments that it takes."""
SAMPLE_PATHS = 5_000
"""The first this many fresh paths are kept day by day, for fans and monthly averages."""
OVERRUN = 2e-5
"""A path that breaks a limit by less than this share of the working gas does so by rounding."""

PerPath = Float[np.ndarray, " path"]
Daily = Float[np.ndarray, "day path"]


class PathSample(NamedTuple):
    """What the first fresh paths did."""

    spot: Daily
    premium: Daily
    """Spot less the price of the contracts that it follows."""
    move: Daily
    closing: Daily
    guards: dict[str, Bool[np.ndarray, "day path"]]


@dataclass(frozen=True)
class Evaluation:
    """What a strategy earned on fresh paths, in the user's units."""

    payoffs: PerPath
    """Cash less the control variate."""
    wealth: dict[str, PerPath]
    fees: PerPath
    """The bid-ask on all orders of the `pathwise` hedge. It is in `wealth`, not in `payoffs`."""
    ticket_paths: TicketPaths | None
    sample: PathSample
    positions: dict[str, Float[np.ndarray, " month"]]
    """Today's, under each hedge that was fitted."""
    margins: PerPath | None = None
    """The worst running loss on the futures of the `pathwise` hedge."""
    warnings: tuple[str, ...] = ()

    @property
    def value(self) -> Estimate:
        """The value, which is the mean of the payoffs."""
        return Estimate.of(self.payoffs)

    def sales(self, lease: Lease) -> Float[np.ndarray, " day"]:
        """What each day's mean cash gains from a unit more on its price."""
        sample, tariff = self.sample, lease.cash.tariff()
        bought, sold = (sample.move.clip(*ends).mean(1, float) for ends in ((0, None), (None, 0)))
        salvaged = sample.closing.mean(1, float) * tariff.salvage
        return -bought * tariff.buy - sold * tariff.sell + salvaged

    def nominated(self, lease: Lease) -> Float[np.ndarray, " day"]:
        """The moves of the days that today's price covers. All paths are still alike."""
        return self.sample.move[: lease.timeline.market.last_covered[0] + 1, 0].astype(float)

    def nominated_sales(self, lease: Lease) -> float:
        """What those moves earn for one more unit of today's price."""
        moves = self.nominated(lease)
        tariff = lease.cash.tariff()
        closing = self.sample.closing[: len(moves), 0]
        sales, _ = tariff.on(np.arange(len(moves))).coefficients(moves, 0, closing)
        return float(sales @ lease.timeline.market.covered[: len(moves)])


class Chunk(NamedTuple):
    """What one chunk of fresh paths gave, for a unit of working gas."""

    payoff: Float[Data, " path"]
    wealth: Float[Data, " path"]
    account: Account | None
    margin: Float[Data, " path"] | None
    positions: Float[Data, "hedge month"] | None
    ticket_paths: TicketPaths | None
    sample: PathSample | None
    derivatives: Tree
    overrun: Float[Data, " path"] | None
    """The most by which any limit on totals was broken."""
    fitness: Fitness | None
    """Where the policy is a kept one."""

    def kept_from(self, first: int) -> "Chunk":
        """The chunk as it is kept, given the number of its first path.

        Only the first few thousand paths take their daily figures off the device.
        """
        sample = self.sample if first < SAMPLE_PATHS else None
        if first + self.payoff.shape[-1] > SAMPLE_PATHS:
            sample = jax.tree.map(lambda daily: daily[..., : SAMPLE_PATHS - first], sample)
        return self._replace(sample=sample, ticket_paths=None if first else self.ticket_paths)


def run_fresh(
    call: Caller,
    job: Job,
    strategy: Strategy,
    draws: Draws,
    wanted: int,
    derive: Derive | None,
    paths: Simulation | None = None,
) -> Chunk:
    """One chunk of a job's fresh paths. `paths` are those of the draws, if they are at hand."""
    model, problem = job.placed
    given = strategy, draws, np.asarray(wanted), derive, paths
    kept = job.kept is not None and not draws.start
    return fresh_chunk(call, model, problem, *given, kept=kept)


def fresh_chunk(
    call: Caller,
    model: PriceModel,
    problem: Problem,
    strategy: Strategy,
    draws: Draws,
    wanted: Int[Data, ""],
    derive: Derive | None,
    paths: Simulation | None = None,
    kept: bool = False,
) -> Chunk:
    """Simulate, operate and hedge one chunk. `derive` takes derivatives on its `wanted` paths."""
    given = (model, problem)
    policy, hedges = strategy
    paths = paths or call(simulate, *given, draws)
    ran = call(operate, *given, policy, paths)
    futures = call(hedge_totals, *given, hedges, paths, ran.closing) if hedges else [None] * 4
    sample = PathSample(ran.spot, ran.premium, ran.move, ran.closing, ran.guards)
    decided = policy, draws, paths, ran, wanted
    derivatives = call(derive[0], *given, *decided, *derive[1:]) if derive else None
    suits = call(fitness, *given, policy, paths, ran) if kept else None
    account, margin, positions, ticket_paths = futures
    hedged = account, margin, positions, ticket_paths
    return Chunk(ran.payoff, ran.wealth, *hedged, sample, derivatives, ran.overrun, suits)


def breaks_a_limit(chunks: list[Chunk]) -> bool:
    """Whether any path broke a limit on totals by more than rounding."""
    return any(chunk.overrun is not None and chunk.overrun.max() > OVERRUN for chunk in chunks)


def gathered(job: Job, chunks: list[Chunk], paths: int) -> Evaluation:
    """The first `paths` of the chunks, side by side and in the user's units."""
    lease = job.lease
    days = job.lease.timeline.market.days
    kept = min(paths, SAMPLE_PATHS)
    if breaks_a_limit(chunks):
        raise InputError(TOO_TIGHT)
    payoffs, cash, account, margins = jax.tree.map(
        lambda *parts: np.concatenate(parts, -1)[..., :paths].astype(float) * lease.working_gas,
        *(chunk[:4] for chunk in chunks),
    )
    wealth = {"unhedged": cash}
    paid = {"pathwise": 0 * cash}
    today = {}
    for place, name in enumerate(job.request.hedge_names if account else ()):
        paid[name] = account.fees[place]
        wealth[name] = cash + account.gains[place] - paid[name]
        held = np.asarray(chunks[0].positions, float)[place, : len(lease.contracts)]
        today[name] = held * lease.working_gas
    samples = [chunk.sample for chunk in chunks if chunk.sample]
    sample = jax.tree.map(lambda *parts: np.hstack([p[:days] for p in parts])[:, :kept], *samples)
    sample = sample._replace(
        move=sample.move * lease.working_gas, closing=sample.closing * lease.working_gas
    )
    if ticket_paths := chunks[0].ticket_paths:
        real = np.s_[:days, : len(lease.contracts), :paths]
        ticket_paths = TicketPaths(
            ticket_paths.held[real] * lease.working_gas, ticket_paths.forwards[real]
        )
    return Evaluation(payoffs, wealth, paid["pathwise"], ticket_paths, sample, today, margins)
