"""How the cost and its bound vary with the training seed. Train first.

Every network learns from the same labels. The compiled simulator stands in for the reference.
"""

import fcuc
from experiments.common import parser, stored_labels, table
from fcuc.learning.metrics import held_out_errors_hz
from fcuc.learning.training import train_predictors
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.labels import held_out
from fcuc.pipeline.scheduled_labels import scheduled_errors
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.security.prediction import Predictors


def trained(session, config, seed: int) -> Predictors:
    grid, validation = session.study(config).grid, held_out(session, config, "validation")
    labels = stored_labels(session, config, "train")
    nadir, *others = config.limits.on_grid(grid).limited
    found = train_predictors(
        grid,
        labels,
        validation,
        config.network,
        seed,
        nadir.limit,
        config.evaluation.roi_drop_hz,
        others,
        run_all=session.workers.run_all,
    )
    wide_hz = held_out_errors_hz(found.nadir, validation, grid.frequency_hz)
    errors = scheduled_errors(session, config, found)
    return Predictors(found.nadir, found.stability, found.others, wide_hz, False, errors)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2, 3, 4])
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides), []
    with Session(config) as session:
        study, simulator = session.study(config), simulators(session, config).chosen.build()
        grid, forecast, settings = study.grid, study.forecast, config.scheduling
        limits, losses = config.limits.on_grid(grid), config.counted_losses
        both = Simulators(simulator.label, simulator.label)
        for seed in options.seeds:
            predictors = trained(session, config, seed)
            found = schedule_verified(grid, forecast, settings, limits, losses, predictors, both)
            figures = found.cost, found.cost_bound.cost, found.simulated_trips
            rows.append([seed, found.verification.secure_periods, *(f"{f:,.0f}" for f in figures)])
            print(*rows[-1], flush=True)
    table(options.out / "seeds.md", ["Seed", "Secure periods", "Cost", "Bound", "Trips"], rows)


if __name__ == "__main__":
    main()
