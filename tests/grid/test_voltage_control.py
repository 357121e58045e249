"""The island, with a reactor, a transformer, and converters that give Mvar."""

import csv
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.stock import solved_system
from fcuc.errors import InputError
from fcuc.grid.powerflow import solve_power_flow, solve_power_flows
from fcuc.grid.readers.schedule import read_commitment, read_schedule
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.voltage_control import control_voltage
from fcuc.grid.voltage_cuts import voltage_cut
from fcuc.labeling.encoding import decode_scenarios, encode_scenarios
from fcuc.labeling.space import draw_scenarios
from fcuc.reporting.schedule_table import write_schedule
from fcuc.security.points import NO_LEADER, Points
from fcuc.security.steady_state import OperatingLimits, SteadyState
from tests.studies import island_copy

REACTIVE = {"power_factor": 0.95, "supports_voltage": True}
KEYS = {
    "wind_farms": [{"name": "Ridge", "bus": 6, "capacity_mw": 120, "power_factor": 0.95}],
    "batteries": [{"name": "Store", "bus": 7, "power_mw": 30, "energy_mwh": 90, **REACTIVE}],
    "switched_shunts": [{"shunt": "R", "levels_mvar": [0, -20, -40]}],
    "tap_changers": [{"branch": "T", "min_ratio": 0.9, "max_ratio": 1.1, "step": 0.0125}],
}
#                    the five set-points            Ridge, Store, R, T
SETTINGS = np.array([[1.04, 1.03, 1.03, 1.01, 1.05, -25.0, 8.0, -20.0, 0.9625]])
STORE, SHUNT, TAP = 6, 7, 8


def with_a_feeder(case):
    """The reactor's own base is not its bus's: it takes 40 Mvar at 1 pu."""
    case["Bus"].append({"idx": 7, "Vn": 33})
    ends = {"bus1": 5, "bus2": 7, "Vn1": 132, "Vn2": 33}
    case["Line"].append({"idx": "T", **ends, "r": 0.005, "x": 0.2, "tap": 1.025, "rate_a": 90})
    case["PQ"].append({"idx": "Works", "bus": 7, "Vn": 33, "p0": 0.4, "q0": 0.2})
    case["Shunt"] = [{"idx": "R", "bus": 7, "Sn": 50, "Vn": 66, "b": -3.2}]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return load_study(island_copy(tmp_path_factory.mktemp("feeder"), with_a_feeder, **KEYS))


def hours(study, count=1, settings=SETTINGS):
    forecast = replace(study.forecast.part(slice(count)), load_mw=np.full(count, 300.0))
    mw = np.tile([70.0, 50, 40, 30, 25, 80, 6, 20, 0], (count, 1))
    states = np.arange(count), np.ones((count, 5), bool), np.full(count, NO_LEADER)
    return Points(study.grid, forecast, False, *states, mw, settings)


def trip(study, settings=SETTINGS, lost=3):
    return hours(study, settings=settings).scenarios(np.array([lost]))


def margins(points, settings, v_min_pu, v_max_pu):
    steady = SteadyState(points.grid, OperatingLimits(v_min_pu, v_max_pu, True, False))
    return steady.assess(replace(points, settings=settings))


