"""The paper's case study, with its features and settings, on our simulator and data."""

import time
from collections import defaultdict

import numpy as np

import fcuc
from experiments.common import execute, parser, table
from experiments.low_order_comparison import compare_with_simulation
from experiments.regressors import fit_baselines
from fcuc.learning.metrics import nadir_metrics, predicted_and_simulated_hz
from fcuc.pipeline.labels import NEAR_LIMIT_HZ, held_out, training_labels
from fcuc.pipeline.schedules import schedule
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.simulators import simulators
from fcuc.pipeline.training import train_side_by_side, trained_model
from fcuc.reporting.content import Sampling
from fcuc.reporting.figures import accuracy, sampling, trajectories
from fcuc.reporting.figures.canvas import save_figure

METHODS = ("active", "random")


def spread(values, form=".4f") -> str:
    values = np.array(values, float)
    return f"{np.nanmean(values):{form}} ± {np.nanstd(values, ddof=len(values) > 1):{form}}"


def score_row(name, scores):
    return [
        name,
        *(spread([getattr(s, k) for s in scores]) for k in ("max_e", "med_e", "mea_e", "r2")),
    ]


def study_predictors(session: Session, configs, out) -> int:
    """Writes the tables and figures on sampling and accuracy. Gives the first active version."""
    first = configs["active"][0]
    grid, test = session.study(first).grid, held_out(session, first, "test")
    limit_hz = first.limits.nadir_on(grid.frequency_hz)
    train_side_by_side(session, [config for method in METHODS for config in configs[method]])
    scores, facts, shown, chosen, versions = defaultdict(list), defaultdict(list), {}, [], []
    for method in METHODS:
        for config in configs[method]:
            model = trained_model(session, config, Place(f"paper {method} {config.seed}"), out)
            found, nadir = training_labels(session, config).collection, model.registered.pair.nadir
            labels, later = found.dataset, found.dataset[found.rounds > 0]
            versions.append(model.registered.version)
            scores[method].append(nadir_metrics(nadir, test, grid.frequency_hz))
            near = np.abs(later.nadir_hz - limit_hz) <= NEAR_LIMIT_HZ
            classifier = model.scores["stability"]
            shares = [near.mean(), later.unstable.mean(), 1 - later.stable.mean()]
            facts[method].append(
                [
                    *shares,
                    classifier["accuracy"],
                    classifier["unstable_recall"],
                    model.scores["train_seconds"],
                ]
            )
            if config.seed == first.seed:
                shown[method], true_hz = predicted_and_simulated_hz(nadir, test)
                chosen.append(Sampling(method, found.rounds, labels.nadir_hz, labels.unstable))
                figure = accuracy.predicted_against_true(true_hz, shown[method], limit_hz)
                save_figure(out / f"predicted_{method}.png", figure)
            if method == "active":
                for name, rival in fit_baselines(grid, labels, "paper", config.seed).items():
                    scores[name].append(nadir_metrics(rival, test, grid.frequency_hz))

    header = ["MAX-E", "MED-E", "MEA-E", "R²"]
    rows = [score_row(method, [s.roi for s in scores[method]]) for method in METHODS]
    table(out / "region_of_interest.md", ["Region of interest", *header], rows)
    rows = [score_row(name, [s.full for s in found]) for name, found in scores.items()]
    table(out / "full_range.md", ["Full range", *header], rows)
    header = [
        "Near the limit",
        "Unstable",
        "Not stable",
        "Classifier accuracy",
        "Recall",
        "Training (s)",
    ]
    rows = [
        [m, *(spread(column, ".3f") for column in np.array(facts[m], float).T)] for m in METHODS
    ]
    table(out / "sampling.md", ["Selection", *header], rows)
    edges_hz = sampling.edges_around(limit_hz, grid.frequency_hz)
    save_figure(out / "selections.png", sampling.labels_by_round(chosen, edges_hz))
    save_figure(out / "sorted_errors.png", accuracy.sorted_errors(true_hz, shown))
    return versions[0]


def compare_low_order_models(session: Session, config, out) -> None:
    """On the test trip whose nadir is nearest the limit."""
    grid, test = session.study(config).grid, held_out(session, config, "test")
    limit_hz = config.limits.nadir_on(grid.frequency_hz)
    scenario = test.scenarios[int(np.nanargmin(np.abs(test.nadir_hz - limit_hz)))]
    _, run = simulators(session, config).stock("", "").recipe.build().trace(scenario)
    found = compare_with_simulation(grid, run, scenario)
    named = {"Full simulation": found.simulated, "Ramped governor": found.ramped, "SFR": found.sfr}
    curves = [
        trajectories.Response(n, found.time_s, r.frequency_hz, r.mechanical_mw)
        for n, r in named.items()
    ]
    save_figure(out / "low_order_models.png", trajectories.model_responses(curves, limit_hz))
    rows = [
        [
            name,
            f"{response.frequency_hz.min():.3f}",
            f"{np.abs(response.frequency_hz - found.simulated.frequency_hz).max():.3f}",
            f"{np.abs(response.mechanical_mw - found.simulated.mechanical_mw).max():.0f}",
        ]
        for name, response in named.items()
    ]
    header = ["Model", "Nadir (Hz)", "Largest error (Hz)", "Largest error (MW)"]
    table(out / "low_order_models.md", header, rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=5)
    options = arguments.parse_intermixed_args()
    out, keys = options.out / "paper", ["experiment=paper", *options.overrides]
    configs = {
        method: [
            fcuc.configure(*keys, f"sampling.method={method}", f"seed={seed}")
            for seed in range(options.seeds)
        ]
        for method in METHODS
    }
    began = time.perf_counter()
    with Session(configs["active"][0]) as session:
        version = study_predictors(session, configs, out)
        compare_low_order_models(session, configs["active"][0], out)
        # Its report has the commitment and dispatch of both, and the worst hour's trajectories.
        result = execute(
            schedule, session, fcuc.configure(*keys, f"model={version}", f"out={out / 'day'}")
        )
    print(result.text)
    solving_s, all_s = result.summary["solve_seconds"], time.perf_counter() - began
    print(f"Solving: {solving_s:.1f} s. In all: {all_s:.0f} s")


if __name__ == "__main__":
    main()
