"""The state that a file stands for: its controls, and what is said of its saved voltages."""

from pathlib import Path

import andes
import numpy as np
import pytest

from fcuc.grid.readers.case import read_case
from tests.conftest import ROOT
from tests.grid.readers.psse_raw.town import SAVED_PU, andes_voltages, changed, read, town, voltages

GRIDS = ROOT.parent / "shared" / "data" / "grids"


def magnitudes(raw):
    return {bus: abs(v_pu) for bus, v_pu in voltages(raw).items()}


def machines_mvar(raw):
    return [100 * machine["q0"] for machine in raw.case["PV"]]


def test_remote_buses_are_held():
    raw = read(changed(town(), "1.02,0,400", "1.03,5,400", "1.02,0,100", "1.03,6,100"))
    assert [machine["v0"] for machine in raw.case["PV"]] == pytest.approx([1.044834, 1.132608])
    assert "most at bus 3: 1.1326 pu against the saved 1.0200" in raw.notes[0]
    assert "does not meet the set-points" in raw.notes[0]


def test_plants_that_hold_one_bus_share_by_rmpct():
    text = changed(town(), "1.02,0,400", "1.0,6,400", "1.02,0,100", "1.0,6,100")
    raw = read(changed(text, "1,100,360", "1,75,360", "1,100,90", "1,25,90"))
    assert magnitudes(raw)[6] == pytest.approx(1.0)
    assert machines_mvar(raw)[0] == pytest.approx(3 * machines_mvar(raw)[1])


def test_a_plant_stops_at_its_reactive_limit():
    raw = read(changed(town(), "300,-300,1.02,0,400", "40,-300,1.06,0,400"))
    assert (raw.case["PV"][0]["v0"], machines_mvar(raw)[0]) == pytest.approx((1.005964, 40))


def test_a_plant_leaves_its_limit_once_its_neighbour_is_held_back():
    # At first machine 2 pushes so hard that machine 3 must absorb more than it can.
    text = changed(town(), "300,-300,1.02,0,400", "40,-300,1.3,0,400")
    raw = read(changed(text, "300,-300,1.02,0,100", "300,0,1.02,0,100"))
    assert machines_mvar(raw) == pytest.approx([40, 34.9636], abs=1e-3)


def test_machines_of_a_plant_share_by_rating_within_their_own_limits():
    raw = read(town(generator="2,'2',0,99,5,-5,1.02,0,400\n2,'3',0,99,99,-99,1.02,0,200"))
    first, _, second, third = machines_mvar(raw)
    assert (second, first + third, first / third) == pytest.approx((5, 53.7685, 2), abs=1e-3)


def test_a_fixed_power_factor():
    raw = read(changed(town(), "100,90,0", "100,90,0" + ",0" * 8 + ",3,-0.8", "0.964605", "1"))
    assert machines_mvar(raw)[1] == pytest.approx(-45)


def test_a_solved_state_beyond_a_limit_is_kept_and_named():
    raw = read(changed(town(), "300,-300,1.02,0,400", "40,-300,1.02,0,400"))
    assert magnitudes(raw) == pytest.approx(SAVED_PU)
    assert "at bus 2 (59 Mvar, not -300 to 40)" in raw.notes[0]


def test_a_change_since_saving_is_traced_to_its_bus():
    [note] = read(changed(town(), "160,40", "160,70")).notes
    assert "most at bus 7" in note
    assert "bus 6 is furthest from balance, short of 0.0 MW and 30.0 Mvar" in note
    assert read(changed(town(), "'1',200,", "'1',190,")).case["PV"][0]["p0"] == 1.9
    assert "no solution" in read(changed(town(), "160,40", "9000,40")).notes[0]


@pytest.mark.parametrize(
    "path",
    [
        Path(andes.get_case("nordic44/N44_BC.raw")),
        GRIDS / "ieee39-griddyn" / "IEEE39.raw",
        GRIDS / "wecc240" / "240busWECC_2018_PSS32_fixed_shunts.raw",
        GRIDS / "activsg2000" / "ACTIVSg2000.RAW",
    ],
    ids=lambda path: path.parent.name,
)
def test_public_grids_start_from_their_saved_voltages(path):
    if not path.exists():
        pytest.skip("the public grids in ../shared/data are absent")
    rows = [line.split(",") for line in path.read_text().splitlines()[3:]]
    rows = rows[: next(k for k, row in enumerate(rows) if "/" in row[0])]
    ours = andes_voltages(read_case(path))
    solved = np.array([ours[int(row[0])] for row in rows])
    saved = np.array([float(row[7]) * np.exp(1j * np.radians(float(row[8]))) for row in rows])
    assert np.abs(np.abs(solved) - np.abs(saved)).max() < 1e-3
    assert np.abs(np.angle(solved / saved, deg=True)).max() < 0.1
