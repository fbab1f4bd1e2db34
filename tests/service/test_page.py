"""The page, in a real browser, against a real server on 127.0.0.1."""

import shutil

import openpyxl
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import gasjax
from bench.browser import firefox
from bench.server import serving
from tests.cases import ROOT
from tests.program import wait_for

pytestmark = [
    pytest.mark.check,
    pytest.mark.skipif(not shutil.which("geckodriver"), reason="needs Firefox and geckodriver"),
]

TOKEN, NAME = "for-this-test", '<img src=x onerror="document.title=1">'
TERMS = {
    "name": NAME,
    "storage.start": "2027-04-01",
    "storage.end": "2027-07-01",
    "storage.capacity": "1000000 Dth",
    "storage.injection_rate": "4%/day",
    "storage.withdrawal_rate": "60000",
    "storage.fixed_cost": "20000",
    "market.date": "2027-03-15",
    "text": "[numerics]\npaths = 500",
}
PASTED = "Month\tSettle\nApr-27\t3.00\nMay-27\t3.10\nJun-27\t3.50\nJul-27\t3.55\nAug-27\t3.60"

# The driver cannot choose a folder, so this gives a field the files that a browser would.
CHOOSE_FOLDER = """
const [field, texts] = arguments;
const chosen = new DataTransfer();
for (const [name, text] of Object.entries(texts)) chosen.items.add(new File([text], name));
field.files = chosen.files;
for (const file of field.files) {
  Object.defineProperty(file, "webkitRelativePath", { value: `desk/${file.name}` });
}
field.dispatchEvent(new Event("change"));
"""
FOCUS_ON_CANCEL = """
const button = document.querySelector(arguments[0]);
button?.focus();
return button?.textContent === "Cancel" && !!button.onclick && document.activeElement === button;
"""


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def page(tmp_path_factory, downloads):
    database = tmp_path_factory.mktemp("page") / "jobs.sqlite"
    with serving(database, token=TOKEN) as (_, client), firefox(downloads) as browser:
        browser.get(str(client.base_url))
        for key, text in TERMS.items():
            find(browser, key).send_keys(text)
        # A tab that is typed would leave the field, so this is put in as a paste is.
        browser.execute_script(
            "arguments[0].value = arguments[1]", find(browser, "market.curve"), PASTED
        )
        find(browser, "market.date").send_keys(Keys.ENTER)
        wait_for(lambda: find(browser, "token").is_displayed())
        find(browser, "token").send_keys(TOKEN, Keys.ENTER)
        wait_for(lambda: "a change of +0" in find(browser, "what-if").text, seconds=300)
        yield browser


def find(page, name):
    return page.find_element(By.ID, name)


def within(page, selector):
    return page.find_elements(By.CSS_SELECTOR, selector)


def report_in(page, place):
    wait_for(lambda: within(page, f"#{place} iframe")[0].is_displayed(), seconds=300)
    script = "return arguments[0].contentDocument.body?.innerText"
    wait_for(lambda: page.execute_script(script, within(page, f"#{place} iframe")[0]))
    return page.execute_script(script, within(page, f"#{place} iframe")[0])


def downloaded(button, file):
    button.click()
    wait_for(lambda: file.exists() and file.stat().st_size and not list(file.parent.glob("*.part")))
    return file


def test_a_bid_from_a_pasted_curve(page):
    assert find(page, "intrinsic").text == "500,000 USD"
    assert "Chance of a loss" in within(page, "#valuation .headline")[0].text
    assert len(within(page, "#valuation .pictures img")) > 5
    assert (within(page, "#valuation h3")[0].text, page.title) == (NAME, "gasjax")


def test_the_case_that_is_downloaded_gives_the_same_figures(page, downloads):
    case = gasjax.load_case(downloaded(find(page, "download-case"), downloads / "case.toml"))
    report, workbook = within(page, "#valuation [data-get]")
    assert "&lt;img" in downloaded(report, downloads / "value.html").read_text()
    summary = dict(
        openpyxl.load_workbook(downloaded(workbook, downloads / "value.xlsx"))["Summary"].values
    )
    assert summary["name"] == NAME
    assert summary["value"] == pytest.approx(gasjax.value(case, hedges=False).value, rel=1e-5)


