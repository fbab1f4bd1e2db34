"""The real prices that studies and tests read. docs/development.md lists the files."""

import os
import sys
from pathlib import Path

import pandas as pd

import gasjax


def _folder(folder):
    if not (folder := folder or os.environ.get("GASJAX_MARKET_DATA")):
        sys.exit("This needs real prices: set GASJAX_MARKET_DATA, as docs/development.md says.")
    return Path(folder)


def real_history(folder=None, early_curves=True):
    """Henry Hub. Without `early_curves`, it has only four contracts a day before 2007."""
    folder = _folder(folder)
    names = ["nearby_1_4", *["contracts_1997_2006"] * early_curves, "nearby_1_36"]
    futures = [Path(folder, f"nymex_{name}.csv") for name in names]
    return gasjax.read_history(Path(folder, "henry_hub_spot.csv"), futures)


def ttf_history(folder=None):
    files = (_folder(folder) / f"ttf_{name}.csv" for name in ("day_ahead", "nearby_1_36"))
    return gasjax.read_history(*files, hub="ttf")


def european_history(hub, folder=None):
    """NBP, THE or PSV."""
    files = (_folder(folder) / f"{hub}_{name}.csv" for name in ("day_ahead", "contracts"))
    return gasjax.read_history(*files, hub=hub)


def location_history(name, folder=None):
    """An American location, with its indices. The file has Waha's prices two days early."""
    folder = _folder(folder)
    cash = pd.read_csv(folder / "us_cash_points.csv", index_col=0, parse_dates=True)[name]
    cash = cash.shift(2 * (name == "Waha"), "D").dropna()
    indices = pd.read_csv(folder / "us_monthly_indices.csv", index_col=0)[name].dropna()
    futures = [folder / f"nymex_nearby_1_{count}.csv" for count in (4, 36)]
    indices = indices if len(indices) else None
    return gasjax.read_history(cash, futures, location=name, indices=indices)


def gasterra(history):
    """Each auction, with the example's unit on that day's curve."""
    here = Path(__file__).parent
    unit = gasjax.load_case(here.parent / "examples" / "gasterra.toml")
    for auction in pd.read_csv(here / "gasterra_auctions.csv", comment="#").itertuples():
        start, date = auction.lease_start, auction.auction_date
        terms = {"start": start, "end": f"{int(start[:4]) + 1}-04-01", "ratchets.0.from": start}
        market = {"date": date, "curve": history.futures.loc[date].dropna()}
        yield auction, unit.replace({f"storage.{k}": v for k, v in terms.items()}, market=market)
