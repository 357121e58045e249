import json
from pathlib import Path

import andes
import openpyxl
import pytest

from fcuc.errors import InputError
from fcuc.grid.readers.andes_system import bare_system
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.records import devices_of
from tests.grid.readers.savings import saved

SMALL = {
    "Bus": [{"idx": 1}, {"idx": 2}],
    "Line": [{"bus1": 1, "bus2": 2, "x": 0.1}],
    "PV": [{"idx": "a", "bus": 2}, {"idx": "b", "bus": 2, "subidx": 1}],
    "Slack": [{"idx": "c", "bus": 1, "subidx": "EG"}],
    "GENCLS": [
        {"idx": 1, "bus": 1, "gen": "c", "M": 6, "Sn": 100},
        {"idx": 2, "bus": 2, "gen": "a", "M": 6, "Sn": 100},
    ],
}


def read(folder, **changes):
    return read_case(saved(folder, json.dumps(SMALL | changes), "case.json"))


def setting(key, value):
    return {"section": "System", "key": key, "value": value}


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_shipped_workbook_reads_as_andes_reads_it():
    path = andes.get_case("kundur/kundur_full.xlsx")
    system = andes.io.xlsx.read(bare_system(), path)
    expected = devices_of(system)
    del expected["Toggle"]
    loaded = read_case(Path(path))
    assert loaded.case == expected
    assert "own 1 event" in loaded.notes[0]


def test_machine_ids_and_notes(tmp_path):
    loaded = read(tmp_path, Line=[{"bus1": "1", "bus2": 2.0, "x": 0.1, "colour": "red"}])
    assert loaded.machine_ids == {"a": "2", "b": "1", "c": "EG"}
    assert loaded.notes == (
        "Line: ANDES has no colour; ignored",
        "no dynamic model for machine(s) 2:1",
    )


def test_fifty_hertz_reaches_every_device(tmp_path):
    loaded = read(tmp_path, _config=[setting("freq", 50), setting("mva", "1000")])
    assert (loaded.frequency_hz, loaded.base_mva) == (50, 1000)
    assert {machine["fn"] for machine in loaded.case["GENCLS"]} == {50}
    machines = [machine | {"fn": 50} for machine in SMALL["GENCLS"]]
    assert read(tmp_path, GENCLS=machines).frequency_hz == 50


def test_an_untidy_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this case"])
    buses, loads = book.create_sheet("Bus"), book.create_sheet("PQ ")
    for row in (["Buses"], [], [" IDX ", "vn"], [7.0, "230"], [], [8, None]):
        buses.append(row)
    for row in (["p0", "bus"], [1.5, "7"]):
        loads.append(row)
    book.save(tmp_path / "case.xlsx")
    case = read_case(tmp_path / "case.xlsx").case
    assert [(bus["idx"], bus["Vn"]) for bus in case["Bus"]] == [(7, 230), (8, 110)]
    assert (case["PQ"][0]["bus"], case["PQ"][0]["p0"]) == (7, 1.5)


def test_the_result_is_strict_json_and_nothing_is_written(tmp_path):
    shunt = {"bus": 1, "gs": "[0, 0]", "bs": "[0.1, 0.2]", "ns": [2, 3], "dv": float("nan")}
    series = {"path": "absent.xlsx", "model": "PQ"}
    case = read(
        tmp_path, ShuntSw=[shunt], TimeSeries=[series], WTTQA1=[{"rep": 1, "Tflag": 0}]
    ).case
    assert json.loads(json.dumps(case, allow_nan=False))["ShuntSw"][0]["bs"] == [0.1, 0.2]
    assert "TimeSeries" not in case
    assert [path.name for path in tmp_path.iterdir()] == ["case.json"]


MACHINE = SMALL["GENCLS"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"GGOV3": [{"syn": 1}]}, "no model named GGOV3"),
        ({"PLBVFU1": [{"bus": 1}]}, "recorded frequency"),
        ({"Bus": [{"idx": 1}, {"idx": 1}]}, "Bus, device 2: idx 1 is used twice"),
        ({"Bus": {"idx": 1}}, "Bus must be a list"),
        ({"TGOV1": [{"syn": 9}]}, "syn is 9, but no SynGen"),
        ({"TGOV1": [{"R": 0.05}]}, "TGOV1, device 1: Mandatory"),
        ({"ShuntSw": [{"bus": 1, "bs": "[1 + 1]"}]}, r"bs is '1 \+ 1', which is not a number"),
        ({"GENCLS": [MACHINE | {"M": 0}]}, "GENCLS 1: M must be non-zero"),
        ({"GENCLS": [MACHINE, MACHINE | {"idx": 2, "fn": 50}]}, "mix 50 and 60 Hz"),
        ({"PV": [{"idx": "a", "bus": 1, "subidx": "EG"}]}, "two machines at bus 1 have ID EG"),
        ({"_config": [setting("mva", 0)]}, "System.mva must be a positive number"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"case.json.*{message}"):
        read(tmp_path, **changes)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.json", '{"Bus": [', "not valid JSON"),
        ("c.json", '{"Bus": [], "Bus": []}', "given twice"),
        ("c.json", "[1]", "not an ANDES case"),
        ("c.json", "{}", "0 buses"),
        ("c.m", "mpc = 1", "must be an ANDES"),
    ],
)
def test_files_that_are_no_case(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read_case(saved(tmp_path, text, name))