def test_a_slider_moves_the_value_as_a_valuation_would(page, downloads):
    case = gasjax.load_case(downloads / "case.toml")
    higher = case.replace({"market.curve": {k: 1.01 * v for k, v in case.market.curve.items()}})
    values = [gasjax.value(each, hedges=False).value for each in (case, higher)]
    find(page, "curve-slider").send_keys(Keys.ARROW_RIGHT)
    wait_for(lambda: "a change of +0." not in find(page, "what-if").text)
    change = float(find(page, "what-if").text.split()[-1].rstrip(".").replace(",", ""))
    assert change == pytest.approx(values[1] - values[0], rel=0.05)


def test_an_error_appears_beside_its_field(page):
    field = find(page, "storage.injection_fuel")
    field.send_keys("2", Keys.ENTER)
    wait_for(lambda: 'write "2%"' in find(page, "storage.injection_fuel-error").text)
    assert page.switch_to.active_element == field
    assert find(page, "stale").is_displayed()
    field.clear()


def test_two_offers_side_by_side(page):
    find(page, "keep").click()
    find(page, "storage.fixed_cost").send_keys("0", Keys.ENTER)
    wait_for(lambda: "600,000" in find(page, "intrinsic-note").text)
    find(page, "compare").click()
    assert f"{NAME} (1) against {NAME} (2)" in report_in(page, "comparison")


def test_a_book_from_its_files_and_its_job(page):
    page.find_element(By.LINK_TEXT, "Run a book").click()
    find(page, "book-files").send_keys("\n".join(map(str, (ROOT / "examples" / "book").iterdir())))
    find(page, "mark").click()
    assert "Nominate" in report_in(page, "morning")
    page.find_element(By.LINK_TEXT, "Jobs").click()
    wait_for(lambda: "Example book, 2026-04-16 done" in find(page, "job-list").text)
    within(page, "#job-list button")[0].click()
    assert "Deal these tickets" in report_in(page, "opened")


def test_a_book_from_its_folder_with_a_screen(page, tmp_path):
    texts = {file.name: file.read_text() for file in (ROOT / "examples" / "book").iterdir()}
    (screen := tmp_path / "screen.csv").write_text("product,price\nDA,8.25\nMay-26,7.9\n")
    page.find_element(By.LINK_TEXT, "Run a book").click()
    wait_for(lambda: find(page, "mark").is_displayed())
    page.execute_script(CHOOSE_FOLDER, find(page, "book-folder"), texts | {"notes.csv": "to,do"})
    find(page, "book-live").send_keys(str(screen))
    assert find(page, "book-stale").is_displayed()
    find(page, "mark").click()
    find(page, "mark").click()
    report = report_in(page, "morning")
    assert "The cash price is 8.25, from the screen" in report
    assert "does not name desk/notes.csv" in report
    assert not find(page, "book-stale").is_displayed()

    page.find_element(By.LINK_TEXT, "Jobs").click()
    wait_for(lambda: "book-files cancelled" in find(page, "job-list").text)
    page.find_element(By.XPATH, "//tr[td='cancelled']//button[.='Delete']").click()
    page.switch_to.alert.accept()
    wait_for(lambda: "cancelled" not in find(page, "job-list").text)


def test_cancelling_by_keyboard_keeps_the_focus_nearby(page):
    page.find_element(By.LINK_TEXT, "Value an offer").click()
    wait_for(lambda: find(page, "sheet").is_displayed())
    find(page, "text").send_keys("\nevaluation_paths = 500000")  # which leaves time to cancel
    for view, cancel in (
        ("Value an offer", "#valuation .working button"),
        ("Jobs", "#job-list button"),
    ):
        find(page, "market.date").send_keys(Keys.ENTER)
        wait_for(lambda: within(page, "#valuation .working")[0].is_displayed())
        page.find_element(By.LINK_TEXT, view).click()
        wait_for(lambda cancel=cancel: page.execute_script(FOCUS_ON_CANCEL, cancel))
        page.switch_to.active_element.send_keys(Keys.ENTER)
        wait_for(
            lambda: page.execute_script("return document.activeElement.textContent") != "Cancel"
        )
        assert page.switch_to.active_element.tag_name != "body"


def test_a_narrow_screen_needs_no_scrolling_sideways(page):
    page.set_window_size(450, 900)
    page.find_element(By.LINK_TEXT, "Value an offer").click()
    wait_for(lambda: find(page, "sheet").is_displayed())
    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")
