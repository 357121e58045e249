import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ISLAND

FCUC = str(Path(sys.executable).with_name("fcuc"))
MINIATURE = [
    f"study={ISLAND / 'study.yaml'}",
    "periods=2",
    "sampling.budget=300",
    "sampling.batch=100",
    "network.hidden=[32]",
    "network.epochs=10",
    "evaluation.validation=100",
    "evaluation.test=100",
    "evaluation.gate=200",
    "audit.max_count=1",
    "simulator.horizon_s=6",
    "workers=1",
]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture
def command(tmp_path):
    """Runs the installed command in an empty folder."""

    def run(*arguments):
        done = subprocess.run([FCUC, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
