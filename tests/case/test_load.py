import json

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.case.build import job_of
from tests.cases import ONE_FACTOR, ROOT, random_case, small, with_model

CALIBRATED = "calibrated", "model"
FACTORS = {"kind": "factor", "mean_reversion": [0, 1, 9], "volatility": [0.2, 0.3, 0.9]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market.curve.2007-05": None}, "market.curve: no price for 2007-05. Give prices from"),
        ({"market.curve.2007-09": None}, "no price for 2007-09. In this model spot follows"),
        ({"market.curve.2007-05": 0}, "market.curve.2007-05: must be greater than 0"),
        ({"market.curve.2007-05": float("nan")}, "market.curve.2007-05: must be a finite number"),
        ({"storage.injection_rate": -4}, "storage.injection_rate: must be greater than or equal"),
        ({"storage.end": "2007-03-20"}, "end (2007-03-20) is not after start"),
        ({"storage.end": "2007-02-30"}, "storage.end: 2007-02-30 is not a day of the calendar"),
        ({"storage.end": "2090-01-01"}, "Shorten the lease"),
        ({"storage.capacity": "100"}, "without quotes"),
        ({"storage.capacity": True}, "storage.capacity: must be a number"),
        ({"storage.capasity": 1}, "storage.capasity: is not a known key. Did you mean capacity?"),
        ({"storage.final_inventory": "any"}, 'must be "free" or a volume'),
        ({"storage.withdrawal_rate": None}, "withdrawal_rate is missing"),
        ({"storage.gates": [{"from": "2007-05-01"}]}, "storage.gates[0]: a gate limits nothing"),
        ({"model.spot.alpha": 0.2}, "GARCH variance is explosive"),
        ({"model.spot.a2": 1.2}, "never returns to the prompt"),
        ({"model.futures.sigma_short": 45}, "model.futures.sigma_short: must be less than"),
        ({"model.preset": "henry-hub-2008"}, "Did you mean henry-hub-20"),
        ({"model.kind": "factor"}, 'preset is no part of the kind "factor"'),
        ({"model.cash": {"echo": 0.1}}, 'cash belongs to the timing "traded"'),
        ({"model": None}, "model: is missing"),
        ({"numerics.paths": 10**9}, "numerics.paths: must be less than"),
        ({"market.curve.soon": 5}, "market.curve: 'soon'"),
        ({"market.curve.2007-05-02": 5}, "has both months and days"),
        ({"market.curve": 7}, "market.curve: must be a table, not 7"),
        ({"market.date": "12/03/2007"}, "is not a date; write it as 2007-04-01"),
        ({"market.date": "1907-03-12"}, "outside the years 1980 to 2099"),
        ({"market.expiries": {"2007-04-01": "2007-03-28"}}, "Key it by delivery month"),
        ({"market.expiries": {"2007-04": "2007-03-28", "2007-05": "2007-03-28"}}, "no later than"),
        ({"market.expiries": {"2007-04": "2007-03-28", "2007-06": "2007-05-28"}}, "month after"),
        ({"storage.capacity": 1e16}, "use larger units"),
        ({"storage.gates": [{"from": "2007-05-02", "to": "2007-05-01", "min": 1}]}, "Swap them"),
        ({"storage.outages": [{"from": "2007-05-01"}]}, "give injection or withdrawal"),
        ({"model.futures.winter": 0.6, "model.futures.summer": 0.6}, "turn volatility negative"),
        ({"model.spikes": {"up": {"intensity": 10, "months": [2]}}}, "Lower it, or add months"),
        ({"model.file": 3}, "model.file: must be the name of a file"),
        ({"model": {"kind": "factor", "mean_reversion": [1]}}, "volatility is missing"),
        ({"model": FACTORS | {"correlation": [[1]]}}, "a correlation of 3 rows of 3"),
        ({"model": FACTORS | {"correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}}, "symmetric"),
        ({"model": FACTORS | {"correlation": [[1, 1, 1], [1, 1, 0], [1, 0, 1]]}}, "semi-definite"),
        ({"format": 2}, "Upgrade it"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(tmp_path, changes, message):
    data = small().to_dict()
    for key, value in changes.items():
        *tables, last = key.split(".")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        table[last] = value
        if value is None:
            del table[last]
    (path := tmp_path / "case.json").write_text(json.dumps(data))
    with pytest.raises(gasjax.InputError) as refusal:
        gasjax.value(gasjax.load_case(path))
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[storage\n", "not valid TOML"),
        ('{"name": "a", "name": "b"}', "there twice"),
        ('{"a": ' * 5000 + "1" + "}" * 5000, "nested"),
        ("#" * 9 * 2**20, "larger than the limit"),
        ("", "storage: is missing"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_case(tmp_path, content, message):
    (tmp_path / "case.toml").write_text(content)
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize("name", ["case.toml", "case.json"])
def test_a_saved_case_reads_back_whole(tmp_path, name):
    case = random_case(1, "step")
    case.save(tmp_path / name)
    assert gasjax.load_case(tmp_path / name).to_dict() == case.to_dict()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows_finds_its_curve_beside_it(tmp_path, encoding):
    text = (ROOT / "examples" / "fast.toml").read_text("utf-8").replace("Fast unit", "Unité")
    (tmp_path / "case.toml").write_text(text, encoding, newline="\r\n")
    curve = "curve_2007-03-12.csv"
    (tmp_path / curve).write_bytes((ROOT / "examples" / curve).read_bytes())
    case = gasjax.load_case(tmp_path / "case.toml")
    assert case.name.startswith("Unité")
    result = gasjax.intrinsic(case)
    assert result.intrinsic == pytest.approx(223.8)
    assert any("read as cp1252" in note for note in result.warnings) == (encoding == "cp1252")


def test_a_curve_may_be_a_series():
    curve = pd.Series([5.0, 6.0, 7.0], pd.period_range("2007-04", periods=3, freq="M"))
    assert gasjax.intrinsic(small(market={"curve": curve})).intrinsic == pytest.approx(200)


def test_another_hubs_expiries_may_be_a_file_beside_the_case(tmp_path):
    rows = [f"2007-{month:02},2007-{month - 1:02}-15" for month in range(4, 10)]
    (tmp_path / "own.csv").write_text("\n".join(["month,last trade", *rows]))
    data = small().to_dict()
    data["market"]["expiries"] = "own.csv"
    (tmp_path / "case.json").write_text(json.dumps(data))
    timeline = job_of(gasjax.load_case(tmp_path / "case.json")).lease.timeline
    rolls = timeline.days[1:][np.diff(timeline.market.driver) > 0]
    assert rolls.astype(str).tolist() == [f"2007-{month:02}-16" for month in range(3, 7)]


def test_a_row_of_a_list_is_replaced_by_its_position():
    case = random_case(1)
    gates = case.replace({"storage.gates.1.max": 99.5}).storage.gates
    assert (gates[0], gates[1].max) == (case.storage.gates[0], 99.5)
    with pytest.raises(gasjax.InputError, match="no position in a list of 2"):
        case.replace({"storage.gates.2.max": 1})


def test_a_date_may_be_numpys_or_a_timestamp():
    for date in np.datetime64("2007-03-13"), pd.Timestamp("2007-03-13"):
        assert str(small(market={"date": date}).market.date) == "2007-03-13"


def test_a_curve_by_day_that_skips_a_month_is_warned_of():
    curve = {f"2007-{month}-02": 7.0 for month in ("01", "02", "03", "04", "06")}
    (warning,) = gasjax.intrinsic(small(market={"curve": curve})).warnings
    assert "2007-04-02 is held for 61 days" in warning


def test_the_prompt_stands_in_for_the_current_month_and_spot_for_today():
    market = {"date": "2007-04-20", "curve": {"2007-05": 6, "2007-06": 6}}
    with pytest.raises(gasjax.InputError, match=r"or market\.spot to stand in"):
        gasjax.intrinsic(small(market=market))
    result = gasjax.intrinsic(small(market=market | {"spot": 5}))
    assert result.intrinsic == pytest.approx(4 * (6 - 5))
    assert "2007-04; that of 2007-05 stands in" in result.warnings[0]


def test_the_examples_are_feasible():
    cases = [path for path in (ROOT / "examples").rglob("*.toml") if path.stem not in CALIBRATED]
    cases = [path for path in cases if path.parent.name != "book" and path.stem != "scenarios"]
    assert len(cases) > 6
    assert all(gasjax.intrinsic(gasjax.load_case(path)).intrinsic > 0 for path in cases)


@pytest.mark.parametrize("preset", ["henry-hub-2007", "henry-hub-2020"])
@pytest.mark.parametrize("timing", ["paper", "traded"])
def test_every_preset_fills_both_kinds(preset, timing):
    for kind in "spread", "return":
        table = {"kind": kind, "preset": preset, "timing": timing, "spikes": True}
        assert 0.9 < gasjax.model_of(small(model=table)).spot.garch.persistence < 1


def test_as_traded_the_curve_is_the_settlement_that_the_date_sees(tmp_path):
    rows = [f"2007-03-{day},{day},{day},{day},{day},{day},{day}" for day in (12, 13, 14)]
    (tmp_path / "ng.csv").write_text("\n".join(["date,NG1,NG2,NG3,NG4,NG5,NG6", *rows]))

    def loaded(date, timing):
        data = small(model={"timing": timing}).to_dict()
        data["market"] = {"date": date, "curve": tmp_path / "ng.csv"}
        result = gasjax.intrinsic(gasjax.parse_case(data))
        return result.monthly["price"].iloc[0], "".join(result.warnings)

    assert loaded("2007-03-14", "traded") == (12, "")
    assert loaded("2007-03-14", "paper") == (14, "")
    assert "is the curve of 2007-03-13, not of 2007-03-09" in loaded("2007-03-13", "traded")[1]


def test_the_recommended_case_is_dated_two_trading_days_after_its_curve():
    case = gasjax.load_case(ROOT / "examples" / "traded.toml")
    assert (
        case.market.curve
        == gasjax.read_curve(ROOT / "examples" / "curve_2007-03-12.csv").rename(str).to_dict()
    )
    assert str(case.market.date) == "2007-03-14"


def test_a_model_file_that_knows_the_future_is_warned_of(tmp_path):
    model = '[model]\nkind = "spread"\npreset = "henry-hub-2007"\nspikes = false\n'
    (tmp_path / "model.toml").write_text(model + '[fit]\nto = "2007-03-12"\n')
    case = gasjax.parse_case(small().to_dict() | {"model": {"file": tmp_path / "model.toml"}})
    assert gasjax.value(case).warnings == ()
    earlier = job_of(case.replace(market={"date": "2007-03-09"}))
    assert "fitted to prices up to 2007-03-12, after market.date" in earlier.warnings[0]


def test_one_factor_with_an_empty_correlation_is_as_with_none():
    empty, none = (with_model(small(), ONE_FACTOR | more) for more in ({"correlation": []}, {}))
    assert np.array_equal(job_of(empty).model.correlation, job_of(none).model.correlation)
