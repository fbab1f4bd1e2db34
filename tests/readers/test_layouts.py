"""The same trades and curves in many layouts give one result, or a message that names the cause."""

import csv
import datetime as dt
import io
import random
import re

import pytest

import gasjax
from gasjax.market.hubs import henry, ttf
from gasjax.readers.tables.sheets import Upload
from gasjax.readers.trades import trades_of
from gasjax.readers.trades.options import TradeOptions

CODES = "FGHJKMNQUVXZ"
SIDES = [
    ("Side", "Buy", "Sell"),
    ("B/S", "B", "S"),
    ("Action", "BOT", "SLD"),
    ("Transaction", "Purchase", "Sale"),
    ("Richtung", "Kauf", "Verkauf"),
    ("Comment", "long", "short"),
    ("Side", "1", "2"),
    ("Flag", "A", "Z"),
    ("Side", "Pay", "Receive"),
]
SIZES = [("Volume", 1), ("Qty (MMBtu)", 1), ("Quantity (therms)", 10), ("Volume ('000 Dth)", 1e-3)]
MONTHS = [
    lambda d: f"{d:%Y-%m}",
    lambda d: f"{d:%b-%y}",
    lambda d: f"NG{CODES[d.month - 1]}{d:%y}",
    lambda d: f"NG{CODES[d.month - 1]}{d.year % 10}",
    lambda d: f"NG {d:%b%y}".upper(),
    lambda d: f"{d:%Y-%m-%d}",
]
DATES = "%Y-%m-%d", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d 10:14:07"


def as_file(rows, separator=",", name="file.csv"):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    return Upload(name, text.getvalue().encode())


def shuffled(rows, draw):
    order = draw.sample(list(rows[0]), len(rows[0]))
    return [{name: row[name] for name in order} for row in rows]


def add_unknown_column(rows, draw):
    name = draw.choice(["Zeta", "Feld 7", "xq"])
    values = draw.choice(
        [[10_000], ["A", "Z"], [0.3, 17.2, 5.5], ["north", "south", "east", "west"]]
    )
    for number, row in enumerate(rows):
        row[name] = values[number % len(values)]
    return name


