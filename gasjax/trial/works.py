"""Each kind of work that a device is tried on: `python -m gasjax.trial.works DEVICE WORK...`.

It prints one line of JSON for each, as soon as that is done.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import gasjax
from gasjax.case.starter import demo_case

PATHS = 1_000
STACK = 4
ROUNDING = 0.25
"""Rounding tips a few close decisions, which moves a figure by less than this share of its error.
"""


class Figures(NamedTuple):
    """What a work found, with the standard error of each number."""

    values: list[float]
    errors: list[float]

    @classmethod
    def of(cls, values: ArrayLike, errors: ArrayLike) -> "Figures":
        return cls(np.ravel(values).tolist(), np.ravel(errors).tolist())


def _case() -> gasjax.Case:
    """The demo's lease under the desk model, on few paths."""
    return demo_case("fast").replace(numerics={"paths": PATHS})


def _short_case() -> gasjax.Case:
    case = _case()
    assert case.storage
    return case.replace(storage={"end": case.storage.start.replace(month=8)})


def valuation(device: str) -> Figures:
    result = gasjax.value(_case(), device=device)
    assert result.hedged_wealth is not None
    values = result.value, result.hedged_wealth.mean()
    return Figures.of(values, (result.standard_error, result.hedged_wealth.sem()))


def greeks(device: str) -> Figures:
    table = gasjax.value(_short_case(), greeks=True, hedges=False, device=device).greeks
    assert table is not None
    return Figures.of(table["derivative"], table["standard_error"])


def limits(device: str) -> Figures:
    limit = {"flow": "withdrawal", "each": "month", "max": "40%"}
    case = _short_case().replace(storage={"limits": [limit]})
    result = gasjax.value(case, hedges=False, device=device)
    return Figures.of(result.value, result.standard_error)


def stack(device: str) -> Figures:
    cases = [_short_case().replace(storage={"injection_cost": n / 100}) for n in range(STACK)]
    rows = []
    for result in gasjax.value_many(cases, hedges=False, device=device):
        if isinstance(result, gasjax.GasjaxError):
            raise result
        rows.append((result.value, result.standard_error))
    return Figures.of(*zip(*rows, strict=True))


def _history() -> gasjax.History:
    return gasjax.sample_history("2004-01-01", "2007-03-31")


def model_risk(device: str) -> Figures:
    case = gasjax.paper_case().replace(storage={"end": "2007-08-01"}, numerics={"paths": PATHS})
    members = gasjax.model_risk(case, _history(), STACK - 1, window=3, device=device).members
    return Figures.of(members["value"], members["standard_error"])


def fit(device: str) -> Figures:
    table = gasjax.calibrate(_history(), method="joint", device=device).parameters
    table = table.dropna(subset="standard_error")
    return Figures.of(table["estimate"], table["standard_error"])


WORKS: dict[str, Callable[[str], Figures]] = {
    work.__name__: work for work in (valuation, greeks, limits, stack, model_risk, fit)
}


def _timed(name: str, device: str) -> dict[str, object]:
    """The first call compiles, and the second does not."""
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        figures = WORKS[name](device)
        seconds.append(time.perf_counter() - began)
    return {"first": seconds[0], "warm": seconds[1]} | figures._asdict()


def main(device: str, *names: str) -> None:
    for name in names:
        try:
            found = _timed(name, device)
        except Exception as error:  # whatever a device does wrong is what the user came to learn
            found = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps({"work": name} | found), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
