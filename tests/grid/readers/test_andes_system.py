import shutil
from unittest import mock

import andes
import pytest

from fcuc.errors import StorageError
from fcuc.grid.case import copy_case
from fcuc.grid.models import OWN_MODELS
from fcuc.grid.readers import andes_system
from fcuc.grid.readers.andes_system import new_system, pycode_folder


def test_the_users_andes_settings_are_neither_read_nor_written(tmp_path, monkeypatch):
    new_system()  # finds the generated code before the home folder moves
    (tmp_path / "andes.rc").write_text("[System]\nmva = 7\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    system = new_system({"TDS": {"tf": 3.5}})
    assert (system.config.mva, system.TDS.config.tf) == (100, 3.5)
    assert [path.name for path in tmp_path.iterdir()] == ["andes.rc"]


@pytest.mark.parametrize("damage", ["", "def (", "md5 = 'other equations'"])
def test_damaged_or_stale_code_is_not_used(tmp_path, damage):
    new_system()
    copy = shutil.copytree(pycode_folder(), tmp_path / "pycode")
    assert andes_system._import_if_current(copy) is not None
    (copy / "TGOV1.py").write_text(damage)
    assert andes_system._import_if_current(copy) is None


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FCUC_CACHE", str(tmp_path / "file"))
    with pytest.raises(StorageError, match="FCUC_CACHE"):
        andes_system._generated_code.__wrapped__()


def test_a_model_of_ours_joins_only_the_systems_that_use_it_and_starts_with_its_kind():
    system = new_system()
    assert not OWN_MODELS.keys() & system.models.keys()
    system.add("SCRX", {"syn": 1})
    order = list(system.models)
    assert OWN_MODELS.keys() & set(order) == {"SCRX"}
    assert order.index("GENROU") < order.index("SCRX") < order.index("IEEEST")


def test_each_model_of_ours_has_its_own_code_which_is_made_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("FCUC_CACHE", str(tmp_path))
    digest = andes_system._own_code.__wrapped__("SCRX").md5
    [path] = tmp_path.rglob("*.py")
    assert path.name == f"SCRX_{digest}.py"
    path.write_text("def (")
    assert andes_system._own_code.__wrapped__("SCRX").md5 == digest


@pytest.mark.parametrize("off", [None, "Bus", "Line", "PV", "GENROU"])
def test_devices_are_off_just_where_andes_itself_finds_them_so(small_study, off):
    case = copy_case(small_study.case)
    if off:
        case[off][0]["u"] = 0

    def statuses():
        system = new_system()
        for model, records in case.items():
            for record in records:
                system.add(model, dict(record))
        system.setup()
        return {name: system.models[name].ue.v.tolist() for name in case}

    ours = statuses()
    plain = andes.System.propagate_init_status
    with mock.patch.object(andes_system.System, "propagate_init_status", plain):
        assert ours == statuses()
    assert any(0 in status for status in ours.values()) == bool(off)
