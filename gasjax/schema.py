"""The building blocks of every table that users write: strict numbers, dates and keys."""

import datetime as dt
import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from gasjax import limits
from gasjax.errors import InputError

AnyTable = TypeVar("AnyTable", bound="Table")


class Table(BaseModel):
    """An immutable table that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        defer_build=True,  # a command uses few of the tables
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                context = {"key": str(key)[:60], "hint": nearest(str(key), known)}
                raise PydanticCustomError("unknown_key", "is not a known key. {hint}", context)
        return data


def nearest(word: str, known: Sequence[str]) -> str:
    """A sentence that suggests the known word that was probably meant."""
    close = difflib.get_close_matches(word[:60].lower(), known, 1, 0.5)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


def validated(
    kind: type[AnyTable], data: Any, place: str = "", context: dict[str, Any] | None = None
) -> AnyTable:
    """The table, or an error that names the first wrong key. `place` goes before the key."""
    try:
        return kind.model_validate(data, context=context)
    except ValidationError as errors:
        raise InputError(": ".join(filter(None, (place, first_error(errors.errors()))))) from None


def first_error(errors: Sequence[Any]) -> str:
    """A misspelt key comes first, as it is the cause of the one that is missing."""
    error = min(errors, key=lambda each: each["type"] != "unknown_key")
    path = [*error["loc"], *([error["ctx"]["key"]] if error["type"] == "unknown_key" else [])]
    steps = (
        f"[{p}]" if isinstance(p, int) else f".{p[:60]}" for p in path if str(p)[:1] not in "<["
    )
    key = "".join(steps).lstrip(".")
    return f"{key}: {_explain(error)}" if key else _explain(error)


def _explain(error: Any) -> str:
    kind, message, given = error["type"], error["msg"], error.get("input")
    if kind == "missing":
        return "is missing. Add it."
    if kind == "too_long":
        return f"has too many entries. Give at most {error['ctx']['max_length']:,}."
    if kind == "too_short":
        return f"has too few entries. Give at least {error['ctx']['min_length']}."
    if kind in ("value_error", "unknown_key"):
        message = message.removeprefix("Value error, ")
        return message if message.endswith(("?", ".")) else f"{message}."
    shown = f"a {type(given).__name__}" if isinstance(given, list | dict) else f"{given!r:.40}"
    if kind in ("model_type", "dict_type", "tuple_type"):
        return f"must be a {'list' if kind == 'tuple_type' else 'table'}, not {shown}."
    hint = (
        " Write numbers without quotes or units."
        if kind[:3] in ("flo", "int") and isinstance(given, str)
        else ""
    )
    return f"{message.replace('Input should', 'must').replace('a valid', 'a')}, not {shown}.{hint}"


def either(usual: Any, other: Any, *types: type) -> Any:
    """A type that is `other` for values of these Python types, so that errors speak of one only."""
    choose = Discriminator(lambda value: "<other>" if isinstance(value, types) else "<usual>")
    return Annotated[Annotated[usual, Tag("<usual>")] | Annotated[other, Tag("<other>")], choose]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the changes, table inside table."""
    result = dict(base)
    for key, value in changes.items():
        deep = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if deep else value
    return result


def plain(value: Any) -> Any:
    """NumPy scalars and arrays as Python numbers and lists."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def to_date(value: Any) -> dt.date:
    """A date from a date, a midnight timestamp or ISO text."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
        try:
            value = dt.date.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"{value} is not a day of the calendar") from None
    if type(value) is not dt.date:
        raise ValueError(f"{str(value)[:40]!r} is not a date; write it as 2007-04-01")
    if not limits.FIRST_YEAR <= value.year <= limits.LAST_YEAR:
        raise ValueError(f"{value} is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
    return value


def _whole(value: Any) -> Any:
    """JSON has no whole numbers of its own, so 5000.0 is one."""
    exact = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if exact else value


def _modest(value: float) -> float:
    if abs(value) > limits.MAGNITUDE:
        raise ValueError(f"{value:g} is beyond {limits.MAGNITUDE:g}; use larger units")
    return value


Date = Annotated[dt.date, BeforeValidator(to_date)]
Flag = Annotated[bool, Field(strict=True), BeforeValidator(plain)]
Integer = Annotated[int, Field(strict=True), BeforeValidator(_whole), BeforeValidator(plain)]
Number = Annotated[float, Field(strict=True), BeforeValidator(plain), AfterValidator(_modest)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
