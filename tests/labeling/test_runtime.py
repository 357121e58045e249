"""Starting and not starting Ray, and what a killed command leaves behind."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InputError
from fcuc.labeling.jobs import RaySettings
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.runtime import private_environment
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers, split_evenly
from tests.labeling.fakes import (
    CHECKOUT,
    ToyRecipe,
    count_tagged,
    survivors,
    toy_labels,
    toy_scenarios,
)

SCENARIOS = toy_scenarios(20)


def test_the_private_home_keeps_ray_from_asking_who_hosts_it(tmp_path, monkeypatch):
    from ray._common.usage import usage_lib

    def questions():  # the call that Ray's head makes as it starts
        with mock.patch.object(usage_lib, "get_cloud_from_metadata_requests") as ask:
            usage_lib.get_cluster_config_to_report(Path("~/ray_bootstrap_config.yaml").expanduser())
        return ask.call_count

    monkeypatch.setenv("HOME", str(tmp_path / "user"))
    assert questions() == 1
    monkeypatch.setenv("HOME", private_environment(tmp_path)["HOME"])
    assert questions() == 0


def test_stored_labels_need_no_ray_and_gain_the_new_purpose(tmp_path):
    store = LabelStore(tmp_path)
    store.add("toy", SCENARIOS, toy_labels(SCENARIOS))
    with Workers() as workers:
        label = StoredLabeler(ToyRecipe(), store, workers, "repair")
        assert label(SCENARIOS) == toy_labels(SCENARIOS)
        assert label(SCENARIOS[:0]) == list(workers.map(abs, [])) == []
        assert workers.startup_seconds == 0
    assert count_tagged(store, "toy", "repair") == 20


@settings(derandomize=True)
@given(st.integers(1, 500), st.integers(1, 64), st.integers(1, 16))
def test_jobs_are_split_evenly(count, batch_size, actors):
    batches = split_evenly(count, batch_size, actors)
    sizes = list(map(len, batches))
    assert [row for batch in batches for row in batch] == list(range(count))
    assert 1 <= min(sizes) <= max(sizes) <= min(batch_size, min(sizes) + 1)
    assert len(batches) % actors == 0 or len(batches) == count


@pytest.mark.parametrize(
    "change",
    [
        {"address": "head"},
        {"address": "local"},
        {"address": "ray://head:10001"},
        {"address": "head:99999"},
        {"batch_timeout_s": 0.0},
        {"attempts": 1},
    ],
)
def test_bad_settings_are_refused(change):
    with pytest.raises(InputError, match=f"ray.{next(iter(change))}"):
        RaySettings(**change)


COMMAND = """
import sys
from pathlib import Path
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers
from tests.labeling.fakes import Fault, ToyRecipe, hang, toy_scenarios
scenarios, workspace = toy_scenarios(20), Path(sys.argv[1])
recipe = ToyRecipe(faults=(Fault(scenarios.load_mw[8], hang, workspace / "stuck"),))
with Workers(workers=1) as workers:
    StoredLabeler(recipe, LabelStore(workspace), workers)(scenarios)
"""


@contextlib.contextmanager
def running_command(workspace):
    """The command hangs at its third batch, the first time that it runs in a workspace."""
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND, workspace],
        cwd=CHECKOUT,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    ) as command:
        try:
            yield command
        finally:
            command.kill()


def descendants(command):
    return psutil.Process(command.pid).children(recursive=True)


def interrupt(command, how, when):
    while not when():
        assert command.poll() is None
        time.sleep(0.05)
    started = descendants(command)
    home = Path(next(p for p in started if p.name() == "gcs_server").environ()["HOME"])
    # A terminal interrupts the whole group; a kill hits the command alone.
    (os.killpg if how == signal.SIGINT else os.kill)(command.pid, how)
    assert command.wait(60) == -how
    assert not survivors(started)
    assert not home.exists()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_an_interrupted_command_leaves_nothing_behind_but_its_labels(tmp_path, how):
    store = LabelStore(tmp_path)

    def stuck():
        return (tmp_path / "stuck").exists() and all(store.find("toy", SCENARIOS[:8]))

    with running_command(tmp_path) as command:
        interrupt(command, how, stuck)

    with Workers(workers=1) as workers:
        label = StoredLabeler(ToyRecipe(), store, workers)
        assert label(SCENARIOS) == toy_labels(SCENARIOS)
    assert label.simulated == 12


def test_ctrl_c_while_ray_starts_leaves_nothing_behind(tmp_path):
    def raylet_runs():
        with contextlib.suppress(psutil.NoSuchProcess):
            return any(process.name() == "raylet" for process in descendants(command))

    with running_command(tmp_path) as command:
        interrupt(command, signal.SIGINT, raylet_runs)
