import json
from typing import Literal

import numpy as np
import pytest

import gasjax
from examples.own_model import Reverting
from gasjax.models.kinds import KINDS
from gasjax.models.table import ModelTable
from tests.cases import small, with_model
from tests.models.pinned import PinnedTable


class RevertingTable(ModelTable):
    kind: Literal["reverting"]
    speed: float = 12.0
    """How fast log spot reverts, a year."""
    volatility: float = 0.9
    """The volatility of spot, a year."""

    def build(self, hub="henry"):
        return Reverting(self.speed, self.volatility)


def test_a_kind_gets_the_fit_of_its_model_and_a_file_can_hold_it(
    sample_history, monkeypatch, tmp_path
):
    monkeypatch.setitem(KINDS, "reverting", RevertingTable)
    fit = gasjax.calibrate(sample_history, "reverting", end="2007-03-11")
    assert (
        fit.fitted == gasjax.calibrate(sample_history, Reverting(12, 0.9), end="2007-03-11").fitted
    )
    fit.save(tmp_path / "model.toml")
    case = small().to_dict() | {"model": {"file": str(tmp_path / "model.toml")}}
    (tmp_path / "case.json").write_text(json.dumps(case))
    assert gasjax.model_of(gasjax.load_case(tmp_path / "case.json")) == fit.fitted
    with pytest.raises(gasjax.InputError, match=r"Reverting\.speed: is -3, outside its range"):
        gasjax.value(with_model(small(), {"kind": "reverting", "speed": -3}))


def test_a_kind_with_an_estimator_of_its_own(sample_history, monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "pinned", PinnedTable)
    case = with_model(small(), {"kind": "pinned", "memory": 0.9, "noise_size": 0.02})
    result = gasjax.value(case)
    assert result.extrinsic > 10 * result.standard_error
    assert gasjax.parse_case(case.to_dict()) == case

    fit = gasjax.calibrate(sample_history, "pinned", end="2007-03-11")
    premium = (sample_history.spot / sample_history.nearby(1)[1] - 1)[:"2007-03-11"].to_numpy()
    assert fit.model["memory"] == pytest.approx(np.linalg.lstsq(premium[:-1, None], premium[1:])[0])
    fit.save(tmp_path / "model.toml")
    assert "memory" in fit.summary()

    replayed = gasjax.backtest(case, sample_history, [2007], lead=20)
    assert replayed.models[2007]["memory"] == fit.model["memory"]
    assert replayed.ledger["inventory"].max() > 50
    with pytest.raises(gasjax.InputError, match='"pinned" has no neighbours'):
        gasjax.model_risk(case, sample_history)


@pytest.mark.parametrize("model", [{"kind": "sprad"}, {"kind": ["spread"]}, {}, 3])
def test_a_kind_that_is_not_there(model):
    with pytest.raises(gasjax.InputError, match=r"^model(: kind|\.kind|: must be a table)"):
        gasjax.parse_case(small().to_dict() | {"model": model})
