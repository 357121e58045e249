"""The wheel runs the main job, in miniature, with nothing of the checkout in reach."""

import csv
import json
import os
import subprocess
import sys

import fcuc
from tests.conftest import ROOT


def test_the_public_names_exist():
    assert all(getattr(fcuc, name).__doc__ for name in fcuc.__all__)


def test_the_wheel_runs_the_smoke_experiment_in_an_empty_folder(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site]
    subprocess.run([*install, wheel], check=True, capture_output=True)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=empty, env=environment, capture_output=True, text=True)

    where = python("-c", "import fcuc.pipeline.composition as c; print(c.CONF)").stdout
    assert where.strip() == str(site / "fcuc" / "conf")
    quick = ["periods=1", "workers=1", "audit.max_count=0"]
    done = python(site / "bin" / "fcuc", "run", "experiment=smoke", *quick, "out=day")
    assert done.returncode == 0, done.stderr
    assert "Secure in 1 of 1" in done.stdout
    assert len(done.stderr.splitlines()) < 30  # no library's chatter

    summary = json.loads((empty / "day" / "summary.json").read_text())
    assert summary["models"] == {"ieee39-nadir": 1, "ieee39-stability": 1}
    assert summary["ordinary"]["secure_periods"] == 0 and summary["mip_gap"] <= 0.001
    assert summary["metrics"]["roi"]["r2"] > 0.5
    checked = list(csv.DictReader((empty / "day" / "verification.csv").open()))
    assert min(float(row["nadir_hz"]) for row in checked) >= 59
    assert len(list((empty / "day" / "cases").iterdir())) == len(checked)
    assert (empty / "day" / "report.html").stat().st_size > 100_000