@pytest.mark.parametrize("chosen", [False, True])
def test_stock_andes_finds_the_same_power_flow(study, chosen):
    """It starts flat, from a case written here, in which the converters are negative loads."""
    grid = study.grid
    settings = control_voltage(grid, trip(study), grid.voltage_limits_pu(0.95, 1.05))
    point = trip(study, settings if chosen else SETTINGS)
    flow, (*set_pu, ridge_mvar, store_mvar, shunt_mvar, ratio) = (
        solve_power_flow(grid, point),
        point.settings[0],
    )
    loads = [*zip((5, 6, 7), point.load_p_mw[0], point.load_q_mvar[0], strict=True)]
    loads += [(6, -80, -ridge_mvar), (7, -6, -store_mvar)]
    p_pu = np.add.reduceat(flow.p_mw, [0, 1, 3, 4]) / 100
    held = [
        {"bus": bus + 1, "p0": p_pu[bus], "v0": set_pu[k]} for bus, k in enumerate((0, 1, 3, 4))
    ]
    case = {
        "Bus": [{"idx": bus["idx"], "Vn": bus["Vn"]} for bus in study.case["Bus"]],
        "Line": [*study.case["Line"][:-1], study.case["Line"][-1] | {"tap": ratio}],
        "Shunt": [{"bus": 7, "Vn": 33, "b": shunt_mvar / 100}],
        "PQ": [{"bus": bus, "p0": p / 100, "q0": q / 100} for bus, p, q in loads],
        "Slack": held[:1],
        "PV": held[1:],
    }
    system = solved_system(case, {"PQ": {"pq2z": 0}})
    assert np.abs(flow.voltage_pu) == pytest.approx(system.Bus.v.v, abs=1e-6)
    by_bus_mvar = np.add.reduceat(flow.q_mvar, [0, 1, 3, 4])
    assert by_bus_mvar == pytest.approx(100 * np.r_[system.Slack.q.v, system.PV.q.v], abs=1e-3)
    line = system.Line
    ends_mva = 100 * np.hypot([line.a1.e, line.a2.e], [line.v1.e, line.v2.e])
    assert flow.loading_mva == pytest.approx(ends_mva.max(axis=0), abs=1e-2)


def test_it_cures_what_the_saved_settings_break(study):
    points = hours(study, settings=None)
    settings = control_voltage(study.grid, trip(study), study.grid.voltage_limits_pu(0.99, 1.04))
    assert margins(points, None, 0.99, 1.04).min() < -0.5
    assert margins(points, settings, 0.99, 1.04).min() > 0
    assert settings[0, 1] == settings[0, 2] and settings[0, SHUNT] in (0, -20)
    assert (settings[0, TAP] - 0.9) / 0.0125 == pytest.approx(
        round((settings[0, TAP] - 0.9) / 0.0125)
    )


def test_steps_stay_until_a_narrowed_band_needs_them(study):
    grid, start = study.grid, np.repeat(SETTINGS, 3, axis=0)
    limits_pu = np.tile(grid.voltage_limits_pu(0.9, 1.1), (3, 1, 1))
    limits_pu[1, 0, 5], limits_pu[2, :, 6], limits_pu[2, 0, 4] = 1.05, (0.9, 0.93), 1.04
    points = hours(study, 3, None).scenarios(np.zeros(3, int))
    settings = control_voltage(grid, points, limits_pu, start=start)
    assert (settings == start)[:, SHUNT:].all(axis=1).tolist() == [True, True, False]
    flows = solve_power_flows(grid, replace(points, settings=settings))
    voltage_pu = np.abs([flow.voltage_pu for flow in flows])
    assert (limits_pu[:, 0] < voltage_pu).all() and (voltage_pu < limits_pu[:, 1]).all()
    assert voltage_pu[0, 5] < 1.04


def test_a_cut_has_the_slopes_of_the_power_flow(study):
    grid, point = study.grid, trip(study, lost=-1)
    flow = solve_power_flow(grid, point)
    cut = voltage_cut(grid, point, flow, 6, 0.01)
    assert cut[:-1] @ SETTINGS[0] - cut[-1] == pytest.approx(-0.01)
    for change in 1e-4 * np.eye(9)[[0, 3, 5, STORE, SHUNT, TAP]]:
        moved = solve_power_flow(grid, trip(study, SETTINGS + change))
        rise_pu = abs(moved.voltage_pu[6]) - abs(flow.voltage_pu[6])
        assert cut[:-1] @ change == pytest.approx(rise_pu, rel=0.02)


@pytest.mark.parametrize("rise_pu", [0.015, -0.015])
def test_a_cut_moves_the_voltage_of_a_lost_units_own_bus(study, rise_pu):
    grid, limits_pu = study.grid, study.grid.voltage_limits_pu(0.9, 1.1)

    def without_coal_pu(settings):
        point = trip(study, settings)
        point.on[0, 0] = False
        return abs(solve_power_flow(grid, point).voltage_pu[0])

    point = trip(study, first := control_voltage(grid, trip(study), limits_pu), lost=0)
    cut = voltage_cut(grid, point, solve_power_flow(grid, point), 0, rise_pu)
    plain, settings = control_voltage(grid, point[[0, 0]], limits_pu, cuts=[[], [cut]])[:, None]
    assert (plain == first).all()
    assert without_coal_pu(settings) - without_coal_pu(first) == pytest.approx(rise_pu, abs=0.002)


