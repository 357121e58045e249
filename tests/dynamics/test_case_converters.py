"""The converter plants that come with a case: in `simulate`, and in a study in both simulators."""

from pathlib import Path

import numpy as np
import pytest

import fcuc
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.psse_dyr import read_dyr
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.wind_plant import type3_farm
from tests.conftest import ROOT
from tests.grid.models.wecc_plant import STEP_S, Plants, dyr_text, plant
from tests.grid.readers.andes_runs import simulate as run_in_andes
from tests.grid.readers.psse_raw.town import GRIDS
from tests.studies import island_copy, scenario

HAWAII = Path(__file__).parents[3] / "shared/data/grids/hawaii40/Hawaii40_20231026.RAW"
PLANT, LOOP = GRIDS / "converter-plant", GRIDS / "converter-qv-loop"
VOLTAGE = {"RefFlag": 1, "Kp": 2, "Ki": 2}
FARMS = {
    "A": plant("REECA1", QFLAG=1, VFLAG=1, Kvi=4, control=VOLTAGE | {"VCFlag": 1}),
    "B": plant("REECB1", QFLAG=1, Kvi=4),
    "C": plant("REECA1", control=VOLTAGE | {"Fflag": 1}, PQFLAG=1),
    "D": plant("REECB1", PFFLAG=1, QFLAG=1, VFLAG=1, Kvi=4),
    "E": plant("REECB1", control={"BUS1": 6, "BUS2": 5}),
}


def simulate(case, dyr, trip, out, horizon_s=5):
    keys = [f"case={case}", f"dyr={dyr}", f"trip={trip}", f"simulator.horizon_s={horizon_s}"]
    return fcuc.simulate(fcuc.configure(*keys, "simulator.step_s=0.1", f"out={out}"))


def with_plant(tmp_path, records):
    """The plant at bus 3 replaced."""
    machines = (PLANT / "no-branch.dyr").read_text().splitlines(keepends=True)[:6]
    (path := tmp_path / "case.dyr").write_text("".join(machines) + dyr_text(3, records))
    return path


def test_coordinated_control_settles_as_the_diagram_does(tmp_path):
    """`right.csv` is from a separate integration."""
    simulate(LOOP / "case.raw", LOOP / "case.dyr", "line:1:2:2", tmp_path)
    ours, right = (
        np.loadtxt(path, delimiter=",", skiprows=1)
        for path in (tmp_path / "voltages.csv", LOOP / "right.csv")
    )
    time_s, voltage_pu = right[right[:, 0] < 6].T
    assert np.interp(time_s, ours[:, 0], ours[:, 2]) == pytest.approx(voltage_pu, abs=2e-4)


@pytest.mark.parametrize("name", ["zero-tables", "coordinated-q", "no-branch"])
def test_one_plant_written_three_ways_gives_one_nadir(name, tmp_path):
    """That of ANDES's models, with filled tables, local control and its own line monitored."""
    result = simulate(PLANT / "case.raw", PLANT / f"{name}.dyr", "2:1", tmp_path)
    assert result.summary["nadir_hz"] == pytest.approx(58.521, abs=0.004)


def test_a_remote_branch_is_measured_as_given(tmp_path):
    """Its flow towards the load rises after the trip, so this plant holds its power back."""
    result = simulate(PLANT / "case.raw", PLANT / "remote-branch.dyr", "2:1", tmp_path)
    assert result.summary["nadir_hz"] < 58.4


def test_a_parallel_branch_is_found_by_its_circuit(tmp_path):
    def monitored(circuit):
        records = plant("REECB1", control={"BUS1": 2, "BUS2": 1, "CKTID": circuit})
        (path := tmp_path / "case.dyr").write_text(dyr_text(2, records))
        loaded = read_case(LOOP / "case.raw", path)
        return loaded.circuit_ids[loaded.case["REPCA1"][0]["line"]]

    assert [monitored(1), monitored(2)] == ["1", "2"]
    with pytest.raises(fcuc.InputError, match="none is circuit 3"):
        monitored(3)


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (plant("REECA1", PMAX=0.3), r"REECA1_3_1 needs P_order = 0.4, above its limit P_max = 0.3"),
        (plant("REECA1", Vp1=1, Ip1=0.2), r"REECA1_3_1 needs Ip = 0.39\d*, above .* Ip_max = 0.2"),
        (
            plant("REECB1", {"Iqrmax": 9, "Iqrmin": -9}, Kqv=0, PQFLAG=1, Imax=0.3),
            "REECB1_3_1 .* Ipmax = 0.3",
        ),
        (plant("REECB1", {"Volim": 1.01}), "REGCA1_3_1 needs V = 1.02, above .* Volim = 1.01"),
        (plant("REECA1", Vq1=1, Iq1=1, Vq2=0.5, Iq2=1), "voltages of VDL1 must not fall"),
        (plant("REECB1", {"Lvpnt0": 1.1, "Lvpnt1": 1.2}), "V = 1.02, below its limit Lvpnt0"),
        (plant("REECB1", control={"dbd1": 0.001}), "REPCA1_3_1 .* below its limit dbd1 = 0.001"),
        (plant("REECA1", QFLAG=2), "QFLAG is 2, but must be 0 or 1"),
    ],
)
def test_a_plant_that_cannot_start_is_told_the_first_cause(tmp_path, records, cause):
    with pytest.raises(fcuc.InputError, match=cause) as refusal:
        simulate(PLANT / "case.raw", with_plant(tmp_path, records), "2:1", tmp_path)
    assert "HVG" not in str(refusal.value)


