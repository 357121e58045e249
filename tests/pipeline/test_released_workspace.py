"""What each release stored still opens: it trained on the island, and scheduled two hours."""

import contextlib
import json
import sqlite3
import tarfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import fcuc
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers
from fcuc.pipeline import schedules
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.simulators import simulators
from tests.conftest import EXAMPLE_ISLAND, ISLAND
from tests.studies import island_copy


class Release(NamedTuple):
    commit: str
    labels: int
    second_hour_mw: list[float]
    learnt_from: str


RELEASES = [
    Release("c7dacdd", 296, [66.3511, 34.0087, 25, 0, 0], "turbines that could pass"),
    Release("a113c3a", 394, [66.3819, 33.9762, 25, 0, 0], "before its typical dynamics"),
]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.commit)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def workspace(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    path = Path(__file__).with_name("data") / f"island_{release.commit}.tar.xz"
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def config(workspace):
    keys = "periods=1", "compare=false", "workers=1"
    return fcuc.configure(f"study={EXAMPLE_ISLAND / 'study.yaml'}", f"workspace={workspace}", *keys)


@pytest.fixture(scope="module")
def workers():
    with Workers(workers=1) as workers:
        yield workers


@pytest.fixture(scope="module")
def session(config, workers):
    session = Session(config)
    session.workers = workers
    return session


def stored_labels(workspace):
    """By recipe: the scenarios and their outcomes, read without the store's own code."""
    with contextlib.closing(sqlite3.connect(workspace / "labels" / "labels.sqlite")) as database:
        rows = database.execute("SELECT recipe, scenario, outcome FROM labels").fetchall()
    for recipe in {row[0] for row in rows}:
        own = [row for row in rows if row[0] == recipe]
        table = np.array([np.frombuffer(row[1], "<f8") for row in own])
        units, farms, loads = table[0, :3].astype(int)
        on, *outputs = np.hsplit(table[:, 4:], np.cumsum([units, units, farms, loads]))
        scenarios = Scenarios(on > 0, *outputs, table[:, 3].astype(int))
        yield recipe, scenarios, [json.loads(row[2]) for row in own]


def test_its_labels_are_read_but_never_stand_in_for_new_ones(release, workspace, session, config):
    store, today, count = LabelStore(workspace), simulators(session, config).chosen, 0
    for recipe, scenarios, written in list(stored_labels(workspace)):
        for outcome, fields in zip(store.find(recipe, scenarios), written, strict=True):
            if fields.get("voltage_pu") is not None:  # but not the highest, so it is run again
                assert outcome is None
            else:
                assert (outcome.status, outcome.nadir_hz) == (fields["status"], fields["nadir_hz"])
            count += 1
        assert not any(store.find(today.fingerprint, scenarios))
    assert count == release.labels


@pytest.mark.usefixtures("blank_images")
def test_its_champion_gives_a_secure_schedule_and_a_warning(release, session, config):
    summary = schedules.schedule(session, config, Place()).summary
    assert summary["secure"]
    assert summary["models"] == {"island-nadir": 1, "island-stability": 1}
    [warning] = [warning for warning in summary["warnings"] if "Retrain the champion" in warning]
    assert release.learnt_from in warning


def test_its_champion_is_refused_on_other_data(release, session, tmp_path):
    other = fcuc.load_study(island_copy(tmp_path, load_model="power"))
    with pytest.raises(fcuc.InputError, match=r"differ in: .*load model"):
        session.registry.load(other)
    fits_the_earlier_plants = session.registry.champion(fcuc.load_study(ISLAND / "study.yaml")) == 1
    assert fits_the_earlier_plants == (release.commit == "a113c3a")


def test_its_schedule_and_its_run_open(release, workspace, session, small_study):
    schedule = read_schedule(workspace / "day" / "schedule.csv", small_study.grid, 2, print)
    assert schedule.p_mw[1].tolist() == release.second_hour_mw
    summary = json.loads((workspace / "day" / "summary.json").read_text())
    assert session.tracker.record(summary["mlflow_run_id"]).metrics["cost"] == summary["cost"]
