"""Each kind of equipment, against circuit theory or the same thing written another way."""

import numpy as np
import pytest

from tests.grid.readers.psse_raw.town import (
    SAVED_PU,
    andes_voltages,
    changed,
    load,
    read,
    town,
    voltages,
)

# 50 MW + 20 Mvar of constant admittance, fed at 1 pu through the transformer under test.
FEEDER = """0,100,33,0,1,60


1,'',230,3
2,'',115,1
3,'',20,1
0
0
2,'1',1,50,-20
3,'1',1,10,0
0
1,'1'
0
0
{}
0
0
0
0
{}
Q"""
Z_PU, Y_PU, T1, T2 = 0.003 + 0.04j, 0.003 - 0.004j, 1.05, 0.96


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("1,1,1,0.003,-0.004", "0.003,0.04", "1.05,0", "0.96,0"),
        ("2,2,1,0.003,-0.004", "0.006,0.08,200", "241.5,0", "110.4,0"),
        ("3,3,1,0.003,-0.004", f"1.2e6,{abs(2 * Z_PU)},200", "1,241.5", "0.92,120"),
        (f"1,2,2,{3e5 * 1.21},{0.0025 * 1.21}", "0.006,0.08,200", "1.05,253", "0.96,120"),
    ],
)
def test_every_transformer_code_gives_the_same_circuit(codes, impedance, first, second):
    record = f"1,2,0,'1',{codes}\n{impedance}\n{first},30\n{second}"
    raw = read(FEEDER.format(record, ""))
    seen_pu = (0.5 - 0.2j) * T2**2  # the load, from inside the second ratio
    inner_pu = np.exp(-1j * np.pi / 6) / T1 / (1 + Z_PU * seen_pu)
    assert voltages(raw)[2] == pytest.approx(inner_pu * T2)
    supplied_pu = np.conj(Y_PU) + abs(inner_pu) ** 2 * (np.conj(seen_pu) + abs(seen_pu) ** 2 * Z_PU)
    [slack] = raw.case["Slack"]
    assert complex(slack["p0"], slack["q0"]) == pytest.approx(supplied_pu)


def test_an_impedance_correction_table_is_interpolated():
    winding = "1.05,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,7"
    raw = read(FEEDER.format(f"1,2,0\n0,0.04\n{winding}\n1", "7,0.9,0.8,1,1,1.1,1.5,0,0"))
    assert raw.case["Line"][0]["x"] == pytest.approx(0.04 * 1.25)
    winding = "1,0,10" + ",0" * 12 + ",3,0,0,30,-30,9,-9,33,7"
    table = (
        "7" + "".join(f",{deg},{1 + deg / 100},0" for deg in range(-50, 10, 10)) + "\n20,2,0,0,0,0"
    )
    text = town(35, correction=table, transformer=f"6,7,0,'2'\n0,0.04\n{winding}\n1")
    assert read(text).case["Line"][-1]["x"] == pytest.approx(0.04 * 1.5)


THREE = """1,2,3,'{}',2,2,1,0,0,2,'',{}
0,.2,200,0,.15,50,0,.2,100
241.5,0,0,300
115,0,0,200
19,0,0,50"""


def test_three_winding_transformers_that_share_buses_keep_a_star_each():
    raw = read(FEEDER.format(THREE.format(1, 1) + "\n" + THREE.format(2, 1), ""))
    # The pairs are 0.1, 0.3 and 0.2 pu, so the arms are 0, 0.1 and 0.2; halved, in parallel.
    expected = [1 / 1.05 / (1 + 0.05j * (0.5 - 0.2j)), 0.95 / 1.05 / (1 + 0.1j * 0.1 * 0.95**2)]
    assert [voltages(raw)[bus] for bus in (2, 3)] == pytest.approx(expected, abs=1e-5)
    arms = [(line["bus2"], line["rate_a"]) for line in raw.case["Line"]]
    assert arms == [(star, mva) for star in (4, 5) for mva in (300, 200, 50)]


