"""The Trainer's settings, checkpoints, and a user's own parts in the loop."""

from dataclasses import replace

import numpy as np
import pytest
import pytorch_lightning as pl
from torch import nn

from fcuc.errors import InputError
from fcuc.learning.batches import Examples
from fcuc.learning.extra_features import with_extra
from fcuc.learning.features import nadir_features
from fcuc.learning.fitting import fit_network
from fcuc.learning.metrics import nadir_metrics
from fcuc.learning.settings import UPDATES_PER_EPOCH, NetworkSettings
from fcuc.learning.supervision import Supervision, reported_losses
from fcuc.learning.training import require_trainable, train_nadir
from tests.learning import toy

HERE = "tests.learning.test_lightning"
X = np.random.default_rng(0).normal(size=(300, 3))
TRAIN, VALIDATION = (
    Examples.of(x, np.abs(x).sum(axis=1), np.linspace(0.1, 1, len(x))) for x in np.split(X, [250])
)
BRIEF = NetworkSettings(hidden=(6,), epochs=3, batch_size=20)
DROPPING = replace(BRIEF, model={"_target_": f"{HERE}.dropping"})


def dropping(inputs):
    return nn.Sequential(nn.Linear(inputs, 6), nn.ReLU(), nn.Dropout(0.2), nn.Linear(6, 1))


def squared(grid, inputs):
    return np.column_stack([inputs.p_mw[:, 0], inputs.p_mw[:, 1] ** 2])


class Noting(pl.Callback):
    def __init__(self, path):
        self.path = path

    def on_train_end(self, trainer, module):
        with open(self.path, "w") as file:  # noqa: PTH123
            print(
                trainer.global_step, trainer.gradient_clip_val, *trainer.callback_metrics, file=file
            )


def fit(settings=BRIEF, stop_at=None, **supervision):
    updates = []

    def row_loss(outputs, targets):
        updates.extend([1] * outputs.requires_grad)
        if len(updates) == stop_at:
            raise KeyboardInterrupt
        return (outputs - targets) ** 2

    found = fit_network(
        TRAIN, VALIDATION, row_loss, settings, 0, supervision=Supervision(**supervision)
    )
    weights = np.concatenate([layer.ravel() for layer in found.to_arrays().weights])
    return weights.tolist(), found.curves, len(updates)


def test_a_step_for_each_batch_learns_what_a_step_for_each_epoch_learns():
    assert fit(trainer={"accelerator": "cpu"}) == fit()


@pytest.mark.parametrize("settings", [BRIEF, DROPPING], ids=["ours", "a user's, with dropout"])
def test_an_interrupted_fit_goes_on_to_the_same_result(settings, tmp_path):
    kept = {"folder": tmp_path, "interval_s": 0}
    with pytest.raises(KeyboardInterrupt):
        fit(settings, 2 * UPDATES_PER_EPOCH + 5, **kept)
    weights, curves, _ = fit(settings)
    assert reported_losses(tmp_path) == {name: values[:2] for name, values in curves.items()}
    assert fit(settings, **kept) == (weights, curves, UPDATES_PER_EPOCH)
    assert fit(settings, **kept) == (weights, curves, 0)

    (tmp_path / "network.ckpt").write_bytes(b"damaged")
    assert fit(settings, **kept) == (weights, curves, 3 * UPDATES_PER_EPOCH)


def test_the_trainers_settings_and_callbacks_take_effect(tmp_path):
    callbacks = {"mine": {"_target_": f"{HERE}.Noting", "path": str(tmp_path / "seen")}}
    trainer = {"max_epochs": 2, "gradient_clip_val": 0.5, "accumulate_grad_batches": 4}
    fit(trainer=trainer, callbacks=callbacks)
    steps, clip, *logged = (tmp_path / "seen").read_text().split()
    assert (steps, clip, set(logged)) == ("10", "0.5", {"train_loss", "validation_loss"})


def test_a_users_network_features_and_optimiser_learn_together():
    settings = NetworkSettings(
        features="paper",
        epochs=10,
        teacher_rows=0,
        model={"_target_": "examples.extensions.network.Residual", "width": 16},
        extra_features={"_target_": "examples.extensions.features.spare"},
        optimiser={"_target_": "torch.optim.AdamW", "lr": 0.02},
    )
    nadir = train_nadir(
        toy.GRID, toy.labels(400), toy.labels(50, 1), settings, 0, toy.LIMIT_HZ
    ).nadir
    assert [len(bias) for bias in nadir.network.biases] == [16, 32, 1]
    assert nadir_metrics(nadir, toy.labels(200, 2), toy.NOMINAL_HZ).roi.r2 > 0.9

    points = toy.scenarios(20)
    spare_mw = (points.survivors * (toy.GRID.p_max_mw - points.p_mw)).sum(axis=1)
    features = with_extra(nadir_features(toy.GRID, "paper"), toy.GRID, settings)
    assert features(points)[:, -1] == pytest.approx(spare_mw)


@pytest.mark.parametrize(
    ("network", "supervision", "message"),
    [
        ({"model": {"_target_": "nowhere.Net"}}, {}, "network.model: cannot import nowhere.Net"),
        ({"model": {"_target_": "builtins.float"}}, {}, "must give a torch.nn.Module"),
        ({"model": {"_target_": f"{HERE}.dropping", "width": 3}}, {}, "keyword argument 'width'"),
        ({"optimiser": {"_target_": "torch.optim.SGD", "lr": -1}}, {}, "network.optimiser: Value"),
        ({"extra_features": {"_target_": f"{HERE}.squared"}}, {}, "column 2 is not affine"),
        ({}, {"trainer": {"accelerator": "abacus"}}, "trainer: .*abacus"),
        ({}, {"trainer": {"gradient_clip": 1}}, "trainer: .*gradient_clip"),
        ({}, {"callbacks": {"a": {"_target_": "builtins.dict"}}}, "callbacks.a gives a dict"),
    ],
)
def test_a_wrong_part_is_refused_without_any_label(network, supervision, message):
    with pytest.raises(InputError, match=message):
        require_trainable(toy.GRID, replace(BRIEF, **network), Supervision(**supervision))
