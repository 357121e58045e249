"""What release c7dacdd stored still opens: it trained on the island, and scheduled two hours."""

import contextlib
import json
import sqlite3
import tarfile
from pathlib import Path

import numpy as np
import pytest

import fcuc
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.store import LabelStore
from fcuc.pipeline import schedules
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.simulators import simulators
from tests.conftest import ISLAND


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("data") / "island_c7dacdd.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def config(workspace):
    keys = "periods=1", "compare=false", "workers=1"
    return fcuc.configure(f"study={ISLAND / 'study.yaml'}", f"workspace={workspace}", *keys)


@pytest.fixture(scope="module")
def session(config):
    with Session(config) as session:
        yield session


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


def test_its_labels_are_read_whole_but_never_stand_in_for_new_ones(workspace, session, config):
    store, today, count = LabelStore(workspace), simulators(session, config).chosen, 0
    for recipe, scenarios, written in list(stored_labels(workspace)):
        for outcome, fields in zip(store.find(recipe, scenarios), written, strict=True):
            assert (outcome.status, outcome.nadir_hz) == (fields["status"], fields["nadir_hz"])
            count += 1
        assert not any(store.find(today.fingerprint, scenarios))
    assert count == 296


@pytest.mark.usefixtures("blank_images")
def test_its_champion_gives_a_secure_schedule_and_a_warning(session, config):
    summary = schedules.schedule(session, config, Place()).summary
    assert summary["secure"]
    assert summary["models"] == {"island-nadir": 1, "island-stability": 1}
    assert any("Retrain the champion" in warning for warning in summary["warnings"])


def test_its_schedule_and_its_run_open(workspace, session, small_study):
    schedule = read_schedule(workspace / "day" / "schedule.csv", small_study.grid, 2, print)
    assert schedule.p_mw[1].tolist() == [66.3511, 34.0087, 25, 0, 0]
    summary = json.loads((workspace / "day" / "summary.json").read_text())
    assert session.tracker.record(summary["mlflow_run_id"]).metrics["cost"] == summary["cost"]