def test_hopeless_rows_get_settings_in_range(study):
    grid, points = study.grid, hours(study, 3, None).scenarios(np.zeros(3, int))
    points.load_p_mw[0] *= 30
    points.on[1] = False
    limits_pu = np.tile(grid.voltage_limits_pu(0.9, 1.1), (3, 1, 1))
    limits_pu[2, 0, 4] = 1.3
    settings, (low, high) = control_voltage(grid, points, limits_pu), grid.controls.ranges
    assert ((low <= settings) & (settings <= high)).all()
    assert control_voltage(grid, points[:0], limits_pu[0]).shape == (0, 9)


def test_more_random_points_keep_their_limits_whatever_the_batch(ieee39):
    grid, points = ieee39.grid, draw_scenarios(ieee39, 0, "test", 0, 150)
    limits_pu = grid.voltage_limits_pu(0.9, 1.1)
    settings = control_voltage(grid, points, limits_pu)
    low_mvar, high_mvar = np.array([(m.q_min_mvar, m.q_max_mvar) for m in grid.machines]).T

    def within(points):
        return np.array([
            bool(flow)
            and np.abs(np.abs(flow.voltage_pu) - 1).max() < 0.1
            and ((low_mvar <= flow.q_mvar) & (flow.q_mvar <= high_mvar)).all()
            for flow in solve_power_flows(grid, points)
        ])  # fmt: skip

    before, after = within(points), within(replace(points, settings=settings))
    assert after[before].all() and after.sum() > before.sum() + 30
    for row in (0, 77, 149):
        assert (control_voltage(grid, points[row], limits_pu) == settings[row]).all()


def test_the_slopes_of_margins_are_those_at_the_settings(study):
    points, steady = hours(study), SteadyState(study.grid, OperatingLimits(0.9, 1.1, True, True))
    checks, change_mw = np.arange(1, len(steady.checks)), np.zeros(9)
    change_mw[STORE] = 0.01
    slopes = steady.slopes(points[np.zeros(len(checks), int)], checks)[:, STORE]
    found = (steady.assess(points.at(points.mw + change_mw)) - steady.assess(points))[0, 1:] / 0.01
    of_network = [steady.checks[k].kind in ("v_min", "line") for k in checks]
    assert slopes[of_network] == pytest.approx(found[of_network], abs=1e-4)
    assert abs(slopes[-1]) > 0.005
    assert steady.flows(replace(points, settings=None)) != steady.flows(points)


def test_both_simulators_start_from_the_settings_and_support_takes_what_is_left(study):
    point = trip(study, SETTINGS.copy(), lost=0)
    point.settings[0, 0] = 1.09  # so that Coal's loss calls for more Mvar than Store has left
    (stock, run), (compiled, _) = (
        Recipe(study, SimulationSettings(), name).build().trace(point)
        for name in ("andes", "compiled")
    )
    for field in ("nadir_hz", "voltage_pu", "high_voltage_pu"):
        assert getattr(compiled, field) == pytest.approx(getattr(stock, field), abs=1e-3)
    assert run.voltage_pu[0] == pytest.approx(abs(solve_power_flow(study.grid, point).voltage_pu))
    assert stock.high_voltage_pu == pytest.approx(run.voltage_pu[-1].max(), abs=2e-3)
    assert stock.high_voltage_bus == run.buses[run.voltage_pu[-1].argmax()]
    assert run.converter_mvar[0] == pytest.approx([-25, 8], abs=1e-3)
    assert run.converter_mvar[-1] == pytest.approx([-25, 30 * 0.3287], abs=0.1)


def test_a_highest_voltage_that_is_over_or_unmeasured_fails():
    criteria, outcome = Criteria(high_voltage_pu=1.1), Outcome(Status.STABLE, nadir_hz=59.5)
    failed = [criteria.failed(replace(outcome, high_voltage_pu=pu)) for pu in (1.09, 1.11, None)]
    assert failed == [(), ("high_voltage",), ("high_voltage",)]


