"""TTF and NBP: calendars, gas days, units, and curves from quotes."""

import calendar

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import gasjax
from bench.data import gasterra
from gasjax.market.hubs import henry, nbp, ttf
from gasjax.market.shape import TENSION
from tests.cases import ROOT, small
from tests.program import run


def hours(days):
    """The clocks change in the gas day that begins on the Saturday before the last Sunday."""
    eve = (days.day_of_week == calendar.SATURDAY) & (days.day >= 24) & (days.day <= 30)
    return 24 + eve * ((days.month == 10).astype(int) - (days.month == 3))


def programme(case):
    """GasTerra's unit in kWh, with a variable for each day's closing inventory."""
    days = pd.date_range(case.storage.start, case.storage.end, inclusive="left")
    prices = np.array([case.market.curve[month] for month in days.strftime("%Y-%m")]) / 1000
    opening, length = np.eye(len(days), k=-1), hours(days)
    move = np.eye(len(days)) - opening
    limits = np.vstack([move, -move, -move - length[:, None] * 0.4 / 864 * opening])
    most = np.concatenate([0.3333 * length, length, 0.6 * length])
    return -linprog(
        prices @ move, limits, most, bounds=[(0, 1440)] * (len(days) - 1) + [(0, 0)]
    ).fun


def test_gasterras_unit_as_its_term_sheet_states_it():
    case = gasjax.load_case(ROOT / "examples" / "gasterra.toml")
    result = gasjax.intrinsic(case)
    assert result.intrinsic == pytest.approx(programme(case), rel=1e-5)
    assert (result.warnings, result.to_dict()["units"]) == ((), "EUR/MWh")


def test_gasterras_unit_on_the_days_of_its_auctions(ttf_history):
    for auction, case in gasterra(ttf_history):
        found = gasjax.intrinsic(case).intrinsic
        assert found == pytest.approx(auction.intrinsic_eur_per_unit, rel=0.002)
        assert found == pytest.approx(programme(case), rel=1e-5)


def test_ttfs_expiries_are_ices(market_data):
    table = pd.read_csv(market_data / "as-downloaded" / "ttf_calendar.csv", sep=";")
    months, days = (np.array(table[name].str[:10], "M8[D]") for name in table.columns[1:])
    later = months >= np.datetime64("2018-11-01")
    assert later.sum() > 60
    assert ttf().last_trade(months[later].astype("M8[M]")).tolist() == days[later].tolist()


def test_lots_options_and_bank_holidays():
    october, months = np.datetime64("2021-10"), np.array(["2020-06", "2020-09"], "M8[M]")
    assert [hub().lot_size(october) for hub in (henry, ttf, nbp)] == [10_000, 745, 31_000]
    assert str(henry().option_expiry(months)[0]) == "2020-05-26"
    assert ttf().option_expiry(months).astype(str).tolist() == ["2020-05-27", "2020-08-26"]
    assert ttf().trades(np.array(["2020-08-31", "2020-04-13"], "M8[D]")).tolist() == [True, False]


def test_volumes_are_converted_to_the_unit_of_the_quote():
    terms = {
        "capacity": "29.3071 MWh",
        "injection_rate": "40 therm/day",
        "withdrawal_rate": "6%/day",
    }
    at_henry, at_nbp = (
        gasjax.intrinsic(small(storage=terms, market={"hub": h})) for h in ("henry", "NBP")
    )
    assert 10 * at_henry.intrinsic == pytest.approx(at_nbp.intrinsic) == pytest.approx(278)


@pytest.mark.parametrize(
    ("name", "date", "kept"),
    [
        (
            "ttf_quotes_2025-09-23.xlsx",
            "2025-09-23",
            {
                "2025-09-24:2025-09-24": 31.95,
                "2025-09-27:2025-09-28": 31.35,
                "2025-09-24:2025-09": 31.8,
            }
            | {"2026-01:2026-01": 33.9, "2026-01:2026-03": 32.97, "2027-10:2028-03": 29.25}
            | {"2028-01:2028-12": 26.75},
        ),
        (
            "gas_daily_data_export_22_07_2021.xlsx",
            "2021-07-22",
            {"2021-07-26:2021-07": 38.42, "2021-10:2021-10": 36.21, "2021-10:2021-12": 39.85}
            | {"2022-10:2023-03": 23.45, "2023-01:2023-12": 21.54},
        ),
    ],
)
@pytest.mark.parametrize("shape", ["flat", "smooth"])
def test_real_quotes_reprice_or_are_named(market_data, name, date, kept, shape):
    options = "--hub", "ttf", "--date", date, "--shape", shape, "--json"
    found = run("curve", market_data / "as-downloaded" / name, *options).json
    daily = pd.Series(found["daily"]).rename(pd.Timestamp)
    for period, price in kept.items():
        inside = daily.loc[slice(*period.split(":"))]
        assert np.average(inside, weights=hours(inside.index)) == pytest.approx(price, abs=1e-6)
    assert any("is left out: the shorter quotes make it" in note for note in found["warnings"])


