import logging
import os
import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from fcuc.dynamics.outcome import Status
from fcuc.errors import InputError
from fcuc.labeling.dataset import Dataset
from fcuc.learning.batches import Examples
from fcuc.learning.fitting import fit_network
from fcuc.learning.inputs import InputLayout
from fcuc.learning.metrics import nadir_metrics, stability_metrics
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.training import train_nadir, train_predictors
from tests.learning import toy

TRAIN, VALIDATION, TEST = toy.labels(600, 0), toy.labels(100, 1), toy.labels(500, 2)
BRIEF = NetworkSettings(hidden=(8,), epochs=2, batch_size=64)


def train(settings=BRIEF, labels=TRAIN, validation=VALIDATION, seed=0):
    return train_predictors(toy.GRID, labels, validation, settings, seed, toy.LIMIT_HZ)


def parameters(trained):
    networks = (trained.nadir.network, trained.stability.network)
    return np.concatenate([a.ravel() for n in networks for a in (*n.weights, *n.biases)])


@pytest.mark.parametrize(
    "changes", [{}, {"hidden": (24, 16), "logarithmic": False, "loss": "mse", "teacher_rows": 0}]
)
def test_both_networks_learn_a_known_function(changes):
    settings = replace(NetworkSettings(hidden=(48,), epochs=30, batch_size=256), **changes)
    trained = pickle.loads(pickle.dumps(train(settings)))
    assert nadir_metrics(trained.nadir, TEST, toy.NOMINAL_HZ).roi.r2 > 0.99
    classifier = stability_metrics(trained.stability, TEST)
    assert classifier.accuracy > 0.95
    assert classifier.unstable_recall > 0.85
    assert [len(bias) for bias in trained.nadir.network.biases] == [*settings.hidden, 1]
    assert len(trained.curves["nadir.validation_loss"]) == 30


def test_the_teacher_makes_few_labels_go_further():
    def error_hz(teacher_rows):
        settings = NetworkSettings(hidden=(48,), epochs=30, teacher_rows=teacher_rows)
        trained = train_nadir(toy.GRID, TRAIN[:150], VALIDATION, settings, 0, toy.LIMIT_HZ)
        return nadir_metrics(trained.nadir, TEST, toy.NOMINAL_HZ).roi.mea_e

    assert error_hz(5000) < 0.75 * error_hz(0)


@pytest.mark.parametrize("features", ["paper", "load"])
def test_unused_inputs_have_weights_of_exactly_zero(features):
    trained, layout = train(replace(BRIEF, features=features)), InputLayout.of(toy.GRID)
    first = trained.nadir.network.weights[0]
    for block in (layout.p_mw, layout.wind_mw, layout.load_q_mvar):
        assert not first[block].any()
    assert first[layout.load_p_mw].any() == (features == "load")
    assert trained.stability.network.weights[0][layout.p_mw].all()


def test_the_seed_alone_decides_the_result():
    first = parameters(train())
    state = torch.manual_seed(99).get_state()
    assert np.array_equal(parameters(train()), first)
    assert torch.equal(torch.get_rng_state(), state)
    assert not np.array_equal(parameters(train(seed=1)), first)


def test_rows_that_were_never_simulated_teach_nothing():
    failures = [toy.unlabelled(40, s) for s in (Status.SIMULATOR_FAILURE, Status.NO_POWER_FLOW)]
    padded = Dataset.concatenate([TRAIN, *failures])
    assert np.array_equal(parameters(train(labels=padded)), parameters(train()))


def test_a_handful_of_stable_labels_and_no_validation_is_enough():
    trained = train(labels=TRAIN[TRAIN.stable][:5], validation=VALIDATION[:0])
    assert np.isfinite(trained.nadir.nadir_hz(TEST.scenarios)).all()
    assert (trained.stability.margin(TEST.scenarios) > 0).all()
    assert list(trained.curves) == ["nadir.train_loss"]


def test_unusable_requests_are_refused():
    with pytest.raises(InputError, match="only 0 of the 30 training labels are stable"):
        train(labels=toy.unlabelled(30, Status.ANGLE))
    with pytest.raises(InputError, match="59 Hz, must lie below the grid's 50 Hz"):
        train_nadir(toy.GRID, TRAIN, VALIDATION, BRIEF, 0, limit_hz=59.0)


def test_patience_stops_early_and_keeps_the_best_epoch():
    x = np.linspace(-1, 1, 64)[:, None]
    agreeing, opposed = (Examples.of(x, sign * x[:, 0], np.ones(64)) for sign in (1, -1))
    settings = replace(BRIEF, epochs=50, patience=3)
    fit = fit_network(agreeing, opposed, lambda y, target: (y - target) ** 2, settings, seed=0)
    losses = fit.curves["network.validation_loss"]
    assert len(losses) == np.argmin(losses) + 4 < 50
    assert np.mean((fit.to_arrays()(x) + x) ** 2) == pytest.approx(min(losses), rel=1e-5)


def test_training_is_silent_and_writes_nothing(tmp_path, monkeypatch, capfd, caplog, recwarn):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    train()
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    assert [*recwarn, *tmp_path.iterdir()] == []


def fit_until(signal_number):
    def row_loss(outputs, targets):
        os.kill(os.getpid(), signal_number)
        return (outputs - targets) ** 2

    examples = Examples.of(np.ones((4, 1)), np.ones(4), np.ones(4))
    fit_network(examples, examples, row_loss, BRIEF, seed=0)


def test_ctrl_c_stays_a_keyboard_interrupt():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit_until(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_sigterm_still_terminates():
    code = "from tests.learning.test_training import *; fit_until(signal.SIGTERM)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -signal.SIGTERM


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("hidden", ()),
        ("hidden", (8, 0)),
        ("features", "all"),
        ("loss", "l2"),
        ("teacher_rows", -1),
        ("epochs", 0),
        ("batch_size", 0),
        ("learning_rate", float("nan")),
        ("weight_decay", -1.0),
        ("patience", -1),
    ],
)
def test_settings_out_of_range_are_refused(field, value):
    with pytest.raises(InputError, match=f"network.{field} must be"):
        NetworkSettings(**{field: value})
