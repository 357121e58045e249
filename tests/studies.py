"""Variations of the example grid, and studies made from the cases that ANDES ships."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import andes
import numpy as np
import yaml

from fcuc.dynamics.reference import all_online
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from tests.conftest import ISLAND


def island_copy(folder, change_case=None, **keys):
    """The path of a copy of the example study. `keys` go into its YAML file."""
    shutil.copytree(ISLAND, folder, dirs_exist_ok=True)
    if change_case:
        case = json.loads((folder / "case.json").read_text())
        change_case(case)
        (folder / "case.json").write_text(json.dumps(case))
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | keys))
    return path


def with_column(folder, name, value):
    """Add a column to the copy's units table."""
    header, *rows = (folder / "units.csv").read_text().splitlines()
    lines = [f"{header},{name}", *(f"{row},{value}" for row in rows)]
    (folder / "units.csv").write_text("\n".join(lines))


def study_of_case(folder, case, dyr=None, **keys):
    """Every machine is a unit, free from a third of its saved output to a third more."""
    loaded = read_case(Path(andes.get_case(case)), dyr and Path(andes.get_case(dyr)))
    generators = {r["idx"]: r for _, r in in_group(loaded.case, "StaticGen")}
    rows = [(ISLAND / "units.csv").read_text().splitlines()[0]]
    for number, (_, machine) in enumerate(in_group(loaded.case, "SynGen")):
        p_mw = generators[machine["gen"]]["p0"] * loaded.base_mva
        place = f"{machine['bus']},{loaded.machine_ids[machine['gen']]}"
        rows.append(f"G{number},{place},{p_mw / 3:.0f},{p_mw * 4 / 3:.0f},1,1,1,999,999,1,1")
    (folder / "units.csv").write_text("\n".join(rows))
    load_mw = sum(load["p0"] for load in loaded.case["PQ"]) * loaded.base_mva
    (folder / "forecast.csv").write_text(f"period,load_mw\n1,{load_mw:.0f}\n")
    files = {"case": f"andes:{case}", "units": "units.csv", "forecast": "forecast.csv"}
    files |= {"dyr": f"andes:{dyr}"} if dyr else {}
    (folder / "study.yaml").write_text(yaml.safe_dump(files | keys))
    return load_study(folder / "study.yaml")


def losing(study, lost):
    """The loss of one unit with all of them online."""
    return replace(all_online(study)[0], lost=np.array([lost]))


def scenario(study, p_mw, wind_mw, lost):
    """A point whose load is what the plants give; units at 0 MW are off."""
    p_mw, wind_mw = np.array([p_mw], float), np.array([wind_mw], float)
    loads = study.grid.share_load(0.99 * (p_mw.sum(axis=1) + wind_mw.sum(axis=1)))
    return Scenarios(p_mw > 0, p_mw, wind_mw, *loads, np.array([lost]))
