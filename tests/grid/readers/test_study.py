from dataclasses import replace

import pytest

from fcuc.errors import InputError
from fcuc.grid.readers.study import load_study
from tests.studies import island_copy

FARM = {"name": "Ridge", "bus": 6, "capacity_mw": 120}


def test_the_39_bus_study(ieee39_ideal):
    grid = ieee39_ideal.grid
    assert (len(grid.buses), len(grid.units), ieee39_ideal.forecast.periods) == (39, 10, 24)
    assert [(farm.bus, farm.capacity_mw) for farm in grid.farms] == [
        (bus, 900) for bus in ("2", "10", "20", "25")
    ]
    assert grid.machines[9].inertia_s == pytest.approx(5)
    assert grid.machines[0].droop_mw_per_hz == pytest.approx(20 * 1040 / 60)
    assert "TGOV1N" not in ieee39_ideal.case and len(ieee39_ideal.case["IEESGO"]) == 10


def test_50_hz_lettered_ids_and_a_unit_with_no_governor(small_study):
    assert small_study.grid.frequency_hz == 50
    assert small_study.unit_generators == ("Coal", "GasA", "GasB", "Oil", "Waste")
    assert small_study.grid.machines[4].droop_mw_per_hz == 0


def test_costs_do_not_change_a_studys_identity_but_dynamic_data_do(small_study, tmp_path):
    path = island_copy(tmp_path, edits=[{"model": "TGOV1", "set": {"T3": 9}}])
    units = tmp_path / "units.csv"
    units.write_text(units.read_text().replace(",1100,", ",1200,"))
    changed = load_study(path).identity.items() - small_study.identity.items()
    assert [part for part, _ in changed] == ["TGOV1 data"]


def test_a_replaced_machine_keeps_its_rating_and_inertia(small_study, tmp_path):
    path = island_copy(tmp_path, edits=[{"model": "GENROU", "replace_with": "GENCLS"}])
    classical = tuple(replace(m, xd_pu=0.0, xq_pu=0.0) for m in small_study.grid.machines)
    assert load_study(path).grid.machines == classical


def test_a_missing_inertia_is_refused_and_a_missing_droop_is_noted(tmp_path):
    with pytest.raises(InputError, match=r"GENROU, device 2: M, twice the inertia .* not given"):
        load_study(island_copy(tmp_path, lambda case: case["GENROU"][1].update(M="", H=5)))
    study = load_study(island_copy(tmp_path, lambda case: case["TGOV1"][0].pop("R")))
    assert study.notes == ("TGOV1: R is not given for 1; ANDES uses 0.05",)


def test_what_is_out_of_service_is_left_out_unless_it_is_a_unit(tmp_path):
    def switch_off(case):
        case["Line"][0]["u"] = 0
        for model in ("PV", "GENROU"):
            case[model][-1]["u"] = case[model][-2]["u"] = 0

    path = island_copy(tmp_path, switch_off)
    units = tmp_path / "units.csv"
    units.write_text("\n".join(units.read_text().splitlines()[:-1]))
    study = load_study(path)
    assert len(study.grid.branches) == 6
    assert [(r["idx"], r["u"]) for r in study.case["GENROU"]][-1] == ("Oil", 1)
    assert "Waste" not in [record["idx"] for record in study.case["SEXS"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forcast": "x"}, "forcast: Extra inputs"),
        ({"format_version": 2}, "format_version"),
        ({"units": "missing.csv"}, "missing.csv"),
        ({"load_range_mw": [300, 200]}, "minimum is above"),
        ({"wind_farms": [FARM | {"bus": 77}]}, "no bus 77"),
        ({"wind_farms": [FARM | {"name": "coal"}]}, "already in use"),
        ({"wind_farms": [FARM | {"capacity_mw": -1}]}, "wind_farms.0.capacity_mw"),
        ({"wind_farms": [FARM | {"bus": 3, "id": "1"}]}, "needs one converter"),
        ({"edits": [{"model": "TGOV1", "set": {"RR": 1}}]}, "edits.0: TGOV1 has no parameter RR"),
        ({"edits": [{"model": "GENROU", "set": {"M": 0}}]}, "M must be non-zero"),
        ({"edits": [{"model": "GAST", "remove": True}]}, "no GAST"),
        ({"edits": [{"model": "TGOV1", "remove": True, "replace_with": "GAST"}]}, "cannot go with"),
        ({"edits": [{"model": "Bus", "set": {"u": 0}}]}, "unit Coal: bus 1 .* is out of service"),
        ({"edits": [{"model": "Line", "set": {"tap": 0}}]}, "Line, device 1: tap is 0"),
        ({"edits": [{"model": "TGOV1", "replace_with": "SEXS"}]}, "no SEXS that can replace"),
        ({"edits": [{"model": "Line", "where": {"bus1": 4}, "remove": True}]}, "bus 4 is cut off"),
    ],
)
def test_a_wrong_study_file_is_explained(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(island_copy(tmp_path, **keys))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Oil,3,1", "Oil,5,1", "unit Oil: .* no generator at bus 5"),
        ("GasB,2,B", "GasB,2,C", "machines A, B; C is not one"),
        ("GasB,2,B", "GasB,2,", "its id|an id|need"),
        ("Waste,4,1,20,50,500,15,2000,25,25,4,4\n", "", "neither a unit nor a wind farm: .* 4:1"),
        ("Coal,1,1,40,190", "Coal,1,1,0.04,0.19", "rated 220 MVA; is the table in MW"),
    ],
)
def test_units_and_machines_must_match(tmp_path, old, new, message):
    path, units = island_copy(tmp_path), tmp_path / "units.csv"
    units.write_text(units.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_study(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case: a\ncase: b", "line 2: .*given twice"),
        ("case: !!python/object/apply:os.getcwd []", "line 1: not valid YAML"),
        ("- a list", "expected keys"),
    ],
)
def test_yaml_is_read_as_data_only(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.yaml")


def test_yaml_has_no_octal_numbers_and_no_dates(tmp_path):
    path = island_copy(tmp_path)
    text = path.read_text().replace("capacity_mw: 120", "capacity_mw: 0170")
    path.write_text(text.replace("name: island", "name: 2030-02-30"))
    study = load_study(path)
    assert (study.name, study.grid.farms[0].capacity_mw) == ("2030-02-30", 170)


@pytest.mark.parametrize("name", ["ieee93", "x" * 300], ids=["misspelt", "too long"])
def test_an_unknown_study_lists_the_bundled_ones(name):
    with pytest.raises(InputError, match="ieee39, ieee39-ideal, ieee39-storage, npcc, wecc"):
        load_study(name)


def test_a_second_entry_for_a_bus_keeps_the_voltage_limit_that_it_leaves_out(tmp_path):
    limits = [{"bus": 5, "v_min_pu": 0.98}, {"bus": 5, "v_max_pu": 1.02}]
    grid = load_study(island_copy(tmp_path, voltage_limits=limits)).grid
    assert grid.voltage_limits_pu(0.9, 1.1)[:, grid.buses.index("5")].tolist() == [0.98, 1.02]
