import csv
import json
import re

import numpy as np
import pytest

import fcuc
from fcuc.dynamics.islands import side_by_side
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.stock import initialise, quietly, solved_system
from fcuc.pipeline.simulate import trial_of
from tests.conftest import ISLAND, ROOT
from tests.studies import island_copy

PSSE = ROOT.parent / "shared" / "data" / "psse-generator-trip"
LINE_TRIPS = PSSE.with_name("psse-line-trips")
LINE_TRIP_CASES = ("ESAC1A", "EXST1", "GAST", "GENROE", "GENSAL", "HYGOV", "SEXS")
FILES = {"case": "case.raw", "dyr": "case.dyr"}
needs_line_trips = pytest.mark.skipif(
    not LINE_TRIPS.is_dir(), reason="PSS/E's line trips are not in ../shared/data"
)


@pytest.mark.skipif(not PSSE.is_dir(), reason="the public PSS/E case is not in ../shared/data")
def test_simulate_agrees_with_psse_on_the_untouched_public_files(tmp_path):
    files = [f"case={PSSE / 'FourBusMulti.raw'}", f"dyr={PSSE / 'FourBus_multigen.dyr'}"]
    config = fcuc.configure(*files, "trip=102:SW", "load_model=impedance", f"out={tmp_path}")
    assert fcuc.simulate(config).exit_status == 0
    header, *rows = csv.reader((tmp_path / "trajectory.csv").open())
    assert header == ["time_s", "101_hz", "102_hz", "103_hz", "104_hz"]
    assert min(float(value) for row in rows for value in row[1:]) == pytest.approx(59.28, abs=0.03)


def test_simulate_writes_the_nadir_that_it_reports(tmp_path):
    keys = [f"case={ISLAND / 'case.json'}", f"out={tmp_path}"]
    result = fcuc.simulate(fcuc.configure(*keys, "trip=2:b"))
    _, *rows = csv.reader((tmp_path / "trajectory.csv").open())
    lowest_hz = min(float(value) for row in rows for value in row[1:])
    assert 49 < lowest_hz == pytest.approx(result.summary["nadir_hz"], abs=1e-5)
    with pytest.raises(fcuc.InputError, match="machines A, B; give its id"):
        fcuc.simulate(fcuc.configure(*keys, "trip=2"))


def test_simulate_refuses_a_running_generator_whose_machine_is_off(tmp_path):
    island_copy(tmp_path, lambda case: case["GENROU"][3].update(u=0))
    with pytest.raises(fcuc.InputError, match=r"3:1 of case\.json runs, but not its GENROU"):
        fcuc.simulate(fcuc.configure(f"case={tmp_path / 'case.json'}", "trip=3"))


def columns(path):
    header, *rows = csv.reader(path.open())
    return dict(zip(header, np.array(rows, float).T, strict=True))


def line_trip(name, *keys):
    files = [f"{key}={LINE_TRIPS / name / file}" for key, file in FILES.items()]
    trip = "trip=line:4:1:2" if name == "EXST1" else "trip=line:101:102"
    return fcuc.configure(*files, trip, "load_model=impedance", *keys)


def assert_follows_psse(name, ours):
    psse = columns(LINE_TRIPS / name / "psse.csv")
    time_s = psse.pop("time_s")
    kept = (np.abs(time_s - 1) > 0.01) & (time_s <= ours["time_s"][-1])  # voltages jump at 1 s
    for heading, expected in psse.items():
        found = np.interp(time_s, ours["time_s"], ours[heading.replace("_rotor", ":1")])
        tolerance = 0.002 if heading.endswith("_pu") else 0.5
        assert np.abs(found - expected)[kept].max() < tolerance, heading


@pytest.fixture(scope="module")
def line_trips():
    """All seven as islands of one run, which takes little longer than one."""
    trials = [trial_of(line_trip(name, "simulator.horizon_s=19"))[0] for name in LINE_TRIP_CASES]
    case, config, islands = side_by_side(trials)
    with quietly():
        system = solved_system(case, config)
        assert initialise(system) is None and system.TDS.run()
    results, stored = {}, system.dae.ts
    for name, island in zip(LINE_TRIP_CASES, islands, strict=True):
        readout = Readout.of(system, island)
        run = readout.trajectory(
            1.0, np.array(stored.t), stored.xy[:, readout.addresses], stored.xy[-1]
        )
        headings = [*(f"{b}_pu" for b in run.buses), *(f"{m}_deg" for m in run.machines)]
        values = np.hstack([run.voltage_pu, np.degrees(run.rotor_angle_rad)])
        results[name] = {"time_s": run.time_s} | dict(zip(headings, values.T, strict=True))
    return results


@needs_line_trips
@pytest.mark.parametrize("name", LINE_TRIP_CASES)
def test_a_line_trip_follows_psse_for_twenty_seconds(line_trips, name):
    assert line_trips[name]["time_s"][-1] == pytest.approx(20)
    assert_follows_psse(name, line_trips[name])


