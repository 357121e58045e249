"""The settings of an earlier run, from its `config.yaml`, to start from."""

import re
from pathlib import Path
from typing import Any

import yaml

from fcuc.errors import InputError
from fcuc.targets import names_in

LOGGED_CONFIG = "config.yaml"


def read_logged_config(source: str, workspace: str) -> dict[str, Any]:
    """`source` is a file or a run's id. `out` is dropped, so that the original's files stay."""
    is_run = bool(re.fullmatch("[0-9a-f]{32}", source)) and not Path(source).exists()
    try:
        settings = yaml.safe_load(
            _of_run(source, workspace) if is_run else Path(source).read_bytes()
        )
    except OSError as error:
        raise InputError(f"{source}: cannot read the config: {error.strerror}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(settings, dict):
        raise InputError(f"{source}: expected keys with their values, as `fcuc run --cfg` prints")
    if composing := settings.keys() & {"defaults", "hydra"}:
        raise InputError(
            f"{source}: a config to repeat cannot have `{min(composing)}`; "
            "to compose one, make it an experiment and pass --config-dir"
        )
    if is_run and (named := next(names_in(settings), None)):
        raise InputError(
            f"run {source} names code to run ({named[0]}: {named[1]}). If you trust it, download "
            f"its {LOGGED_CONFIG} and pass config=FILE"
        )
    return settings | {"out": None}


def _of_run(run_id: str, workspace: str) -> bytes:
    from fcuc.tracking.tracker import Tracker  # MLflow is slow to import

    return Tracker(Path(workspace).expanduser()).read_bytes(run_id, LOGGED_CONFIG)
