import contextlib
import resource
import sqlite3
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import StorageError
from fcuc.labeling.encoding import encode_scenarios
from fcuc.labeling.space import draw_scenarios
from fcuc.labeling.store import LabelStore
from tests.labeling.fakes import CHECKOUT, count_tagged, toy_labels, toy_scenarios, toy_study

SCENARIOS = toy_scenarios(20)
LABELS = toy_labels(SCENARIOS)


@pytest.fixture
def store(tmp_path):
    store = LabelStore(tmp_path)
    store.add("toy", SCENARIOS, LABELS)
    return store


def execute(store, statement):
    with contextlib.closing(sqlite3.connect(store.path)) as database, database:
        database.execute(statement)


@pytest.mark.parametrize("farms", [0, 3])
def test_a_scenario_is_stored_in_the_documented_order(farms):
    one = draw_scenarios(toy_study(farms=farms), 0, "train", 0, 1)
    header = [[one.on.size, farms, one.load_p_mw.size, one.lost[0]]]
    expected = np.hstack([header, one.on, one.p_mw, one.wind_mw, one.load_p_mw, one.load_q_mvar])
    assert np.frombuffer(encode_scenarios(one)[0], "<f8").tolist() == expected[0].tolist()


def test_labels_are_found_by_recipe_and_exact_scenario(store, tmp_path):
    store = LabelStore(tmp_path)
    assert store.find("toy", toy_scenarios(22)) == [*LABELS, None, None]
    assert store.find("other", SCENARIOS[0]) == [None]
    one = SCENARIOS[0]
    assert store.find("toy", replace(one, load_q_mvar=np.nextafter(one.load_q_mvar, 0))) == [None]
    assert store.find("toy", replace(one, lost=one.lost - 1)) == [None]


def test_a_label_without_the_highest_voltage_is_simulated_again(store, monkeypatch):
    one, label = toy_scenarios(1, 50), Outcome(Status.STABLE, voltage_pu=0.95, high_voltage_pu=1.2)
    released = '{"status": "stable", "p_mw": null, "voltage_pu": 0.95}'
    with monkeypatch.context() as patch:
        patch.setattr("fcuc.labeling.store.encode_outcome", lambda _: released)
        store.add("toy", one, [label], "repair")
    assert store.find("toy", one) == [None]
    assert store.tagged("toy", "repair", 9)[1] == [replace(label, high_voltage_pu=None)]
    store.add("toy", one, [label])
    store.add("toy", one, [Outcome(Status.ANGLE)])
    assert store.find("toy", one) == [label]


def test_minus_zero_is_zero(store):
    signed = replace(SCENARIOS, p_mw=np.where(SCENARIOS.on, SCENARIOS.p_mw, -0.0))
    assert store.find("toy", signed) == LABELS


def test_a_label_records_each_of_its_purposes_once(store):
    store.tag("toy", SCENARIOS[[3, 1, 7]], "repair")
    store.add("toy", SCENARIOS[:2], LABELS[:2], "repair")
    assert count_tagged(store, "toy", "repair") == 4
    assert count_tagged(store, "toy", "test") == count_tagged(store, "other", "repair") == 0


def test_a_failure_is_stored_like_any_outcome(store):
    failure = Outcome(Status.SIMULATOR_FAILURE, detail="'); DROP TABLE labels; --")
    store.add("toy", toy_scenarios(1, 50), [failure])
    assert store.find("toy", toy_scenarios(1, 50)) == [failure]


WRITER = """
import sys
from fcuc.labeling.store import LabelStore
from tests.labeling.fakes import toy_labels, toy_scenarios
store, start = LabelStore(sys.argv[1]), int(sys.argv[2])
scenarios = toy_scenarios(60, start)
print(flush=True)
input()
for row in range(60):
    store.find("toy", scenarios[row])
    store.add("toy", scenarios[row], toy_labels(scenarios[row]), "train")
"""


def test_two_commands_create_and_fill_one_store_at_once(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": CHECKOUT}
    writers = [
        subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, start], **pipes)
        for start in ("0", "30")
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.flush()
    for writer in writers:
        writer.communicate()
    assert [writer.returncode for writer in writers] == [0, 0]
    assert LabelStore(tmp_path).find("toy", toy_scenarios(90)) == toy_labels(toy_scenarios(90))


def test_a_disk_that_takes_no_more_keeps_the_finished_labels(store):
    more, limits = toy_scenarios(500, 20), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (store.path.stat().st_size + 8192, limits[1]))
    try:
        with pytest.raises(StorageError, match=r"labels\.sqlite.*free some space"):
            store.add("toy", more, toy_labels(more))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert store.find("toy", toy_scenarios(21)) == [*LABELS, None]
    store.add("toy", more, toy_labels(more))
    assert store.find("toy", more) == toy_labels(more)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"not a database" * 100,
        lambda content: content[: len(content) // 2],
        lambda content: content[:4096] + bytes(len(content) - 4096),
    ],
    ids=["overwritten", "cut short", "zeroed"],
)
def test_a_damaged_file_is_reported_and_left_alone(store, damage):
    damaged = damage(store.path.read_bytes())
    store.path.write_bytes(damaged)
    with pytest.raises(StorageError, match=r"labels\.sqlite: damaged.*Move the file away"):
        store.find("toy", SCENARIOS)
    assert store.path.read_bytes() == damaged


def test_one_changed_digit_is_noticed_and_costs_one_label(store):
    row = next(row for row, label in enumerate(LABELS) if label.nadir_hz)
    nadir = repr(float(LABELS[row].nadir_hz)).encode()
    store.path.write_bytes(store.path.read_bytes().replace(nadir, b"6" + nadir[1:]))
    with pytest.raises(StorageError, match="1 stored label"):
        store.find("toy", SCENARIOS)
    assert store.find("toy", SCENARIOS) == [*LABELS[:row], None, *LABELS[row + 1 :]]


def test_an_intact_label_of_a_newer_release_is_refused_and_kept(store, monkeypatch):
    monkeypatch.setattr("fcuc.labeling.store.encode_outcome", lambda _: '{"status": "novel"}')
    store.add("newer", SCENARIOS[0], LABELS[:1], "")
    for _ in range(2):
        with pytest.raises(StorageError, match="written by a newer fcuc"):
            store.find("newer", SCENARIOS[0])


def test_random_damage_never_gives_a_wrong_label(store):
    sound, rng = store.path.read_bytes(), np.random.default_rng(0)
    noticed = 0
    for _ in range(150):
        content = np.frombuffer(sound, np.uint8).copy()
        content[rng.integers(len(content), size=4)] = rng.integers(256, size=4)
        store.path.write_bytes(content.tobytes())
        try:
            found = store.find("toy", SCENARIOS)
        except StorageError:
            noticed += 1
        else:
            assert all(got in (None, label) for got, label in zip(found, LABELS, strict=True))
    assert noticed > 50


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "format 2 by a newer fcuc"),
        ("PRAGMA application_id = 7", "not a label store"),
        ("CREATE TRIGGER t AFTER INSERT ON labels BEGIN DELETE FROM labels; END", "not a label"),
    ],
)
def test_another_format_is_refused(store, statement, message):
    execute(store, statement)
    with pytest.raises(StorageError, match=message):
        store.find("toy", SCENARIOS)


def test_a_workspace_that_is_a_file_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="cannot write"):
        LabelStore(tmp_path / "file").find("toy", SCENARIOS)