@pytest.mark.parametrize(
    ("status", "arms"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_one_winding_can_be_out_of_service(status, arms):
    raw = read(FEEDER.format(THREE.format(1, status) + "\n" + THREE.format(2, 1), ""))
    assert [line["u"] for line in raw.case["Line"][:3]] == arms


def test_a_step_up_in_the_generator_record_equals_one_written_out(tmp_path):
    # Machine 3 moves to bus 6 and gives there what its transformer delivered.
    explicit = voltages(read(town()))
    current_pu = (explicit[3] - explicit[6]) / (0.002 + 0.11j)
    s_mva = 100 * explicit[6] * np.conj(current_pu)
    implicit = f"6,'1',{s_mva.real},{s_mva.imag},300,-300,0.988528,0,200,0,0.22,0.004,0.22"
    text = changed(town(), "3,'1',60,30.0221,300,-300,1.02,0,100,0,0.22,0,0", implicit)
    text = changed(text, "'SOUTH',230,1", "'SOUTH',230,2", "'SMALL',13.8,2", "'SMALL',13.8,4")
    loaded = load(tmp_path, text)
    assert andes_voltages(loaded)[8] == pytest.approx(explicit[3], abs=1e-5)
    generators = loaded.generators(loaded.case, tmp_path)
    moved = generators.find("6", "1", "")
    assert generators.records[moved]["p0"] == pytest.approx(0.6, abs=1e-5)
    assert generators.name(moved) == "6:1"


@pytest.mark.parametrize(
    ("version", "more"),
    [
        (33, {"branch": "7,8,'1',0,0"}),
        (34, {"switch": "7,8,'1',0.0,0,0,0,0,0,0,0,0,0,0,0,0,1\n4,8,'1',0" + ",0" * 13}),
        (36, {"switch": "7,8,'1',0,'SET',2\n4,8,'1',0,'SET',0"}),
        (36, {"branch": "@! I,J,STAT,BP,MET\n7,8,'1',0,-0.2,0,''" + ",0" * 16 + ",1,1,1"}),
    ],
)
def test_ties_of_no_impedance(version, more):
    text = changed(town(version, bus="8,'TIE',115,1", **more), "7,'1',1,1,1", "8,'1',1,1,1")
    assert abs(voltages(read(text))[8]) == pytest.approx(SAVED_PU[7], abs=1e-5)


def test_dead_buses_go_with_all_on_them(tmp_path):
    more = {"bus": "8,'',115,4\n9,'',115,1", "load": "8,'1',1,1,1,30\n9,'1',1,1,1,12"}
    loaded = load(tmp_path, town(generator="8,'1',20", branch="7,8,'1',0,0.1", **more))
    assert {bus: abs(v) for bus, v in andes_voltages(loaded).items()} == pytest.approx(SAVED_PU)
    assert "reaches bus(es) 9; left out, with 12 MW" in loaded.notes[0]


def test_the_largest_machine_swings_if_none_runs_at_the_swing_bus():
    raw = read(changed(town(), "0,0,1,1,100,450", "0,0,1,0,100,450"))
    assert [slack["bus"] for slack in raw.case["Slack"]] == [2]
    assert "machine 2:1 takes up the imbalance" in raw.notes[0]


def test_loads_follow_the_solved_voltage():
    raw = read(changed(town(), "120,30,0,0,0,0", "20,5,80,10,90,-40"))
    v_pu, load = abs(voltages(raw)[7]), raw.case["PQ"][2]
    assert v_pu < SAVED_PU[7] - 0.01
    expected = (0.2 + 0.8 * v_pu + 0.9 * v_pu**2, 0.05 + 0.1 * v_pu + 0.4 * v_pu**2)
    assert (load["p0"], load["q0"]) == pytest.approx(expected)


def drawn_mva(raw, name):
    loads = {load["idx"]: load for load in raw.case["PQ"]}
    return [100 * complex(loads[idx]["p0"], loads[idx]["q0"]) for idx in raw.dc_lines[name]]


def bridge_mva(valve_kv, x_ohm, current_ka, angle_rad):
    """What a rectifier draws, from the fundamental of its phase current's waveform."""
    phase = np.linspace(0, np.pi, 20_000, endpoint=False)  # from the natural commutation

    def taken_over(since):
        rise = valve_kv / (np.sqrt(2) * x_ohm) * (np.cos(angle_rad) - np.cos(since))
        return np.where(since > angle_rad, np.minimum(rise, current_ka), 0)

    wave_ka = taken_over(phase) - taken_over(phase - 2 * np.pi / 3)
    fundamental_ka = np.sqrt(2) * np.mean(wave_ka * np.exp(-1j * (phase - np.pi / 3)))
    return np.sqrt(3) * valve_kv * np.conj(fundamental_ka)


@pytest.mark.parametrize(
    "order", ["1,5,100.8", "1,5,-100", "2,5,400"], ids=["sent", "received", "A"]
)
def test_a_two_terminal_dc_line_draws_what_its_bridges_would(order):
    angle_rad = np.radians(15)  # the transformer's ratio is chosen to give this firing angle
    valve_kv = (252 / 2 + 3 / np.pi * 10 * 0.4) / (3 * np.sqrt(2) / np.pi * np.cos(angle_rad))
    ratio = valve_kv / (230 * SAVED_PU[4])
    line = f"'LINK',{order},250\n4,2,25,5,0,10,230,{ratio},1\n6,2,20,20,0,10,230,0.5,1"
    rectifier, inverter = drawn_mva(read(town(dc=line)), "LINK")
    assert (rectifier.real, inverter.real) == pytest.approx((100.8, -100))
    assert rectifier == pytest.approx(2 * bridge_mva(valve_kv, 10, 0.4, angle_rad), rel=1e-3)
    # An inverter at its extinction angle mirrors a rectifier fired at that angle.
    valve_kv = (250 / 2 + 3 / np.pi * 10 * 0.4) / (3 * np.sqrt(2) / np.pi * np.cos(np.radians(20)))
    mirrored = 2 * bridge_mva(valve_kv, 10, 0.4, np.radians(20))
    assert inverter == pytest.approx(-np.conj(mirrored), rel=1e-3)


def test_a_vsc_line_covers_its_losses_and_holds_its_voltage(tmp_path):
    text = town(vsc="'V',1,4\n4,1,2,200,1,300,1,0\n7,2,1,48.8125,1.0,0,0,937.5")
    loaded = load(tmp_path, text)
    sending, receiving = drawn_mva(loaded, "V")
    # 250 A: 50 MW leave at 200 kV, the line takes 0.25 and the far converter 0.9375.
    assert (sending, receiving.real) == pytest.approx((50 + 0.3 + 0.25, -48.8125))
    assert abs(andes_voltages(loaded)[7]) == pytest.approx(1.0)
