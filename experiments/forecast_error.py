"""Draw errors inside the band at random, and simulate every loss of a schedule at each.

Give the folder that `schedule` or `run` wrote as `--day`, and the same keys. The load and each farm
get an error of their own in each period. The compiled simulator judges.
"""

from pathlib import Path

import numpy as np

import fcuc
from experiments.common import parser
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.uncertainty import with_errors
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.security.mixtures import least_margins
from fcuc.security.verification import counted_contingencies


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--day", type=Path, required=True)
    arguments.add_argument("--draws", type=int, default=200)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    session, band, rng = Session(config), config.uncertainty, np.random.default_rng(config.seed)
    study, simulator = session.study(config), simulators(session, config).chosen.build()
    grid, forecast, limits = study.grid, study.forecast, config.limits.on_grid(study.grid)
    schedule = read_schedule(
        options.day / "schedule.csv", grid, forecast.periods, print, forecast.period_h
    )
    periods, lost = np.nonzero(counted_contingencies(grid, schedule, config.counted_losses))
    trips, least = schedule.scenarios(grid, forecast, periods, lost), []
    for _ in range(options.draws):
        load_error = band.load_share * rng.uniform(-1, 1, forecast.periods)
        wind_error = band.wind_share * rng.uniform(-1, 1, forecast.wind_mw.shape)
        drawn = with_errors(grid, trips, np.column_stack([load_error, wind_error])[periods])
        least.append(least_margins(limits, simulator.label(drawn)).min())
        failed = int((np.array(least) < 0).sum())
        print(f"{failed} of {len(least)} draws fail; least margin {min(least):.4f}", flush=True)


if __name__ == "__main__":
    main()
