"""The page in headless Chromium, on a desk and on a phone."""

import os
import shutil
import subprocess
from dataclasses import replace

import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.reporting.page import write_report
from tests.reporting.made_up import full_content, make_forecast, make_grid, with_verification

UNFOLD = "document.querySelectorAll('details').forEach(part => part.open = true)"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    names = [os.environ.get("FCUC_CHROMIUM"), "chromium", "chromium-browser"]
    found = next(filter(None, map(shutil.which, filter(None, names))), None)
    if found is None:
        pytest.skip("no Chromium on PATH; FCUC_CHROMIUM can name one")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=found, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def large_page(tmp_path_factory):
    """48 units with long names, 168 half hours, 50 Hz, no wind, and a RoCoF limit that fails."""
    grid = make_grid([f"Riverside_combined_cycle_block_{n}" for n in range(48)], 0, 50.0)
    content = full_content(grid, make_forecast(grid, 168, 0.5))
    plan = with_verification(content.plan, limits=Criteria(49.0, 0.48))
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, replace(content, plan=plan, accuracy=None, sampling=None))
    return path


@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize(
    ("report", "headline", "figures"),
    [("full_page", "Secure in 24 of 24 hours", 15), ("large_page", "Not secure in", 12)],
)
def test_the_page_stands_alone_and_fits(browser, request, report, headline, figures, width):
    address = request.getfixturevalue(report).as_uri()
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, messages = [], []
    page.on("request", lambda sent: requests.append(sent.url))
    page.on("console", lambda message: messages.append(message.text))  # also what CSP blocks
    page.goto(address)
    page.evaluate(UNFOLD)

    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert messages == []
    assert page.evaluate("document.scripts.length") == 0
    assert headline in page.title()
    assert headline in page.inner_text("h1")
    assert page.locator("h1").bounding_box()["y"] < 200
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    images = page.evaluate("[...document.images].map(i => [i.naturalWidth, i.width, i.alt])")
    assert len(images) == figures
    for natural_width, shown_width, alt in images:
        assert natural_width > 0
        assert shown_width >= 0.75 * natural_width  # 10 pt text keeps at least 10 px
        assert alt
    page.close()


def test_printed_the_page_has_every_units_column_whole(browser, fleet_page):
    if not shutil.which("pdftotext"):
        pytest.skip("no pdftotext on PATH; it is part of poppler-utils")
    page = browser.new_page(viewport={"width": 688, "height": 1000})  # A4, less the margins
    page.goto(fleet_page.as_uri())
    page.emulate_media(media="print")
    pdf = page.pdf(format="A4")
    text = subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True).stdout.decode()
    outputs = text.partition("Output in MW: Steam")[2].partition("Costs and prices")[0]
    assert [n for n in range(100) if f"Riverside_{n:03}" not in outputs] == []
    edges = "[...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)"
    assert max(page.evaluate(edges)) <= 688
    page.close()


def test_on_a_phone_a_scrolled_table_keeps_its_hours_and_names(browser, fleet_page):
    page = browser.new_page(viewport={"width": 390, "height": 500})
    page.goto(fleet_page.as_uri())
    page.evaluate(UNFOLD)
    frame = page.locator(".outputs .sheet").first
    assert frame.evaluate("f => (f.scrollTo(9999, 9999), Math.min(f.scrollLeft, f.scrollTop))") > 0
    name, hour = frame.locator("th").last, frame.locator("td:first-child").last
    assert name.bounding_box()["y"] == pytest.approx(frame.bounding_box()["y"], abs=1)
    assert hour.bounding_box()["x"] == pytest.approx(frame.bounding_box()["x"], abs=1)
    page.close()