def test_rows_without_settings_keep_their_keys_and_flows_among_others(study):
    plain, moved = trip(study, None), trip(study)
    both = Scenarios.concatenate([plain, moved])
    keys = encode_scenarios(both)
    assert keys == encode_scenarios(plain) + encode_scenarios(moved) and keys[0] != keys[1]
    assert encode_scenarios(decode_scenarios(keys, study.grid)) == keys
    for flow, alone in zip(solve_power_flows(study.grid, both), (plain, moved), strict=True):
        assert (flow.voltage_pu == solve_power_flow(study.grid, alone).voltage_pu).all()


def written(study, folder, settings):
    points = hours(study, 2, settings)
    forecast = replace(points.forecast, starts=(datetime(2020, 1, 1, 23), datetime(2020, 1, 2)))
    write_schedule(folder / "s.csv", study.grid, forecast, points.schedule(0 * points.p_mw))
    with (folder / "s.csv").open() as stream:
        return folder / "s.csv", list(csv.DictReader(stream))


def test_a_schedule_reads_back_with_its_settings(study, tmp_path):
    chosen = control_voltage(study.grid, trip(study), study.grid.voltage_limits_pu(0.9, 1.1))
    settings, warnings = np.vstack([SETTINGS, chosen]), []
    path, rows = written(study, tmp_path, settings)
    assert (read_schedule(path, study.grid, 2, warnings.append).settings == settings).all()
    assert read_commitment(path, study.grid, 2, warnings.append).all() and not warnings
    assert [row["unit"] for row in rows] == [plant.name for plant in study.grid.resources] * 2
    assert (rows[0]["time"], rows[-1]["time"]) == ("2020-01-01T23:00", "2020-01-02T00:00")
    assert read_schedule(written(study, tmp_path, None)[0], study.grid, 2).settings is None


@pytest.mark.parametrize(
    ("row", "cells", "message"),
    [
        (0, {"v_set_pu": 104}, "row 2: v_set_pu is 104, but must lie from 0.9 to 1.1"),
        (2, {"v_set_pu": 1.0}, "row 4: GasB holds bus 2 at 1 pu, but GasA in row 3"),
        (5, {"v_set_pu": 1.0}, "row 7: Ridge has a v_set_pu"),
        (5, {"q_mvar": -41}, "row 7: Ridge gives -41 Mvar, but .* allows 39.44"),
        (5, {"p_mw": 0}, "row 7: Ridge gives -25 Mvar, but a farm that delivers no power"),
        (0, {"tap_T_ratio": 0.97}, "row 2: tap_T_ratio is 0.97, .* the nearest is 0.975"),
        (0, {"shunt_R_mvar": 20}, "row 2: shunt_R_mvar is 20, which is none of its positions"),
        (1, {"shunt_R_mvar": 0}, "row 3: shunt_R_mvar is 0, but -20 in row 2"),
        (7, {"tap_T_ratio": ""}, "row 9: tap_T_ratio is empty in all of period 2"),
        (0, {"tap_U_ratio": 1}, "row 1: column 'tap_U_ratio' is for none of the study's"),
    ],
)
def test_impossible_settings_are_refused(study, tmp_path, row, cells, message):
    path, rows = written(study, tmp_path, np.repeat(SETTINGS, 2, axis=0))
    rows[row] |= cells
    with path.open("w") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    with pytest.raises(InputError, match=f"s.csv, {message}"):
        read_schedule(path, study.grid, 2)


def test_a_cases_own_switched_shunt_has_its_blocks(tmp_path):
    bank = {
        "idx": "C",
        "bus": 5,
        "Vn": 132,
        "b": 0.1,
        "bs": "[0.1, 0.25]",
        "gs": "[0, 0]",
        "ns": "[2, 1]",
    }
    [shunt] = load_study(
        island_copy(tmp_path, lambda case: case.update(ShuntSw=[bank]))
    ).grid.switched_shunts
    assert (shunt.saved_mvar, shunt.levels_mvar) == (10, (0, 10, 20, 45))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switched_shunts": [{"shunt": "X", "levels_mvar": [0, 1]}]}, "X is the idx of no Shunt"),
        ({"tap_changers": KEYS["tap_changers"] * 2}, "T is listed 2 times"),
        ({"tap_changers": [{"branch": "T", "min_ratio": 0.9, "max_ratio": 1}]}, "ratio of 1.025"),
    ],
)
def test_controls_that_the_case_lacks_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"study.yaml: .*{message}"):
        load_study(island_copy(tmp_path, with_a_feeder, **keys))
