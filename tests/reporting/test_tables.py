import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError
from fcuc.grid.plants import Battery
from fcuc.grid.readers.schedule import read_commitment, read_schedule
from fcuc.grid.schedule import Schedule
from fcuc.reporting.costs import cost_of_security
from fcuc.reporting.schedule_table import write_schedule
from fcuc.reporting.tables import write_trajectory, write_verification
from fcuc.uc.validator import operating_cost
from tests import toys
from tests.reporting.made_up import (
    make_schedule,
    make_trajectory,
    small_content,
    stable,
    with_outcomes,
    with_verification,
)

CONTENT = small_content(names=("=1+1", "a,b", "<script>"))


def read(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


def test_the_schedule_has_units_and_farms_with_every_digit(tmp_path):
    schedule = make_schedule(CONTENT.grid, CONTENT.forecast, 0.9, 0.4)
    write_schedule(tmp_path / "schedule.csv", CONTENT.grid, CONTENT.forecast, schedule)
    header, *rows = read(tmp_path / "schedule.csv")
    assert header == ["period", "unit", "on", "p_mw", "q_mvar", "format_version", "v_set_pu"]
    assert [row[:3] for row in rows[:5]] == [
        ["1", "'=1+1", "1"],
        ["1", "a,b", "0"],
        ["1", "<script>", "0"],
        ["1", "W1", "1"],
        ["2", "'=1+1", "1"],
    ]
    p_mw, q_mvar, version = np.array([row[3:6] for row in rows], float).T.reshape(3, 3, 4)
    assert np.array_equal(p_mw, np.hstack([schedule.p_mw, schedule.wind_mw]))
    assert np.array_equal(q_mvar[:, :3], schedule.q_mvar)
    assert (version == 1).all()


def test_verification_rows_follow_the_interface(tmp_path):
    just_under = np.float64(math.nextafter(59, 0))
    outcomes = {0: stable(just_under), 1: stable(59.0), 2: Outcome(Status.ANGLE, nadir_hz=59.5)}
    plan = with_verification(
        with_outcomes(CONTENT.plan, outcomes), predicted_nadir_hz=(59.25, *[None] * 8)
    )
    write_verification(tmp_path / "verification.csv", CONTENT.grid, plan.verification)
    lines = (tmp_path / "verification.csv").read_text().splitlines()
    assert len(lines) == 10
    assert [line.split(",")[-7] for line in lines[:4]] == ["failed", "nadir", "", "stability"]
    assert lines[0].split(",")[8:12] == ["scenario", "voltage_pu", "settled_hz", "damping"]
    assert [line.rsplit(",", 11)[0] for line in lines[:4]] == [  # the released columns come first
        "period,tripped_unit,status,nadir_hz,predicted_nadir_hz,rocof_hz_s,secure,format_version",
        "1,'=1+1,stable,58.99999999999999,59.25,0.4,false,1",
        '1,"a,b",stable,59.0,,0.4,true,1',
        "1,<script>,angle,,,,false,1",
    ]


def test_the_trajectory_has_time_then_buses(tmp_path):
    trajectory = make_trajectory(CONTENT.grid, buses=2)
    write_trajectory(tmp_path / "trajectory.csv", trajectory)
    header, *rows = read(tmp_path / "trajectory.csv")
    assert header == ["time_s", "1_hz", "2_hz"]
    assert np.array_equal(np.array(rows, float)[:, 0], trajectory.time_s)
    assert np.array_equal(np.array(rows, float)[:, 1:], trajectory.frequency_hz)


def test_a_written_schedule_reads_back_unchanged(tmp_path):
    schedule = make_schedule(CONTENT.grid, CONTENT.forecast, 0.5, 0.4)
    write_schedule(tmp_path / "schedule.csv", CONTENT.grid, CONTENT.forecast, schedule)
    again = read_schedule(tmp_path / "schedule.csv", CONTENT.grid, CONTENT.forecast.periods)
    np.testing.assert_equal(vars(replace(again, reserve_mw=None)), vars(schedule))


def with_battery(tmp_path, old="", new=""):
    grid = replace(CONTENT.grid, batteries=(Battery("B", "1", 40, 80, 10, 10, 0.9, 0.8),))
    schedule = make_schedule(CONTENT.grid, CONTENT.forecast, 0.5, 0.4)
    schedule = replace(schedule, battery_mw=np.array([[-40.0], [0.0], [20.0]]))
    write_schedule(path := tmp_path / "schedule.csv", grid, CONTENT.forecast, schedule)
    path.write_text(path.read_text().replace(old, new))
    return grid, path


def test_a_battery_has_its_energy_and_reserve_and_reads_back(tmp_path):
    grid, path = with_battery(tmp_path)
    header, *rows = read(path)
    assert header[6:8] == ["energy_mwh", "reserve_mw"] and rows[0][6:8] == ["", ""]
    found = np.array([[row[3], *row[6:8]] for row in rows if row[1] == "B"], float)
    assert found == pytest.approx(np.array([[-40, 46, 72], [0, 46, 40], [20, 21, 20]]))
    again = read_schedule(path, grid, 3)
    assert np.array_equal(np.hstack([again.battery_mw, again.reserve_mw]), found[:, ::2])
    assert np.array_equal(read_commitment(path, grid, 3), again.on)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("B,1,-40.0", "B,1,-41", "period 1: B passes its power of 40 MW"),
        ("B,1,20.0", "B,1,40", "period 3: B would hold -4.0 MWh"),
        ("B,1,0.0", "B,1,1", "period 2: B has energy_mwh 46.0, but its outputs leave 44.8"),
    ],
)
def test_a_battery_beyond_its_means_is_refused(tmp_path, old, new, words):
    grid, path = with_battery(tmp_path, old, new)
    with pytest.raises(InputError, match=words):
        read_schedule(path, grid, 3)


def test_the_parts_of_the_cost_of_security_add_up():
    grid, forecast = toys.star_grid(farms=1), toys.day(150, 300, wind_mw=[[100], [0]])

    def plan(p_mw, wind_mw):
        p_mw = np.array(p_mw, float)
        schedule = Schedule(p_mw > 0, p_mw, 0 * p_mw, np.array(wind_mw, float))
        return replace(
            CONTENT.plan, schedule=schedule, cost=operating_cost(grid, forecast, schedule)
        )

    ordinary = plan([[50, 0, 0, 0], [200, 100, 0, 0]], [[100], [0]])
    secure = plan([[50, 20, 0, 0], [185, 100, 15, 0]], [[80], [0]])
    content = replace(CONTENT, grid=grid, forecast=forecast, plan=secure, ordinary=ordinary)
    parts = {part.key: part.cost for part in cost_of_security(content)}
    price = (210 * 10 + 80 * 18) / 290
    assert parts["starts"] == 200 - 300 and parts["curtailment"] == pytest.approx(20 * price)
    assert parts["extra_units"] == pytest.approx(400 + 450 - 35 * price)
    assert sum(parts.values()) == pytest.approx(secure.cost - ordinary.cost)
