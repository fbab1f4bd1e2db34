"""Files as their publishers serve them, against the tidy copies read with pandas."""

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.case.paper import paper_curves

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    "name",
    [
        "NG_PRI_FUT_S1_D.xls",
        "Henry_Hub_Natural_Gas_Spot_Price.csv",
        "eia_spot_and_futures.csv",
        "DHHNGSP.csv",
    ],
)
def test_spot(market_data, name):
    tidy = pd.read_csv(market_data / "henry_hub_spot.csv", index_col=0, parse_dates=True).iloc[:, 0]
    spot = gasjax.read_history(market_data / "as-downloaded" / name).spot
    tidy = tidy[spot.index[0] : spot.index[-1]].dropna()
    assert len(spot) > 1000
    assert np.mean(spot.reindex(tidy.index) == tidy) > 0.995
    assert len(spot) < 1.005 * len(tidy)  # one export has a price on some holidays


@pytest.mark.parametrize("name", ["NG_PRI_FUT_S1_D.xls", "eia_spot_and_futures.csv"])
def test_futures(market_data, name):
    path = market_data / "as-downloaded" / name
    tidy = pd.read_csv(market_data / "nymex_nearby_1_4.csv", index_col=0, parse_dates=True)
    nearby = gasjax.read_history(path, path).nearby(4).dropna()
    assert len(nearby) > 1000
    assert np.mean(nearby.to_numpy() == tidy.reindex(nearby.index).to_numpy()) > 0.995


def test_cmes_settlements_and_the_papers_curves_agree_with_the_history(market_data, real_history):
    curve = gasjax.read_curve(market_data / "as-downloaded" / "nymex_future.csv")
    same_day = real_history.futures.loc["2014-12-29"].dropna()
    assert len(same_day) == 36
    assert curve[same_day.index].tolist() == same_day.tolist()
    for month, price in real_history.futures.loc["2007-03-12"].dropna().items():
        assert paper_curves()["2007-03-12"][str(month)] == price


def test_a_daily_curve_with_the_day_first(market_data):
    path = market_data / "as-downloaded" / "daily_curve_day_first.csv"
    curve = gasjax.read_curve(path)
    assert set(curve.index.diff()[1:]) == {pd.Timedelta(days=1)}
    assert curve.tolist() == pd.read_csv(path).iloc[:, -1].tolist()


def test_holiday_rows_are_dropped(real_history):
    assert pd.Timestamp("2009-07-03") not in real_history.futures.index
    assert any("holiday" in warning for warning in real_history.warnings)
