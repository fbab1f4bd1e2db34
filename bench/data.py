"""The real prices that studies and tests read. docs/development.md lists the files."""

import os
import sys
from pathlib import Path

import gasjax


def real_history(folder=None):
    folder = folder or os.environ.get("GASJAX_MARKET_DATA")
    if not folder:
        sys.exit("This needs real prices: set GASJAX_MARKET_DATA, as docs/development.md says.")
    futures = [Path(folder, f"nymex_nearby_1_{count}.csv") for count in (4, 36)]
    return gasjax.read_history(Path(folder, "henry_hub_spot.csv"), futures)
