"""A four-unit grid whose labels come from a formula, so that the right answer is known."""

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid, Load
from fcuc.grid.plants import Farm, Machine, Unit
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study
from fcuc.labeling.dataset import Dataset

NOMINAL_HZ = 50.0
LIMIT_HZ = 49.2
RATING_MVA = np.array([300.0, 400.0, 500.0, 600.0])

GRID = Grid(
    base_mva=100.0,
    frequency_hz=NOMINAL_HZ,
    buses=("1",),
    branches=(),
    shunt_pu=np.zeros(1, complex),
    loads=(Load("town", "1", 300.0, 60.0), Load("mill", "1", 200.0, 50.0)),
    units=tuple(
        Unit(name, "1", 20.0, 0.4 * mva, 1.0, 1.0, 1.0, 99.0, 99.0, 1.0, 1.0)
        for name, mva in zip("ABCD", RATING_MVA, strict=True)
    ),
    machines=tuple(
        Machine(mva, inertia_s, 0.4 * mva, mva, 1.0)
        for mva, inertia_s in zip(RATING_MVA, [3.0, 6.0, 4.0, 5.0], strict=True)
    ),
    farms=(Farm("W", "1", 200.0),),
)


def study(name="toy", inertia=6.0):
    forecast = Forecast(np.array([500.0]), np.array([[50.0]]))
    return Study(name, GRID, {"GENROU": [{"M": inertia}]}, (1, 2, 3, 4), (5,), forecast, (300, 700))


def scenarios(count, seed=0):
    rng = np.random.default_rng(seed)
    order = rng.permuted(np.tile(np.arange(4), (count, 1)), axis=1)
    on = order < rng.integers(3, 5, (count, 1))
    return Scenarios(
        on=on,
        p_mw=on * rng.uniform(GRID.p_min_mw, GRID.p_max_mw, (count, 4)),
        wind_mw=rng.uniform(0, 200, (count, 1)),
        load_p_mw=rng.uniform(150, 350, (count, 2)),
        load_q_mvar=rng.uniform(30, 70, (count, 2)),
        lost=order.argmin(axis=1),
    )


def true_nadir_hz(points):
    surviving_mva = points.on @ RATING_MVA - RATING_MVA[points.lost]
    return NOMINAL_HZ - 9 * points.lost_mw / (surviving_mva + 0.5 * points.load_mw)


def labels(count, seed=0, nadir_hz=true_nadir_hz, unstable_above_mw=170.0):
    points = scenarios(count, seed)
    outcomes = [
        Outcome(Status.ANGLE) if lost > unstable_above_mw else Outcome(Status.STABLE, None, nadir)
        for lost, nadir in zip(points.lost_mw, nadir_hz(points), strict=True)
    ]
    return Dataset(points, tuple(outcomes))


def unlabelled(count, status, seed=0):
    return Dataset(scenarios(count, seed), (Outcome(status),) * count)
