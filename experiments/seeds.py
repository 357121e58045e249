"""How the cost and its bound vary with the training seed, and with a formula for a predictor.

Every network learns from the same labels. The compiled simulator stands in for the reference.
"""

from dataclasses import replace
from pathlib import Path

import fcuc
from experiments.common import parser, table
from fcuc.learning.metrics import held_out_errors_hz
from fcuc.learning.training import train_predictors
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.labels import held_out, training_labels
from fcuc.pipeline.predictors import predictors_of
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.security.prediction import Predictors


def trained(session, config, seed: int) -> Predictors:
    grid, validation = session.study(config).grid, held_out(session, config, "validation")
    labels = training_labels(session, config).collection.dataset
    nadir, *others = config.limits.on_grid(grid).limited
    region = nadir.limit, config.evaluation.roi_drop_hz
    found = train_predictors(grid, labels, validation, config.network, seed, *region, others)
    errors_hz = held_out_errors_hz(found.nadir, validation, grid.frequency_hz)
    return Predictors(found.nadir, found.stability, found.others, errors_hz)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2, 3, 4])
    arguments.add_argument("--forecasts", type=Path, help="more days, for the last seed and sfr")
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides), []
    files = sorted(options.forecasts.glob("*.csv")) if options.forecasts else []
    with Session(config) as session:
        simulator = simulators(session, config).chosen.build()
        both = Simulators(simulator.label, simulator.label)

        def schedule(name: str, predictors: Predictors, file: Path | None = None) -> None:
            study = session.study(replace(config, forecast=file and str(file)))
            rules = config.scheduling, config.limits.on_grid(study.grid), config.counted_losses
            found = schedule_verified(study.grid, study.forecast, *rules, predictors, both)
            figures = found.cost, found.cost_bound.cost, found.simulated_trips
            rows.append([file.stem if file else "own", name, found.verification.secure_periods])
            rows[-1] += [f"{figure:,.0f}" for figure in figures]
            print(*rows[-1], flush=True)

        last = {}
        for seed in options.seeds:
            last = {f"seed {seed}": trained(session, config, seed)}
            schedule(f"seed {seed}", last[f"seed {seed}"])
        formula = replace(config, security=replace(config.security, predictor="sfr"))
        last["sfr"] = predictors_of(session, formula, None)
        schedule("sfr", last["sfr"])
        for file in files:
            for name, predictors in last.items():
                schedule(name, predictors, file)
    header = ["Day", "Predictor", "Secure periods", "Cost", "Bound", "Trips"]
    table(options.out / "seeds.md", header, rows)


if __name__ == "__main__":
    main()
