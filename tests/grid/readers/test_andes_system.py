import shutil

import pytest

from fcuc.errors import StorageError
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
