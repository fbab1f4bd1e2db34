"""Each Greek of each shipped model against a bump. A valuation bumps only a user's own model."""

import pytest

import gasjax
from gasjax.case.build import job_of
from gasjax.engine.bumps import bumped_curve, bumped_parameters
from gasjax.engine.valuation import all_greeks, value_job
from tests.cases import DESK, ROOT, small, with_model

TWO_FACTORS = {
    "kind": "factor",
    "mean_reversion": [12.0, 0.0],
    "volatility": [0.9, 0.2],
    "correlation": [[1, 0.3], [0.3, 1]],
}
CASES = {
    "spread": lambda: small({"model.kind": "spread"}),
    "return": lambda: small({"model.kind": "return"}),
    "factor": lambda: with_model(small(), TWO_FACTORS),
    "desk of 2020": lambda: with_model(small(), DESK | {"preset": "henry-hub-2020"}),
    "desk": lambda: gasjax.load_case(ROOT / "examples" / "desk.toml"),
}


@pytest.mark.study
@pytest.mark.parametrize("name", CASES)
def test_each_greek_agrees_with_a_bump(name):
    job = job_of(CASES[name]().replace(numerics={"paths": 1000}), hedges=False)
    valued = value_job(job, all_greeks(job))
    bumps = [bumped_curve(valued), *(bump for _, bump in bumped_parameters(valued))]
    assert len(bumps) > 3
    assert [f"{bump.name}: {bump}" for bump in bumps if not bump.agrees] == []
