"""Cash trading at American locations, and leases at Europe's other hubs, on real prices.

`python -m bench.locations` prints the tables of docs/locations.md. There is no history of basis
futures, so each American lease is of one month, and begins and ends half full. Its basis is the
month's index, which is known as it begins, so all that it earns is from cash trading.
"""

import functools

import pandas as pd

import gasjax
from bench.data import location_history
from bench.record import FEW_STARTS, NAMES, SCORES, ratio, show_scores
from bench.table import show
from bench.walk import fitted, kept, lease, year_of_leases
from gasjax.hedging.risk import PastMoves
from gasjax.morning import DailyCases
from gasjax.runtime.executor import Executor
from gasjax.studies.backtest import Walk, operated
from gasjax.studies.leases import Start, move
from gasjax.studies.score import scored

PLACES = "Chicago", "Eastern Gas-South", "HSC-HPL Pool", "TCO", "TETCO-M3"
"""Those whose indices begin in 2015."""
YEARS = range(2018, 2022)
HUBS, EUROPEAN_YEARS = ("nbp", "the", "psv"), range(2019, 2022)
history_at = functools.cache(location_history)


def months_at(place, year):
    history = history_at(place)
    model = gasjax.calibrate(history, "desk", start="2015-01-01", end=f"{year - 1}-12-20").model
    case = lease("henry", "fast", 1, model).replace(
        storage={"initial_inventory": 50, "final_inventory": 50}
    )
    recent = history.between(f"{year - 1}-10-01", f"{year + 1}-02-01")
    cases, past, rows = DailyCases.of(case, recent), PastMoves.of(recent, 1), []
    for start in (Start(year, month) for month in range(1, 13)):
        try:
            moved = move(case, recent, start, 0)
        except gasjax.InputError:  # the prices end in June 2021
            continue
        run = operated(moved, DailyCases(moved.case, recent, cases.states), Walk(), Executor())
        figures = scored(start, run, past, run.case.dealing).figures
        rows.append(figures | {"place": place, "month": start.month})
    return pd.DataFrame(rows)


def over_intrinsic(table):
    predicted = table["value"] - table["predicted_hedge_cost"] - table["intrinsic"]
    return table.assign(predicted=predicted, earned=table["wealth_hedged"] - table["intrinsic"])


def america():
    pieces = [(place, year) for place in PLACES for year in YEARS]
    tables = (kept(f"place-{p}-{y}", functools.partial(months_at, p, y)) for p, y in pieces)
    table = over_intrinsic(pd.concat(tables))
    storm = (table["year"] == 2021) & (table["month"] == 2)
    groups = dict(iter(table[~storm].groupby("place")))
    groups |= {"All five": table[~storm], "All five, February 2021": table[storm]}
    scores = "Count", "Predicted", "Earned", "Below the range", "Above it"
    rows = [
        [name, *(SCORES[score](own) for score in scores), ratio(own)]
        for name, own in groups.items()
    ]
    show("locations", "One month of fast storage", ("Place", *scores, "Ratio"), rows)


def europe():
    def run(hub, year):
        return year_of_leases(hub, year, fitted(hub, year), FEW_STARTS)

    pieces = [(hub, year) for hub in HUBS for year in EUROPEAN_YEARS]
    table = pd.concat(kept(f"few-{h}-{y}", functools.partial(run, h, y)) for h, y in pieces)
    span = (table["year"] > 2020).map({False: "2019-2020", True: "2021"})
    table = over_intrinsic(table).assign(place=table["hub"].map(NAMES), span=span)
    labels = {"Years": "span", "Hub": "place", "Storage": "unit"}
    show_scores("hubs", "Other hubs", table, labels, ["Rolling, predicted over paid", "CRPS"])


if __name__ == "__main__":
    america()
    europe()
