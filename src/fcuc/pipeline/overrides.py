"""Turn Hydra overrides into checked settings: one `Config`, or one for each trial of a sweep."""

import dataclasses
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from pydantic import TypeAdapter, ValidationError

from fcuc.errors import InputError
from fcuc.pipeline.composition import composed, folder_of, is_adaptive
from fcuc.pipeline.config import Config
from fcuc.pipeline.keys import OPEN_KEYS, holds_whole_numbers, in_declared_types, unknown_key
from fcuc.pipeline.logged_config import read_logged_config
from fcuc.pipeline.override_grammar import (
    combinations,
    for_hydra,
    key_of,
    last_of_each_key,
    literal,
    opened,
    parsed,
    require_trial_count,
)
from fcuc.pipeline.search_space import Dimension, Interval, dimension_of, ends_of

_SECTIONS_OF_A_STUDY = ("limits", "sampling", "audit", "network", "evaluation", "scheduling")
_KEY_OF_GROUP = {"sampling": "sampling.method", "network": "network.hidden"}
_TAG_LIST = "tag_list"  # holds `tags=[a,b]`, since OmegaConf merges no list into a mapping

# What OmegaConf's resolvers gave. A sweep's trials share it, so that `${now:...}` is one time.
ResolverCache = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    varied: Mapping[str, str]  # the overrides that differ within its sweep
    config: Config


@dataclass(frozen=True)
class Search:
    """An adaptive sweep. Each setting that it tries is run with every one of `seeds`."""

    fixed: tuple[str, ...]
    dimensions: Mapping[str, Dimension]
    seeds: tuple[str, ...]  # empty unless they are swept
    settings_tried: int
    at_once: int
    sampler_seed: int
    random_settings: int
    cache: ResolverCache = field(default_factory=dict, compare=False, repr=False)

    def trials(self, chosen: Mapping[str, str]) -> list[Trial]:
        picked = [f"{key}={value}" for key, value in chosen.items()]
        with _explained():
            return [
                _trial([*self.fixed, *varied], varied, self.cache)
                for varied in [[*picked, f"seed={seed}"] for seed in self.seeds] or [picked]
            ]

    def example(self) -> list[Trial]:
        """The trials at the space's lowest corner, or at its highest if those are refused."""
        return self.corners()[0]

    def corners(self) -> list[list[Trial]]:
        """The trials at the space's lowest and highest corners, but for one that is refused."""
        found, refusals = [], []
        for corner in zip(*map(ends_of, self.dimensions.values()), strict=True):
            try:
                found.append(self.trials(dict(zip(self.dimensions, corner, strict=True))))
            except InputError as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[-1]
        return found


def configure(*overrides: str) -> Config:
    """The settings that these command-line overrides give.

    Args:
        overrides: Each as on the command line, such as `"sampling.budget=2000"`.

    Returns:
        Every setting, checked. Keys that are not given have their defaults.

    Raises:
        InputError: A key is unknown, a value is refused, or an override is a sweep.
    """
    with _explained():
        return _checked(_compose(for_hydra(overrides)), sweeping=False)


def is_sweep(overrides: Sequence[str]) -> bool:
    """Whether the overrides choose a sweeper, or an experiment that sweeps."""
    if not (chosen := _steering_hydra(overrides)):
        return False
    with _explained():
        found = _compose(for_hydra(chosen))
    hydra = found.hydra
    return bool(hydra.sweeper.params) or hydra.mode == RunMode.MULTIRUN or is_adaptive(found)


def plan_sweep(overrides: Sequence[str]) -> list[Trial] | Search:
    """A search under `hydra/sweeper=optuna`, and otherwise every combination."""
    with _explained():
        given = for_hydra(overrides, sweeping=True)
        if chosen := _steering_hydra(given):
            found = _compose(combinations(chosen)[0])
            if is_adaptive(found):
                search = _search(given, found.hydra.sweeper)
                search.example()  # refuses a space that is wrong at both corners
                return search
    return expand(overrides)


