"""Only the work that is asked for, on shapes that leases share."""

import numpy as np
import pytest

import gasjax
from bench.shortfall import late, measured
from gasjax.case.build import job_of
from gasjax.engine.valuation import value_job
from gasjax.models.base import PriceModel
from gasjax.models.factor.model import LognormalFactors
from gasjax.models.joint.model import JointModel
from gasjax.runtime import blocks
from tests.cases import ONE_FACTOR, ROOT, small, with_model, within
from tests.program import run


def open_paths(**tables):
    return small({"numerics.paths": None}, **tables)


def test_without_hedges_the_value_is_the_same_and_the_result_is_whole(small_value, tmp_path):
    small().save(tmp_path / "case.toml")
    found = run("value", tmp_path / "case.toml", "--no-hedges", "--json").json
    assert found["value"] == small_value.value
    assert found["std"] == {"unhedged": small_value.std["unhedged"]}
    assert (found["hedge"], found["hedge_cost"]) == ({}, None)
    assert gasjax.value(small(), hedges=False).to_html().count("<img") == 7


def test_a_tolerance_chooses_the_paths_unless_they_are_given(small_value, tmp_path):
    rough, fine = (gasjax.value(open_paths(), hedges=False, tolerance=t) for t in (0.01, 0.001))
    assert (rough.run.paths, len(rough.wealth), rough.to_dict()["tolerance"]) == (250, 500, 0.01)
    assert fine.run.paths > 250
    assert fine.standard_error <= 0.001 * fine.value
    assert within(rough.value, small_value.value, rough.standard_error)
    assert gasjax.value(small(), hedges=False, tolerance=0.01).run.paths == 1000

    open_paths().save(tmp_path / "case.toml")
    saved = gasjax.load_case(tmp_path / "case.toml")
    assert saved.to_dict()["numerics"]["paths"] == 5000
    assert gasjax.value(saved, hedges=False, tolerance=0.01).value == rough.value
    assert not job_of(saved.replace(numerics={"paths": 5000})).request.paths_open


@pytest.mark.study
def test_sweeps_and_model_risk_take_the_same_options(sample_history):
    swept = gasjax.sweep(open_paths(), "spot.a2", [0.511, 0.6], tolerance=0.01)
    single = gasjax.value(open_paths(), hedges=False, tolerance=0.01)
    assert (swept.run.paths, swept.table["value"].iloc[0]) == (250, single.value)
    assert gasjax.sweep(small(), "spot.a2", [0.5], hedges=True).table["std_hedged"].item() > 0
    risk = gasjax.model_risk(open_paths(), sample_history, 3, hedges=False, tolerance=0.01)
    assert (risk.run.paths, risk.pi2) == (250, None)
    assert (risk.members["standard_error"] < 0.01 * risk.members["value"]).all()


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        {"kind": "return", "timing": "traded", "match_curve": True, "preset": "henry-hub-2007"},
        ONE_FACTOR,
    ],
    ids=lambda model: model["kind"],
)
def test_padding_and_blocks_change_no_result(model, monkeypatch):
    """The lease ends on a Sunday, in the middle of a nomination."""
    storage = {"end": "2007-05-14", "holding_cost": 1e-3, "final_inventory": "free"}
    case = small(storage=storage, numerics={"paths": 250, "precision": "float64"})
    case = with_model(case, model).replace(market={"bid_ask": 0.02})
    padded = value_job(job_of(case)).evaluation
    for kind in JointModel, LognormalFactors:
        monkeypatch.setattr(kind, "takes_padding", PriceModel.takes_padding)
    monkeypatch.setattr(blocks, "CPU", blocks.CPU._replace(longest=4))
    job = job_of(case)
    assert (job.problem.blocks.days, len(job.problem.market.curve)) == (
        64,
        3 - (not job.model.nearby),
    )
    plain = value_job(job).evaluation
    assert padded.payoffs == pytest.approx(plain.payoffs, rel=1e-8)
    assert padded.wealth["pathwise"] == pytest.approx(plain.wealth["pathwise"], rel=1e-6)


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "bias"), [("fast", 0.001), ("slow", 0.001), ("traded", 0.001), ("ratcheted", 0.003)]
)
def test_values_to_a_tolerance_scatter_as_they_say_around_the_value_on_many_paths(name, bias):
    case = gasjax.load_case(ROOT / "examples" / f"{name}.toml")
    found = [gasjax.value(case, hedges=False, tolerance=0.001, seed=seed) for seed in range(20)]
    values, errors = np.array([(each.value, each.standard_error) for each in found]).T
    ratio = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
    shortfall = 1 - values.mean() / gasjax.value(case, hedges=False, paths=20_000, seed=20).value
    print(f"{name}: scatter over stated error {ratio:.2f}, shortfall {shortfall:.3%}")
    assert (errors <= 0.001 * values).all()
    assert within(ratio, 1, (2 * 19) ** -0.5, errors=3)
    assert abs(shortfall) < bias


@pytest.mark.study
def test_a_lease_of_little_value_gets_enough_fitting_paths_and_no_more():
    case, tolerance = late("2008-02-15"), 0.003
    chosen = gasjax.value(case, hedges=False, tolerance=tolerance).run.paths
    (_, fewer), (_, enough) = measured(case, (chosen // 4, chosen), 40_000)
    assert enough.mean < tolerance / 2 < fewer.mean
