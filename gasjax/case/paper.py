"""The two units and eleven curves of Hénaff, Laachir and Russo (2013)."""

import csv
import functools
from importlib import resources

from gasjax.case.case import Case
from gasjax.case.load import parse_case
from gasjax.errors import InputError

UNITS = {"fast": (4, 6), "slow": (0.8, 1.2)}
"""Daily injection and withdrawal rates, for a capacity of 100."""


@functools.cache
def paper_curves() -> dict[str, dict[str, float]]:
    """NYMEX settlements by trade date and delivery month."""
    curves: dict[str, dict[str, float]] = {}
    with (resources.files("gasjax") / "data" / "paper_curves.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            curves.setdefault(row["trade_date"], {})[row["delivery_month"]] = float(row["settle"])
    return curves


def paper_case(unit: str = "fast", year: int = 2007) -> Case:
    """The April lease of the `fast` or `slow` unit, on the March curve of 2003 to 2013.

    The model is the one of the paper's tables: `spread`, without spikes.

    Args:
        unit: `fast` holds 100, injects 4 a day and withdraws 6; `slow` moves 0.8 and 1.2.
        year: That in which the lease starts.

    Returns:
        The case, in USD and MMBtu.

    Raises:
        InputError: The paper has no such unit or year.
    """
    date = next((day for day in paper_curves() if day[:4] == str(year)), None)
    if unit not in UNITS or date is None:
        raise InputError(
            f'The paper has no {unit!r} unit in {year}. Choose "fast" or "slow", and 2003 to 2013.'
        )
    storage = {"start": f"{year}-04-01", "end": f"{int(year) + 1}-04-01", "capacity": 100}
    rates = dict(zip(("injection_rate", "withdrawal_rate"), UNITS[unit], strict=True))
    return parse_case(
        {
            "name": f"The paper's {unit} unit, April {year} to March {int(year) + 1}",
            "storage": storage | rates,
            "market": {"date": date, "curve": paper_curves()[date]},
            "model": {"kind": "spread", "preset": "henry-hub-2007", "spikes": False},
        }
    )
