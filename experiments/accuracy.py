"""The champion's errors on fresh test sets, and where the large ones lie. Train first."""

import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.grid.powerflow import solve_power_flows
from fcuc.labeling.dataset import Dataset
from fcuc.learning.metrics import nadir_metrics
from fcuc.pipeline.labels import held_out
from fcuc.pipeline.session import Session

LARGE_HZ = 0.1
SOUND_PU = 0.9


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sets", type=int, default=4)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    seeds = range(config.evaluation.seed + 1, config.evaluation.seed + 1 + options.sets)
    with Session(config) as session:
        study = session.study(config)
        nadir = session.registry.load(study, config.model or "champion").pair.nadir
        others = (fcuc.configure(*options.overrides, f"evaluation.seed={seed}") for seed in seeds)
        tests = [held_out(session, other, "test") for other in others]

    grid, roi_hz, rows = study.grid, config.evaluation.roi_drop_hz, []
    for seed, test in zip(seeds, tests, strict=True):
        roi = nadir_metrics(nadir, test, grid.frequency_hz, roi_hz).roi
        scores = (roi.max_e, roi.med_e, roi.mea_e, roi.r2)
        rows.append([seed, roi.samples, *(f"{score:.4f}" for score in scores)])
    header = ["`evaluation.seed`", "Samples", "MAX-E", "MED-E", "MEA-E", "R²"]
    table(options.out / "accuracy.md", header, rows)

    labels = Dataset.concatenate(tests)
    labels = labels[labels.nadir_hz >= grid.frequency_hz - roi_hz]
    points, rows = labels.scenarios, []
    error_hz = np.abs(nadir.nadir_hz(points) - labels.nadir_hz)
    flows = solve_power_flows(grid, points)
    sound = np.array(
        [flow is not None and abs(flow.voltage_pu).min() >= SOUND_PU for flow in flows]
    )
    few = points.on.sum(axis=1) < len(grid.units) / 2
    for name, kept in {
        "All": np.ones(len(points), bool),
        "Under half of the units online": few,
        f"Others with a voltage under {SOUND_PU} pu before the trip": ~few & ~sound,
        "The rest": ~few & sound,
    }.items():
        errors_hz = error_hz[kept]
        large, largest_hz = (errors_hz > LARGE_HZ).sum(), errors_hz.max(initial=0)
        rows.append([name, f"{kept.sum():,}", large, f"{largest_hz:.3f}"])
    table(options.out / "large_errors.md", ["", "Samples", f"Over {LARGE_HZ} Hz", "MAX-E"], rows)


if __name__ == "__main__":
    main()