def test_overlapping_quotes_that_agree_give_a_flat_curve_and_one_that_does_not_is_named():
    quotes = dict.fromkeys(
        ["DA", "WE", "BOM", "Apr-26", "Q2-26", "Sum26", "Q3-26", "Win26", "Cal27"], 10
    )
    for shape in "flat", "smooth":
        curve = gasjax.build_curve(quotes, hub="ttf", date="2026-03-10", shape=shape)
        assert curve.daily.to_numpy() == pytest.approx(10, abs=1e-9)
    conflict = gasjax.build_curve(quotes | {"Sum26": 10.5}, hub="ttf", date="2026-03-10")
    assert (
        "Sum26 at 10.5 is left out: the shorter quotes make it 10, a conflict of +0.5"
        in conflict.warnings[-1]
    )
    assert len(conflict.plot().axes[0].lines) == 2


def test_the_smooth_curve_is_the_smoothest_with_those_means_and_linear_in_them():
    def smooth(*prices):
        months = dict(zip(("2026-02", "2026-03", "2026-04"), prices, strict=True))
        return gasjax.build_curve(months, hub="ttf", shape="smooth").daily

    found = smooth(5, 3, 3.5)
    assert (found + 2 * smooth(1, 2, 1)).to_numpy() == pytest.approx(smooth(7, 7, 5.5).to_numpy())
    means = np.array([hours(found.index) * (found.index.month == month) for month in (2, 3, 4)])
    means = means / means.sum(axis=1, keepdims=True)
    assert means @ found == pytest.approx([5, 3, 3.5], abs=1e-9)
    # At the least roughness, its gradient is a combination of the constraints' own.
    first, second = (np.diff(np.eye(len(found)), n, axis=0) for n in (1, 2))
    gradient = (second.T @ second + TENSION * first.T @ first) @ found.to_numpy()
    assert means.T @ np.linalg.lstsq(means.T, gradient)[0] == pytest.approx(gradient, abs=1e-11)


def test_intrinsic_is_on_the_curve_as_quoted_and_the_shape_is_beside_it():
    case = gasjax.paper_case().replace(market={"shape": "smooth"})
    daily = gasjax.build_curve(case.market.curve, shape="smooth").daily
    result, shaped = (
        gasjax.intrinsic(c) for c in (case, gasjax.paper_case().replace(market={"curve": daily}))
    )
    assert result.intrinsic == pytest.approx(223.8)
    assert result.intrinsic + result.to_dict()["shape"] == pytest.approx(shaped.intrinsic)
    assert result.shape > 1


def test_fuel_at_negative_prices_matches_a_search_of_every_plan():
    terms = {"end": "2007-04-05", "capacity": 4, "withdrawal_rate": 4, "injection_fuel": 0.1}
    curve = {"2007-04-01": -2.0, "2007-04-02": -2.1, "2007-04-03": -2.0, "2007-04-04": -1.9}
    closing = 4 * np.array([[0, a, b, c, 0] for a in (0, 1) for b in (0, 1) for c in (0, 1)])
    bought = np.diff(closing) * np.where(np.diff(closing) > 0, 1.1, 1)
    found = gasjax.intrinsic(small(storage=terms, market={"curve": curve})).intrinsic
    assert found == pytest.approx(max(-bought @ np.array([*curve.values()])))


@pytest.mark.study
def test_the_studies_run_on_ttf(market_data, ttf_history, tmp_path):
    files = (
        "--spot",
        market_data / "ttf_day_ahead.csv",
        "--futures",
        market_data / "ttf_nearby_1_36.csv",
    )
    window = "--timing", "traded", "--to", "2015-03-30", "--out", tmp_path / "model.toml"
    assert run("calibrate", *files, "--hub", "ttf", *window, "--json").json["hub"] == "ttf"
    market = {
        "hub": "ttf",
        "date": "2015-03-31",
        "curve": ttf_history.futures.loc["2015-03-30"].dropna(),
    }
    case = small(
        storage={"start": "2015-04-01", "end": "2015-07-01"},
        market=market,
        model={"timing": "traded"},
    )
    case.save(tmp_path / "case.toml")
    (year,) = run("backtest", tmp_path / "case.toml", *files, "--years", 2015, "--json").json[
        "years"
    ]
    assert year["value"] > year["intrinsic"]
    assert (
        run("model-risk", tmp_path / "case.toml", *files, "--members", 3, "--json").json["pi2"] > 0
    )
    with pytest.raises(gasjax.InputError, match="hub is henry, and the history was read as ttf"):
        gasjax.backtest(small(), ttf_history)
