import numpy as np

import fcuc
from fcuc.dynamics.criteria import Criteria
from fcuc.methods.verified import Simulators
from fcuc.pipeline.planning import Method
from fcuc.pipeline.whole_fleet import whole_fleet_findings
from fcuc.security.prediction import Predictors
from tests import toys


def test_a_period_that_sheds_is_shown_to_need_it_or_not():
    # D cannot start before period 2. All four can carry 330 MW securely, but not 520.
    grid = toys.with_unit(toys.star_grid(), 3, initial_h=-0.5, startup_limit_mw=120)
    forecast, truth = toys.day(330, 200, 520), toys.Physics(grid)
    config = fcuc.configure("scheduling.shed_cost_per_mwh=10000")
    method, judges = Method(config, Predictors(truth), Criteria(59.0)), Simulators(truth, truth)
    schedule = method.solve(grid, forecast, judges).schedule
    assert np.flatnonzero(schedule.shed_mw).tolist() == [0, 2]
    first, last = whole_fleet_findings(method, grid, forecast, schedule, judges)
    assert first.startswith("Period 1 ") and "is then secure with no load shed" in first
    assert last.startswith("Period 3 ") and "would not do: the best simulated nadir is 58." in last
