import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.reporting.page import render_report
from tests.reporting.made_up import (
    AWKWARD_NAMES,
    small_content,
    stable,
    with_outcomes,
    with_rows,
    with_verification,
)

pytestmark = pytest.mark.filterwarnings("error")


def sections(page):
    return re.findall(r'<(?:header|section) id="([^"]+)"', page)


def test_the_page_opens_with_the_verdict_and_has_every_section(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert sections(page) == [
        "verdict",
        "warnings",
        "binding",
        "forecast",
        "schedule",
        "prices",
        "security",
        "worst-case",
        "learning",
        "provenance",
    ]
    for words in ("Secure in 24 of 24 hours", "+10.00%", "version 3", "0.9950", "90.0%"):
        assert words in page


def test_every_section_has_a_link(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert re.findall(r'href="#([^"]+)"', page) == sections(page)[1:]


def test_extra_units_are_listed_even_with_no_reasons(full_page):
    assert "They were not tried one by one" in full_page.read_text(encoding="utf-8")


def test_a_large_fleet_is_grouped_by_technology_and_keeps_its_clock(fleet_page):
    page = fleet_page.read_text(encoding="utf-8")
    assert len(page) < 5e6 and "Output in MW: Combined cycle" in page
    assert "from 2020-01-15 16:00" in page.partition("<h1>")[0]
    assert "<td>2 (15 Jan 17:00)</td>" in page


def test_a_failing_value_never_reads_as_its_limit():
    content = small_content()
    plan = with_outcomes(content.plan, {4: replace(stable(58.9997), voltage_pu=0.89996)})
    plan = with_verification(
        plan, limits=Criteria(59, voltage_pu=0.9), predicted_nadir_hz=(58.9998,) * 9
    )
    page = render_report(replace(content, plan=plan))
    assert "58.9997" in page and "59.000" not in page and "0.900" not in page


def test_names_stay_text_in_the_page_and_its_figures(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert "<script" not in page
    assert "loss of &lt;script&gt;" in page
    figures = [
        set(ElementTree.fromstring(base64.b64decode(data)).itertext())
        for data in re.findall(r'base64,([^"]+)"', page)
    ]
    assert sum(set(AWKWARD_NAMES) <= texts for texts in figures) >= 3  # the maps
    powers = next(texts for texts in figures if "Electrical output (MW)" in texts)
    assert set(AWKWARD_NAMES[1:]) <= powers


def test_a_foreign_schedule_that_is_unstable_throughout():
    content = small_content(periods=5, farms=0, frequency_hz=50, period_h=0.25)
    plan = with_outcomes(content.plan, dict.fromkeys(range(15), Outcome(Status.ANGLE)))
    page = render_report(replace(content, plan=plan))
    assert sections(page)[:2] == ["verdict", "failures"]
    for words in ("Not secure in 5 of 5 periods", "The worst 12 of 15", "no trajectory to show"):
        assert words in page
    for words in ("FCUC", "Predicted", "curtailed", "Cost"):
        assert words not in re.sub(r"base64,[^\"]+", "", page)


def test_one_period_one_unit_and_nothing_simulated_gives_the_same_page_twice():
    content = small_content(periods=1, names=("A",))
    content = replace(content, plan=with_rows(content.plan, []))
    page = render_report(content)
    assert "Not secure in 1 of 1 hour<" in page
    assert "No trip was simulated." in page
    assert render_report(content) == page
