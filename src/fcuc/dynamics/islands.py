"""Put several trials into one ANDES case, as islands that never touch.

ANDES spends nearly all its time on Python overhead for each model, however many devices the model
has. Twenty islands therefore take far less than twenty runs.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fcuc.dynamics.trial import Config, Trial
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.readers.records import andes_model


def side_by_side(trials: Sequence[Trial]) -> tuple[Case, Config, list[Trial]]:
    """The joint case and settings, and the trials under the idx that they have in it."""
    numbers = itertools.count(1)  # some models cannot hold a bus idx that is text
    islands = [_renamed(trial, defaultdict(numbers.__next__)) for trial in trials]
    case: Case = {}
    config: Config = {}
    for island in islands:
        config |= island.config
        for model, records in island.case.items():
            case.setdefault(model, []).extend(records)
    return case, config, islands


def _renamed(trial: Trial, new_idx: dict[DeviceId, int]) -> Trial:
    def rename(idx: Any) -> Any:
        return None if idx is None else new_idx[idx]

    case = {}
    for model, records in trial.case.items():
        definition: Any = andes_model(model)
        keys = {"idx", *definition.idx_params} - {"src", "attr"}  # an Alter's, which name no device
        case[model] = [r | {key: rename(r[key]) for key in keys & r.keys()} for r in records]
    return Trial(
        case,
        trial.config,
        {rename(idx): name for idx, name in trial.buses.items()},
        tuple(map(rename, trial.meters)),
        {rename(idx): name for idx, name in trial.machines.items()},
        {rename(idx): name for idx, name in trial.converters.items()},
        trial.trip_time_s,
        trial.droops,
    )