def test_an_old_raw_file_is_refused_by_its_version():
    with pytest.raises(fcuc.InputError, match=r"line 4: .*version 23 or before"):
        read_case(GRIDS / "raw-v23" / "case.raw")


@pytest.mark.skipif(not HAWAII.exists(), reason="the synthetic Oahu is not beside the checkout")
def test_the_synthetic_oahu_starts(tmp_path):
    simulate(HAWAII, HAWAII.with_suffix(".dyr"), "23:1", tmp_path)
    rows = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1)
    assert rows[rows[:, 0] < 1, 1:] == pytest.approx(60, abs=1e-4)
    assert 59 < rows[:, 1:].min() < 59.7


@pytest.mark.parametrize("has_torque_control", [False, True])
def test_pflag_multiplies_the_power_by_the_speed_but_under_torque_control(has_torque_control):
    case = read_case(LOOP / "case.raw", LOOP / "case.dyr").case
    farm = type3_farm("W", case["Bus"][1], 100, 100)
    farm["REGCA1"][0] |= {"gen": case["PV"][0]["idx"], "Lvpnt1": 0.95}  # the dip takes power
    farm["REECA1"][0] |= {"QFLAG": 1, "PFLAG": 1, "Vdip": 0.5}
    gone = ["PV", "REPCA1"] + ["WTARA1", "WTPTA1", "WTTQA1"] * (not has_torque_control)
    del case["REECB1"]
    case |= {model: records for model, records in farm.items() if model not in gone}
    case["Shunt"] = [{"idx": 1, "bus": 2, "Vn": 110, "b": -4, "u": 0}]
    case["Toggle"] = [{"model": "Shunt", "dev": 1, "t": t} for t in (0.1, 0.6)]
    system = run_in_andes(correct_case(case, 100)[0], tf=1.5, tstep=0.05)
    speed, order = system.WTDTA1.wg.v[0], system.FCUC_REECA1.P_order.v[0]
    wanted = system.WTTQA1.PI_y.v[0] * speed if has_torque_control else 0.6 * speed
    assert abs(order - 0.6) > 0.002
    assert order == pytest.approx(wanted, abs=0.001)


def test_the_plants_that_a_study_adds_read_back_unchanged(tmp_path):
    keys = {"solar_farms": [{"name": "Sun", "bus": 5, "capacity_mw": 300}]}
    (tmp_path / "day.csv").write_text("period,load_mw,Ridge,Sun\n1,190,50,10\n")
    for study in (
        load_study(island_copy(tmp_path, forecast="day.csv", **keys)),
        load_study(ROOT / "examples" / "island-battery.yaml"),
    ):
        assert correct_case(study.case, study.grid.base_mva) == (study.case, ())


@pytest.fixture(scope="module")
def farms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farms")

    def add_farms(case):
        held = {"bus": 6, "u": 1, "Sn": 20, "Vn": 132, "p0": 0.1}
        case["PV"] += [held | {"idx": name, "subidx": name} for name in FARMS]
        (dyr := folder / "farms.dyr").write_text(
            "".join(dyr_text(6, r, n) for n, r in FARMS.items())
        )
        ids = {record["idx"]: str(record["idx"]) for record in case["PV"] + case["Slack"]}
        case |= read_dyr(dyr, case, ids, 100.0)[0]

    entries = [{"name": name, "bus": 6, "capacity_mw": 20, "id": name} for name in FARMS]
    (folder / "day.csv").write_text(
        f"period,load_mw,{','.join(FARMS)}\n1,250{',10' * len(FARMS)}\n"
    )
    study = load_study(island_copy(folder, add_farms, wind_farms=entries, forecast="day.csv"))
    return study, scenario(study, [100, 70, 70, 30, 30], [10] * len(FARMS), 3)


def test_a_studys_farms_follow_the_diagrams_in_both_simulators(farms, simulator_of):
    """The separate integration is fed the voltage and the frequency of the run."""
    study, trip = farms
    outcome, run = simulator_of(study, horizon_s=3, step_s=0.02).trace(trip)
    assert outcome.breach is None
    power = (run.converter_mw + 1j * run.converter_mvar) / 20
    time_s, bus = np.arange(0, 3, STEP_S), run.buses.index("6")
    voltage, hertz = (
        np.interp(time_s, run.time_s, x[:, bus]) for x in (run.voltage_pu, run.frequency_hz)
    )
    # A study's farm has no wind to spare. The last measures a line, which the run does not record.
    local = [
        r | ({"REPCA1": r["REPCA1"] | {"Pmax": 0.5005}} if "REPCA1" in r else {})
        for r in list(FARMS.values())[:-1]
    ]
    v, s = np.full(len(local), voltage[0]), power[0, :-1]
    plants, expected = Plants(local, v, s, (v, v), s), []
    for v, f in zip(voltage, hertz / 50, strict=True):
        expected.append(s := v * plants.current(v).conj())
        plants.step(v, s, (v, v), s, f)
    later = (run.time_s > 0.3) & (run.time_s < 3)
    expected = np.array(expected)[(run.time_s[later] / STEP_S).astype(int)]
    assert power[later, :-1] == pytest.approx(expected, abs=0.002)
    assert (np.abs(power[:, [0, 1, 2, 4]] - power[0, [0, 1, 2, 4]]).max(axis=0) > 0.01).all()
