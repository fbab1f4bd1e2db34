"""The choices that settle what a data file leaves open."""

from typing import Any, Literal

from pydantic import StrictStr

from gasjax.schema import Flag, Table, either

Wanted: Any = either(StrictStr, tuple[StrictStr, ...], list, tuple)


class ReadOptions(Table):
    """The reader's options. Each is needed only where a message asks for it."""

    sheet: StrictStr | None = None
    """The sheet to read, where a workbook has several."""
    column: StrictStr | None = None
    """The column of prices, where there are several."""
    symbol: StrictStr | None = None
    """The product or hub, where there are several. By default the hub's own."""
    day_first: Flag | None = None
    """What `01/04/2026` means, where no other date in the column tells."""
    decimal: Literal[".", ","] | None = None
    """What `1,234` means."""
    encoding: StrictStr | None = None
    """A code page that was guessed wrongly."""
    duplicates: Literal["first", "last", "mean"] | None = None
    """Which of two prices for one date counts."""
    drop_nonpositive: Flag = False
    """Drop prices of 0 or less. Without it, cash may be negative, and a history's futures not."""
    dated: Literal["month", "expiry", "day"] | None = None
    """Whether a curve's dates stand for their month, a contract's expiry, or a day."""
    first_nearby: Literal[0, 1] | None = None
    """The number of the prompt's column. It also vouches that numbered columns are months."""
    rows: dict[StrictStr, Wanted] | None = None
    """The rows to keep, by whole cells of any columns: `{ Hub = "Waha", Type = ["F", "D"] }`."""
    date_column: StrictStr | None = None
    """The column of the date that is meant, where there are several."""
    dated_by: Literal["trade", "flow"] | None = None
    """Whether a cash price's date is that of its trade or of its gas."""
    delivery_column: StrictStr | None = None
    """The column of delivery months or days."""
    symbol_column: StrictStr | None = None
    """The column of products' codes."""

    def of_any_file(self) -> "ReadOptions":
        """The options without those that name a part of one file."""
        general = {"day_first", "decimal", "encoding", "duplicates"}
        return ReadOptions(**self.model_dump(include=general))


class HistoryOptions(ReadOptions):
    """The reader's options, with those that tell a history's spot from its futures."""

    spot_sheet: StrictStr | None = None
    """The sheet that has spot."""
    spot_column: StrictStr | None = None
    """The column that has it."""
    spot_symbol: StrictStr | None = None
    """The hub of the spot price, in a table of several."""
    spot_rows: dict[StrictStr, Wanted] | None = None
    """The rows that have it. With this, `rows` are those of the futures."""
    futures_sheet: StrictStr | None = None
    """The sheet that has the futures."""
    futures_column: StrictStr | None = None
    """The column of the futures' prices, in a long table."""


def option(name: str) -> str:
    """An option as messages name it, for both the command line and Python."""
    flags = {"day_first": "--day-first or --month-first"}
    return f"the option {name} ({flags.get(name, '--' + name.replace('_', '-'))})"
