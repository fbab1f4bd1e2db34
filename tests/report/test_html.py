import dataclasses
import json
from html.parser import HTMLParser

import pytest

import gasjax
from gasjax.report.html import number
from gasjax.report.result import with_error

HOSTILE = '</title><script>alert(1)</script><img src=x onerror="y"> $\\frac$ \x1b[2J'


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_page_in_which_users_text_stays_text(small_value):
    result = dataclasses.replace(small_value, title=HOSTILE, warnings=(HOSTILE,))
    page = Page(result.to_html())
    assert "script" not in page.tags
    assert page.text.count(HOSTILE) == 3
    assert len(page.links) == len(result.plot_names) == 9
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    assert "paper timing" in page.text
    assert "\x1b" not in result.summary()


def test_a_result_records_what_made_it(small_value):
    content = json.loads(json.dumps(small_value.to_dict(), allow_nan=False))
    made = [content[key] for key in ("seed", "precision", "device", "version", "timing")]
    assert made == [0, "float32", "cpu:0", gasjax.__version__, "paper"]
    with pytest.raises(gasjax.InputError, match="Did you mean triggers"):
        small_value.plot("trigers")


def test_numbers_keep_the_digits_that_mean_something():
    assert with_error(608.6049, 0.1623) == "608.60 ± 0.16"
    assert with_error(1_780_381.2, 5_900.4) == "1,780,381 ± 5,900"
    assert [number(x) for x in (-1e-9, 0.0, 12.345678)] == ["-1.000e-09", "0", "12.346"]
