from dataclasses import replace

import pytest

from fcuc.reporting.page import write_report
from tests.reporting.made_up import (
    AWKWARD_NAMES,
    fleet_content,
    full_content,
    make_forecast,
    make_grid,
)


@pytest.fixture(scope="session")
def fleet_page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, fleet_content())
    return path


@pytest.fixture(scope="session")
def full_page(tmp_path_factory):
    """Every section, with markup in each place where a user's text can arrive."""
    grid, markup = make_grid(AWKWARD_NAMES), "</title><script>document.title='ran'</script>"
    content = full_content(grid, make_forecast(grid, 24))
    provenance = replace(content.provenance, study=markup, details={markup: "x" * 200 + "\udcff"})
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, replace(content, provenance=provenance, warnings=(markup,)))
    return path
