import datetime as dt

import pandas as pd
import pytest

import gasjax

DATES = [dt.date(2015, 1, day) for day in (5, 6, 13, 14)]
PRICES = [3.22, 2.98, 2.92, 3.15]
CURVE = {"2015-02": 2.882, "2015-03": 2.9, "2015-04": 2.85}


def text(date="%Y-%m-%d", mark=",", decimal=".", header="Date{}Price", order=1):
    rows = [
        f"{day:{date}}{mark}{str(price).replace('.', decimal)}"
        for day, price in zip(DATES, PRICES, strict=True)
    ]
    return "\n".join([header.format(mark), *rows[::order]]) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "prices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


SPELLINGS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(mark="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "code page": text(header="Date{}Prix à Zeebrugge €").encode("cp1252"),
    "decimal commas": text("%d.%m.%Y", ";", ","),
    "declared separator": "sep=|\n" + text(mark="|"),
    "windows lines": text().replace("\n", "\r\n"),
    "title and footer": f"Henry Hub\nAs of 2015-02-01\n\n{text()}\nSource: EIA\n",
    "empty rows": text().replace("\n", "\n,\n\n"),
    "capitals": text(header=" DATE {} PRICE "),
    "no header": text(header=""),
    "newest first": text(order=-1),
    "month first": text("%m/%d/%Y"),
    "day first": text("%d/%m/%y"),
    "month names": text("%d-%b-%Y"),
    "long names": text('"%B %d, %Y"'),
    "digits only": text("%Y%m%d"),
    "timestamps": text("%Y-%m-%dT00:00:00Z"),
    "spreadsheet serials": "Date,Price\n42009,3.22\n42010,2.98\n42017,2.92\n42018,3.15\n",
    "daily bars": "Date,Open,High,Low,Close" + text(mark=",9,9,1,", header=""),
    "dollars": text(mark=",$").replace("$Price", "Price"),
    "gaps": text() + "2015-01-07,NA\n2015-01-08,.\n2015-01-09,#N/A\n2015-01-12,\n",
    "a repeated row": text() + "2015-01-05,3.22\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, spelling):
    spot = gasjax.read_history(saved(SPELLINGS[spelling])).spot
    assert list(spot.index.date) == DATES
    assert spot.tolist() == PRICES


def test_negative_cash_is_kept_unless_an_option_drops_it(saved):
    file = saved("Date,P\n2015-01-05,-3\n2015-01-06,0\n2015-01-07,4\n")
    assert gasjax.read_history(file).spot.tolist() == [-3, 0, 4]
    assert gasjax.read_history(file, drop_nonpositive=True).spot.tolist() == [4]


def test_what_is_dropped_is_said(saved):
    (warning,) = gasjax.read_history(saved(SPELLINGS["gaps"])).warnings
    assert "dropped 4 cell(s)" in warning
    assert "row 6, 7, 8, 9" in warning


@pytest.mark.parametrize(
    ("content", "cause", "options", "prices"),
    [
        ("Date,P\n01/02/2015,3\n02/01/2015,4\n", "row 2.*day_first", {"day_first": True}, [4, 3]),
        ("Date,P\n2015-01-05,3\n2015-01-05,4\n", "two prices", {"duplicates": "mean"}, [3.5]),
        ('Date,P\n2015-01-05,"1,234"\n', "decimal or a thousands", {"decimal": ","}, [1.234]),
        ("Date,A,B\n2015-01-05,3,4\n", "any of 'A', 'B'.*column", {"spot_column": "b"}, [4]),
    ],
)
def test_doubt_is_refused_until_an_option_settles_it(saved, content, cause, options, prices):
    with pytest.raises(gasjax.InputError, match=rf"prices\.csv.*{cause}"):
        gasjax.read_history(saved(content))
    assert gasjax.read_history(saved(content), **options).spot.tolist() == prices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no prices found"),
        ("<html>Not found</html>", "is not a table"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (text().replace("2.98", "2.9x"), r"row 3, Price: '2\.9x' is not a price"),
        (text().replace("3.22", "about 3.22"), "row 2, Price: 'about 3.22' is not a price"),
        (text().replace("01-06", "02-30"), "row 3.*is not a date"),
        (text(decimal=","), "decimal one"),
        (text().replace("2.98", '"2.98'), "never closed"),
        ("Date,P\n13/01/2015,3\n14/01/2015,3\n01/15/2015,4\n", "row 4"),
        ("One,Two,P\n2015-01-05,2015-01-06,3\n", "has dates in both 'One' and 'Two'"),
        ("date,NG1,NG2,NGG15\n2015-01-05,3,4,3\n", "both by nearby number and by contract"),
    ],
)
def test_a_broken_file_is_refused_with_its_row(saved, content, cause):
    with pytest.raises(gasjax.InputError, match=cause):
        gasjax.read_history(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "month,price\n2015-02,2.882\n2015-03,2.9\n2015-04,2.85\n",
        "Contract,Volume,Settle\nNGG15,900,2.882\nNGH15,80,2.9\nNGJ15,7,2.85\nCLG15,5,50\n",
        "Feb-15,Mar-15,Apr-15\n2.882,2.9,2.85\n",
        "delivery;price\n2015-04-01;2,85\n2015-03-01;2,9\n2015-02-01;2,882\n",
        "date,NG1,NG2,NG3\n2015-01-05,2.882,2.9,2.85\n2015-01-06,1,1,1\n",
        "year,month,price\n2015,2,2.882\n2015,3,2.9\n2015,4,2.85\n",
        "year,month,price\n2015,G,2.882\n2015,H,2.9\n2015,J,2.85\n",
        "year,month,price\n2015,Feb,2.882\n2015,March,2.9\n2015,APR,2.85\n",
        "month,price\n02/2015,2.882\n3-2015,2.9\n2015 Apr,2.85\n",
        "date,NGG15,NGH15,NGJ15,CLG15\n2015-01-05,2.882,2.9,2.85,50\n",
        "trade_date,delivery,price\n2015-01-05,2015-02-01,2.882\n2015-01-05,2015-03-01,2.9\n"
        "2015-01-05,2015-04-01,2.85\n2015-01-06,2015-02-01,1\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*took NG")
