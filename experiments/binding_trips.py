"""Plot a schedule's tightest trips as an operator would, to ask whether real plants could do that.

Give the folder that `schedule` or `run` wrote as `--day`, and the same keys.
"""

import csv
from pathlib import Path

import numpy as np

import fcuc
from experiments.common import parser
from fcuc.dynamics.stock import StockSimulator
from fcuc.grid.readers.schedule import read_schedule
from fcuc.pipeline.session import Session
from fcuc.reporting.figures.canvas import new_figure, save_figure

LOAD_EXPONENT = {"power": 0, "current": 1, "impedance": 2}


def tightest(rows, unit_names):
    """The lowest nadir after a unit's loss and after any other, and the extreme voltages."""
    stable = [row for row in rows if (row["status"], row["scenario"]) == ("stable", "forecast")]
    of_units = [row for row in stable if row["tripped_unit"] in unit_names]
    others = [row for row in stable if row["tripped_unit"] not in unit_names]
    wanted = (of_units, "nadir_hz", 1), (others, "nadir_hz", 1), (stable, "voltage_pu", 1)
    for group, column, sign in (*wanted, (stable, "high_voltage_pu", -1)):
        if group:
            yield group[np.argmin([sign * float(row[column]) for row in group])]


def quantities(study, scenario, run):
    """By title: the curves, and the limit that they must keep."""
    grid = study.grid
    units = [[unit.name for unit in grid.units].index(name) for name in run.machines]
    kept = [[c.name for c in grid.converters].index(name) for name in run.converters]
    rating_mw = grid.converter_rating_mw[kept]
    apparent_pu = np.hypot(run.converter_mw, run.converter_mvar) / rating_mw
    current_pu = apparent_pu / run.voltage_pu[:, grid.converter_bus[kept]]
    beyond_mw = run.converter_mw - (scenario.converter_mw + scenario.reserve_mw)[0, kept]
    ceiling_pu = [grid.machines[k].field_ceiling_pu for k in units]
    sag = (run.voltage_pu / run.voltage_pu[0])[:, grid.load_bus] ** LOAD_EXPONENT[study.load_model]
    turbine_pu = run.mechanical_mw / np.maximum(grid.p_max_mw[units], 1.0)
    earlier_pu = np.column_stack(
        [np.interp(run.time_s - 0.25, run.time_s, c) for c in turbine_pu.T]
    )
    return {
        "Frequency (Hz)": (run.frequency_hz, None),
        "Turbine power / p_max_mw": (turbine_pu, 1),
        "Its rate over 0.25 s (pu/s)": ((turbine_pu - earlier_pu) / 0.25, 0.1),
        "Field voltage / ceiling": (run.field_pu / ceiling_pu, 1),
        "Converter current (pu of capacity)": (current_pu, None),
        "Converter power over what it has (MW)": (beyond_mw, None),
        "Bus voltage (pu)": (run.voltage_pu, None),
        "Load served / scheduled": (sag @ scenario.load_p_mw[0] / scenario.load_mw[0], 1),
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--day", type=Path, required=True)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    study = Session(config).study(config)
    grid, forecast = study.grid, study.forecast
    schedule = read_schedule(
        options.day / "schedule.csv", grid, forecast.periods, print, forecast.period_h
    )
    rows = list(csv.DictReader((options.day / "verification.csv").open()))
    trips = list(tightest(rows, [unit.name for unit in grid.units]))
    figure = new_figure(26, 3.2 * len(trips))
    for panels, trip in zip(figure.subplots(len(trips), 8, squeeze=False), trips, strict=True):
        lost = [contingency.name for contingency in grid.contingencies].index(trip["tripped_unit"])
        period = int(trip["period"]) - 1
        scenario = schedule.scenarios(grid, forecast, np.array([period]), np.array([lost]))
        _, run = StockSimulator(study, config.simulation).trace(scenario)
        panels[0].set_ylabel(f"Period {trip['period']}, loss of {trip['tripped_unit']}")
        shown = quantities(study, scenario, run).items()
        for axes, (title, (curves, limit)) in zip(panels, shown, strict=True):
            axes.plot(run.time_s, curves, linewidth=0.8)
            axes.set(title=title, xlabel="Time (s)")
            if limit:
                axes.axhline(limit, color="black", linestyle="--")
    save_figure(path := options.out / f"binding_trips_{options.day.name}.png", figure)
    print(path)


if __name__ == "__main__":
    main()
