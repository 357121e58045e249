from pathlib import Path

import andes
import numpy as np
import pytest

from fcuc.errors import InputError
from fcuc.grid.readers.andes_system import bare_system
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.psse_dyr import read_dyr
from fcuc.grid.readers.records import devices_of
from tests.grid.readers.andes_runs import build
from tests.grid.readers.savings import saved

RAW = """0, 200.0, 33, 0, 0, 50.0 / a made-up case
first title, with a quote '
second title
1,'A/1, west',230,3,1,1,1,1.0,0.0
2,'B',230,1,1,1,1,1.0,0.0
3,'C',20,1,1,1,1,1.0,0.0

0/ end of buses
0
0 / end of shunts
1,'eg',0,0,99,-99,1.0,0,400,0,0.2,0,0,1,1,100,400,0,1,1
1,'2 ',0,0,99,-99,1.0,0,600,0,0.3,0,0,1,1,100,600,0,1,1
0 / end of generators
1,2,'1',0,0.1,0,0,0,0,0,0,0,0.5,1,1,0
0 / end of branches
1,3,0,'1',1,1,1,0,0,2,'T',1,1,1
0,0.1,200
1.05,0,0,0,0,0
0.95,0
0 / end of transformers
0 / end of areas
0 / end of DC lines
Q
"""
DYR = """@! a comment
1 'GENCLS' 'EG' 4.0 0 / another, with a quote '
1,'gencls',2, 0.5D1,
   0 /
"""
REGCA1 = "1 .02 10 .9 .4 1.22 1.2 .9 .5 -1.3 .02 0 100 -100 .7"
REECB1 = "0 0 1 0 0 " + "1 " * 25


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read_case(saved(tmp_path_factory.mktemp("raw"), RAW, "case.RAW"))


def dynamics(folder, network, text):
    path = saved(folder, text, "case.dyr")
    return read_dyr(path, network.case, network.machine_ids, network.base_mva)[0]


def test_voltages_match_a_hand_calculation(network):
    system = build(correct_case(network.case, network.base_mva)[0], network.base_mva)
    # An open line with a shunt at its end, and an unloaded transformer with two ratios.
    assert system.Bus.v.v == pytest.approx([1, 1 / (1 - 0.1 * 0.5), 0.95 / 1.05], abs=1e-5)


def test_several_machines_on_the_swing_bus_at_fifty_hertz(tmp_path):
    loaded = read_case(saved(tmp_path, RAW, "c.raw"), saved(tmp_path, DYR, "c.dyr"))
    assert loaded.machine_ids == {1: "EG", 2: "2"}
    assert (len(loaded.case["Slack"]), len(loaded.case["PV"])) == (1, 1)
    assert loaded.case["Bus"][0]["name"] == "A/1, west"
    keys = ("gen", "Sn", "M", "xd1", "fn")
    machines = [[machine[key] for key in keys] for machine in loaded.case["GENCLS"]]
    assert machines == [[1, 400, 8, 0.2, 50], [2, 600, 10, 0.3, 50]]


@pytest.mark.parametrize("name", ["ieee14/ieee14", "wecc/wecc"])
def test_agrees_with_andes_where_andes_can_read_the_files(name):
    raw = andes.get_case(f"{name}.raw")
    dyr = andes.get_case(name + ("_full.dyr" if "wecc" in name else ".dyr"))
    system = bare_system()
    andes.io.psse.read(system, raw)
    assert andes.io.psse.read_add(system, dyr)
    theirs, ours = devices_of(system), read_case(Path(raw), Path(dyr)).case
    assert set(theirs) - {"Toggle"} == set(ours)
    for model, records in ours.items():
        for key, parameter in system.models[model].num_params.items():
            # ANDES holds the set-point even where the machine is at a reactive limit.
            # It also leaves a VRMAX of 0 as it is.
            differing = (("PV", "v0"), ("ESDC2A", "VRMAX"), ("ESDC2A", "VRMIN"))
            if key in records[0] and (model, key) not in differing:
                values = [record[key] for record in records]
                assert values == pytest.approx(np.array(parameter.v, float)), (model, key)


def test_converters_on_one_bus_keep_their_own_controls(tmp_path, network):
    text = f"1 'REECB1' 2 {REECB1} /\n1 'REECB1' EG {REECB1} /\n"
    text += f"1 'REGCA1' EG {REGCA1} /\n1 'REGCA1' 2 {REGCA1} /"
    case = dynamics(tmp_path, network, text)
    generator = {converter["idx"]: converter["gen"] for converter in case["REGCA1"]}
    assert [generator[control["reg"]] for control in case["REECB1"]] == [2, 1]
    assert [converter["Rrpwr"] for converter in case["REGCA1"]] == [20, 30]


def test_exciter_values_are_read_in_psse_order(tmp_path, network):
    text = DYR + "1 'ESST1A' EG 1 1 .01 99 -99 1 10 1 1 200 0 4 -4 5 -5 0 0 1 0 3 /"
    (exciter,) = dynamics(tmp_path, network, text)["ESST1A"]
    assert [exciter[key] for key in ("TC", "TB", "KA", "VRMAX", "ILR")] == [1, 10, 200, 5, 3]
    text = DYR + "1 'IEEET3' EG 0 100 .1 1.3 -1.3 .6 .03 .7 1.1 1.9 2.5 1 /"
    (exciter,) = dynamics(tmp_path, network, text)["IEEET3"]
    assert [exciter[key] for key in ("TE", "KF", "KI", "VBMAX", "KE")] == [0.6, 0.03, 1.9, 2.5, 1]
    text = DYR + "1 'ESAC1A' EG .01 3 2 300 .03 8 -7 .9 .04 1.1 .2 .4 1 4 .05 6 .1 5 -4 /"
    (exciter,) = dynamics(tmp_path, network, text)["ESAC1A"]
    assert [exciter[key] for key in ("KA", "VAMAX", "TE", "E1", "VRMIN")] == [300, 8, 0.9, 4, -4]
    text = DYR + "1 'AC8B' EG .01 90 5 7 .1 99 -99 2 .02 9 -8 .3 .4 1 1.2 6 0 3 .05 4 .3 /"
    (exciter,) = dynamics(tmp_path, network, text)["AC8B"]
    assert [exciter[key] for key in ("KA", "VRMAX", "TE", "VFEMAX", "E2")] == [2, 9, 1.2, 6, 4]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("1 'PSS2B' EG 1 /", "line 5: no model for PSS2B; the nearest is PSS2A"),
        ("1 'USRMDL' EG 'MYGOV' 1 /", "no model for USRMDL MYGOV"),
        ("1 'GENCLS' XX 4 0 /", "line 5: GENCLS for machine XX at bus 1: .*no such machine"),
        ("1 'GENCLS' EG 4 0 /", "already has GENCLS, from line 2"),
        ("1 'TGOV1' EG 1 2 /", "2 values, but the model takes 7"),
        ("1 'TGOV1' EG x 1 1 0 1 1 0 /", "R is 'x'"),
        (f"1 'REECB1' EG {REECB1} /", "needs a RenGen model"),
        ("1 'TGOV1' EG 1", "line 5: .*no closing /"),
    ],
)
def test_dyr_refusals(tmp_path, network, record, message):
    with pytest.raises(InputError, match=f"case.dyr.*{message}"):
        dynamics(tmp_path, network, DYR + record)
