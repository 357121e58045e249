"""What the dyr reader does with records that it cannot take as they are."""

import random
import re

import pytest

from fcuc.errors import InputError
from fcuc.grid.models import OWN_MODELS, STAND_IN
from fcuc.grid.readers.dyr_layouts import _NEAREST, layouts, nearest_model
from fcuc.grid.readers.psse_dyr import read_dyr
from fcuc.grid.readers.records import INFINITE_M_S, with_defaults
from fcuc.grid.readers.study_file import Edit
from fcuc.grid.readers.wind_plant import type3_farm
from tests.grid.readers.savings import saved

GENERATORS = [
    {"idx": bus, "bus": bus, "u": u, "Sn": 300.0, "Vn": 20.0, "ra": 0.0, "xs": 0.2}
    for bus, u in ((1, 1), (2, 1), (3, 0))
]
NETWORK = {"Bus": [{"idx": bus} for bus in (1, 2, 3)], "PV": GENERATORS}
GENSAL = "'GENSAL' 1 5 .05 .2 4 0 1 .75 .4 .25 .1 .11 .62 /\n"
SCRX = "'SCRX' 1 .1 10 100 .05 0 4 1 10 /\n"
STAB2A = "'STAB2A' 1 1 4.5 .87 2 .087 1 .01 .04 /\n"
PSS2A = "'PSS2A' 1 1 0 3 0 5 1 2 3 0 4 0 6 .7 1 .5 .1 9 .2 .03 .3 .04 .1 -.1 /\n"
GGOV1 = """'GGOV1' 1 -1 1 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 .9 0 .1 -.1 0 .01
    10 .1 250 .0003 4 5 99 -99 /\n"""
WSIEG1 = """'WSIEG1' 1 0 0 25 .2 .1 .3 1 -1 .9 0 .3 .3 0 7 .4 0 .5 .3 0 .05 0 0 .0006 0 .01
    .3 .4 .6 .75 .8 .9 1 1 0 0 2 /\n"""
SOUND = f"1 {GENSAL}1 {SCRX}1 {STAB2A}1 {GGOV1}2 {GENSAL}2 {SCRX}2 {PSS2A}2 {WSIEG1}"


@pytest.fixture
def read(tmp_path):
    def read(text, *edits):
        path, ids = saved(tmp_path, text, "case.dyr"), dict.fromkeys((1, 2, 3), "1")
        return read_dyr(path, NETWORK, ids, 100.0, [Edit(**edit) for edit in edits])

    return read


def test_an_esdc2a_with_no_vrmax_just_reaches_its_last_point(read):
    record = "1 'ESDC2A' 1 0 40 .1 0 0 0 0 1 .5 .05 1 0 2 .05 3 .2 /\n"
    [exciter] = read(f"1 {GENSAL}{record}")[0]["ESDC2A"]
    assert (exciter["VRMAX"], exciter["VRMIN"]) == pytest.approx((3.6, -3.6))


def test_our_models_are_read_in_psse_order(read):
    case, notes = read(SOUND)
    assert notes == []
    for model, expected in {
        "GENSAL": {"Td10": 5, "Tq20": 0.2, "M": 8, "xq": 0.75, "xd2": 0.25, "S12": 0.62},
        "SCRX": {"TATB": 0.1, "EMAX": 4, "RCRFD": 10, "syn": "GENSAL_1_1"},
        "STAB2A": {"T2": 4.5, "K4": 0.087, "HLIM": 0.04, "avr": "SCRX_1_1"},
        "PSS2A": {"MODE2": 3, "M": 5, "TW3": 4, "KS2": 0.7, "KS1": 9, "VSTMIN": -0.1},
        "GGOV1": {"Rselect": -1, "Kturb": 1.5, "Ldref": 0.9, "Tn": 250, "db": 0.0003, "Tsb": 5},
        "WSIEG1": {"K": 25, "PMAX": 0.9, "db1": 0.0006, "db2": 0.01, "PGV2": 0.75, "IBLOCK": 2},
    }.items():
        assert {key: case[model][0][key] for key in expected} == expected


def test_every_model_of_ours_can_be_read_and_every_suggestion_exists():
    assert {name.removeprefix(STAND_IN) for name in OWN_MODELS} - {"GFMVSM"} <= layouts().keys()
    assert set(_NEAREST.values()) <= layouts().keys()
    names = ("GENTPJ", "ESST6B", "GENRUO", "HYGOV2", "USRMDL GGOV1DU", "CLODBL")
    assert list(map(nearest_model, names)) == ["GENROU", "ESST4B", "GENROU", "HYGOV", "GGOV1", None]


