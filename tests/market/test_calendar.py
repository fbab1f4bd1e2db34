import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.market.calendar import Expiries, price_dates


def days(*dates):
    return np.array(dates, "M8[D]")


def test_every_published_expiry(market_data):
    table = pd.read_csv(market_data / "nymex_expiries.csv")
    months, published = (np.array(table[name], "datetime64") for name in table.columns[1:])
    assert len(table) > 290
    assert Expiries().last_trade(months).tolist() == published.tolist()


def test_a_contract_is_prompt_through_its_last_trade_date():
    prompts = Expiries().prompt(days("2007-03-28", "2007-03-29"))
    assert prompts.astype(str).tolist() == ["2007-04", "2007-05"]


def test_as_traded_fridays_price_covers_saturday_to_monday_and_sees_thursdays_settlement():
    flow = np.arange("2007-05-11", "2007-05-16", dtype="M8[D]")
    quoted, settled = (each.astype(str).tolist() for each in price_dates(flow, traded=True))
    assert quoted == ["2007-05-10", *["2007-05-11"] * 3, "2007-05-14"]
    assert settled == ["2007-05-09", *["2007-05-10"] * 3, "2007-05-11"]


def test_another_hubs_expiries_decide_which_contract_a_nearby_column_holds(tmp_path):
    (tmp_path / "own.csv").write_text("month;last trade\nFeb-15;15.01.2015\nMar-15;16.02.2015\n")
    nearby = pd.DataFrame({"M1": [3.0, 3.1]}, pd.to_datetime(["2015-01-15", "2015-01-16"]))
    own = gasjax.read_history(futures=nearby, expiries=tmp_path / "own.csv").futures
    assert own.stack().dropna().index.get_level_values(1).astype(str).tolist() == [
        "2015-02",
        "2015-03",
    ]
    assert gasjax.read_history(futures=nearby).futures.columns.astype(str).tolist() == ["2015-02"]
    with pytest.raises(gasjax.InputError, match="does not cover"):
        gasjax.read_history(futures=nearby.shift(90, "D"), expiries=tmp_path / "own.csv")
