import json
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

from DISCOLogic.batch.summary import done_case, failed_case, write_overview
from Testing.Logic.batch.support import read_summary

MARKUP = "<img src=x>"


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text.append(text.strip())


@pytest.fixture
def out(tmp_path):
    def done(case_id, verdict, error_mm, warnings=(), **keys):
        record = {
            "versions": {"DISCOLogic": "1"},
            "warnings": warnings,
            "quality": {"verdict": verdict, "reasons": [f"It is a {verdict}."]},
            "landmarks": {"mean_mm": error_mm},
            "lung_function": {"total": {"perc15_inhale_hu": -940.0}},
            **keys,
        }
        (tmp_path / case_id).mkdir()
        (tmp_path / case_id / "result.json").write_text(json.dumps(record))
        (tmp_path / case_id / "report.html").touch()
        return done_case(case_id, tmp_path / case_id)

    cases = [
        done("007", "pass", 1.0, region="chest"),
        done("a #1 100%", "review", 4.0, region="lungs", lung_function={"prm_basis": "exhale"}),
        done("=1+1", "pass", 2.0, ["@SUM(A1)", MARKUP]),
        done("mirrored", "fail", 30.0),
        failed_case(MARKUP, "-2+3"),
    ]
    (tmp_path / "work").mkdir()
    write_overview(cases, tmp_path, tmp_path / "work")
    return tmp_path


def test_the_summary_keeps_the_tables_order_and_no_cell_is_a_formula(out):
    rows = read_summary(out)
    assert list(rows[0])[:4] == ["id", "status", "reason", "verdict"]
    assert [row["id"] for row in rows] == ["007", "a #1 100%", "'=1+1", "mirrored", MARKUP]
    assert (rows[4]["status"], rows[4]["reason"], rows[4]["landmark_mean_mm"]) == ("failed", "'-2+3", "")
    assert rows[2]["warnings"].startswith("'@")
    assert float(rows[0]["perc15_inhale_hu"]) == -940


def test_the_last_columns_are_the_region_that_was_registered_and_the_basis_of_the_classes(out):
    rows = read_summary(out)
    assert list(rows[0])[-5:] == ["version", "region", "prm_basis", "breath_depth_percent", "method"]
    assert [row["region"] for row in rows] == ["chest", "lungs", "lungs", "lungs", ""]
    assert [row["prm_basis"] for row in rows] == ["inhale", "exhale", "inhale", "inhale", ""]


def test_the_page_puts_what_needs_a_look_first_and_links_each_report(out):
    page = Page(out / "index.html")
    order = [MARKUP, "mirrored", "a #1 100%", "=1+1", "007"]
    assert sorted(order, key=page.text.index) == order
    links = [unquote(urlsplit(attributes["href"]).path) for tag, attributes in page.tags if tag == "a"]
    assert links == ["summary.csv", *(f"{case_id}/report.html" for case_id in order[1:])]
    assert all((out / link).is_file() for link in links)


def test_the_page_shows_markup_as_text(out):
    page = Page(out / "index.html")
    assert page.text.count(MARKUP) == 2 and "img" not in {tag for tag, _ in page.tags}


def test_the_median_leaves_out_what_is_not_aligned(out):
    text = list(filter(None, Page(out / "index.html").text))
    assert text[text.index("Median") + 1] == "2.00"
