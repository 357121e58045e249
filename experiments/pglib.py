"""pglib-uc instances, with no network or security, in fcuc and in Egret on the same HiGHS.

It needs `pip install --no-deps gridx-egret==0.6.2`. Egret builds its default, tight formulation.
Times are CPU seconds to build and solve.
"""

import argparse
import json
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from experiments.common import table
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.plants import Farm, Unit
from fcuc.uc.commitment import solve_ordinary
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import Deadline, relative_gap
from fcuc.uc.unit_validator import deliverable_mw, steps_of, unit_faults
from fcuc.uc.validator import operating_cost


def unit_of(plant: dict) -> Unit:
    corners = [(point["mw"], point["cost"]) for point in plant["piecewise_production"]]
    pieces = [(mw, (c1 - c0) / (mw1 - mw)) for (mw, c0), (mw1, c1) in pairwise(corners)]
    hot, *cooled = plant["startup"]
    if len(cooled) > 2:
        raise SystemExit(f"{plant['name']} has more than three kinds of start")
    starts = {}
    for kind, start in zip(("cold", "warm"), reversed(cooled), strict=False):
        starts |= {f"{kind}_after_h": start["lag"], f"{kind}_startup_cost": start["cost"]}
    return Unit(
        name=plant["name"],
        bus="1",
        p_min_mw=plant["power_output_minimum"],
        p_max_mw=plant["power_output_maximum"],
        fixed_cost_per_h=corners[0][1],
        marginal_cost_per_mwh=pieces[0][1] if pieces else 0.0,
        segments=tuple(pieces[1:]),
        startup_cost=hot["cost"],
        ramp_up_mw_per_h=plant["ramp_up_limit"],
        ramp_down_mw_per_h=plant["ramp_down_limit"],
        startup_limit_mw=plant["ramp_startup_limit"],
        shutdown_limit_mw=plant["ramp_shutdown_limit"],
        min_up_h=plant["time_up_minimum"],
        min_down_h=plant["time_down_minimum"],
        must_run=bool(plant["must_run"]),
        initial_h=plant["time_up_t0"] if plant["unit_on_t0"] else -plant["time_down_t0"],
        initial_p_mw=plant["power_output_t0"],
        **starts,
    )


def problem_of(path: Path) -> Problem:
    """What the renewables must give comes off the load, and the rest of them is one farm."""
    data = json.loads(path.read_text())
    least_mw, most_mw = (
        sum((np.array(plant[key]) for plant in data["renewable_generators"].values()), 0.0)
        + np.zeros(data["time_periods"])
        for key in ("power_output_minimum", "power_output_maximum")
    )
    units = tuple(map(unit_of, data["thermal_generators"].values()))
    farms = (Farm("renewables", "1", most_mw.max()),)
    grid = Grid(100.0, 60.0, ("1",), (), np.zeros(1, complex), (), units, (), farms)
    load_mw, wind_mw = data["demand"] - least_mw, (most_mw - least_mw)[:, None]
    forecast = Forecast(load_mw, wind_mw, reserve_mw=np.array(data["reserves"]))
    return Problem(grid, forecast, ScheduleSettings())


def in_fcuc(path: Path, gap: float, limit_s: float) -> tuple[float, float]:
    """The cost is the validator's."""
    problem = problem_of(path)
    grid, forecast = problem.grid, problem.forecast
    solved = solve_ordinary(problem, np.zeros(forecast.periods), gap, Deadline(limit_s))
    schedule, spare_mw = solved.points.schedule(0 * solved.points.p_mw), 0.0
    for index, unit in enumerate(grid.units):
        steps = steps_of(unit, index, forecast, schedule)
        assert not [fault for step in steps for fault in unit_faults(unit, step, 1.0)]
        spare_mw += np.array([deliverable_mw(unit, steps, t, 1.0) for t in range(len(steps))])
    assert (spare_mw > forecast.reserve_mw - 0.05).all()
    return operating_cost(grid, forecast, schedule), solved.bound


def in_egret(path: Path, gap: float, limit_s: float) -> tuple[float, float]:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.solver.solvers.highs import Highs

    network = {"network_constraints": "copperplate_power_flow"}
    model = create_tight_unit_commitment_model(create_ModelData(str(path)), **network)
    result = Highs().solve(
        model, rel_gap=gap, time_limit=limit_s, raise_exception_on_nonoptimal_result=False
    )
    return result.incumbent_objective, result.objective_bound


def main() -> None:
    tools = {"fcuc": in_fcuc, "Egret": in_egret}
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("instances", nargs="+", type=Path)
    arguments.add_argument("--gap", type=float, default=0.01)
    arguments.add_argument("--time-limit-s", type=float, default=600.0)
    arguments.add_argument("--only", nargs="+", default=list(tools), choices=list(tools))
    arguments.add_argument("--out", type=Path, default=Path("outputs", "experiments"))
    options, rows = arguments.parse_args(), []
    for path in options.instances:
        for name in options.only:
            began = time.process_time()
            cost, bound = tools[name](path, options.gap, options.time_limit_s)
            figures = f"{cost:,.0f}", f"{bound:,.0f}", f"{relative_gap(cost, bound):.2%}"
            rows.append([path.stem, name, *figures, f"{time.process_time() - began:.0f}"])
            print(*rows[-1], flush=True)
    table(options.out / "pglib.md", ["Instance", "Tool", "Cost", "Bound", "Gap", "CPU (s)"], rows)


if __name__ == "__main__":
    main()
