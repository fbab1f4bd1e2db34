"""Gives JAX the right second derivatives of a value, and refuses those that cannot be right.

The policy is fitted at a point and then held fixed. By the envelope theorem that is right to first
order, but nearly all of a second derivative is the policy's change. So a gradient's own derivative
is taken by central differences, in which each gradient has its own fit.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from gasjax.errors import InputError

Arrays = Sequence[Array]
Value = Callable[[Arrays], Float[Array, ""]]
Around = Callable[[Arrays], Sequence[tuple[Array, Array]]]
"""Gives, for each argument, the two values between which its differences are taken."""


def with_curvature(value: Value, around: Around) -> Value:
    """The same function, with second derivatives that are differences of its gradients."""

    @jax.custom_jvp
    def function(arguments: Arrays) -> Array:
        return value(arguments)

    @functools.partial(function.defjvp, symbolic_zeros=True)
    def first_order(primals: tuple[Arrays], tangents: tuple[Arrays]) -> tuple[Array, Array]:
        moved = _moved(tangents[0])
        found, gradient = _gradient(value, around, moved)(primals[0])
        pairs = zip(gradient, moved, strict=True)
        changes = ((slope * tangents[0][place]).sum() for slope, place in pairs)
        return found, sum(changes, jnp.zeros_like(found))

    return lambda arguments: function(list(arguments))


def _gradient(value: Value, around: Around, wanted: list[int]) -> Callable[[Arrays], Any]:
    """The function that gives the value and its gradient in the `wanted` arguments."""

    def plain(arguments: Arrays) -> tuple[Array, list[Array]]:
        def of_wanted(own: Arrays) -> Array:
            return value(_put(arguments, wanted, own))

        return jax.value_and_grad(of_wanted)([arguments[place] for place in wanted])

    gradient = jax.custom_jvp(plain)

    @functools.partial(gradient.defjvp, symbolic_zeros=True)
    def second_order(primals: tuple[Arrays], tangents: tuple[Arrays]) -> tuple[Any, Any]:
        moved = _moved(tangents[0])
        arguments = [refusing(lambda: THIRD_ORDER, each) for each in primals[0]]
        ends = around(arguments)
        centre, unravel = ravel_pytree([arguments[place] for place in moved])
        low, high = (ravel_pytree([ends[place][end] for place in moved])[0] for end in (0, 1))
        alone = jnp.eye(len(centre), dtype=bool)
        points = [centre[None], *(jnp.where(alone, end[None], centre[None]) for end in (low, high))]
        # One after another, since each gradient holds all of its paths.
        found = jax.lax.map(
            lambda point: plain(_put(arguments, moved, unravel(point))), jnp.concatenate(points)
        )
        weights = ravel_pytree([tangents[0][place] for place in moved])[0] / (high - low)

        def change(rows: Array) -> Array:
            below, above = jnp.split(rows[1:], 2)
            return jnp.tensordot(weights, above - below, 1, precision="highest")

        return jax.tree.map(lambda rows: rows[0], found), jax.tree.map(change, found)

    return gradient


THIRD_ORDER = "The value has no third derivative here. Take differences of its second ones."


def _moved(tangents: Arrays) -> list[int]:
    """The places of the arguments that are being differentiated."""
    return [
        place
        for place, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    ]


def _put(arguments: Arrays, places: list[int], others: Arrays) -> list[Array]:
    changed = dict(zip(places, others, strict=True))
    return [changed.get(place, argument) for place, argument in enumerate(arguments)]


def refusing(reason: Callable[[], str | None], array: Array) -> Array:
    """The same array. To differentiate in it raises an `InputError`, if there is a reason."""

    @jax.custom_jvp
    def same(array: Array) -> Array:
        return array

    @functools.partial(same.defjvp, symbolic_zeros=True)
    def refuse(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        if _moved(tangents) and (message := reason()):
            raise InputError(message)
        return same(primals[0]), tangents[0]

    return same(array)


def first_order_only(message: str, array: Array) -> Array:
    """The same array. To differentiate in it twice raises an `InputError` with this message."""

    @jax.custom_jvp
    def same(array: Array) -> Array:
        return array

    @same.defjvp
    def once(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return refusing(lambda: message, primals[0]), tangents[0]

    return same(array)
