"""A case that is put into the page's term sheet comes out of it the same."""

import pytest

import gasjax
from gasjax.service.sheet import ReadBody
from tests.cases import ROOT

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize(
    "name", ["desk", "gasterra", "location", "park_and_loan", "pipeline_tariff", "swing"]
)
def test_a_case_survives_the_sheet(name):
    paths = [EXAMPLES / f"{name}.toml", *EXAMPLES.glob("*.csv")]
    read = ReadBody(files=[{"name": p.name, "text": p.read_text()} for p in paths]).read()
    case, files = {}, []
    for key, value in read["fields"].items():
        *table, last = key.split(".")
        if last in ("curve", "basis") and isinstance(value, str):
            files.append({"name": f"{key}.csv", "text": value})
            value = f"{key}.csv"
        (case.setdefault(table[0], {}) if table else case)[last] = value
    again = ReadBody(case=case, text=read["text"], files=files).read()
    # A case without a model gets its hub's.
    assert read["case"] == {"model": read["case"]["model"]} | gasjax.load_case(paths[0]).to_dict()
    assert again["case"]["market"].pop("curve") == pytest.approx(
        read["case"]["market"].pop("curve")
    )
    assert again["case"] == read["case"]
