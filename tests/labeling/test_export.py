import csv
from dataclasses import replace

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.export import write_labels
from tests.labeling.fakes import toy_scenarios, toy_study


def test_each_label_is_written_with_its_operating_point(tmp_path):
    grid = toy_study().grid
    grid = replace(grid, units=(replace(grid.units[0], name="=1+1"), *grid.units[1:]))
    points = replace(toy_scenarios(2), lost=np.array([0, 3]))
    outcomes = (Outcome(Status.STABLE, nadir_hz=59.12), Outcome(Status.ANGLE))
    write_labels(tmp_path / "labels.csv", grid, Dataset(points, outcomes), np.array([0, 1]))

    with (tmp_path / "labels.csv").open() as stream:
        first, second = csv.DictReader(stream)
    assert list(first.items())[:3] == [("sample", "0"), ("status", "stable"), ("nadir_hz", "59.12")]
    assert list(second.values())[:4] == ["1", "angle", "", "G3"]
    assert list(second.items())[-8:-6] == [("round", "1"), ("format_version", "1")]
    assert first["tripped_unit"] == "'=1+1"
    assert float(first["'=1+1_p_mw"]) == points.p_mw[0, 0]
    assert int(second["G2_on"]) == points.on[1, 2]
    assert float(second["W1_wind_mw"]) == points.wind_mw[1, 1]
    assert float(second["L7_load_mvar"]) == points.load_q_mvar[1, 7]
