from dataclasses import replace

import pytest
import yaml

from fcuc.errors import InputError
from fcuc.grid.plants import Battery, FastResponse
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.study_bases import read_with_bases
from fcuc.grid.readers.units import write_units
from tests.conftest import ISLAND
from tests.studies import island_copy

BATTERY = {"name": "Store", "bus": 5, "power_mw": 30, "energy_mwh": 60}
FARM = {"name": "Sun", "bus": 5, "capacity_mw": 40}


def written(path, **keys):
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump({"base": str(ISLAND / "study.yaml")} | keys))
    return path


def test_the_bundled_storage_study_adds_to_ieee39(ieee39):
    study = load_study("ieee39-storage")
    grid = study.grid
    assert study.name == "ieee39-storage" and grid.units == ieee39.grid.units
    assert [c.name for c in grid.converters] == [
        "W2",
        "W10",
        "W20",
        "W25",
        "S4",
        "S27",
        "B8",
        "B16",
    ]
    assert [farm.solar for farm in grid.farms] == [False] * 4 + [True] * 2
    assert grid.batteries[0] == Battery("B8", "8", 150, 300, initial_mwh=150, final_mwh=150)
    assert grid.responds.tolist() == [False] * 6 + [True] * 2
    assert (study.forecast.wind_mw[:, :4] == ieee39.forecast.wind_mw).all()
    assert len(study.generators) == len(grid.resources)


def test_only_what_decides_a_label_is_in_the_identity(tmp_path, small_study):
    def identity(**keys):
        return load_study(written(tmp_path / "a.yaml", batteries=[BATTERY | keys])).identity

    plain = identity()
    assert load_study(written(tmp_path / "a.yaml")).identity == small_study.identity != plain
    assert identity(energy_mwh=9, wear_cost_per_mwh=0, charge_efficiency=1, sustain_h=1) == plain
    assert identity(response={"delay_s": 1}) != plain


def test_lists_add_names_replace_and_paths_follow_their_file(tmp_path):
    other = BATTERY | {"name": "Other"}
    island_copy(tmp_path / "grid", batteries=[BATTERY, other], load_model="power")
    changed = [BATTERY | {"name": "Third"}, BATTERY | {"power_mw": 5, "response": False}]
    written(tmp_path / "b" / "b.yaml", base="../grid/study.yaml", batteries=changed)
    spec = read_with_bases(written(tmp_path / "c.yaml", base="b/b.yaml", load_range_mw=[1, 2]))
    batteries = [entry.battery() for entry in spec.batteries]
    assert [(b.name, b.power_mw) for b in batteries] == [("Store", 5), ("Other", 30), ("Third", 30)]
    assert [b.response for b in batteries] == [None, FastResponse(), FastResponse()]
    assert (spec.name, spec.load_model, spec.load_range_mw) == ("c", "power", (1, 2))
    assert (tmp_path / spec.units).samefile(tmp_path / "grid" / "units.csv")


def test_a_derived_study_never_has_the_name_of_its_base(tmp_path):
    assert read_with_bases(written(tmp_path / "island.yaml")).name == "island-derived"


def test_a_condenser_is_a_unit_whose_state_carries_into_the_next_day(tmp_path):
    entry = {"name": "Spin", "bus": 5, "rating_mva": 80, "inertia_s": 6, "cost_per_h": 50}
    path = written(tmp_path / "a.yaml", condensers=[entry])
    study = load_study(path)
    unit, machine = study.grid.units[-1], study.grid.machines[-1]
    assert (unit.name, unit.bus, unit.p_max_mw, unit.fixed_cost_per_h) == ("Spin", "7", 0, 50)
    assert (machine.q_min_mvar, machine.q_max_mvar) == pytest.approx((-36, 80))
    ended = [replace(u, initial_h=3.0, initial_p_mw=u.p_min_mw) for u in study.grid.units]
    write_units(tmp_path / "next.csv", ended)
    next_day = load_study(path, units=tmp_path / "next.csv")
    assert next_day.grid.units == tuple(ended) and next_day.identity == study.identity
    assert next_day.warnings == study.warnings
    write_units(tmp_path / "next.csv", [*ended[:-1], replace(ended[-1], fixed_cost_per_h=70)])
    assert "of condenser Spin, only" in str(load_study(path, units=tmp_path / "next.csv").warnings)


def test_a_faulty_edit_is_found_in_its_own_file(tmp_path):
    written(tmp_path / "b.yaml", edits=[{"model": "TGOV1", "set": {"R": 0.04}}, {"model": "GAST"}])
    path = written(tmp_path / "a.yaml", base="b.yaml", edits=[{"model": "IEESGO"}])
    with pytest.raises(InputError, match=r"(?s)b\.yaml: edits.1: .*GAST.*a\.yaml: edits.0: "):
        load_study(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"base": "a.yaml"}, "base: the studies build on each other"),
        ({"base": "ieee38"}, "base: ieee38: no such study file; the bundled ones are ieee39"),
        ({"name": "island"}, "name: island is the name of its base"),
        ({"batteries": [BATTERY | {"initial_mwh": 61}]}, "batteries.0: .*above energy_mwh"),
        ({"batteries": [BATTERY | {"response": {"droop": 5}}]}, "batteries.0.response.droop: "),
        ({"batteries": [BATTERY | {"response": "fast"}]}, "batteries.0.response: .*write true"),
        ({"batteries": [BATTERY | {"grid_forming": True, "response": False}]}, ".*needs a resp"),
        ({"batteries": [BATTERY | {"bus": 99}]}, "battery Store: the case has no bus 99"),
        ({"batteries": [BATTERY, BATTERY]}, "batteries: the name Store is already in use"),
        ({"solar_farms": [FARM | {"id": 1, "response": True}]}, ".*keeps the controls"),
    ],
)
def test_bad_entries_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"a\.yaml: {message}"):
        load_study(written(tmp_path / "a.yaml", **keys))
