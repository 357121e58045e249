"""The UI that we serve, and a tracking server in place of the embedded store."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request

import psutil
import pytest

from fcuc.errors import InputError
from fcuc.tracking.descriptions import Verdict
from fcuc.tracking.embedded import database_uri
from fcuc.tracking.registry import Registry
from fcuc.tracking.tracker import Tracker
from fcuc.tracking.ui import serve_ui
from tests.tracking.pairs import STUDY, register

UI = """
import sys
from fcuc.tracking.ui import serve_ui
serve_ui(sys.argv[1], 0, lambda address: print(address, flush=True))
"""
# MLflow's own application, set up as by `mlflow server`: clients send their artifacts through it.
SERVER = """
from mlflow.server import app
from werkzeug.serving import make_server
server = make_server("127.0.0.1", 0, app, threaded=True)
print(f"http://127.0.0.1:{server.port}", flush=True)
server.serve_forever()
"""


@contextlib.contextmanager
def serving(code, *arguments, stderr=subprocess.DEVNULL, **variables):
    command, environment = [sys.executable, "-c", code, *arguments], os.environ | variables
    with subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, stderr=stderr
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def get(address):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
        return response.read().decode()


def test_the_ui_shows_the_workspace_on_loopback_and_ends_cleanly(tracker, workspace):
    register(tracker)
    with serving(UI, str(workspace), stderr=subprocess.PIPE) as (process, address):
        site, page = address.split("/#")
        assert page == f"/experiments/{tracker.store.experiment_id}/runs"
        assert "<title>MLflow</title>" in get(site)
        assert "machine_learning" in get(site)
        found = json.loads(get(f"{site}/ajax-api/2.0/mlflow/registered-models/search"))
        assert [m["name"] for m in found["registered_models"]] == ["toy-nadir", "toy-stability"]
        assert json.loads(get(f"{site}/ajax-api/3.0/mlflow/ui-telemetry"))["disable_ui_telemetry"]

        server = psutil.Process(process.pid)
        assert {connection.laddr.ip for connection in server.net_connections()} == {"127.0.0.1"}
        assert server.children() == []
        process.send_signal(signal.SIGTERM)
        assert (process.communicate(), process.returncode) == (("", ""), 0)


def test_a_port_in_use_is_refused(workspace):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}"):
            serve_ui(workspace, port, pytest.fail)


def test_a_tracking_server_does_all_that_the_embedded_store_does(
    tracker, workspace, tmp_path, monkeypatch, capfd
):
    tracker.store.client.rename_experiment(tracker.store.experiment_id, "someone else's")
    with serving(
        SERVER,
        _MLFLOW_SERVER_FILE_STORE=database_uri(workspace / "mlruns" / "mlflow.db"),
        _MLFLOW_SERVER_ARTIFACT_ROOT="mlflow-artifacts:/",
        _MLFLOW_SERVER_SERVE_ARTIFACTS="true",
        _MLFLOW_SERVER_ARTIFACT_DESTINATION=str(tmp_path / "served"),
    ) as (_, address):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        remote = Tracker(tmp_path / "client")
        with remote.run("train", tags={"key": "k"}) as run:
            run.log_metrics({"cost": 1.5})
            run.log_text("text", "a.txt")
            Tracker(tmp_path / "another client")
            assert remote.record(run.id).status == "RUNNING"
        assert remote.find({"key": "k"}).metrics == {"cost": 1.5}
        assert remote.read_text(run.id, "a.txt") == "text"

        registry = Registry(remote)
        register(remote, 0), register(remote, 1)
        registry.promote(STUDY, "challenger", Verdict("Better."))
        assert registry.load(STUDY).models == {"toy-nadir": 2, "toy-stability": 2}
        assert registry.roll_back(STUDY) == 1

        announced = []
        serve_ui(tmp_path / "client", 0, announced.append)
        assert announced[0].startswith(f"{address}/#/")
    assert (
        len(list((tmp_path / "served").rglob("network.npz"))) == 8
    )  # the runs' and the logged models'
    assert not (tmp_path / "client").exists()
    assert tuple(capfd.readouterr()) == ("", "")
