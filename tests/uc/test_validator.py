from dataclasses import replace

import numpy as np
import pytest

from fcuc.grid.schedule import Schedule
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations
from tests.toys import day, star_grid, unit, with_unit

GRID = star_grid([unit("A", 20, 200, 1, 1), unit("B", 20, 100, 1, 1)], farms=1, ratings={"A": 120})
OUTPUTS = np.array([[100.0, 0], [130, 20], [100, 60], [100, 20], [100, 0]])


def complaints(grid=GRID, outputs=OUTPUTS, wind_mw=10.0, series=None, **settings):
    forecast = day(*OUTPUTS.sum(axis=1) + wind_mw, wind_mw=[[10]] * 5)
    forecast = replace(forecast, **series or {})
    schedule = Schedule(outputs > 0, outputs, 0 * outputs, np.full((5, 1), wind_mw))
    return [str(v) for v in find_violations(grid, forecast, schedule, ScheduleSettings(**settings))]


def test_a_sound_schedule_passes():
    assert complaints() == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"p_max_mw": 50}, "period 3: B gives 60.00 MW"),
        ({"p_min_mw": 10}, "period 2: B starts above"),
        ({"p_min_mw": 10}, "period 5: B stops above"),
        ({"ramp_up_mw_per_h": 30}, "period 3: B ramps up"),
        ({"ramp_down_mw_per_h": 30}, "period 4: B ramps down"),
        ({"min_up_h": 4}, "period 5: B breaks its minimum up"),
        ({"min_down_h": 3, "initial_h": -1}, "period 2: B breaks its minimum down"),
        ({"initial_p_mw": 70}, "period 1: B stops above"),
        ({"must_run": True}, "period 1: B must run"),
        ({"in_service": False}, "period 2: B is out of service but on"),
        ({"p_min_mw": 10, "startup_limit_mw": 15}, "period 2: B starts above its limit of 15"),
        ({"p_min_mw": 10, "shutdown_limit_mw": 15}, "period 5: B stops above its limit of 15"),
        ({"energy_mwh_per_day": 240}, "period 5: B has given 100.0 MWh of that day's 50.0"),
        ({"q_max_mvar": 1}, "reactive limits"),
    ],
)
def test_each_unit_rule_is_checked(changes, expected):
    assert any(expected in text for text in complaints(with_unit(GRID, 1, **changes)))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"wind_mw": 12.0}, "W0 delivers"),
        ({"outputs": OUTPUTS * [0.97, 1]}, "to balance"),
        ({"reserve_mw": 110}, "period 1: the spinning reserve"),
        (
            {"series": {"reserve_mw": np.full(5, 75.0)}},
            "period 2: the spinning reserve within reach is 70.0",
        ),
        ({"series": {"derating_mw": np.tile([0, 50.0], (5, 1))}}, "period 3: B gives 60.00 MW"),
        ({"series": {"outage": OUTPUTS == 60}}, "period 3: B is out of service"),
        ({"series": {"must_run": OUTPUTS == 0}}, "period 1: B must run"),
        ({"v_min_pu": 0.9999}, "bus hub"),
        ({"line_limits": True}, "period 2: branch"),
    ],
)
def test_each_system_rule_is_checked(changes, expected):
    assert any(expected in text for text in complaints(**changes))


def test_the_bus_furthest_outside_its_limits_is_named_first():
    """The hub is the last bus, and sags most since it holds the load."""
    found = [text for text in complaints(v_min_pu=1.05) if text.startswith("period 2: bus")]
    assert len(found) == 3 and "bus hub" in found[0]
