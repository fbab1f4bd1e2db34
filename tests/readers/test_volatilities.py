"""Implied volatilities, from a list of them or from the settlements of options."""

import math

import pytest
from scipy.stats import norm

import gasjax
from tests.cases import small

# The settlement of 12 March 2007, and the days from it to each option's expiry.
OPTIONS = {"2007-05": (7.055, 44, 0.45), "2007-06": (7.19, 74, 0.52)}
WANTED = {month: volatility for month, (*_, volatility) in OPTIONS.items()}


def black(future, strike, days, volatility, sign):
    std = volatility * math.sqrt(days / 365)
    up = math.log(future / strike) / std + std / 2
    return 0.99 * sign * (future * norm.cdf(sign * up) - strike * norm.cdf(sign * (up - std)))


def settlements():
    return "month,strike,type,settle\n" + "".join(
        f"{month},{strike},{side},{black(future, strike, days, volatility, sign):.6f}\n"
        for month, (future, days, volatility) in OPTIONS.items()
        for strike in (6.5, 7, 7.5, 8)
        for side, sign in (("C", 1), ("P", -1))
    )


def read(tmp_path, text):
    (tmp_path / "options.csv").write_text(text)
    data = small().to_dict()
    data["market"]["volatilities"] = str(tmp_path / "options.csv")
    return gasjax.parse_case(data).market.volatilities


@pytest.mark.parametrize(
    "text",
    [
        settlements(),
        "month,vol\n2007-05,0.45\n2007-06,0.52\n",
        "Month;IV\nMay-07;45%\nJun-07;52%\n",
    ],
    ids=["discounted options", "fractions", "percents"],
)
def test_each_layout_gives_the_volatilities_that_made_it(text, tmp_path):
    assert read(tmp_path, text) == pytest.approx(WANTED, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (settlements() + "2007-05,7,C,0.9\n", "the call on 2007-05 at 7 has two prices"),
        (settlements() + "2007-05,9,X,0.1\n", "row 18, type: 'X' is neither"),
        ("month,vol\n2007-05,45\n", "Write 45% as 0.45"),
        ("month,price\n2007-05,7\n", "has no volatilities"),
        ("month,vol\n2007-05,n/a\n", "has no volatilities"),
    ],
)
def test_a_bad_file_is_named(text, cause, tmp_path):
    with pytest.raises(gasjax.InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("file", "market", "wanted"),
    [
        (
            "nymex_options_2020-05-12.csv",
            {"date": "2020-05-12"},
            {"2020-07": 0.67, "2021-01": 0.49},
        ),
        ("as-downloaded/TTFdata.xlsx", {"date": "2020-06-22", "hub": "ttf"}, {"2021-01": 0.48}),
    ],
)
def test_real_settlements(file, market, wanted, market_data):
    case = small().to_dict()
    case["storage"] |= {"start": "2020-07-01", "end": "2021-04-01"}
    case["market"] |= market | {"volatilities": str(market_data / file)}
    found = gasjax.parse_case(case).market.volatilities
    assert {month: found[month] for month in wanted} == pytest.approx(wanted, abs=0.01)