def expand(overrides: Sequence[str]) -> list[Trial]:
    """Every combination of the overrides' choices and of their experiment's own."""
    with _explained():
        given = for_hydra(overrides, sweeping=True)
        first, experiments = combinations(given)[0], combinations(_steering_hydra(given))
        sweepers = [_compose(last_of_each_key(first + each)).hydra.sweeper for each in experiments]
        owns = [_experiments_own(given, sweeper) for sweeper in sweepers]
        if all(own == owns[0] for own in owns):
            trials = combinations(owns[0] + given)
        else:  # each of several experiments sweeps keys of its own
            pairs = zip(owns, experiments, strict=True)
            trials = [trial for own, each in pairs for trial in combinations(own + given + each)]
        require_trial_count(len(trials))
        common = set.intersection(*map(set, trials))
        cache: ResolverCache = {}
        return [_trial(each, [o for o in each if o not in common], cache) for each in trials]


def as_plain(settings: Any) -> dict[str, Any]:
    return dict(json.loads(json.dumps(dataclasses.asdict(settings))))


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(as_plain(config), sort_keys=False, allow_unicode=True)


def _steering_hydra(overrides: Sequence[str]) -> list[str]:
    return [o for o in overrides if re.match(r"experiment$|hydra[./]", key_of(o))]


def _experiments_own(given: Sequence[str], sweeper: DictConfig) -> list[str]:
    """What the experiment sweeps, less the keys that a group on the command line sets."""
    replaced = {_KEY_OF_GROUP.get(key_of(override)) for override in given}
    own = [f"{key}={values}" for key, values in (sweeper.params or {}).items()]
    return [opened(override) for override in own if key_of(override) not in replaced]


def _search(given: Sequence[str], sweeper: DictConfig) -> Search:
    fixed, dimensions = [], {}
    seeds: tuple[str, ...] = ()
    given_keys = set(map(key_of, given))
    own = [each for each in _experiments_own(given, sweeper) if key_of(each) not in given_keys]
    for override in parsed(last_of_each_key([*given, *own])):
        key = override.get_key_element()
        if not override.is_sweep_override():
            fixed.append(str(override.input_line))
        elif key == "seed":  # the luckiest seed is no finding
            seeds = tuple(
                seed.partition("=")[2] for (seed,) in combinations([str(override.input_line)])
            )
        else:
            dimensions[key] = dimension = dimension_of(override)
            is_real = isinstance(dimension, Interval) and not (dimension.step or dimension.points)
            if is_real and holds_whole_numbers(key_of(key)):
                raise InputError(
                    f"{override.input_line}: for whole numbers, use int(interval(a,b))"
                )
    if not dimensions:
        raise InputError("hydra/sweeper=optuna needs a key to search, such as key=interval(0,1)")
    counts = []
    for key, least in (
        ("n_trials", 1),
        ("n_jobs", 1),
        ("sampler.seed", 0),
        ("sampler.n_startup_trials", 0),
    ):
        counts.append(value := OmegaConf.select(sweeper, key))
        if type(value) is not int or not least <= value < 2**31:
            raise InputError(
                f"hydra.sweeper.{key} must be a whole number from {least}, not {value}"
            )
    require_trial_count(counts[0] * max(len(seeds), 1))
    return Search(tuple(fixed), dimensions, seeds, *counts)


def _trial(overrides: Sequence[str], varied: Sequence[str], cache: ResolverCache) -> Trial:
    named = {key_of(override): override.partition("=")[2].strip("'") for override in varied}
    found = _compose(overrides)
    OmegaConf.set_cache(found, OmegaConf.get_cache(found) | cache)
    config = _checked(found, sweeping=True)
    cache |= OmegaConf.get_cache(found)
    return Trial(named, config)


def _compose(overrides: Sequence[str]) -> DictConfig:
    base = as_plain(Config()) | {"tags": None}  # an experiment may give a list or a mapping
    source = _text_of("config", overrides)
    overrides = [
        re.sub(r"^\+*tags=(?=\[)", f"++{_TAG_LIST}=", override)
        for override in overrides
        if key_of(override) != "config"
    ]
    if not source:
        found = composed(overrides, base, "config")
        own = _study_defaults(str(found.study), base)
        return composed(overrides, own, "config") if own else found
    logged = literal(read_logged_config(source, _text_of("workspace", overrides) or "."))
    merged: Any = OmegaConf.to_container(OmegaConf.merge(base, logged))
    return composed(overrides, merged, "repeat")


