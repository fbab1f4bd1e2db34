"""The choices that settle what a data file leaves open."""

from typing import Literal

from pydantic import StrictStr

from gasjax.schema import Flag, Table


class ReadOptions(Table):
    """Each is needed only where a message asks for it."""

    sheet: StrictStr | None = None
    column: StrictStr | None = None
    symbol: StrictStr | None = None
    day_first: Flag | None = None
    decimal: Literal[".", ","] | None = None
    encoding: StrictStr | None = None
    duplicates: Literal["first", "last", "mean"] | None = None
    drop_nonpositive: Flag = False
    dated: Literal["month", "expiry", "day"] | None = None
    first_nearby: Literal[0, 1] | None = None


class HistoryOptions(ReadOptions):
    """With those that tell a history's spot from its futures."""

    spot_sheet: StrictStr | None = None
    spot_column: StrictStr | None = None
    spot_symbol: StrictStr | None = None
    futures_sheet: StrictStr | None = None
    futures_column: StrictStr | None = None


def option(name: str) -> str:
    """An option as messages name it, for both the command line and Python."""
    flags = {"day_first": "--day-first or --month-first"}
    return f"the option {name} ({flags.get(name, '--' + name.replace('_', '-'))})"
