"""Books that tests write, and a desk that follows one."""

import dataclasses
import datetime as dt

import numpy as np
import tomli_w

import gasjax
from gasjax.readers.options import ReadOptions
from gasjax.readers.tables.sheets import Upload
from gasjax.readers.trades import trades_of

HEADER = "date,kind,lease,month,volume,price"


def write_book(folder, leases, trades=(), **keys):
    """Each lease is a case, stripped of all that a book sets."""
    for name, case in leases.items():
        data = case.to_dict()
        data["market"] = {k: v for k, v in data["market"].items() if k not in ("date", "curve")}
        (folder / f"{name}.toml").write_text(tomli_w.dumps(data), "utf-8")
    (folder / "trades.csv").write_text("\n".join([HEADER, *trades]) + "\n", "utf-8")
    book = {"leases": [f"{name}.toml" for name in leases], "trades": "trades.csv"}
    (folder / "book.toml").write_text(tomli_w.dumps(book | keys), "utf-8")
    return folder / "book.toml"


def _tickets(mark):
    return {t["product"]: t["volume"] * (1 if t["side"] == "buy" else -1) for t in mark.tickets}


def follow(folder, case, **keys):
    """Each morning's mark, of a desk that deals what it is told. Beside them, its wealth.

    The wealth is added up here, from the prices alone.
    """
    book = gasjax.load_book(write_book(folder, {"unit": case}, **keys))
    history, hub, half = book.history, book.history.hub, case.market.bid_ask / 2
    date, since, trades, marks = case.storage.start - dt.timedelta(1), None, [], []
    wealth = 0.0
    while True:
        file = Upload("trades.csv", "\n".join([HEADER, *trades]).encode())
        book = dataclasses.replace(book, trades=trades_of(file, ReadOptions(), hub, ["unit"]))
        marks.append(gasjax.mark(book, date, since=since))
        if date >= case.storage.end:
            assert not any(abs(held) > 1e-9 for held in marks[-1].position.values())
            return marks, wealth
        nomination, dealt = marks[-1].nominations["unit"], case.timing.known_on(hub, date)[0]
        for day, move in nomination["moves"].items():
            price = nomination["spot"] + np.sign(move) * half
            trades += [f"{day},gas,unit,,{move},{price}"] * bool(move)
            wealth -= move * price
        following = dt.date.fromisoformat(max(nomination["moves"])) + dt.timedelta(1)
        # A backtest fills at the settlement that the next morning sees. That is of the same day,
        # unless futures settle on a day without cash, as they do after Thanksgiving.
        _, filled = case.timing.known_on(hub, following)
        settled = filled if hub.lag else dealt
        prices = history.futures.loc[: str(settled)].tail(9).ffill().iloc[-1].rename(str)
        for month, volume in (_tickets(marks[-1]) if half else marks[-1].orders).items():
            price = prices[month] + np.sign(volume) * half
            trades += [f"{dealt},futures,,{month},{volume},{price}"] * bool(volume)
            wealth -= volume * price
        since, date = date, following
