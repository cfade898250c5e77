import os
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

import adjformula as adj
from tests import simulate
from tests.models import AWKWARD, MODELS

pytestmark = pytest.mark.usefixtures("few_draws")

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None and not os.environ.get("ADJFORMULA_REQUIRE_BROWSER"):
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.mark.parametrize("name", ["adjust", "dea", "binomial"])
def test_the_page_stands_alone_at_any_width(browser, tmp_path, name):
    results, events = MODELS[name](), []
    address = results.report(tmp_path / "report.html").as_uri()
    for width in (1200, 360):
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("request", lambda request: events.append(request.url))
        page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")[:2]
            == [True] * 2
        )
        headings = [text.split(",")[0] for text in page.locator("h2").all_inner_texts()]
        assert headings[:3] == ["What to keep in mind", "Plots", "Units"]
        assert page.locator(".conclusion").bounding_box()["y"] < 200
        labels = page.locator(".scroll").first.locator("tbody th").all_inner_texts()
        assert len(labels) == len(results.table())
        assert set(AWKWARD[:4]) <= set(labels)
    assert events == [address] * 2
    assert page.pdf().startswith(b"%PDF")


def test_the_page_says_how_to_reproduce_it_even_without_plots(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = MODELS["bootstrap"]().report(tmp_path / "report.html").read_text("utf-8")
    for fact in ("y ~ x | unit", "wild bootstrap", "199 replicates", "seed 2016", adj.__version__):
        assert fact in page
    assert "pip install matplotlib" in page


def test_the_table_sorts_and_searches_but_reads_without_scripts(browser, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    data = simulate.cases([3, 1200, *range(20, 30)])
    results = adj.two_way("y ~ 1 | unit", data, cov_type="auto", min_cases=5)
    address, table = results.report(tmp_path / "report.html").as_uri(), results.table()

    def labels(page):
        return [int(text) for text in page.locator(".units tbody th:visible").all_inner_texts()]

    plain = browser.new_page(java_script_enabled=False)
    plain.goto(address)
    assert sorted(labels(plain)) == table.index.tolist()
    assert plain.locator("input, [role=button]").count() == 0

    page = browser.new_page()
    page.goto(address)
    for header, column in (("Cases", "cases"), ("Rank", "rank")):
        order = table.drop(0).sort_values(column).index.tolist()
        for expected in (order, order[::-1]):
            page.locator(".units").get_by_role("button", name=header).first.click()
            assert labels(page) == [*expected, 0]
    page.locator(".units").get_by_role("button", name="Estimate").click()
    estimates = list(map(float, page.locator(".units td:nth-child(4)").all_inner_texts()[:-1]))
    assert estimates == sorted(estimates)
    assert estimates[0] < 0 < estimates[-1]
    page.get_by_role("searchbox").fill("1")
    assert sorted(labels(page)) == [1, 10, 11]
    page.locator(".units").get_by_role("button", name="Cases").press("Enter")
    assert labels(page) == [10, 11, 1]


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="no pdftotext on PATH")
def test_a_long_table_prints_its_headings_on_every_page(browser, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    results, page = adj.two_way("y ~ 1 | unit", simulate.cases([6] * 120)), browser.new_page()
    page.goto(results.report(tmp_path / "report.html").as_uri())
    text = subprocess.check_output(["pdftotext", "-", "-"], input=page.pdf(format="A4")).decode()
    with_rows = [sheet for sheet in text.split("\f") if "unclear" in sheet]
    assert len(with_rows) > 2
    assert all("Cases" in sheet for sheet in with_rows)
