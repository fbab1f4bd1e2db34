"""The `[model]` table of a model that was made in Python. Its keys are the model's own fields."""

import hashlib
from typing import Any, Self

import jax
import numpy as np
from pydantic import InstanceOf, SerializationInfo, model_serializer

from gasjax.errors import InputError
from gasjax.market.hubs import DEFAULT_HUB
from gasjax.models.base import PriceModel
from gasjax.models.parameters import Leaf, check_ranges, leaves_of, nested
from gasjax.models.table import ModelTable
from gasjax.schema import nearest

MOST_SHOWN = 1000
"""A larger array, such as one of given paths, appears in a result as its checksum."""


class OwnTable(ModelTable):
    model: InstanceOf[PriceModel]
    reads_curve_as: tuple[str, bool] = "flat", False
    """The `usual_shape` and `whole_balance` of the table that this one replaced."""

    @classmethod
    def of(cls, model: PriceModel, replaced: ModelTable | None) -> Self:
        """It keeps the replaced table's market, as `value(case, model=...)` does."""
        check_ranges(model)
        kept: dict[str, Any] = {}
        if replaced:
            kept["timing"] = replaced.timing
            kept["reads_curve_as"] = replaced.usual_shape, replaced.whole_balance
        return cls(kind=type(model).__name__, model=model, **kept)

    @model_serializer
    def _as_keys(self, info: SerializationInfo) -> dict[str, Any]:
        fields = nested(self.model)
        if info.mode_is_json():
            fields = jax.tree.map(_for_json, fields)
        return {"kind": self.kind, "timing": self.timing} | fields

    def build(self, hub: str = DEFAULT_HUB) -> PriceModel:
        return self.model

    def with_keys(self, keys: dict[str, Any]) -> Self:
        own = {key: value for key, value in keys.items() if key not in ("kind", "timing")}
        _check_known(own, nested(self.model))
        timing = ModelTable(kind=self.kind, timing=keys.get("timing", "paper")).timing
        flat, structure = jax.tree.flatten(self.model)
        for leaf in leaves_of(self.model):
            flat[leaf.place] = _value_of(leaf, own, flat[leaf.place])
        model = jax.tree.unflatten(structure, flat)
        check_ranges(model)
        return self.model_copy(update={"model": model, "timing": timing})

    def check_storable(self) -> None:
        raise InputError(
            f"model: {self.kind} was made in Python, so no file can hold it. Keep its parameters "
            "with equinox.tree_serialise_leaves, or with pickle."
        )

    @property
    def usual_shape(self) -> str:
        return self.reads_curve_as[0]

    @property
    def whole_balance(self) -> bool:
        return self.reads_curve_as[1]


def _for_json(value: Any) -> Any:
    if np.size(value) > MOST_SHOWN:
        return f"sha256:{hashlib.sha256(value.tobytes()).hexdigest()}"
    return np.asarray(value).tolist()


def _check_known(given: dict[str, Any], known: dict[str, Any], path: str = "") -> None:
    for key, value in given.items():
        if key not in known:
            raise ValueError(f"{path}{key} is not a field. {nearest(key, list(known))}")
        if isinstance(value, dict) and isinstance(known[key], dict):
            _check_known(value, known[key], f"{path}{key}.")


def _value_of(leaf: Leaf, keys: Any, before: Any) -> Any:
    """The leaf's new value. It keeps its shape and its kind of number, and so its programs."""
    name = ".".join(leaf.steps)
    for step in leaf.steps:
        if not isinstance(keys, dict) or step not in keys:
            raise ValueError(f"{name} is missing. Give it")
        keys = keys[step]
    value = np.asarray(keys)
    kind = np.asarray(before).dtype.kind
    if value.shape != leaf.shape or value.dtype.kind not in {kind, "i"}:
        wanted = f"an array of shape {leaf.shape}" if leaf.shape else "a number"
        raise ValueError(f"{name} must be {wanted} like the one it replaces, not {keys!r:.40}")
    if kind == "f" and value.dtype.kind != "f":
        value = value.astype(float)
    return value.item() if isinstance(before, int | float) else value
