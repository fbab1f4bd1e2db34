import json

import pandas as pd
import pytest

import gasjax
from tests.cases import ROOT, random_case, small

CALIBRATED = "calibrated", "model"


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


def test_the_examples_are_feasible():
    cases = [path for path in (ROOT / "examples").rglob("*.toml") if path.stem not in CALIBRATED]
    assert len(cases) > 6
    assert all(gasjax.intrinsic(gasjax.load_case(path)).intrinsic > 0 for path in cases)


@pytest.mark.parametrize("preset", ["henry-hub-2007", "henry-hub-2020"])
@pytest.mark.parametrize("timing", ["paper", "traded"])
def test_every_preset_fills_both_kinds(preset, timing):
    for kind in "spread", "return":
        table = {"kind": kind, "preset": preset, "timing": timing, "spikes": True}
        assert 0.9 < gasjax.model_of(small(model=table)).spot.garch.persistence < 1
