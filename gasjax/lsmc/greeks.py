"""Every sensitivity of the value, from one reverse-mode pass over the fresh paths."""

import re
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gasjax.arrays import Data, Tree
from gasjax.contract.cash import Costs
from gasjax.contract.lease import Problem
from gasjax.lsmc.policy import Policy
from gasjax.lsmc.programs import payoffs
from gasjax.models.base import PriceModel
from gasjax.simulation.paths import Dealt, Source

GROUPS = 25
"""A chunk's paths are differentiated in this many groups, whose scatter is the standard error."""


class Inputs(NamedTuple):
    """What the value is differentiated in."""

    model: Tree
    curve: Float[Data, "*group month"]
    spot: Float[Data, "*group"]
    costs: Costs

    @classmethod
    def of(cls, model: PriceModel, problem: Problem) -> "Inputs":
        parameters = eqx.filter(model, eqx.is_inexact_array)
        return cls(parameters, problem.market.curve, problem.market.spot, problem.cash.costs)


def gradients(
    model: PriceModel, problem: Problem, policy: Policy, source: Source, wanted: Int[Array, ""]
) -> tuple[list[Array], Int[Array, " group"]]:
    """Each group's summed gradient and its size, over the first `wanted` paths of the source.

    The gradient comes as the leaves of `Inputs`, since a kept trace cannot return a module.
    """
    rest = eqx.filter(model, eqx.is_inexact_array, inverse=True)
    size = -(-source.paths // GROUPS)
    wide = Source(source.key, source.block, source.serial, size * GROUPS)
    numbers, noise = wide.deal(model, problem.market)
    groups = Dealt(
        numbers.reshape(GROUPS, size),
        jnp.moveaxis(noise.reshape(*noise.shape[:2], GROUPS, size), 2, 0),
    )
    counted = jnp.arange(size * GROUPS).reshape(GROUPS, size) < wanted

    def total(inputs: Inputs, group: Dealt, counted: Array) -> Array:
        market = eqx.tree_at(lambda m: m.curve, problem.market, inputs.curve).at_spot(inputs.spot)
        moved = eqx.tree_at(lambda p: (p.market, p.cash.costs), problem, (market, inputs.costs))
        return (counted * payoffs(eqx.combine(inputs.model, rest), moved, policy, group)).sum()

    sums = jax.vmap(jax.grad(total), (None, 0, 0))(Inputs.of(model, problem), groups, counted)
    return jax.tree.leaves(sums), counted.sum(axis=1)


def mean_and_error(sums: np.ndarray, sizes: Int[np.ndarray, " group"]) -> np.ndarray:
    """The mean by path and its standard error, on a last axis, from the sums of groups."""
    sums = np.moveaxis(np.asarray(sums, float), 0, -1)
    mean, groups = sums.sum(axis=-1) / sizes.sum(), np.count_nonzero(sizes)
    scatter = ((sums - mean[..., None] * sizes) ** 2).sum(axis=-1) * groups / (groups - 1)
    return np.stack([mean, np.sqrt(scatter) / sizes.sum()], axis=-1)


def by_name(estimates: Inputs) -> dict[str, Float[np.ndarray, " 2"]]:
    """Sensitivities and their errors, under the keys that the case file has for them."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(estimates.model):
        key = re.sub(r"\.garch\b", "", jax.tree_util.keystr(path)).lstrip(".")
        for index in np.ndindex(leaf.shape[:-1]):
            if key != "correlation" or len(index) != 2 or index[0] > index[1]:
                named[key + "".join(f"[{i}]" for i in index)] = leaf[index]
    for key, leaf in vars(estimates.costs).items():
        named[f"{'market' if key in ('rate', 'bid_ask') else 'storage'}.{key}"] = leaf
    return named
