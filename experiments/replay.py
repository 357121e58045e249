"""Replay a schedule's tightest trips in ANDES, and hold its plants against the tables.

Give the folder that `schedule` or `run` wrote as `--day`, and the same keys. fcuc only reads the
study's tables, and gives ANDES the models that it lacks.
"""

import csv
from pathlib import Path

import andes
import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.dynamics.replay import replay
from fcuc.pipeline.session import study_of


def series_mw(system, group, name, device):
    return system.dae.ts.y[:, int(group.get(name, device, "a"))] * system.config.mva


def worst_shares(system, study, available_mw):
    """The highest turbine power, converter power and converter current, each over its limit.

    A turbine also covers its stator's loss, which is left out.
    """
    resource_of = dict(zip(study.generators, study.grid.resources, strict=True))
    lost, turbine, power, current = set(system.Toggle.dev.v), [0.0], [0.0], [0.0]
    for device in set(system.SynGen.get_all_idxes()) - lost:
        generator = system.SynGen.get("gen", device)
        mw = series_mw(system, system.SynGen, "tm", device)
        stator_mw = mw[0] - system.StaticGen.get("p0", generator) * system.config.mva
        turbine.append((mw.max() - stator_mw) / max(resource_of[generator].p_max_mw, 1.0))
    group = system.RenGen
    for device in set(group.get_all_idxes()) - lost:
        resource = resource_of[group.get("gen", device)]
        p_mw, q_mvar = (series_mw(system, group, name, device) for name in ("Pe", "Qe"))
        voltage_pu = system.dae.ts.y[:, int(system.Bus.get("v", group.get("bus", device), "a"))]
        rating_mw = resource.rating_mw
        power.append(1 + (p_mw.max() - available_mw[resource.name]) / rating_mw)
        current.append((np.hypot(p_mw, q_mvar) / voltage_pu).max() / rating_mw)
    return max(turbine), max(power), max(current)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--day", type=Path, required=True)
    options = arguments.parse_intermixed_args()
    study, day = study_of(fcuc.configure(*options.overrides)), options.day
    andes.config_logger(stream_level=40)
    rows = [
        r for r in csv.DictReader((day / "verification.csv").open()) if r["scenario"] == "forecast"
    ]
    if unstable := [r["period"] for r in rows if not r["nadir_hz"]]:
        raise SystemExit(f"Period {unstable[0]} has an unstable trip, and so no nadir to replay.")
    tightest = {r["period"]: r for r in sorted(rows, key=lambda r: -float(r["nadir_hz"]))}
    lines = []
    for period, row in sorted(tightest.items(), key=lambda pair: int(pair[0])):
        system = replay(day / "cases" / f"{period}_{row['tripped_unit']}.json")
        limits_mw = [*study.forecast.wind_mw[int(period) - 1], *study.grid.battery_power_mw]
        available_mw = dict(zip((c.name for c in study.grid.converters), limits_mw, strict=True))
        after = np.array(system.dae.ts.t) >= system.Toggle.t.v[0] + 0.2
        nadir_hz = system.dae.ts.y[after][:, system.BusFreq.f.a].min() * system.config.freq
        figures = float(row["nadir_hz"]), nadir_hz, *worst_shares(system, study, available_mw)
        lines.append([period, row["tripped_unit"], *(f"{value:.4f}" for value in figures)])
    header = ["Period", "Lost", "Reported (Hz)", "Replayed (Hz)", "Turbine / maximum"]
    header += ["1 + converter's excess / rating", "Converter current (pu)"]
    table(options.out / f"replay_{day.name}.md", header, lines)


if __name__ == "__main__":
    main()
