"""Many models of one shape, each with its own policy, in one compiled program."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.engine.job import Job
from gasjax.engine.pipeline import fit, replay
from gasjax.market.observed import PricePaths
from gasjax.models.base import PriceModel
from gasjax.runtime.devices import across_devices, split_over
from gasjax.runtime.executor import Caller, cast
from gasjax.stages.hedge import ByHedge
from gasjax.stages.operate import operate
from gasjax.stages.problem import Problem
from gasjax.stages.simulate import Draws, simulate

CPU_MEMBERS = 1
"""The members in one program on a CPU, whose cores each take their own. More spill the cache."""


def members(
    models: PriceModel, problem: Problem, fitting: Draws, fresh: Draws, path: PricePaths | None
) -> Float[Array, "member 3"]:
    """Each stacked model's value, its standard error, and its hedged wealth on the path."""

    def one(model: PriceModel) -> Array:
        policy, hedges = fit(Caller(), model, problem, [fitting], hedged=path is not None)
        payoffs = operate(model, problem, policy, simulate(model, problem, fresh)).payoff
        wealth = jnp.zeros((), payoffs.dtype)
        if path and hedges:
            record = replay(model, problem, policy, hedges, path)
            futures = ByHedge(*(record.gains - record.fees).T).pathwise
            real = jnp.arange(len(futures)) < problem.market.length
            wealth = jnp.where(real, record.cash + futures, 0).sum()
        return jnp.stack([payoffs.mean(), payoffs.std(ddof=1) / len(payoffs) ** 0.5, wealth])

    models = jax.tree.map(lambda leaf: across_devices(leaf, axis=0), models)
    with split_over(None):
        return jax.vmap(one)(models)


def member_bytes(job: Job) -> int:
    """About the most memory that one member takes. It holds both sets of paths, and its hedges."""
    return (3 * job.paths // 2 + job.request.fresh_paths) * job.path_bytes


def value_members(
    job: Job, models: Sequence[PriceModel], path: PricePaths | None
) -> Float[np.ndarray, "member 3"]:
    """Value each member on the same random numbers. One that fails has NaN or infinity."""
    executor, each = job.executor, member_bytes(job)
    executor.require(each * len(executor.devices), "Lower numerics.paths.")
    devices, room = len(executor.devices), int(executor.memory / 2 / each / len(executor.devices))
    most = max(min(room, CPU_MEMBERS) if executor.on_cpu else room, 1) * devices
    rounds = -(-len(models) // most)
    size = -(-len(models) // (rounds * devices)) * devices
    path = path and executor.put(path.padded(job.problem.market))
    sources = job.fitting(), job.fresh(job.request.fresh_paths)

    def chunk(start: int) -> Float[np.ndarray, "member 3"]:
        chosen = [
            job.on_calendar(models[min(i, len(models) - 1)]) for i in range(start, start + size)
        ]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *cast(chosen, executor.precision))
        return jax.device_get(executor(members, stacked, job.placed[1], *sources, path))

    found = executor.map(chunk, range(0, len(models), size), size * each, "Valuing the members")
    return np.concatenate(found)[: len(models)].astype(float) * job.lease.working_gas