@needs_line_trips
def test_simulate_writes_voltages_and_angles_from_time_zero(tmp_path):
    result = fcuc.simulate(line_trip("SEXS", "simulator.horizon_s=5", f"out={tmp_path}"))
    assert "101:1 has H = 0, so it is an infinite bus" in result.text
    voltages = columns(tmp_path / "voltages.csv")
    assert list(voltages) == ["time_s", "101_pu", "102_pu", "103_pu"]
    assert (voltages["time_s"][0], voltages["102_pu"][0]) == (0, pytest.approx(1.02))
    assert_follows_psse("SEXS", voltages)
    start_deg = columns(LINE_TRIPS / "ESAC1A" / "psse.csv")["102_rotor_deg"][0]  # the same machine
    assert columns(tmp_path / "rotor_angles.csv")["102:1_deg"][0] == pytest.approx(start_deg, 1e-4)


def with_a_second_circuit(case):
    case["Line"].append(case["Line"][0] | {"idx": "twin", "u": 0})
    case["Bus"].append(case["Bus"][0] | {"idx": 7})
    case["Line"].append(case["Line"][0] | {"idx": "spur", "bus1": 1, "bus2": 7})


@pytest.mark.parametrize(
    ("trip", "message"),
    [
        ("line:1:99", "no branch joins these buses; there are line:1:"),
        ("line:{}:{}", "the circuits are 1, 2; name one"),
        ("line:{}:{}:2", "the branch is out of service"),
        ("line:7:1", "splits the grid"),
        ("line:1", r"write BUS\[:ID\], line:FROM:TO"),
        ("dc:north", "the DC lines that run in .* are none"),
    ],
)
def test_a_branch_that_cannot_be_opened(tmp_path, trip, message):
    island_copy(tmp_path, with_a_second_circuit)
    first = json.loads((tmp_path / "case.json").read_text())["Line"][0]
    keys = f"case={tmp_path / 'case.json'}", f"trip={trip.format(first['bus1'], first['bus2'])}"
    with pytest.raises(fcuc.InputError, match=message):
        fcuc.simulate(fcuc.configure(*keys))


@pytest.mark.parametrize(("model", "signal"), [("SEXS", "LAW"), ("SCRX", "VR")])
def test_a_failed_start_names_each_device_its_value_and_its_limit(tmp_path, model, signal):
    def weak_exciters(case):
        weak = [case["SEXS"].pop(1) | {"EMAX": 1.1} for _ in range(2)]
        case.setdefault(model, []).extend(record | {"CSWITCH": 1} for record in weak)

    island_copy(tmp_path, weak_exciters)
    with pytest.raises(fcuc.InputError) as refusal:
        fcuc.simulate(fcuc.configure(f"case={tmp_path / 'case.json'}", "trip=3"))
    needs = rf"{model} (\w+) needs {signal} = 1\.[2-9]\d*, above its limit EMAX = 1\.1"
    assert sorted(re.findall(needs, str(refusal.value))) == ["GasA", "GasB"]


def test_a_low_voltage_names_its_bus(tmp_path):
    def with_a_dead_end(case):
        case["Bus"].append(case["Bus"][0] | {"idx": 7, "v0": 0.5})
        case["Line"].append(case["Line"][0] | {"idx": "spur", "bus1": 1, "bus2": 7, "tap": 2})

    island_copy(tmp_path, with_a_dead_end)
    keys = f"case={tmp_path / 'case.json'}", "trip=3", f"out={tmp_path / 'out'}"
    result = fcuc.simulate(fcuc.configure(*keys))
    assert result.summary["voltage_bus"] == "7"
    assert re.search(r"Bus 7 is at 0\.5\d+ pu before the trip", result.text)


def test_an_ordinary_esdc1a_starts_and_gives_the_nadir_of_the_same_grid_with_sexs(tmp_path):
    files = [f"{key}={ROOT / 'tests/data/grids/esdc1a' / file}" for key, file in FILES.items()]
    result = fcuc.simulate(fcuc.configure(*files, "trip=3:1", f"out={tmp_path}"))
    assert result.summary["nadir_hz"] == pytest.approx(59.582, abs=0.01)


def test_a_generator_with_no_dynamics_is_held_and_can_be_lost(tmp_path):
    def without_oils_machine(case):
        for model in ("GENROU", "SEXS", "TGOV1"):
            case[model] = [record for record in case[model] if record["idx"] != "Oil"]

    island_copy(tmp_path, without_oils_machine)
    keys = f"case={tmp_path / 'case.json'}", "trip=3", f"out={tmp_path / 'out'}"
    result = fcuc.simulate(fcuc.configure(*keys, "simulator.horizon_s=5"))
    assert re.search(r"held at constant power.* 3:1", result.text)
    assert 49 < result.summary["nadir_hz"] < 49.9
