"""The likelihood of a history under any model that has `update`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.arrays import Day, State
from gasjax.calibration.likelihood import Likelihood, Vector
from gasjax.market.timeline import Market
from gasjax.models.base import PriceModel
from gasjax.models.filtering import Update, filtered
from gasjax.models.generic.stretches import DAYS, Stretches
from gasjax.models.parameters import Parameters


def remembers(model: PriceModel) -> bool:
    """Whether the model has a state that today's prices alone do not tell."""
    return type(model).resumed is not PriceModel.resumed


def on_one_path(state: State) -> State:
    """A filtered state without its axis of paths, as `PriceModel.resumed` takes it."""
    return jax.tree.map(lambda leaf: leaf[..., 0], state)


def through_history(model: PriceModel, stretches: Stretches) -> Update:
    """The update of each day with new prices, in order. The rows after them are padding."""

    def opened(model: PriceModel, market: Market) -> tuple[State, Day]:
        days = jax.tree.map(lambda table: jnp.asarray(table)[:DAYS], model.prepare(market))
        return model.first(jax.tree.map(lambda table: table[0], days), jnp.arange(1)), days

    def advance(model: PriceModel, stretch: Stretches) -> Update:
        return filtered(model, *opened(model, stretch.markets), stretch.seen, stretch.new)

    def resume(state: State, stretch: Stretches) -> tuple[State, Update]:
        updates = advance(model.resumed(on_one_path(state)), stretch)
        return jax.tree.map(lambda leaf: leaf[-1], updates.state), updates

    if remembers(model):
        first, _ = opened(model, jax.tree.map(lambda leaf: leaf[0], stretches.markets))
        _, updates = jax.lax.scan(resume, first, stretches)
    else:
        # No month depends on the one before, so all of them run at once.
        updates = jax.vmap(lambda stretch: advance(model, stretch))(stretches)
    new_first = jnp.argsort(~stretches.new.ravel(), stable=True)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[new_first], updates)


class GenericLikelihood(Likelihood):
    """Its parameters are those that the model declares. The model's other fields stay as given."""

    model: PriceModel
    stretches: Stretches
    declared: Parameters = eqx.field(static=True)

    def natural(self, free: Vector) -> Vector:
        pairs = zip(self.declared.ranges, free, strict=True)
        return jnp.stack([allowed.natural(each) for allowed, each in pairs])

    def updates(self, parameters: Vector) -> Update:
        return through_history(self.declared.put(self.model, parameters), self.stretches)

    def rows(self, parameters: Vector) -> Float[Array, " row"]:
        return self.updates(parameters).log_density[:, 0]

    def noise(self, parameters: Vector) -> Float[Array, " row"]:
        return self.updates(parameters).noise[:, 0]
