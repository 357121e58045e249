"""Run an exported case in ANDES with our own models: `python -m fcuc.dynamics.replay FILE`."""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.dynamics.measurements import BLANKING_S
from fcuc.dynamics.stock import quietly, solved_system
from fcuc.dynamics.trial import Config
from fcuc.errors import InputError
from fcuc.grid.readers import sources


def replay(path: str | Path) -> Any:
    """The ANDES system, after the run that the file describes."""
    path = Path(path)
    config: Config = defaultdict(dict)
    try:
        case = json.loads(sources.read_bytes(path))
        for row in case.pop("_config"):
            config[row["section"]][row["key"]] = row["value"]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a case that fcuc exported") from error
    with quietly():
        system = solved_system(case, config)
        system.TDS.run(no_summary=True)
    return system


def main(arguments: list[str]) -> int:
    try:
        if len(arguments) != 1:
            raise InputError("usage: python -m fcuc.dynamics.replay FILE")
        system = replay(arguments[0])
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    series = system.dae.ts
    trip_time_s = max([*system.Toggle.t.v, *system.Alter.t.v], default=0.0)
    after = np.array(series.t) >= trip_time_s + BLANKING_S
    if system.TDS.busted or not system.TDS.test_ok or not after.any():
        print(f"The run failed at {float(system.dae.t):.2f} s.")
        return 1
    lowest_hz = system.config.freq * series.y[after][:, system.BusFreq.f.a].min()
    print(f"Lowest bus frequency in {series.t[-1]:.2f} s: {lowest_hz:.3f} Hz")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
