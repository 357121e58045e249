"""The manual's examples are valid, and those that make up a workflow run, in miniature."""

import logging
import re
import shlex
import shutil
import signal
from pathlib import Path

import pytest

import fcuc
from fcuc import cli
from fcuc.labeling.workers import Workers
from fcuc.pipeline import overrides, session
from tests.conftest import ROOT
from tests.pipeline.conftest import MINIATURE

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = [
    *MINIATURE,
    "periods=1",
    "compare=false",
    "audit.max_count=0",
    "evaluation.cost_tolerance=1",
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = [line.strip() for block in blocks(page, "sh") for line in block.splitlines()]
    words = [shlex.split(line, comments=True) for line in lines if "fcuc " in line]
    return [line[1:] for line in words if line and Path(line[0]).name == "fcuc"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_are_valid(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w ]", "", h).replace(" ", "-") for h in headings]
    for arguments in commands(page):
        options, later = cli._parser().parse_known_args(arguments)
        assert overrides.expand([*options.overrides, *later])


def test_every_key_and_experiment_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    keys = overrides._dotted(overrides.as_plain(fcuc.Config()))
    names = [*keys, *(path.stem for path in (ROOT / "conf" / "experiment").iterdir())]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.fixture(scope="module")
def workers():
    with Workers(workers=1) as workers:
        yield workers


@pytest.fixture
def in_checkout(tmp_path, monkeypatch, workers):
    """A folder that looks like the checkout. Commands share one Ray, to save starting it."""

    class Kept:
        def __getattr__(self, name):
            return getattr(workers, name)

        def __exit__(self):
            pass

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(session, "Workers", lambda *_: Kept())
    monkeypatch.setattr(cli, "_log_to_stderr", lambda: logging.getLogger("fcuc"))
    monkeypatch.setattr(signal, "signal", lambda *_: None)


@pytest.mark.usefixtures("in_checkout")
def test_the_own_grid_and_python_pages_run(monkeypatch):
    examples = commands(ROOT / "docs" / "own-grid.md")
    assert [cli.main([name, *SMALL, *keys]) for name, *keys in examples] == [0] * 5

    monkeypatch.setattr(fcuc, "configure", lambda *keys: overrides.configure(*SMALL, *keys), False)
    [script] = blocks(ROOT / "docs" / "python.md", "python")
    exec(script, found := {})
    assert found["day"].summary["models"] == {"island-nadir": 1, "island-stability": 1}


@pytest.mark.usefixtures("in_checkout")
def test_the_sweeps_page_runs(capsys):
    examples = commands(ROOT / "docs" / "sweeps.md")
    assert [cli.main([name, *SMALL, *keys]) for name, *keys in examples] == [0] * 4
    printed = capsys.readouterr().out
    assert "Version 4 promoted" in printed and "Version 1 is the champion again" in printed
