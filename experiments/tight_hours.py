"""Run every trip of a schedule's tightest hours in both simulators, and compare them.

Give the folder that `schedule` or `run` wrote as `--day`, and the same keys.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import fcuc
from experiments.common import parser, table
from fcuc.grid.readers.schedule import read_schedule
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--day", type=Path, required=True)
    arguments.add_argument("--hours", type=int, default=3)
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides, "simulator.reference=all"), []
    trips = pd.read_csv(options.day / "verification.csv").query("scenario == 'forecast'")
    with Session(config) as session:
        study, bench = session.study(config), simulators(session, config)
        grid, forecast, limits = study.grid, study.forecast, config.limits.on_grid(study.grid)
        path, names = options.day / "schedule.csv", [c.name for c in grid.contingencies]
        schedule = read_schedule(path, grid, forecast.periods, print, forecast.period_h)
        for period in trips.groupby("period")["nadir_hz"].min().nsmallest(options.hours).index:
            lost = np.array(
                [names.index(n) for n in trips["tripped_unit"][trips["period"] == period]]
            )
            scenarios = schedule.scenarios(grid, forecast, np.full(len(lost), period - 1), lost)
            pairs = list(
                zip(bench.for_search()(scenarios), bench.reference(scenarios), strict=True)
            )
            same = sum(limits.met_by(fast) == limits.met_by(stock) for fast, stock in pairs)
            nadirs_hz = np.array([[outcome.nadir_hz for outcome in pair] for pair in pairs], float)
            rows.append([period, len(pairs), same, f"{np.abs(np.diff(nadirs_hz)).max():.6f}"])
    header = ["Period", "Trips", "With the same verdict", "Largest difference in nadir (Hz)"]
    table(options.out / f"tight_hours_{options.day.name}.md", header, rows)


if __name__ == "__main__":
    main()
