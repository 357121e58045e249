"""One embedded Ray instance serves this whole file."""

import os
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
import threadpoolctl

from fcuc.dynamics.outcome import Status
from fcuc.errors import InputError, SimulationError
from fcuc.files import cache_folder
from fcuc.labeling.jobs import ActorLostError, RaySettings
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers
from tests.labeling.fakes import (
    Fault,
    ToyRecipe,
    count_tagged,
    die,
    first_time,
    hang,
    listening_addresses,
    survivors,
    throw,
    toy_labels,
    toy_scenarios,
)

SCENARIOS = toy_scenarios(12)
LABELS = toy_labels(SCENARIOS)


@pytest.fixture(scope="module")
def workers():
    """Starting must not look for an outside address or send a request; stopping must clean up."""
    others, environment = set(psutil.Process().children(recursive=True)), dict(os.environ)
    with Workers(RaySettings(batch_timeout_s=5.0, attempts=2), 2) as workers:
        with (
            mock.patch("ray._private.services.node_ip_address_from_perspective") as discovery,
            mock.patch("requests.get") as request,
        ):
            workers.warm_up(ToyRecipe())
        assert not discovery.called and not request.called
        set_by_rays_import = {"RAY_CLIENT_MODE": "0"}
        assert dict(os.environ) | set_by_rays_import == environment | set_by_rays_import
        home = in_actor(workers, Path.home)
        yield workers
        started = set(psutil.Process().children(recursive=True)) - others
    assert not survivors(started)
    assert not home.exists()


@pytest.fixture
def labeler(workers, tmp_path):
    """Makes labelers, each with a fingerprint of this test's own so that it is built anew."""

    def make(**behaviour):
        recipe = ToyRecipe(str(tmp_path), **behaviour)
        return StoredLabeler(recipe, LabelStore(tmp_path), workers, "train")

    return make


def in_actor(workers, function):
    ((_, result),) = workers.map(lambda _: function(), [None])
    return result


def note_process(path):
    with path.open("a") as stream:
        stream.write(f"{os.getpid()}\n")


def test_ray_listens_on_loopback_only_and_has_a_home_of_its_own(workers):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    (raylet,) = (process for process in processes if process.name() == "raylet")
    home = Path(raylet.environ()["HOME"])
    assert set() < listening_addresses(processes) <= {"127.0.0.1", "::1"}
    assert home != Path.home()
    assert (home / "ray_bootstrap_config.yaml").exists()


def test_ray_runs_no_monitor_and_no_statistics_server(workers):
    (raylet,) = (p for p in psutil.Process().children() if p.name() == "raylet")
    logs = {path.name for path in Path(raylet.environ()["HOME"]).glob("session_*/logs/*")}
    assert "raylet.out" in logs
    assert not logs & {"monitor.log", "log_monitor.log", "dashboard.log"}


def test_actors_keep_the_users_cache_and_use_one_thread(workers):
    assert in_actor(workers, cache_folder) == cache_folder()
    assert {pool["num_threads"] for pool in in_actor(workers, threadpoolctl.threadpool_info)} == {1}
    assert in_actor(workers, lambda: os.environ["NUMBA_NUM_THREADS"]) == "1"
    assert [20 < megabytes < 1500 for megabytes in workers.resident_mb()] == [True, True]


def test_only_missing_labels_are_simulated_and_duplicates_once(labeler):
    label = labeler()
    rows = [5, 0, 5, 3]
    assert label(SCENARIOS[rows]) == [LABELS[row] for row in rows]
    assert label.simulated == 3
    assert label(SCENARIOS) == LABELS
    assert label.simulated == 12
    assert count_tagged(label.store, label.recipe.fingerprint, "train") == 12


def test_a_small_job_uses_both_actors_and_each_builds_a_recipe_once(workers, labeler, tmp_path):
    builds, batches = tmp_path / "builds", tmp_path / "batches"
    label = labeler(
        batch_size=100,
        on_build=partial(note_process, builds),
        on_batch=partial(note_process, batches),
    )
    workers.warm_up(label.recipe)
    label(SCENARIOS[:2])
    assert len(list(workers.simulate(ToyRecipe(), SCENARIOS))) == 4
    label(SCENARIOS[2:4])
    assert len(set(builds.read_text().split())) == 2
    assert sorted(batches.read_text().split()) == sorted(2 * builds.read_text().split())


