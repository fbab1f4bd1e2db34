"""The kinds of model that a case file can name. No other module names a model's folder."""

import functools
import operator
from typing import Annotated, Any

from pydantic import PlainValidator, SerializeAsAny, ValidationInfo

from gasjax.errors import InputError
from gasjax.models.base import PriceModel
from gasjax.models.desk.table import DeskTable
from gasjax.models.factor.table import FactorTable, ThreeFactorTable
from gasjax.models.joint.table import JointTable
from gasjax.models.own_table import OwnTable
from gasjax.models.table import ModelTable
from gasjax.schema import Table, nearest, validated

KINDS: dict[str, type[ModelTable]] = {
    "desk": DeskTable,
    "spread": JointTable,
    "return": JointTable,
    "factor": FactorTable,
    "three-factor": ThreeFactorTable,
}
USUAL_KIND = "desk"
"""The kind that a new case starts with."""


def blank_table(kind: Any) -> ModelTable:
    """A table that has chosen nothing but its kind. It can be fitted, though not yet built."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind: {_no_such(kind)}")
    return KINDS[kind].model_construct(kind=kind)


def usual_table(hub: str) -> dict[str, Any]:
    """The keys of the model that a new case at this hub should have."""
    return {"kind": USUAL_KIND, "preset": blank_table(USUAL_KIND).preset_at(hub)}


def _no_such(name: Any) -> str:
    return f"{name!r:.40} is no kind of model. {nearest(str(name), list(KINDS))}"


def _of_its_kind(data: Any, info: ValidationInfo) -> ModelTable:
    """The table of some keys or of a model. The context may hold the table that it replaces."""
    replaced: ModelTable | None = (info.context or {}).get("model")
    if isinstance(data, ModelTable):
        return data
    if isinstance(data, PriceModel):
        return _holding(data, replaced)
    if not isinstance(data, dict) or "kind" not in data:
        return ModelTable.model_validate({} if isinstance(data, dict) else data)
    name = data["kind"]
    if replaced and name == replaced.kind and type(replaced) not in KINDS.values():
        return replaced.with_keys(data)
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"kind: {_no_such(name)}")
    own = KINDS[name]
    foreign = {key for table in KINDS.values() for key in table.model_fields}
    foreign -= set(own.model_fields)
    for key in sorted(foreign & set(data)):
        if data[key] is not None and data[key] is not False:
            raise ValueError(f'{key} is no part of the kind "{name}". Remove it')
    for key, field in own.model_fields.items():
        if field.is_required() and data.get(key) is None:
            raise ValueError(f'{key} is missing. The kind "{name}" needs it')
    return own.model_validate({key: value for key, value in data.items() if key not in foreign})


def _holding(model: PriceModel, replaced: ModelTable | None) -> ModelTable:
    """A table for a model that was made in Python, with the timing of the one that it replaces."""
    timing = {"timing": replaced.timing} if replaced else {}
    for table in KINDS.values():
        if keys := table.keys_of(model):
            return table.model_validate(timing | keys)
    return OwnTable.of(model, replaced)


_TABLES = functools.reduce(operator.or_, KINDS.values())
AnyModelTable = Annotated[
    ModelTable, PlainValidator(_of_its_kind, json_schema_input_type=_TABLES), SerializeAsAny()
]


class _Holder(Table):
    model: AnyModelTable


def model_table(
    data: dict[str, Any] | PriceModel, replaced: ModelTable | None = None
) -> ModelTable:
    """The table of some keys or of a model, checked as a case file's would be."""
    return validated(_Holder, {"model": data}, context={"model": replaced}).model