def test_layouts_of_a_curve(saved, content):
    curve = gasjax.read_curve(saved(content), date="2015-01-05")
    assert {str(month): price for month, price in curve.items()} == CURVE


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("date,NG1,NG2\n2015-01-05,3,4\n2015-01-06,3,4\n", {}, "Give the date of the one"),
        ("date,NG1,NG2\n2015-01-05,3,4\n2015-01-06,3,4\n", {"date": "2015-01-09"}, "of 2015-01-06"),
        ("month,bid,ask\n2015-02,3,4\n", {}, "any of 'bid', 'ask'"),
        ("month,price\n2015-02,3\n2015-03,3\n2015-13,3\n", {}, "row 4.*not a delivery month"),
        ("contract,settle\nCLG15,50\nHOG15,2\n", {}, "has the symbols CL, HO, and not NG"),
        ("month,price\n2015-02,3\n", {"sheet": "Curve"}, "no sheets"),
        (text(), {"column": "settle"}, "no prices under 'settle'"),
    ],
)
def test_a_curve_that_cannot_be_picked_out_is_refused(saved, content, options, cause):
    with pytest.raises(gasjax.InputError, match=cause):
        gasjax.read_curve(saved(content), **options)


def test_a_curve_of_another_day_is_warned_of(saved):
    with pytest.warns(UserWarning, match="is the curve of 2015-01-05, not of 2015-01-09"):
        gasjax.read_curve(saved("date,NG1,NG2\n2015-01-05,3,4\n"), date="2015-01-09")


def test_daily_curves_of_several_trade_dates(saved):
    rows = [f"2015-01-0{day},2015-02-0{n},{day}.{n}" for day in (5, 6) for n in (2, 3)]
    curve = gasjax.read_curve(saved("\n".join(["date,flow date,price", *rows])), date="2015-01-06")
    assert curve.rename(lambda day: day.day).to_dict() == {2: 6.2, 3: 6.3}


def test_a_zero_in_a_curve_is_an_error(saved):
    with pytest.raises(gasjax.InputError, match="row 3: 0 is not a positive price"):
        gasjax.read_curve(saved("month,price\n2015-02,2.882\n2015-03,0\n"))


@pytest.mark.parametrize(
    "content",
    [
        "date,NG1,NG2\n2015-01-28,1,2\n2015-01-29,3,4\n",
        "date,NGG15,NGH15,NGJ15\n2015-01-28,1,2,\n2015-01-29,,3,4\n",
        "date,Feb-15,Mar-15,Apr-15\n2015-01-28,1,2,\n2015-01-29,,3,4\n",
        "date,2015-02,2015-03,2015-04\n2015-01-28,1,2,\n2015-01-29,,3,4\n",
        "date,contract,settle\n2015-01-28,2015-02,1\n2015-01-28,2015-03,2\n"
        "2015-01-29,2015-03,3\n2015-01-29,2015-04,4\n",
        "date,nearby,settle\n2015-01-28,1,1\n2015-01-28,2,2\n2015-01-29,1,3\n2015-01-29,2,4\n",
        "date,series,value\n2015-01-28,RNGC1,1\n2015-01-28,RNGC2,2\n"
        "2015-01-29,RNGC1,3\n2015-01-29,RNGC2,4\n",
    ],
)
def test_layouts_of_futures_follow_a_contract_across_the_roll(saved, content):
    for source in saved(content), pd.read_csv(saved(content)):
        futures = gasjax.read_history(futures=source).futures
        assert futures.columns.astype(str).tolist() == list(CURVE)
        assert futures.fillna(0).to_numpy().tolist() == [[1, 2, 0], [0, 3, 4]]


def test_one_workbook_as_both_spot_and_futures(tmp_path):
    path, index = tmp_path / "both.xlsx", pd.DatetimeIndex(DATES, name="Date")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Spot": PRICES}, index).to_excel(book, sheet_name="Henry", startrow=2)
        pd.DataFrame({"Spot": 9.0}, index).to_excel(book, sheet_name="Other")
        pd.DataFrame({"Contract 1": 3.0, "Contract 2": 4.0}, index).to_excel(book, sheet_name="F")
    with pytest.raises(gasjax.InputError, match=r"'Henry', 'Other'.*sheet"):
        gasjax.read_history(path, path)
    history = gasjax.read_history(path, path, spot_sheet="henry")
    assert history.spot.tolist() == PRICES
    assert history.nearby(2).to_numpy().tolist() == [[3, 4]] * 4


def test_the_sample_is_seeded_labelled_and_survives_its_file(sample_history, sample_file):
    again = gasjax.read_history(sample_file)
    assert again.checksum == sample_history.checksum
    assert any("SIMULATED" in warning for warning in again.warnings)
    first, other = (gasjax.sample_history("2003-01-01", "2007-12-31", seed=s) for s in (0, 1))
    assert first.checksum == sample_history.checksum != other.checksum
