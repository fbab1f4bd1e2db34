"""A book's time, beside its leases' own valuations and at ten times the size."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import gasjax
from bench.peers import timed
from bench.table import show
from gasjax.hedging.dealing import Dealing
from gasjax.hedging.risk import PastMoves
from gasjax.hedging.table import Hedging
from gasjax.hedging.tickets import Exposure, tickets_for
from gasjax.market.hubs import henry
from gasjax.market.known import known_from
from gasjax.morning import DailyCases
from gasjax.readers.options import ReadOptions
from gasjax.readers.tables.sheets import Upload
from gasjax.readers.trades import trades_of

DATE, PATHS = pd.Timestamp("2026-09-17").date(), 250
SAMPLE = {"start": "2026-01-01", "end": "2026-09-30"}


def write_book(folder, leases, trades):
    """Fast units of many sizes for the summer. Gas trades cancel in pairs."""
    random, names = np.random.default_rng(0), [f"lease{n}" for n in range(leases)]
    for name in names:
        size = int(random.integers(10, 1000)) * 100
        terms = {"capacity": 100 * size, "injection_rate": 4 * size, "withdrawal_rate": 6 * size}
        case = {
            "storage": {"start": "2026-04-01", "end": "2026-12-01"} | terms,
            "model": {"kind": "desk", "preset": "henry-hub-2024-v2"},
            "numerics": {"paths": PATHS},
        }
        Path(folder, f"{name}.toml").write_text(tomli_w.dumps(case))
    days = pd.bdate_range("2026-04-01", "2026-09-15").strftime("%Y-%m-%d")
    rows = ["date,kind,lease,month,volume,price"]
    for day, name in zip(
        *(random.choice(each, trades // 4) for each in (days, names)), strict=True
    ):
        rows += [f"{day},gas,{name},,{volume},7.1" for volume in (500, -500)]
        rows += [f"{day},futures,,2026-{month},{(10.5 - month) * 2e4},7.2" for month in (10, 11)]
    Path(folder, "trades.csv").write_text("\n".join(rows))
    book = {"leases": [f"{n}.toml" for n in names], "trades": "trades.csv", "sample": SAMPLE}
    Path(folder, "book.toml").write_text(tomli_w.dumps(book))
    return Path(folder, "book.toml")


def seconds(leases, trades):
    """To read and to mark, with the book."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_book(folder, leases, trades)
        reading, book = timed(lambda: gasjax.load_book(path), 1)
    marking, result = timed(lambda: gasjax.mark(book, DATE), 1)
    assert result.complete
    return reading, marking, result.run.seconds["compile"], book


def books():
    *_, one = seconds(1, 4)
    history, known = one.history, known_from(one.history, DATE, one.leases["lease0"].timing)
    *small, twenty = seconds(20, 10_000)
    cases = [DailyCases.of(case, history).on(known, 0.0) for case in twenty.leases.values()]
    gasjax.value(cases[0])
    bare, _ = timed(lambda: [gasjax.value(case) for case in cases], 1)
    decided, _ = timed(lambda: [gasjax.value(case).today for case in cases], 1)
    *large, _ = seconds(200, 100_000)
    pairs = {
        "Marking 20 leases; their 20 default valuations": (small[1], bare),
        "The same; with today's triggers, which a mark finds too": (small[1], decided),
        "Marking 200 leases and 100,000 trades; a tenth of each": (large[1], small[1]),
        "Reading them, likewise": (large[0], small[0]),
    }
    rows = [[work, a, b, f"{a / b:.2f}"] for work, (a, b) in pairs.items()]
    title = f"Books, with {small[2] + large[2]:.1f} s of compiling after the first lease"
    show("books", title, ["Work; and beside it", "Seconds", "Beside", "Ratio"], rows)


def tickets():
    """The rule is given the sum of the leases' deltas, so their number costs it nothing."""
    random, months = np.random.default_rng(0), np.datetime64("2007-05") + np.arange(36)
    history = gasjax.sample_history("2005-01-01", "2007-04-11")
    table = Hedging(bid_ask={"months": [0.002, 0.004, 0.01], "quarters": 0.006, "seasons": 0.006})
    dealing = Dealing.of(table, history.hub, 0, capacity=20e6)
    target, errors = (
        1e6 * random.normal(size=(20, 36)).sum(axis=0),
        1e4 * random.normal(size=(10, 36)),
    )
    exposure = Exposure(months, 0 * target, target, errors, months[0], months[0])

    def work():
        covariance = PastMoves.of(history, 1).covariance(months, np.full(36, 7.0), months[0])
        return tickets_for(dealing, exposure, covariance)

    (first, _), (warm, found) = timed(work, 1), timed(work)
    header = "Tickets", "First call, s", "Warm, s"
    show(
        "tickets",
        "Tickets for 20 leases and 36 months",
        header,
        [[len(found), f"{first:.2f}", f"{warm:.2f}"]],
    )


def trade_files():
    """A broker's fills, each with its own time and number."""

    def seconds(count):
        rows = (
            f"{n},2026-04-{1 + n % 24:02} {n % 23:02}:{n % 59:02}:{n % 53:02},NG{'NQUVXZ'[n % 6]}6,"
            f"{('BOT', 'SLD')[n % 2]},{1 + n % 9},{3 + n % 997 / 1000:.3f},2.30,Filled"
            for n in range(count)
        )
        text = "\n".join(["Trade ID,Fill Time,Symbol,Side,Qty,Price,Commission,Status", *rows])
        file = Upload("fills.csv", text.encode())
        return timed(lambda: trades_of(file, ReadOptions(), henry(), []), 1)[0]

    few, many = seconds(100_000), seconds(1_000_000)
    header = "100,000 trades, s", "A million, s", "Ratio"
    show("trades", "Reading a file of trades", header, [[few, many, many / few]])
