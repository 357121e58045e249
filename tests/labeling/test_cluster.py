"""A head with no CPUs and one worker node, both on loopback."""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from fcuc.errors import InputError, SimulationError
from fcuc.files import cache_folder
from fcuc.labeling import actor
from fcuc.labeling.jobs import RaySettings
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.runtime import private_environment
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers
from tests.labeling.fakes import (
    ToyRecipe,
    listening_addresses,
    survivors,
    toy_labels,
    toy_scenarios,
)

# `ray start` joins no node on loopback alone; Ray's own test cluster does.
CLUSTER = """
import os, sys
from ray.cluster_utils import Cluster
cluster = Cluster()
cluster.add_node(num_cpus=0, resources={"TPU": 0}, include_dashboard=False)
os.environ["FCUC_CACHE"] = "/the/nodes/own"
cluster.add_node(num_cpus=1, resources={"TPU": 0})
print(cluster.address, flush=True)
sys.stdin.read()
cluster.shutdown()
"""


@pytest.fixture(scope="module")
def address():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        environment = os.environ | private_environment(Path(folder)) | {"RAY_TMPDIR": folder}
        for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN"):
            patch.setenv(name, environment[name])
        with subprocess.Popen(
            [sys.executable, "-c", CLUSTER],
            env=environment,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as cluster:
            address = cluster.stdout.readline().strip()
            assert address.startswith("127.0.0.1:")
            yield address
            started = psutil.Process(cluster.pid).children(recursive=True)
            assert listening_addresses(started) <= {"127.0.0.1", "::1"}
        assert not survivors(started)


def test_labels_come_from_the_worker_node_even_if_not_every_actor_fits(address, tmp_path):
    scenarios = toy_scenarios(30)
    with Workers(RaySettings(address, start_timeout_s=60.0), workers=2) as workers:
        label = StoredLabeler(ToyRecipe(), LabelStore(tmp_path), workers)
        assert label(scenarios) == toy_labels(scenarios)
        assert dict(workers.map(lambda _: cache_folder(), [0])) == {0: Path("/the/nodes/own")}


def test_a_node_with_other_software_is_refused(address, monkeypatch):
    monkeypatch.setattr(actor, "version", lambda _: "0.0.0")
    with (
        Workers(RaySettings(address, start_timeout_s=60.0)) as workers,
        pytest.raises(SimulationError, match=r"this command runs fcuc 0\.0\.0"),
    ):
        list(workers.simulate(ToyRecipe(), toy_scenarios(1)))


def test_an_address_where_nothing_answers_is_refused():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        settings = RaySettings(f"127.0.0.1:{silent.getsockname()[1]}")
        with Workers(settings) as workers, pytest.raises(InputError, match="no cluster answers"):
            list(workers.map(abs, [1]))