def test_every_blocker_is_listed_at_once(read):
    text = f"1 'GENTPJ' 1 1 /\n1 {SCRX}2 'GENTPJ' 1 1 /\n2 'TGOV1' 1 2 /\n9 {SCRX}2 'CLODBL' * /"
    with pytest.raises(InputError) as refusal:
        read(text)
    assert [line.partition("case.dyr, ")[2] for line in str(refusal.value).splitlines()] == [
        "line 6: no model for CLODBL",
        "line 1: no model for GENTPJ, here and in 1 more record(s); the nearest is GENROU",
        "",
        "line 4: TGOV1 for machine 1 at bus 2: 1 values, but the model takes 7",
        "line 5: SCRX for machine 1 at bus 9: the case has no such machine",
    ]


def test_an_offline_machine_that_cannot_be_read_goes_whole(read):
    case, [note] = read(f"1 {GENSAL}3 {GENSAL}3 'ESST6B' 1 1 /")
    assert [machine["gen"] for machine in case["GENSAL"]] == [1]
    assert "offline machine(s) 3:1" in note
    assert len(read(f"1 {GENSAL}3 {GENSAL}")[0]["GENSAL"]) == 2  # a study may start it


def test_a_stabiliser_with_no_exciter_gives_a_note(read):
    case, [note] = read(f"1 {GENSAL}1 {STAB2A}")
    assert list(case) == ["GENSAL"] and "STAB2A (line 2)" in note


def test_edits_replace_and_remove_what_we_lack(read):
    text = f"1 {GENSAL}1 'ESST6B' 1 1 /\n1 {STAB2A}2 {GENSAL}2 'ESST6B' 1 1 /\n2 {STAB2A}"
    replace = {"model": "ESST6B", "where": {"bus": "2"}, "replace_with": "SEXS", "set": {"K": 50}}
    case, notes = read(text, replace, {"model": "ESST6B", "remove": True})
    assert case["SEXS"] == [{"idx": "ESST6B_2_1", "K": 50, "syn": "GENSAL_2_1"}]
    assert [stabiliser["avr"] for stabiliser in case["STAB2A"]] == ["ESST6B_2_1"]
    assert [note.split()[2] for note in notes] == ["replaced", "removed", "controls"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"replace_with": "GENROU"}, "line 1: .*M, twice the inertia constant H, is not given"),
        ({"replace_with": "Line"}, "no Line that can replace GENTPJ"),
        ({"replace_with": "GENROU", "set": {"H": 4}}, "GENROU has no parameter H"),
        ({"set": {"M": 8}}, "needs either `remove` or `replace_with`"),
        ({"remove": True, "where": {"bus": "2"}}, "no GENTPJ matches"),
    ],
)
def test_an_edit_that_cannot_be_made(read, edit, message):
    with pytest.raises(InputError, match=message):
        read("1 'GENTPJ' 1 1 /", {"model": "GENTPJ"} | edit)


def test_only_a_classical_machine_can_be_an_infinite_bus(read):
    case, [note] = read("1 'GENCLS' 1 0 0 /")
    assert case["GENCLS"][0]["M"] == INFINITE_M_S and "infinite bus" in note
    with pytest.raises(InputError, match=r"line 1: .*H is 0, but must be positive"):
        read("1 " + GENSAL.replace(" 4 ", " 0 "))


def test_a_torque_controller_keeps_its_speeds_and_gets_the_signs_of_the_generic_farm(read):
    sizes = {"REGCA1": 15, "REECA1": 51, "WTDTA1": 5, "WTARA1": 2, "WTPTA1": 10}
    text = "".join(f"1 '{model}' 1 {'0 ' * size}/\n" for model, size in sizes.items())
    text += "1 'WTTQA1' 1 0 3 .6 .05 60 1.2 0 .2 .5 .4 .7 .6 .9 .8 1.1 0 /"
    [control] = read(text)[0]["WTTQA1"]
    assert [control[f"sp{point}"] for point in range(1, 5)] == [0.5, 0.7, 0.9, 1.1]
    generic = with_defaults("WTTQA1", type3_farm("W", {"idx": 1, "Vn": 1}, 300, 100)["WTTQA1"][0])
    assert (control["Kpp"], control["Kip"]) == pytest.approx((generic["Kpp"], generic["Kip"]))


def test_damaged_files_give_devices_or_the_line_at_fault(read):
    rng, refused = random.Random(0), 0
    junk = ["", "/", "'", ",", "\n", "0", "-1", "3", "1e999", "nan", "x", "'GENCLS'", "é", "@!"]
    for _ in range(300):
        tokens = SOUND.split(" ")
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(tokens))
            tokens[at : at + rng.choice([0, 1, 1, 1, 9])] = [rng.choice(junk)]
        try:
            case, _ = read(" ".join(tokens))
        except InputError as error:
            assert re.search(r"case\.dyr, line \d+: ", str(error))
            refused += 1
        else:
            assert all(machine["M"] > 0 for machine in case.get("GENSAL", []))
    assert 100 < refused < 300
