"""CPU time to schedule a day, the same day in quarter-hours, and a week. Train first.

The time is that of this process and all that it started. Give it a fresh copy of the workspace:
trips that the label store already has would be free.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import fcuc
from experiments.common import parser, table
from fcuc.grid.forecast import Forecast
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.methods.solution import Solution
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.config import Config
from fcuc.pipeline.predictors import predictors_of
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.tracking.registry import CHAMPION


def cpu_seconds() -> float:
    others = (child.cpu_times() for child in psutil.Process().children(recursive=True))
    return time.process_time() + sum(times.user + times.system for times in others)


def in_quarter_hours(day: Forecast) -> Forecast:
    """Straight lines between the middles of the hours."""
    hours, quarters = np.arange(day.periods) + 0.5, (np.arange(4 * day.periods) + 0.5) / 4
    load_mw, *wind_mw = (np.interp(quarters, hours, mw) for mw in (day.load_mw, *day.wind_mw.T))
    return Forecast(load_mw, np.transpose(wind_mw), 0.25)


def scheduled(session: Session, config: Config, forecast: Forecast, stock: bool) -> Solution:
    study = session.study(config)
    grid, settings = study.grid, config.scheduling
    if config.security.mode == "none":
        return schedule_ordinary(grid, forecast, settings)
    bench, model = simulators(session, config), session.registry.load(study, CHAMPION)
    both = Simulators(bench.for_search(), bench.reference if stock else bench.for_search())
    limits, losses = config.limits.on_grid(grid), config.counted_losses
    predictors = predictors_of(session, config, model)
    return schedule_verified(grid, forecast, settings, limits, losses, predictors, both)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--week", type=Path, required=True, help="a forecast of 168 hours")
    arguments.add_argument("--only", nargs="+", default=["day", "week", "quarter-hours"])
    arguments.add_argument(
        "--no-stock", action="store_true", help="let the fast simulator give the verdict too"
    )
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure("workers=1", *options.overrides), []
    with Session(config) as session:
        day = session.study(config).forecast
        week = session.study(fcuc.configure(*options.overrides, f"forecast={options.week}"))
        horizons = {"day": day, "week": week.forecast, "quarter-hours": in_quarter_hours(day)}
        warm_up = replace(day, load_mw=day.load_mw + 1).part(slice(1))  # starts Ray, and compiles
        scheduled(session, config, warm_up, not options.no_stock)
        for name in options.only:
            began = cpu_seconds()
            found = scheduled(session, config, horizons[name], not options.no_stock)
            spent, periods = cpu_seconds() - began, horizons[name].periods
            secure = found.verification.secure_periods if found.verification else "-"
            bound = f"{found.cost_bound.cost:,.0f}" if found.cost_bound else "-"
            figures = f"{found.cost:,.0f}", bound, found.simulated_trips, f"{spent:.0f}"
            rows.append([name, periods, secure, *figures])
            print(*rows[-1], flush=True)
    header = ["Horizon", "Periods", "Secure", "Cost", "Bound", "Trips", "CPU (s)"]
    table(options.out / "horizons.md", header, rows)


if __name__ == "__main__":
    main()
