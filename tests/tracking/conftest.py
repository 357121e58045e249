import shutil

import pytest

from fcuc.tracking.tracker import Tracker


@pytest.fixture(autouse=True)
def _own_store(monkeypatch, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("FCUC_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """An empty workspace to copy, since MLflow's first migration takes seconds."""
    folder = tmp_path_factory.mktemp("migrated")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        Tracker(folder)
    return folder


@pytest.fixture
def workspace(migrated, tmp_path):
    return shutil.copytree(migrated, tmp_path / "my wörk 100% #1?")


@pytest.fixture
def tracker(workspace):
    return Tracker(workspace)
