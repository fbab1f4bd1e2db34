"""A model's parameters by name, and the ranges that are declared beside them.

As in Dynamax, a range stands next to its parameter, so that an optimiser can work without bounds.
"""

import dataclasses
import math
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gasjax.arrays import Data, array_module
from gasjax.calibration.likelihood import free_share, share
from gasjax.errors import InputError

Module = TypeVar("Module", bound=eqx.Module)
RANGE = "gasjax_range"
"""The key under which a field's metadata holds its range."""
OFF_THE_END = 1e-6
"""A search starts at least this share of a range inside it, since at an end it has no slope."""
BUMP = 0.1
"""A bump moves a parameter each way by this share of its size."""


class Range(NamedTuple):
    """The lowest and the highest value of a parameter. Either may be infinite."""

    low: float
    high: float

    def natural(self, free: Array) -> Array:
        """Map any real number into the range."""
        if math.isfinite(self.high - self.low):
            return self.low + (self.high - self.low) * share(free)
        if math.isfinite(self.low):
            return self.low + jnp.exp(free)
        return self.high - jnp.exp(free) if math.isfinite(self.high) else free

    def free(self, value: float) -> float:
        """The real number that `natural` maps to this value."""
        if math.isfinite(self.high - self.low):
            place = (value - self.low) / (self.high - self.low)
            return float(free_share(np.clip(place, OFF_THE_END, 1 - OFF_THE_END)))
        distance = min(value - self.low, self.high - value)
        return math.log(max(distance, OFF_THE_END)) if math.isfinite(distance) else value


def parameter(low: float = -math.inf, high: float = math.inf, **field: Any) -> Any:
    """Declare a field of a `PriceModel` as a parameter to fit: `speed: float = parameter(0, 99)`.

    Args:
        low: The lowest value that it may have. For an array, that holds for each entry.
        high: The highest.
        **field: Passed on to `equinox.field`, such as `default`.

    Returns:
        The field. A fit keeps it in its range, and a valuation refuses a value outside that.

    Raises:
        InputError: `low` is not below `high`.
    """
    if not low < high:
        raise InputError(f"parameter: low ({low}) is not below high ({high}). Swap them.")
    metadata = {**field.pop("metadata", {}), RANGE: Range(float(low), float(high))}
    return eqx.field(**{"converter": _as_floats, **field}, metadata=metadata)


def _as_floats(value: Any) -> Any:
    """A whole number would be compiled into a program as a constant, with no derivative."""
    if isinstance(value, int | np.integer):
        return float(value)
    whole = isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "iu"
    return np.array(value, float) if whole or isinstance(value, list) else value


class Leaf(NamedTuple):
    """A number or an array in a model."""

    place: int
    """Its position among the leaves of the model's pytree."""
    steps: tuple[str, ...]
    """The fields and positions that lead to it, such as `("spot", "memory")`."""
    shape: tuple[int, ...]
    range: Range | None
    """None unless it was declared with `parameter`."""

    @property
    def name(self) -> str:
        """Its name, such as `spot.memory`."""
        return "".join(f"[{step}]" if step.isdigit() else f".{step}" for step in self.steps)[1:]

    @property
    def names(self) -> list[str]:
        """The name of each of its entries, such as `speed` or `volatility[1]`."""
        return [self.name + "".join(f"[{i}]" for i in index) for index in np.ndindex(self.shape)]

    def around(self, value: Data, bump: float = BUMP) -> tuple[Data, Data]:
        """Values a little below and above this one, inside its range, for a central difference."""
        xp = array_module(value)
        size = abs(value)
        # A persistence or a correlation must not cross 1, whether or not its range says so.
        size = xp.where(size < 1, xp.minimum(size, 1 - size), size)
        step = bump * xp.where(size > 0, size, BUMP)
        low, high = self.range or (-math.inf, math.inf)
        return xp.maximum(value - step, low), xp.minimum(value + step, high)


def leaves_of(model: eqx.Module) -> tuple[Leaf, ...]:
    """Every number and array in a model, at any depth."""
    found = []
    for place, (path, value) in enumerate(jax.tree.flatten_with_path(model)[0]):
        if eqx.is_array_like(value):
            steps = tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
            found.append(Leaf(place, steps, np.shape(value), _range_at(model, path)))
    return tuple(found)


def _range_at(node: Any, path: tuple[Any, ...]) -> Range | None:
    """The last range that is declared on the way to a leaf."""
    found = None
    for key in path:
        if isinstance(key, jax.tree_util.GetAttrKey):
            fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
            metadata: dict[str, Any] = {field.name: field.metadata for field in fields}
            found = metadata.get(key.name, {}).get(RANGE, found)
            node = getattr(node, key.name)
        elif isinstance(key, jax.tree_util.SequenceKey | jax.tree_util.DictKey):
            node = node[key.idx if isinstance(key, jax.tree_util.SequenceKey) else key.key]
    return found


class Parameters(NamedTuple):
    """The declared parameters of a model, laid end to end as one vector."""

    leaves: tuple[Leaf, ...]

    @classmethod
    def of(cls, model: eqx.Module) -> "Parameters":
        """Find a model's declared parameters, at any depth."""
        return cls(tuple(leaf for leaf in leaves_of(model) if leaf.range))

    @property
    def names(self) -> list[str]:
        """The name of each entry of the vector."""
        return [name for leaf in self.leaves for name in leaf.names]

    @property
    def ranges(self) -> list[Range]:
        """The range of each entry of the vector."""
        return [leaf.range for leaf in self.leaves if leaf.range for _ in leaf.names]

    def values(self, model: eqx.Module) -> Float[np.ndarray, " parameter"]:
        """The model's own values."""
        flat = jax.tree.leaves(model)
        return np.array([x for leaf in self.leaves for x in np.ravel(flat[leaf.place])], float)

    def put(self, model: Any, values: Any) -> Any:
        """The model with these values, which may be traced."""
        flat, structure = jax.tree.flatten(model)
        start = 0
        for leaf in self.leaves:
            end = start + math.prod(leaf.shape)
            flat[leaf.place] = values[start:end].reshape(leaf.shape)
            start = end
        return jax.tree.unflatten(structure, flat)


def check_ranges(model: eqx.Module) -> None:
    """Refuse a model that has a parameter outside its declared range."""
    declared = Parameters.of(model)
    for name, value, (low, high) in zip(
        declared.names, declared.values(model), declared.ranges, strict=True
    ):
        # A float32 array cannot hold an end of the range exactly.
        slack = 1e-6 * abs(value)
        if not (math.isfinite(value) and low - slack <= value <= high + slack):
            raise InputError(
                f"{type(model).__name__}.{name}: is {value:g}, outside its range of {low:g} to "
                f"{high:g}. Change it, or widen the range."
            )


def nested(model: eqx.Module) -> dict[str, Any]:
    """A model's numbers and arrays, as tables inside tables that follow its fields."""
    flat = jax.tree.leaves(model)
    found = dict[str, Any]()
    for leaf in leaves_of(model):
        table = found
        for step in leaf.steps[:-1]:
            table = table.setdefault(step, {})
        value = np.asarray(flat[leaf.place])
        table[leaf.steps[-1]] = value if leaf.shape else value.item()
    return found


def scaled(module: Module, factor: float, *names: str) -> Module:
    """The module with these fields multiplied by a factor. One that is None stays so."""
    fields = {name: getattr(module, name) for name in names}
    return dataclasses.replace(module, **jax.tree.map(lambda value: value * factor, fields))
