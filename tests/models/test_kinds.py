import numpy as np
import pytest

import gasjax
from gasjax.models.kinds import KINDS
from tests.cases import small, with_model
from tests.models.pinned import PinnedTable


def test_a_kind_from_one_file_and_one_entry(sample_history, monkeypatch, tmp_path):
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