def _text_of(key: str, overrides: Sequence[str]) -> str | None:
    """The value of a key that is needed before the settings can be composed."""
    given = parsed([override for override in overrides if key_of(override) == key])
    if not given:
        return None
    if given[-1].is_sweep_override():
        raise InputError(f"{given[-1].input_line}: add -m to sweep over several values")
    value = OmegaConf.create({"value": given[-1].value()}).value
    return None if value is None else str(value)


def _study_defaults(study: str, base: dict[str, Any]) -> dict[str, Any] | None:
    """`base` with the defaults of a study file, if it has any. Other faults in it can wait."""
    if not os.path.isfile(study):  # noqa: PTH113 - `Path` raises if the name is too long
        return None
    from fcuc.grid.readers.study_bases import read_with_bases  # ANDES is slow to import

    try:
        defaults = read_with_bases(Path(study)).defaults
    except InputError:
        return None
    for key, value in defaults.items():
        section, _, name = key.partition(".")
        if section not in _SECTIONS_OF_A_STUDY or name not in base[section] or key in OPEN_KEYS:
            raise InputError(
                f"{study}: defaults: {key} is no key of {', '.join(_SECTIONS_OF_A_STUDY)}"
            )
        base[section][name] = value
    try:
        _validated(base | {"tags": {}})
    except InputError as error:
        raise InputError(f"{study}: defaults: {error}") from error
    return base if defaults else None


def _checked(found: DictConfig, sweeping: bool) -> Config:
    folder = folder_of(found, sweeping)
    with open_dict(found):
        del found["hydra"]
    plain: Any = OmegaConf.to_container(found, resolve=True)
    plain["out"] = folder if plain["out"] in (None, "") else plain["out"]
    plain["tags"] = _tags(plain["tags"], plain.pop(_TAG_LIST, None))
    for key in sorted(set(_dotted(plain)) - set(_dotted(as_plain(Config())))):
        raise unknown_key(key)
    return _validated(plain)


def _tags(tags: Any, listed: list[Any] | None) -> Any:
    """Each name in a list becomes a tag that is true. The command line's list replaces a file's."""
    if isinstance(tags, list):
        tags, listed = None, tags if listed is None else listed
    if not isinstance(tags, dict | None):
        raise InputError(f"tags={tags}: give a list, as in tags=[a,b], or tags.NAME=VALUE")
    if any(name in (None, "") or isinstance(name, list | dict) for name in listed or ()):
        raise InputError(f"tags={listed}: each entry of the list must be a name")
    return dict.fromkeys(map(str, listed or ()), True) | (tags or {})


def _validated(plain: dict[str, Any]) -> Config:
    try:  # as JSON, strict validation still takes a list for a tuple, but not true for 1
        return TypeAdapter(Config).validate_json(json.dumps(in_declared_types(plain)), strict=True)
    except ValidationError as error:
        [first, *_] = error.errors()
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{place}={first['input']}: {first['msg']}") from error


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict) and f"{prefix}{key}" not in OPEN_KEYS:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


@contextmanager
def _explained() -> Iterator[None]:
    """Hydra's own messages are long, and suggest adding the misspelt key."""
    try:
        yield
    except MissingConfigException as error:
        options = ", ".join(error.options or [])
        raise InputError(f"there is no {error.missing_cfg_file}; choose from {options}") from error
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := re.search(r"Could not override '([^']+)'", str(error)):
            raise unknown_key(unknown[1]) from error
        if ambiguous := re.search(
            r"(?:Ambiguous value for argument|Sweep parameters) '(.+)'", str(error)
        ):
            raise InputError(f"{ambiguous[1]}: add -m to sweep over several values") from error
        cause = " ".join(str(error.__cause__ or error).splitlines()[:2]).partition("See http")[0]
        given = getattr(error, "override", None)
        raise InputError(f"cannot read {given or 'the settings'}: {cause}") from error
