"""Error against the number of labels, for a sweep that sets active against random selection."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from operator import call
from pathlib import Path

import numpy as np

from fcuc.learning.metrics import nadir_metrics
from fcuc.learning.supervision import Supervision
from fcuc.pipeline.labels import held_out, training_labels
from fcuc.pipeline.ranking import Finished, short_name
from fcuc.pipeline.session import Session
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sweeps import LearningCurve, learning_curves
from fcuc.reporting.sweep_curves import Curve, SeedValue, write_curves
from fcuc.tracking.run import Run

_METRIC = "by_labels.mea_e"  # in each trial, with the number of labels as its step
_DIVISORS = (4, 2)  # a single budget is also scored at its first quarter and half

Points = dict[int, float]  # labels -> MEA-E on the test set


def plot_error_against_labels(
    session: Session, trials: Sequence[Finished], parent: Run, out: Path
) -> None:
    scored = [trial for trial in trials if trial.value("metrics.roi.mea_e") is not None]
    samplings = [trial.trial.config.sampling for trial in scored]
    if len({sampling.method for sampling in samplings}) < 2:
        return
    runs = [session.tracker.reopen(trial.run_id) for trial in scored]
    points = [run.curve(_METRIC) for run in runs]
    new = [k for k, found in enumerate(points) if not found]
    if len({sampling.budget for sampling in samplings}) == 1:
        for k, found in zip(new, _on_first_labels(session, [scored[k] for k in new]), strict=True):
            points[k] = found
    for k in new:
        points[k][scored[k].summary["labels"]] = scored[k].summary["metrics"]["roi"]["mea_e"]
        runs[k].log_curves({_METRIC: list(points[k].values())}, list(points[k]))

    by_curve: dict[str, dict[int, Points]] = defaultdict(lambda: defaultdict(dict))
    for trial, found in zip(scored, points, strict=True):
        setting = {key: value for key, value in trial.setting.items() if key != "sampling.budget"}
        by_curve[short_name(setting)][trial.trial.config.seed] |= found
    curves, tabled = [], []
    for name, seeds in by_curve.items():
        labels = sorted({count for found in seeds.values() for count in found})
        scores = [[found.get(count, np.nan) for count in labels] for found in seeds.values()]
        curves.append(LearningCurve(name, np.array(labels), np.array(scores)))
        values = {
            float(n): [SeedValue(own[n]) for own in seeds.values() if n in own] for n in labels
        }
        tabled.append(Curve(name, "labels", "metrics.roi.mea_e", values))
    save_figure(out / "learning_curves.png", learning_curves(curves, "Test MEA-E (Hz)"))
    write_curves(out / "learning_curves.csv", out / "learning_curves.pdf", tabled)
    for suffix in ("png", "csv", "pdf"):
        parent.log_file(out / f"learning_curves.{suffix}")


def _on_first_labels(session: Session, trials: Sequence[Finished]) -> list[Points]:
    """Train the nadir network alone on each trial's first labels. Too few of them give no point."""
    jobs = {}
    for k, trial in enumerate(trials):
        from fcuc.learning.training import train_nadir  # torch is slow to import

        config = trial.trial.config
        grid = session.study(config).grid
        dataset = training_labels(session, config).collection.dataset
        train = partial(
            train_nadir,
            validation=held_out(session, config, "validation"),
            settings=config.network,
            seed=config.seed,
            limit_hz=config.limits.nadir_on(grid.frequency_hz),
            roi_drop_hz=config.evaluation.roi_drop_hz,
            supervision=Supervision(config.trainer, config.callbacks),
        )
        for count in (len(dataset) // share for share in _DIVISORS):
            jobs[k, count] = partial(train, grid, dataset[:count])
    points: list[Points] = [{} for _ in trials]
    keys = list(jobs)
    for position, trained in session.workers.map(call, jobs.values()):
        if not isinstance(trained, Exception):
            k, count = keys[position]
            config = trials[k].trial.config
            region = trained.nadir.nominal_hz, config.evaluation.roi_drop_hz
            scores = nadir_metrics(trained.nadir, held_out(session, config, "test"), *region)
            if scores.roi.mea_e is not None:
                points[k][count] = scores.roi.mea_e
    return points