def trades_in_a_layout(draw):
    """The rows, the true trades, and the names that a message would have to give."""
    sided, in_lots, cents = draw.random() < 0.75, draw.random() < 0.4, draw.random() < 0.2
    (side, buy, sell), (size, factor) = draw.choice(SIDES), draw.choice(SIZES)
    month, date = draw.choice(MONTHS), draw.choice(DATES)
    contract, kinds = draw.choice(["Month", "Contract", "Delivery"]), draw.random() < 0.5
    lots = draw.choice(["Lots", "Qty (lots)", "Contracts"])
    rows, truth = [], []
    for number in range(8):
        day, gas = dt.date(2026, 4, 1 + 3 * number), number % 2
        volume = 10_000 * draw.randint(1, 9) * (1 if number % 4 < 2 else -1)
        price, delivery = draw.randint(2000, 5000) / 1000, dt.date(2026, 5 + number, 1)
        shown = abs(volume) if sided else volume
        row = {
            "Date": day.strftime(date),
            "Storage": "cavern" * gas,
            contract: "" if gas else month(delivery),
        }
        row |= {"Type": ("Future", "Physical")[gas]} if kinds else {}
        row |= {side: buy if volume > 0 else sell} if sided else {}
        row[size] = "" if in_lots and not gas else f"{shown * factor:g}"
        row |= {lots: "" if gas else shown // 10_000} if in_lots else {}
        row |= {"Price (cents/MMBtu)": f"{100 * price:.1f}"} if cents else {"Price": price}
        rows.append(row | {"Account": "A-1", "State": "Filled", "Commodity": "Natural Gas"})
        truth.append((str(day), volume, price, "cavern" if gas else f"{delivery:%Y-%m}"))
    strays = [
        {"State": "Cancelled"},
        {"State": "Rejected"},
        {"Commodity": "Crude Oil"},
        {"Commodity": "TTF"},
    ]
    for stray in draw.sample(strays, draw.randint(0, 2)):
        rows.append(rows[0] | stray)
    unknown = [add_unknown_column(rows, draw)] if draw.random() < 0.5 else []
    unknown += [side] * (sided and buy in ("A", "Pay"))
    return shuffled(rows, draw), sorted(truth), unknown


@pytest.mark.parametrize("seed", range(200))
def test_trades(seed):
    draw = random.Random(seed)
    rows, truth, unknown = trades_in_a_layout(draw)
    try:
        trades = trades_of(as_file(rows, draw.choice(",;\t")), TradeOptions(), henry(), ["cavern"])
    except gasjax.InputError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal:
        assert any(f", {name}: " in refusal for name in unknown), refusal
        return
    both = (*trades.gas.to_numpy().tolist(), *trades.futures.to_numpy().tolist())
    found = sorted((str(day.date()), round(v, 3), round(p, 9), what) for day, v, p, what in both)
    assert found == truth
    assert [each.row for each in trades.left_out] == list(range(10, len(rows) + 2))
    assert all(any(repr(name) in note for note in trades.notes) for name in unknown)


QUARTERS = [
    lambda n, first: f"Q{(first.month + 2) // 3}-{first:%y}",
    lambda n, first: f"Q+{n + 1}",
    lambda n, first: f"{first:%b%y}-{first.replace(month=first.month + 2):%b%y}",
    lambda n, first: f"{first:%b}-{first.replace(month=first.month + 2):%b %Y}",
    lambda n, first: f"{first:%Y-%m} to {first.replace(month=first.month + 2):%Y-%m}",
]
UNITS = [
    ("Settlement", 1),
    ("Close", 1),
    ("Price (EUR/MWh)", 1),
    ("Preis ct/kWh", 0.1),
    ("Last (€/GJ)", 1 / 3.6),
]


@pytest.mark.parametrize("seed", range(60))
def test_curves(seed):
    draw = random.Random(seed)
    (heading, factor), name = draw.choice(UNITS), draw.choice(QUARTERS)
    firsts = [dt.date(2026 + month // 12, month % 12 + 1, 1) for month in range(3, 18, 3)]
    prices = [draw.randint(200, 500) / 10 for _ in firsts]
    extras = draw.sample(
        ["Volume", "Value", "Open Interest", "Change", "Turnover"], draw.randint(0, 3)
    )
    rows = [
        {"Contract": name(number, first), heading: f"{price * factor:.12g}"}
        | {extra: draw.randint(1, 10**4) for extra in extras}
        for number, (first, price) in enumerate(zip(firsts, prices, strict=True))
    ]
    unknown = [add_unknown_column(rows, draw)] if draw.random() < 0.5 else []
    rows += [dict.fromkeys(rows[0], "") | {"Contract": "Gizmo", heading: 3}] * (draw.random() < 0.3)
    curve = gasjax.build_curve(as_file(rows), hub="ttf", date="2026-03-10")
    assert curve.monthly.tolist() == pytest.approx([price for price in prices for _ in range(3)])
    named = [*unknown, *["Gizmo"] * (len(rows) > len(firsts))]
    assert all(any(name in warning for warning in curve.warnings) for name in named)


def read(text, hub=None, **options):
    file = Upload("trades.csv", text.replace(" / ", "\n").encode())
    return trades_of(file, TradeOptions(**options), hub or henry(), ["cavern", "field"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Month,Side,Qty,Price / 2026-04-01,Jul-26,Buy,40,3.3", "could be lots or MMBtu"),
        ("Date,Month,Side,Lots,Price / 2026-04-01,Jul-26,Buy,-4,3.3", "has a negative volume"),
        ("Date,Month,Lots,Price / 2026-04-01,Nov26-Mar27,4,3.3", "lots in each month or in all"),
        ("Date,Month,Lots,Price / 2026-04-01,Mar27-Apr27,4,0.3", "a spread as its two legs"),
        ("Date,Month,Lots,Price,Ccy / 2026-04-01,Jul-26,4,3.3,EUR", "is not in the hub's money"),
        (
            "Date,Month,Lots,Price,Status / 2026-04-01,Jul-26,4,3.3,Open",
            "is no status that is known",
        ),
        ("Date,Month,Lots,Price,Status / 2026-04-01,Jul-26,4,3.3,Partial", "how much was filled"),
        ("Date,Month,Lots,Price,Exchange / 2026-04-01,Jul-26,4,3.3,ICE", "lots of ICE"),
        (
            "Date,Month,Lots,Volume,Price / 2026-04-01,Jul-26,4,10000,3.3",
            "is 10,000, and Lots is 40,000",
        ),
        ("Date,Symbol,Lots,Price / 2026-04-01,NGEN6,4,3.3", "is not known as gas at henry"),
        (
            "Date,Symbol,Month,Lots,Price / 2026-04-01,NGN6,Aug-26,4,3.3",
            "is not the contract that Symbol",
        ),
        (
            "Date,Month,Volume,Price,Faktor / 2026-04-01,Jul-26,-40000,3.3,10000",
            "could be the multiplier",
        ),
        (
            "Start,End,Lease,Volume,Price / 2026-04-02,2026-04-04,field,900,3",
            "for each day or for the whole",
        ),
        ("Date,Lease,Volume,Price,Tot / 2026-04-02,field,900,3,2026-04-04", "could be the start"),
        ("Date,Lease,Volume (Mcf),Price / 2026-04-02,field,900,3", "is in space, not energy"),
        (
            "Gas day,Entry (Dth),Exit (Dth),Price / 2026-04-02,9,,3 / 2026-04-03,,4,3",
            "the other way",
        ),
        ("Date,Cpty Side,Month,Lots,Price / 2026-04-01,Buy,Jul-26,4,3", "the other party's side"),
        ("Volumes in thousands / Gas day,Volume,Price / 2026-04-02,9,3", "may be in the unit of"),
        ("Gas day,Dth/sem,Price / 2026-04-02,9,3", "by a period that is not known"),
        ("Gas day,Hour,MW,Price / 2026-04-02,7,9,3", "is for one hour"),
        (
            "Deal ID,Version,Date,Month,Lots,Price / 7,1,2026-04-02,Jul-26,9,3 / "
            "7,2,2026-04-02,Jul-26,8,3",
            "may replace",
        ),
        ("Date,Hub,Month,Lots,Price / 2026-04-01,Opal,Jul-26,4,3", "is not known as gas at henry"),
        ("Gas day,Injection,Withdrawal,Price / 2026-04-02,900,,3", "has no column lease"),
    ],
)
def test_what_could_change_a_sign_a_size_or_a_date_is_not_guessed(text, cause):
    with pytest.raises(gasjax.InputError, match=rf"^trades\.csv.*{re.escape(cause)}"):
        read(text)


def test_a_book_can_say_by_hand_what_a_file_means():
    text = "Wann,Was,Wohin,Wieviel,Zu,Gut / 2026-04-01,Jul-26,rein,4,3.3,ja"
    text += " / 2026-04-01,Aug-26,raus,2,3.4,ja"
    columns = {"date": "Wann", "side": "Wohin", "volume": "Wieviel", "price": "Zu"}
    trades = read(
        text, columns=columns, words={"rein": "buy", "raus": "sell"}, unit="lots", ignore=["Gut"]
    )
    assert (trades.futures["volume"].tolist(), trades.notes) == ([40_000, -20_000], ())


def test_sizes_that_depend_on_the_symbol_the_days_or_the_hours():
    mini = read("Date,Symbol,Side,Qty,Price / 2026-04-01,QGN6,Sell,4,3.3")
    assert mini.futures["volume"].tolist() == [-10_000]
    daily = read("Date,Strip,MMBtu/d,Price / 2026-04-01,Q1-27,2500,4")
    assert daily.futures["volume"].tolist() == [77_500, 70_000, 77_500]
    power = read("Date,Product,B/S,MW,Price / 2026-04-01,TTF Q4-26,S,10,35", ttf())
    assert power.futures["volume"].tolist() == [-7450, -7200, -7440]
    gas = read("Start,End,Volume (MW),Price,Lease / 2026-10-23,2026-10-25,10,35,field", ttf()).gas
    assert gas["volume"].tolist() == [240, 250, 240]
    both = read(
        "Gas day,Injection,Withdrawal,Price / 2026-04-02,900,,3 / 2026-04-03,,400,3", lease="field"
    )
    assert both.gas["volume"].tolist() == [900, -400]


def test_european_cash_gas_by_its_product_or_from_six_to_six():
    text = "Trade Date,Side,Period,MW,Price / 2026-04-10,Buy,DA,1,30 / 2026-04-10,Sell,WE,2,30"
    gas = read(text, ttf(), lease="field").gas
    assert dict(zip(gas["date"].dt.day, gas["volume"], strict=True)) == {13: 24, 11: -48, 12: -48}
    text = "Start,End,MW,Price,Lease / 2026-04-16 06:00,2026-04-17 06:00,30,14,field"
    assert read(text, ttf()).gas["volume"].tolist() == [720]


def test_futures_of_another_hub_and_an_option_by_its_description_are_left_out():
    rows = "Waha,,4,2", "Henry Hub,Call Option 3.00,4,0.1", "Henry Hub,,4,3"
    text = " / ".join(
        ["Date,Month,Hub,Description,Lots,Price", *(f"2026-04-01,Jul-26,{row}" for row in rows)]
    )
    assert [each.row for each in read(text).left_out] == [2, 3]


@pytest.mark.parametrize("seed", range(40))
def test_reports_of_many_hubs_and_products(seed):
    """A refusal must name an option, and that must then give the same curve."""
    draw = random.Random(seed)
    firsts = [dt.date(2026, month, 1) for month in range(4, 10)]
    prices = [draw.randint(200, 500) / 10 for _ in firsts]
    codes = draw.choice([("TFM", "GNM"), ("G3BM", "G0BM"), ("T1", "T2")])
    place, code, month, price = (
        draw.choice(names)
        for names in (
            ("Hub", "Area", "Market"),
            ("Contract", "ShortCode", "Symbol"),
            ("Strip", "Maturity", "Delivery"),
            ("Settlement Price", "Px", "Close"),
        )
    )
    spelt = draw.choice(["%Y%m", "%b%y", "%Y-%m-%d"])
    rows = [
        {"Trade Date": "2026-03-13", place: hub, code: own, month: f"{first:{spelt}}"}
        | {price: amount + 3 * (hub != "TTF")}
        for hub, own in zip(("TTF", "THE"), codes, strict=True)
        for first, amount in zip(firsts, prices, strict=True)
    ]
    file = as_file(shuffled(rows, draw), draw.choice(",;|"))
    try:
        curve = gasjax.build_curve(file, hub="ttf", date="2026-03-13")
    except gasjax.InputError as error:
        assert "the option" in str(error)
        declared = {"rows": {place: "TTF"}, "delivery_column": month, "symbol_column": code}
        curve = gasjax.build_curve(file, hub="ttf", date="2026-03-13", **declared)
    assert curve.monthly.tolist() == pytest.approx(prices)


@pytest.mark.parametrize("seed", range(20))
def test_cash_by_flow_day_or_with_both_dates(seed):
    draw = random.Random(seed)
    flows = [dt.date(2026, 3, 3) + dt.timedelta(n) for n in range(21)]
    dealt = [day - dt.timedelta({6: 2, 0: 3}.get(day.weekday(), 1)) for day in flows]
    prices = {day: draw.randint(-50, 500) / 100 or 1.0 for day in dealt}
    flow, spelt = draw.choice(["Flow Date", "Gas Day", "Date"]), draw.choice(DATES[:4])
    both = flow != "Date" and draw.random() < 0.5
    rows = [
        ({"Trade Date": f"{trade:{spelt}}"} if both else {})
        | {flow: f"{day:{spelt}}", "Price": prices[trade]}
        for day, trade in zip(flows, dealt, strict=True)
    ]
    spot = gasjax.read_history(as_file(shuffled(rows, draw))).spot
    assert dict(zip(spot.index.date, spot, strict=True)) == prices
