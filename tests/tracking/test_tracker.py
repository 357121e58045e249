import shutil
import socket
import sqlite3
import subprocess
import sys
import time

import pytest

from fcuc.errors import StorageError
from fcuc.tracking import relay
from fcuc.tracking.tracker import Tracker
from tests.learning import toy


def test_what_a_run_logs_can_be_read_back(tracker, tmp_path, capfd):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "a.svg").write_text("<svg/>")
    labels = toy.labels(10)
    with tracker.run("sweep") as parent, tracker.run("trial", parent, {"seed": 0}) as run:
        run.log_params({"network": {"hidden": (8, 4)}, "<G1>": None})
        run.log_params({f"p{index}": index for index in range(150)})
        run.log_metrics({"roi": {"r2": None, "mea_e": 0.01, "max_e": float("nan")}}, step=3)
        run.log_curves({"loss": [1 / epoch for epoch in range(1, 1201)]})
        run.log_text("seed: 0", "config.yaml")
        run.log_file(tmp_path / "figures" / "a.svg", "figures")
        run.log_file(tmp_path / "figures" / "a.svg")
        run.log_dataset(labels, "train")

    (record,) = tracker.runs({"mlflow.parentRunId": parent.id})
    assert (record.id, record.name, record.status) == (run.id, "trial", "FINISHED")
    assert (record.params["network.hidden"], record.params["_G1_"]) == ("[8, 4]", "None")
    assert len(record.params) == 152
    assert record.metrics == {"roi.mea_e": 0.01, "loss": 1 / 1200}
    assert record.tags["dataset.train"] == labels.fingerprint
    assert record.tags["code_version"]
    curve = tracker.store.client.get_metric_history(run.id, "loss")
    assert [point.value for point in curve if point.step == 4] == [0.25]
    assert tracker.read_text(run.id, "config.yaml") == "seed: 0"
    assert tracker.read_text(run.id, "figures/a.svg") == tracker.read_text(run.id, "a.svg")
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize(
    ("error", "status"), [(ValueError, "FAILED"), (KeyboardInterrupt, "KILLED")]
)
def test_a_run_that_does_not_finish_is_marked_and_never_reused(tracker, error, status):
    with pytest.raises(error), tracker.run("train", tags={"key": "k"}) as run:
        raise error("why")
    record = tracker.record(run.id)
    assert (record.status, record.tags["ended_by"]) == (status, f"{error.__name__}: why")
    assert tracker.find({"key": "k"}) is None


@pytest.mark.parametrize("key", ["0af3", "x' OR tags.key != \"y"])
def test_finished_work_is_found_by_its_tags(tracker, key):
    with tracker.run("train", tags={"key": key}) as wanted:
        pass
    with tracker.run("train", tags={"key": "other"}):
        assert tracker.find({"key": key}).id == wanted.id
        assert tracker.find({"key": "other"}) is None


HOLD_A_RUN = """
import sys
from fcuc.tracking.tracker import Tracker
with Tracker(sys.argv[1]).run("held") as run:
    print(run.id, flush=True)
    sys.stdin.read()
"""


def test_two_first_commands_share_a_workspace_and_only_the_dead_one_is_closed(tmp_path):
    (tmp_path / "mlruns").mkdir()
    (tmp_path / "mlruns" / "mlflow.draft").write_text("what a killed migration left")
    command = [sys.executable, "-c", HOLD_A_RUN, str(tmp_path)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with (
        subprocess.Popen(command, text=True, **pipes) as doomed,
        subprocess.Popen(command, text=True, **pipes) as living,
    ):
        ids = [process.stdout.readline().strip() for process in (doomed, living)]
        doomed.kill()
        doomed.wait()
        tracker = Tracker(tmp_path)
        assert [tracker.record(run_id).status for run_id in ids] == ["KILLED", "RUNNING"]
        assert living.communicate() == ("", "")
    assert tracker.record(ids[1]).status == "FINISHED"


def test_a_copied_workspace_keeps_to_its_own_files(tracker, workspace, tmp_path):
    with tracker.run("train") as run:
        run.log_text("kept", "note.txt")
    copy = shutil.copytree(workspace, tmp_path / "copy")
    shutil.rmtree(workspace)
    moved = Tracker(copy)
    assert moved.read_text(run.id, "note.txt") == "kept"
    with moved.run("train") as run:
        run.log_text("new", "note.txt")
    assert not workspace.exists()


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: b"text" * 99, lambda data: data[: len(data) // 2]],
    ids=["emptied", "overwritten", "cut short"],
)
def test_a_damaged_store_is_named_and_left_alone(workspace, damage):
    database = workspace / "mlruns" / "mlflow.db"
    damaged = damage(database.read_bytes())
    database.write_bytes(damaged)
    with pytest.raises(StorageError, match=r"mlflow\.db: the MLflow store is damaged"):
        Tracker(workspace)
    assert database.read_bytes() == damaged


def test_a_full_disk_gives_a_clear_error_and_the_store_survives(tracker, workspace):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    size = (workspace / "mlruns" / "mlflow.db").stat().st_size
    with tracker.run("train") as run:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            with pytest.raises(StorageError, match=r"mlflow\.db: cannot log to a run"):
                run.log_curves({"loss": range(900)})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Tracker(workspace).record(run.id).status == "FINISHED"


def test_a_store_from_another_mlflow_release_is_refused(workspace):
    with sqlite3.connect(workspace / "mlruns" / "mlflow.db") as connection:
        connection.execute("UPDATE alembic_version SET version_num = 'other'")
    with pytest.raises(StorageError, match="database schema"):
        Tracker(workspace)


def test_an_unreachable_server_is_named_without_its_password(tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@{address}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        with pytest.raises(StorageError, match=f"^http://{address}: .* does not answer"):
            Tracker(tmp_path)


def test_the_named_experiment_is_used_and_follows_a_move(workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "Ann's study")
    with (tracker := Tracker(workspace)).run("train") as run:
        run.log_text("kept", "note.txt")
    client = tracker.store.client
    assert client.get_experiment(client.get_run(run.id).info.experiment_id).name == "Ann's study"
    assert Tracker(workspace.rename(tmp_path / "moved")).read_text(run.id, "note.txt") == "kept"


def test_a_new_description_keeps_what_the_user_wrote(tracker):
    with tracker.run("sweep") as run:
        run.describe("First")
        run.set_tags({"mlflow.note.content": "Mine\n\nFirst"})
        run.describe("Second")
    assert tracker.record(run.id).tags["mlflow.note.content"] == "Second\n\nMine"


def test_losses_arrive_while_the_run_goes_on_and_only_once(tracker, monkeypatch):
    monkeypatch.setattr(relay, "_INTERVAL_S", 0.01)
    with tracker.run("train") as run:
        with relay.relaying(run, lambda: {"loss": (3.0, 2.0)}):
            deadline = time.monotonic() + 60
            while not run.curve("loss") and time.monotonic() < deadline:
                time.sleep(0.01)
            assert run.curve("loss") == {1: 3.0, 2: 2.0}
        run.extend_curves({"loss": (3.0, 2.0, 1.0)})
    assert len(tracker.store.client.get_metric_history(run.id, "loss")) == 3
