"""Files as the releases wrote them. They are never edited, and must always open."""

import contextlib
import json
import shutil
import sqlite3
import tomllib

import pytest

import gasjax
from gasjax.schema import validated
from gasjax.service.bodies import JOBS
from gasjax.service.store import Store
from tests.cases import ROOT, within
from tests.program import run

RELEASED = ROOT / "tests" / "released" / "1"
SECOND = ROOT / "tests" / "released" / "2"
THIRD = ROOT / "tests" / "released" / "3"


def test_a_case_file_and_its_model_file():
    case = gasjax.load_case(RELEASED / "case.toml")
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(78.066275)
    assert gasjax.model_of(case).spot.a2 == 0.5586916467078342


def test_a_batch_result_is_known_as_one_and_holds_its_case(tmp_path):
    stored = json.loads((RELEASED / "lease.json").read_text())
    gasjax.parse_case(stored["case"]).save(tmp_path / "lease.toml")
    shutil.copy(RELEASED / "lease.json", tmp_path)
    (row,) = run("batch", tmp_path / "lease.toml", "--out", tmp_path, "--json").json["cases"]
    assert row["intrinsic"] == pytest.approx(stored["intrinsic"])


def test_a_job_database(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "jobs")) as database:
        database.executescript((RELEASED / "jobs.sql").read_text())
    with contextlib.closing(Store(tmp_path / "jobs")) as store:
        assert store.output(store.latest(9)[-1]["id"])["report"] == "<p>report</p>"
        waiting = list(iter(store.take, None))
    bodies = [validated(JOBS[job["kind"]], json.loads(job["request"])) for job in waiting]
    assert [type(body) for body in bodies] == [
        JOBS[kind] for kind in ("calibrate", "backtest", "model-risk")
    ]


def test_a_desk_model_file():
    stored = tomllib.loads((SECOND / "model.toml").read_text())["model"]
    assert gasjax.load_book(SECOND / "book.toml").leases["cavern"].to_dict()["model"] == stored | {
        "match_curve": False
    }


def test_a_book_with_its_trades():
    stored = json.loads((SECOND / "mark.json").read_text())
    book = gasjax.load_book(SECOND / "book.toml")
    found = gasjax.mark(book, stored["date"], since=stored["since"]).to_dict()
    assert stored.keys() <= found.keys()
    assert (found["inventory"], found["position"]) == (stored["inventory"], stored["position"])
    for part in "gas", "futures":
        assert found["profit"]["parts"][part] == pytest.approx(stored["profit"]["parts"][part])


def test_a_desk_model_file_with_spikes_spreads_and_a_morning():
    stored = tomllib.loads((THIRD / "model.toml").read_text())["model"]
    assert gasjax.load_book(THIRD / "book.toml").leases["cavern"].to_dict()["model"] == stored | {
        "match_curve": False
    }


@pytest.mark.parametrize("name", ["swing", "limits"])
def test_a_case_keeps_its_terms_and_its_intrinsic_value(name):
    written = tomllib.loads((THIRD / f"{name}.toml").read_text())
    stored = json.loads((THIRD / f"{name}.json").read_text())
    case = gasjax.load_case(THIRD / f"{name}.toml")
    assert case.name == written["name"]
    assert gasjax.intrinsic(case).intrinsic == pytest.approx(stored["intrinsic"])


@pytest.mark.check
@pytest.mark.parametrize("name", ["swing", "limits"])
def test_a_case_keeps_its_value_and_the_keys_of_its_result(name):
    stored = json.loads((THIRD / f"{name}.json").read_text())
    found = gasjax.value(gasjax.load_case(THIRD / f"{name}.toml")).to_dict()
    assert stored.keys() <= found.keys()
    assert within(found["value"], stored["value"], 2**0.5 * stored["standard_error"])


@pytest.mark.check
def test_a_book_with_hedging_keys():
    stored = json.loads((THIRD / "mark.json").read_text())
    book = gasjax.load_book(THIRD / "book.toml")
    found = gasjax.mark(book, stored["date"], since=stored["since"]).to_dict()
    assert stored.keys() <= found.keys()
    assert (found["inventory"], found["position"]) == (stored["inventory"], stored["position"])
    assert within(found["value"], stored["value"], 2**0.5 * stored["standard_error"])
    (ticket,), (released,) = found["tickets"], stored["tickets"]
    # The price is the bid, so it shows that `bid_ask` was read.
    for key in "product", "side", "price":
        assert ticket[key] == pytest.approx(released[key])