def test_building_counts_as_start_up_and_not_as_labelling(workers, labeler):
    label, before_s = labeler(on_build=partial(time.sleep, 1.0)), workers.startup_seconds
    began = time.monotonic()
    label(SCENARIOS[0])
    elapsed_s = time.monotonic() - began
    assert workers.startup_seconds - before_s > 0.5
    assert 0 < label.seconds < elapsed_s - 0.5


@pytest.mark.parametrize("action", [die, hang])
def test_a_killed_or_hung_actor_is_replaced_and_its_samples_redone(
    workers, labeler, tmp_path, action, capfd
):
    fault = Fault(SCENARIOS.load_mw[5], action, tmp_path / "struck")
    label = labeler(faults=(fault,))
    assert label(SCENARIOS) == LABELS
    assert fault.marker.exists()
    workers.warm_up(label.recipe)
    assert len(workers.resident_mb()) == 2
    assert not capfd.readouterr().out


@pytest.mark.parametrize("action", [die, partial(throw, ZeroDivisionError("in the solver"))])
def test_a_sample_that_keeps_crashing_is_recorded_and_skipped(labeler, action):
    faults = (Fault(SCENARIOS.load_mw[4], action),)
    outcomes = labeler(faults=faults)(SCENARIOS)
    assert outcomes[4].status is Status.SIMULATOR_FAILURE
    assert outcomes[4].detail
    assert outcomes[:4] + outcomes[5:] == LABELS[:4] + LABELS[5:]
    again = labeler(faults=faults)
    assert (again(SCENARIOS), again.simulated) == (outcomes, 0)


def test_a_simulator_that_always_fails_is_an_error_and_leaves_no_labels(labeler):
    with pytest.raises(SimulationError, match=r"fails on every sample.*broken"):
        labeler(on_batch=partial(throw, OSError("broken")))(SCENARIOS)
    label = labeler()
    assert label.store.find(label.recipe.fingerprint, SCENARIOS) == [None] * 12


@pytest.mark.parametrize("stage", ["on_build", "on_batch"])
def test_an_error_meant_for_the_user_reaches_the_user(labeler, stage):
    with pytest.raises(InputError) as caught:
        labeler(**{stage: partial(throw, InputError("no such model"))})(SCENARIOS[0])
    assert str(caught.value) == "no such model"


def test_a_build_that_keeps_failing_is_an_error(labeler):
    with pytest.raises(SimulationError, match="cannot build the toy simulator: KeyError"):
        labeler(on_build=partial(throw, KeyError("x")))(SCENARIOS[0])


def test_map_retries_a_lost_call_and_reports_the_failed_ones(workers, tmp_path):
    def trial(name):
        if name == "fatal" or (name == "unlucky" and first_time(tmp_path / "struck")):
            die()
        return np.full(100_000, 1 / len(name))

    results = dict(workers.map(trial, ["ok", "", "unlucky", "fatal"]))
    assert (results[0][0], results[2][0]) == (1 / 2, 1 / 7)
    assert results[0].flags.writeable
    assert isinstance(results[1], ZeroDivisionError)
    assert isinstance(results[3], ActorLostError)


def test_a_position_that_has_fallen_behind_goes_first(workers, tmp_path):
    """Position 0 holds one actor until position 1 holds the other. Then the order is certain."""

    def take_turn(item):
        opens, waits_for = {(0, 0): ("", "a"), (1, 3): ("a", "b"), (0, 2): ("b", "")}.get(
            item, ("", "")
        )
        (tmp_path / opens).touch()
        while not (tmp_path / waits_for).exists():
            time.sleep(0.01)

    turns = [iter([(position, turn) for turn in range(5)]) for position in range(4)]
    results = workers.map(take_turn, map(next, turns), next_item=lambda k: next(turns[k], None))
    order = [position for position, _ in results]
    assert order[:12] == [1, 2, 3] * 3 + [0, 2, 0] and len(order) == 20


def test_labelling_can_go_on_while_a_map_is_being_read(workers, labeler):
    label = labeler()
    labels = {index: label(SCENARIOS[row]) for index, row in workers.map(abs, [-1, -2, -3])}
    assert labels == {0: [LABELS[1]], 1: [LABELS[2]], 2: [LABELS[3]]}


def test_an_abandoned_map_frees_its_actors(workers):
    workers.warm_up(ToyRecipe())
    results = workers.map(time.sleep, [0, 600])
    assert next(results) == (0, None)
    results.close()
    workers.warm_up(ToyRecipe())
    assert len(workers.resident_mb()) == 2
