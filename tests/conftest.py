import gc
import os
from pathlib import Path
from unittest import mock

import pytest

# Tests run side by side; a thread pool in each process would only fight for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
for variable in ("TRACKING_URI", "EXPERIMENT_NAME", "EXPERIMENT_ID"):
    os.environ.pop(f"MLFLOW_{variable}", None)

gc.set_threshold(100_000)  # as the command does

ROOT = Path(__file__).parents[1]
ISLAND = ROOT / "tests" / "data" / "island"
EXAMPLE_ISLAND = ROOT / "examples" / "island"  # the same grid, with typical dynamics


@pytest.fixture(scope="session")
def ieee39():
    from fcuc.grid.readers.study import load_study

    return load_study("ieee39")


@pytest.fixture(scope="session")
def ieee39_ideal():
    from fcuc.grid.readers.study import load_study

    return load_study("ieee39-ideal")


@pytest.fixture(scope="session")
def small_study():
    from fcuc.grid.readers.study import load_study

    return load_study(ISLAND / "study.yaml")


@pytest.fixture(scope="module")
def blank_images():
    """Figures are made but not rendered, which would take seconds for each report.

    The tests of reporting, of the command line and of the wheel render them.
    """
    with mock.patch("fcuc.reporting.figures.canvas._render", return_value=b""):
        yield


def pytest_collection_modifyitems(items):
    """The longest files first, so that no test process is left with a tail.

    `test_overrides.py` needs no simulator, and so fills the wait while their code is compiled.
    """
    items.sort(key=lambda item: item.path.parent.name not in ("tests", "pipeline"))
    items.sort(key=lambda item: item.path.stem not in ("test_overrides", "test_workflow"))
    gc.freeze()
