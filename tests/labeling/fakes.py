"""A study with no dynamic data, and a simulator that takes no time and fails on request."""

import numpy as np

from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid, Load
from fcuc.grid.plants import Machine, Unit, WindFarm
from fcuc.grid.study import Study


def toy_study(units=6, farms=3, load_range_mw=(700.0, 1500.0), min_online_share=0.0):
    grid = Grid(
        base_mva=100.0,
        frequency_hz=60.0,
        buses=("1",),
        branches=(),
        shunt_pu=np.zeros(1, complex),
        loads=tuple(Load(f"L{i}", "1", 100.0 + i, 30.0 * (-1) ** i) for i in range(8)),
        units=tuple(
            Unit(f"G{i}", "1", 60.0 + i, 300.0 + 20 * i, 1, 1, 1, 100, 100, 1, 1)
            for i in range(units)
        ),
        machines=(Machine(400.0, 4.0, 100.0, 400.0, 1.0),) * units,
        farms=tuple(WindFarm(f"W{i}", "1", 150.0) for i in range(farms)),
    )
    forecast = Forecast(np.array([1000.0]), np.zeros((1, farms)))
    return Study("toy", grid, {}, (), (), forecast, load_range_mw, "current", min_online_share)
