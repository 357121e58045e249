import csv
import math

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.readers.schedule import read_schedule
from fcuc.reporting.tables import write_schedule, write_trajectory, write_verification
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
    write_schedule(tmp_path / "schedule.csv", CONTENT.grid, schedule)
    header, *rows = read(tmp_path / "schedule.csv")
    assert header == ["period", "unit", "on", "p_mw", "q_mvar", "format_version"]
    assert [row[:3] for row in rows[:5]] == [
        ["1", "'=1+1", "1"],
        ["1", "a,b", "0"],
        ["1", "<script>", "0"],
        ["1", "W1", "1"],
        ["2", "'=1+1", "1"],
    ]
    p_mw, q_mvar, version = np.array([row[3:] for row in rows], float).T.reshape(3, 3, 4)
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
    assert [line.split(",")[-5] for line in lines[:4]] == ["failed", "nadir", "", "stability"]
    assert lines[0].split(",")[8:12] == ["scenario", "voltage_pu", "settled_hz", "damping"]
    assert [line.rsplit(",", 9)[0] for line in lines[:4]] == [  # the released columns come first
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
    write_schedule(tmp_path / "schedule.csv", CONTENT.grid, schedule)
    again = read_schedule(tmp_path / "schedule.csv", CONTENT.grid, CONTENT.forecast.periods)
    np.testing.assert_equal(vars(again), vars(schedule))
