"""Have Hydra compose the settings, and honour or refuse each of its own."""

import copy
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf

from fcuc.errors import InputError

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_GROUPS_HONOURED = {"hydra/sweeper": ("basic", "optuna"), "hydra/launcher": ("basic",)}
_HONOURED = (
    "mode", "searchpath", "run.dir", "sweep.dir", "sweeper.params", "sweeper.n_trials",
    "sweeper.n_jobs", "sweeper.sampler.seed", "sweeper.sampler.n_startup_trials",
)  # fmt: skip
_FILLED_BY_HYDRA = ("runtime", "overrides", "job.override_dirname", "job.config_name")
# Values that are accepted because they say what fcuc does anyway.
_AS_WE_DO = {"job.chdir": False, "output_subdir": None, "sweep.subdir": "${hydra.job.num}"}
_INSTEAD = {
    "hydra/launcher": "trials run on fcuc's Ray actors: see workers and ray.address",
    "hydra/sweeper": "choose basic or optuna",
}
_KEYS = "of Hydra's own keys it takes " + ", ".join(f"hydra.{key}" for key in _HONOURED)


def composed(overrides: Sequence[str], base: Mapping[str, Any], primary: str) -> DictConfig:
    """`base` has every key. `primary` names the file in `conf/` that lists the groups."""
    for override in overrides:
        key, _, choice = override.lstrip("+").partition("=")
        if key.startswith("hydra/"):
            _require_group(key, choice)
    found = _compose(overrides, base, primary)
    for group, choice in found.hydra.runtime.choices.items():
        if group in _GROUPS_HONOURED:
            _require_group(group, choice)
    defaults = _hydra_defaults()
    for key, value in _hydra_keys(found).items():
        is_ours = any(f"{key}.".startswith(f"{known}.") for known in _HONOURED + _FILLED_BY_HYDRA)
        if not is_ours and value not in (defaults.get(key, ...), _AS_WE_DO.get(key, ...)):
            raise InputError(f"fcuc does not honour hydra.{key}; {_KEYS}")
    return found


def group_options(group: str, search_path: Sequence[str]) -> list[str]:
    """What `group=` may choose, also in the folders that the overrides `search_path` add."""
    with _own_hydra({}):
        loader = GlobalHydra.instance().config_loader()
        return loader.get_group_options(group, config_name="repeat", overrides=list(search_path))


def folder_of(found: DictConfig, sweeping: bool) -> str | None:
    """`hydra.sweep.dir` or `hydra.run.dir`, if set. Given both, a sweep takes the former."""
    own = _hydra_keys(found)
    for key in ("sweep.dir", "run.dir") if sweeping else ("run.dir", "sweep.dir"):
        if own[key] != _hydra_defaults()[key]:
            return str(OmegaConf.select(found, f"hydra.{key}"))
    return None


def is_adaptive(found: DictConfig) -> bool:
    return bool(found.hydra.runtime.choices["hydra/sweeper"] == "optuna")


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _require_group(group: str, choice: str) -> None:
    if choice not in _GROUPS_HONOURED.get(group, ("default",)):
        raise InputError(f"fcuc does not honour {group}={choice}; {_INSTEAD.get(group, _KEYS)}")


def _hydra_keys(found: DictConfig) -> dict[str, Any]:
    plain: Any = OmegaConf.to_container(found.hydra)
    return dict(_dotted(plain))


@functools.cache
def _hydra_defaults() -> dict[str, Any]:
    return _hydra_keys(_compose([], {}, "repeat"))


def _compose(overrides: Sequence[str], base: Mapping[str, Any], primary: str) -> DictConfig:
    with _own_hydra(base), warnings.catch_warnings():
        warnings.filterwarnings("error", "provider=.* is not available")
        try:
            return compose(primary, list(overrides), return_hydra_config=True)
        except UserWarning as missing:
            folder = str(missing).partition("path=")[2].removesuffix(" is not available.")
            raise InputError(f"{folder}: there is no such folder of configs") from None


@contextmanager
def _own_hydra(base: Mapping[str, Any]) -> Iterator[None]:
    """The caller may be a Hydra app itself. Its state is set aside, and comes back as it was."""
    ConfigStore.instance().store("fcuc_base", dict(base))
    their_hydra, their_version = GlobalHydra.instance(), VersionBase.instance()
    their_job = JobRuntime().get("name")
    try:
        GlobalHydra.set_instance(copy.copy(their_hydra))
        VersionBase.set_instance(copy.copy(their_version))
        GlobalHydra.instance().clear()
        initialize_config_dir(str(CONF), job_name="fcuc", version_base=None)
        yield
    finally:
        GlobalHydra.set_instance(their_hydra)
        VersionBase.set_instance(their_version)
        JobRuntime().set("name", their_job)
