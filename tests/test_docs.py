"""The manual's examples are valid, and those that make up a workflow run, in miniature."""

import logging
import re
import shlex
import shutil
import signal
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import fcuc
from fcuc import api, cli
from fcuc.labeling.workers import Workers
from fcuc.pipeline import overrides, session
from fcuc.tracking.registry import Registry
from fcuc.tracking.tracker import Tracker
from tests.conftest import EXAMPLE_ISLAND, ROOT
from tests.pipeline.conftest import MINIATURE, summary_of

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = [
    *MINIATURE,
    f"study={EXAMPLE_ISLAND / 'study.yaml'}",
    "periods=1",
    "network.epochs=40",  # with fewer, chance decides which features win a sweep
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
def test_links_lead_somewhere_and_commands_are_valid(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    for arguments in commands(page):
        options, later = cli._parser().parse_known_args(arguments)
        assert overrides.plan_sweep([*cli._of_flags(options), *options.overrides, *later])


def test_every_key_and_experiment_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    keys = overrides._dotted(overrides.as_plain(fcuc.Config()))
    names = [*keys, *(path.stem for path in (ROOT / "conf" / "experiment").iterdir())]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.fixture(scope="module")
def workers():
    with Workers(workers=1) as workers:
        yield workers


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.fixture
def in_checkout(checkout, monkeypatch, workers, blank_images):
    """A folder like the checkout. The tests share it, in order, and one Ray, to repeat no work."""

    class Kept:
        def __getattr__(self, name):
            return getattr(workers, name)

        def __exit__(self):
            pass

    monkeypatch.chdir(checkout)
    monkeypatch.setattr(session, "Workers", lambda *_: Kept())
    monkeypatch.setattr(cli, "_log_to_stderr", lambda: logging.getLogger("fcuc"))
    monkeypatch.setattr(signal, "signal", lambda *_: None)


@pytest.mark.usefixtures("in_checkout")
def test_the_sweeps_page_runs(capsys, monkeypatch):
    page = ROOT / "docs" / "sweeps.md"
    examples = [*commands(page), ["label", "out=labelled"]]
    assert [cli.main([name, *SMALL, *keys]) for name, *keys in examples] == [0] * 6
    printed = capsys.readouterr().out
    [winner] = re.findall(r"Version (\d) of island is the challenger", printed)
    assert f"Version {winner} promoted" in printed and "Version 1 is the champion again" in printed

    [script] = blocks(page, "python")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")  # the script sets it
    try:
        exec(script.replace("ieee39", "island"), found := {})
    finally:
        found["mlflow"].set_tracking_uri(None)
    assert len(found["predicted"]) == 300 and found["predicted"]["in_domain"].mean() > 0.9


@pytest.mark.usefixtures("in_checkout")
def test_the_own_grid_and_python_pages_run(monkeypatch):
    examples = commands(ROOT / "docs" / "own-grid.md")
    assert [cli.main([name, *SMALL, *keys]) for name, *keys in examples] == [0] * 5

    monkeypatch.setattr(fcuc, "configure", lambda *keys: overrides.configure(*SMALL, *keys), False)
    [script] = blocks(ROOT / "docs" / "python.md", "python")
    exec(script, found := {})
    assert found["day"].summary["models"] == {"island-nadir": 1, "island-stability": 1}


@pytest.mark.usefixtures("in_checkout")
def test_the_notebook_goes_from_a_sweep_to_a_secure_schedule(monkeypatch):
    monkeypatch.chdir("examples")
    monkeypatch.setattr(fcuc, "configure", lambda *keys: overrides.configure(*keys, *SMALL), False)
    monkeypatch.setattr(fcuc, "sweep", lambda *keys: api.sweep(*keys, *SMALL), False)
    notebook, found = nbformat.read("sweep_to_schedule.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, found)
    day, winner = found["day"], found["swept"].summary["winner"]["version"]
    assert found["verdict"].summary["champion"] == winner == day.summary["models"]["island-nadir"]
    assert day.summary["secure"] and "Tables: " in day._repr_html_()
    assert day.tables["schedule"]["p_mw"].sum() == pytest.approx(190, rel=0.05)


@pytest.mark.usefixtures("in_checkout")
def test_the_extensions_run_together_and_their_model_needs_none_of_them():
    [(name, *keys)] = commands(ROOT / "docs" / "extending.md")
    cap = "scheduling.constraints.coal_contract.most_mwh=45"
    days = "evaluation.days=examples/island/forecast.csv"
    assert cli.main([name, *keys, *SMALL, cap, days, "out=mine"]) == 0
    summary = summary_of(Path("mine"))
    assert summary["secure"]
    assert pd.read_csv("mine/schedule.csv", index_col="unit")["p_mw"]["Coal"] <= 45
    decision, scheduled = summary["metrics"]["decision"], summary["metrics"]["scheduled"]
    assert decision["verified_cost"] == pytest.approx(summary["cost"], rel=0.01)
    assert decision["simulated_trips"] > 0 and scheduled["samples"] > 0

    tracker, study = Tracker("."), fcuc.load_study("examples/island/study.yaml")
    model = Registry(tracker).load(study, summary["models"]["island-nadir"])
    assert [len(bias) for bias in model.pair.nadir.network.biases] == [32, 64, 1]
    with pytest.raises(fcuc.InputError, match="names code to run"):
        fcuc.configure(f"config={model.run_id}")


@pytest.mark.usefixtures("in_checkout")
def test_the_planning_page_goes_from_a_battery_to_its_worth():
    page = ROOT / "docs" / "planning.md"
    assert blocks(page, "yaml") == [Path("examples/island-battery.yaml").read_text()]
    assert [cli.main([name, *SMALL, *keys]) for name, *keys in commands(page)] == [0] * 4
    without, with_it, robust, again = map(
        summary_of, map(Path, ("without", "with", "robust", "again"))
    )
    assert with_it["cost"] < without["cost"] and again["cost"] <= robust["cost"]
    first, second = (
        pd.read_csv(f"{out}/schedule.csv", index_col="unit") for out in ("robust", "again")
    )
    assert first["on"].equals(second["on"]) and first["reserve_mw"]["Store"] > 0
    assert pd.read_csv("robust/verification.csv")["scenario"].nunique() > 1
    assert pd.read_csv("with/prices.csv")["energy_per_mwh"].between(-1, 200).all()
