"""`gasjax book --watch`, with the waits for a change replaced by the changes themselves."""

import json

import pytest

import gasjax
from gasjax.cli import book as command
from gasjax.cli import watch
from tests.books import write_book
from tests.cases import within
from tests.models.test_desk import desk
from tests.program import run

DATE = "2007-04-12"


def screen_at(price):
    return f"product,price\nDA,{price - 0.05:.3f}\nMay-07,{price:.3f}\n"


@pytest.mark.check
def test_each_change_gives_a_morning_and_a_torn_file_does_not_end_it(
    tmp_path, sample_file, sample_history, monkeypatch
):
    case = desk({"storage.end": "2007-10-01"})
    path = write_book(tmp_path, {"cavern": case}, spot=str(sample_file))
    screen, whole = tmp_path / "screen.csv", path.read_text()
    price = sample_history.futures.loc["2007-04-10"].dropna().iloc[0]
    screen.write_text(screen_at(price))
    changes = [
        (screen, "product,pri"),
        (screen, screen_at(1.02 * price)),
        (path, whole[:15]),
        (screen, screen_at(1.03 * price)),
        (path, whole),
        (
            tmp_path / "trades.csv",
            "date,kind,lease,month,volume,price\n2007-04-03,gas,cavern,,4,5\n",
        ),
    ]

    def changed(seen):
        if not changes:
            raise KeyboardInterrupt
        file, text = changes.pop(0)
        assert str(file) in seen
        file.write_text(text)
        return watch.stamps_of(seen)

    monkeypatch.setattr(command, "next_change", changed)
    ran = run("book", path, "--date", DATE, "--live", screen, "--watch", "--json")
    lines = [json.loads(line) for line in ran.out.splitlines()]
    assert ran.status == 0
    assert ["error" in line for line in lines] == [False, True, False, True, True, False, False]
    assert [lines[n]["inventory"]["cavern"] for n in (5, 6)] == [0, 4]
    assert lines[0]["value"] != lines[2]["value"] != lines[5]["value"]

    anew = gasjax.mark(gasjax.load_book(path), DATE, live=screen).to_dict()
    assert lines[-1]["value"] != anew["value"], "the policy was kept"
    assert within(lines[-1]["value"], anew["value"], anew["standard_error"], errors=2)
    assert lines[-1]["delta"] == pytest.approx(anew["delta"], abs=4)
    assert lines[-1]["nominations"]["cavern"]["move"] == anew["nominations"]["cavern"]["move"]


def test_a_file_is_read_only_once_it_has_come_to_rest(tmp_path, monkeypatch):
    file, missing = tmp_path / "screen.csv", tmp_path / "later.csv"
    file.write_text("")
    pieces = iter(["", "product,", "product,price\nDA,3", "product,price\nDA,3.21\n"])

    def sleep(_):
        if text := next(pieces, None):
            file.write_text(text)

    monkeypatch.setattr(watch.time, "sleep", sleep)
    found = watch.next_change(watch.stamps_of([file, missing]))
    assert file.read_text().endswith("3.21\n")
    assert found == watch.stamps_of([file, missing])
