"""How many labels active and random selection need for the same error near the limit."""

from functools import partial
from operator import call

import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.learning.metrics import predicted_and_simulated_hz
from fcuc.learning.training import train_nadir
from fcuc.pipeline.labels import NEAR_LIMIT_HZ, held_out, training_labels
from fcuc.pipeline.session import Session
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sweeps import LearningCurve, learning_curves


def curve(session: Session, method: str, budgets: list[int], options) -> LearningCurve:
    """A budget's labels are the first of the largest budget's, so each seed is collected once."""
    rounds = ["sampling.initial=100", "sampling.batch=100", "audit.max_count=0"]
    keys = [f"sampling={method}", f"sampling.budget={max(budgets)}", *rounds, *options.overrides]
    config = fcuc.configure(*keys)
    grid, jobs = session.study(config).grid, []
    validation, test = (held_out(session, config, stream) for stream in ("validation", "test"))
    limit_hz = config.limits.nadir_on(grid.frequency_hz)
    for seed in range(options.seeds):
        labels = training_labels(session, fcuc.configure(*keys, f"seed={seed}")).collection.dataset
        jobs += [
            partial(train_nadir, grid, labels[:budget], validation, config.network, seed, limit_hz)
            for budget in budgets
        ]
    errors_hz = np.empty(len(jobs))
    near = test[np.abs(test.nadir_hz - limit_hz) <= NEAR_LIMIT_HZ]
    for position, trained in session.workers.map(call, jobs):
        predicted_hz, simulated_hz = predicted_and_simulated_hz(trained.nadir, near)
        errors_hz[position] = np.abs(predicted_hz - simulated_hz).mean()
    return LearningCurve(method, np.array(budgets), errors_hz.reshape(options.seeds, -1))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=5)
    arguments.add_argument("--active", type=int, nargs="+", default=[500, 1000, 2000])
    arguments.add_argument("--random", type=int, nargs="+", default=[1000, 3000, 8000])
    options = arguments.parse_intermixed_args()
    with Session(fcuc.configure(*options.overrides)) as session:
        active = curve(session, "active", options.active, options)
        random = curve(session, "random", options.random, options)

    # Errors fall with the labels, so the random curve can be read backwards, on log scales.
    log_errors, log_labels = np.log(random.scores.mean(axis=0))[::-1], np.log(random.labels)[::-1]
    rows = []
    for found in (active, random):
        for labels, errors_hz in zip(found.labels, found.scores.T, strict=True):
            same = np.exp(
                np.interp(np.log(errors_hz.mean()), log_errors, log_labels, np.nan, np.nan)
            )
            matched = f"{same:,.0f} ({same / labels:.1f} times)" if same > 0 else "off the curve"
            spread = f"{errors_hz.mean():.4f} ± {errors_hz.std(ddof=1):.4f}"
            rows.append([found.name, f"{labels:,}", spread, matched if found is active else ""])
    header = ["Selection", "Labels", "MEA-E near the limit (Hz)", "Random labels for that error"]
    table(options.out / "learning_curves.md", header, rows)
    figure = learning_curves([active, random], f"MEA-E within {NEAR_LIMIT_HZ} Hz of the limit (Hz)")
    save_figure(options.out / "learning_curves.png", figure)


if __name__ == "__main__":
    main()
