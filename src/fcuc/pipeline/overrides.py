"""Turn Hydra overrides into checked settings: one `Config`, or one for each trial of a sweep."""

import dataclasses
import difflib
import itertools
import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import TypeAdapter, ValidationError

from fcuc.errors import InputError
from fcuc.pipeline.composition import composed, folder_of, is_adaptive
from fcuc.pipeline.config import Config
from fcuc.pipeline.logged_config import read_logged_config
from fcuc.pipeline.search_space import MAX_TRIALS, Dimension, choices_of, dimension_of, ends_of

# Taken as typed: file names are full of characters that mean something to Hydra.
_TEXT_KEYS = {
    "workspace", "out", "study", "forecast", "units", "schedule", "case", "dyr", "trip", "model",
    "ray.address", "config", "notes", "evaluation.days", "commitment", "actual",
}  # fmt: skip
_NEVER_SWEPT = ("workspace", "out", "notes")
# The keys within these are the user's own, and need no +.
_OPEN_KEYS = (
    "trainer", "callbacks", "tags", "network.model", "network.optimiser", "network.extra_features",
    "sampling.selector", "scheduling.constraints",
)  # fmt: skip
_GROUPS = ("experiment", "sampling", "network", "simulator", "security")
_SECTIONS_OF_A_STUDY = ("limits", "sampling", "audit", "network", "evaluation", "scheduling")
_KEY_OF_GROUP = {"sampling": "sampling.method", "network": "network.hidden"}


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

    def trials(self, chosen: Mapping[str, str]) -> list[Trial]:
        picked = [f"{key}={value}" for key, value in chosen.items()]
        with _explained():
            return [
                _trial([*self.fixed, *varied], varied)
                for varied in [[*picked, f"seed={seed}"] for seed in self.seeds] or [picked]
            ]

    def example(self) -> list[Trial]:
        """The trials at the space's lowest corner, or at its highest if those are refused."""
        lowest, highest = zip(*map(ends_of, self.dimensions.values()), strict=True)
        try:
            return self.trials(dict(zip(self.dimensions, lowest, strict=True)))
        except InputError:
            return self.trials(dict(zip(self.dimensions, highest, strict=True)))


def configure(*overrides: str) -> Config:
    """The settings that these command-line overrides give, such as `"sampling.budget=2000"`."""
    with _explained():
        return _checked(_compose([_quoted(override) for override in overrides]), sweeping=False)


def is_sweep(overrides: Sequence[str]) -> bool:
    """Whether the overrides choose a sweeper, or an experiment that sweeps."""
    if not (chosen := _for_hydra(overrides)):
        return False
    with _explained():
        found = _compose([_quoted(override) for override in chosen])
    hydra = found.hydra
    return bool(hydra.sweeper.params) or hydra.mode == RunMode.MULTIRUN or is_adaptive(found)


def plan_sweep(overrides: Sequence[str]) -> list[Trial] | Search:
    """A search under `hydra/sweeper=optuna`, and otherwise every combination."""
    with _explained():
        given = [_quoted(override, many=True) for override in overrides]
        if chosen := _for_hydra(given):
            found = _compose(_product(chosen)[0])
            if is_adaptive(found):
                return _search(given, found.hydra.sweeper)
    return expand(overrides)


def expand(overrides: Sequence[str]) -> list[Trial]:
    """Every combination of the overrides' choices and of their experiment's own."""
    with _explained():
        combinations = []
        for given in _product([_quoted(override, many=True) for override in overrides]):
            own = _experiments_own(given, _compose(given).hydra.sweeper)
            combinations += [given + more for more in _product(own)]
        _limit(len(combinations))
        common = set.intersection(*map(set, combinations))
        return [_trial(chosen, [o for o in chosen if o not in common]) for chosen in combinations]


def as_plain(settings: Any) -> dict[str, Any]:
    return dict(json.loads(json.dumps(dataclasses.asdict(settings))))


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(as_plain(config), sort_keys=False, allow_unicode=True)


def _for_hydra(overrides: Sequence[str]) -> list[str]:
    return [o for o in overrides if re.match(r"experiment$|hydra[./]", _key(o))]


def _experiments_own(given: Sequence[str], sweeper: DictConfig) -> list[str]:
    """What the experiment sweeps, less the keys that the command line sets."""
    fixed = {_key(override) for override in given}
    fixed |= {_KEY_OF_GROUP[key] for key in fixed & _KEY_OF_GROUP.keys()}
    own = [f"{key}={values}" for key, values in (sweeper.params or {}).items()]
    return [_opened(override) for override in own if _key(override) not in fixed]


def _search(given: Sequence[str], sweeper: DictConfig) -> Search:
    fixed, dimensions = [], {}
    seeds: tuple[str, ...] = ()
    for override in _parsed([*given, *_experiments_own(given, sweeper)]):
        key = override.get_key_element()
        if not override.is_sweep_override():
            fixed.append(str(override.input_line))
        elif key == "seed":  # the luckiest seed is no finding
            seeds = tuple(
                seed.partition("=")[2] for (seed,) in _product([str(override.input_line)])
            )
        else:
            dimensions[key] = dimension_of(override)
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
    _limit(counts[0] * max(len(seeds), 1))
    return Search(tuple(fixed), dimensions, seeds, *counts)


def _trial(overrides: Sequence[str], varied: Sequence[str]) -> Trial:
    named = {_key(override): override.partition("=")[2].strip("'") for override in varied}
    return Trial(named, _checked(_compose(overrides), sweeping=True))


def _compose(overrides: Sequence[str]) -> DictConfig:
    base = as_plain(Config())
    wanted = [o for o in overrides if _key(o) in ("config", "workspace")]
    texts = {o.key_or_group: _resolved(o.value()) for o in _parsed(wanted)}
    overrides = [override for override in overrides if _key(override) != "config"]
    if not (source := texts.get("config")):
        found = composed(overrides, base, "config")
        own = _study_defaults(str(found.study), base)
        return composed(overrides, own, "config") if own else found
    logged = _literal(read_logged_config(source, texts.get("workspace") or "."))
    merged: Any = OmegaConf.to_container(OmegaConf.merge(base, logged))
    return composed(overrides, merged, "repeat")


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
        if section not in _SECTIONS_OF_A_STUDY or name not in base[section] or key in _OPEN_KEYS:
            raise InputError(
                f"{study}: defaults: {key} is no key of {', '.join(_SECTIONS_OF_A_STUDY)}"
            )
        base[section][name] = value
    try:
        _validated(base)
    except InputError as error:
        raise InputError(f"{study}: defaults: {error}") from error
    return base if defaults else None


def _resolved(value: Any) -> Any:
    return OmegaConf.create({"value": value}).value


def _literal(value: Any) -> Any:
    """Escape `${` in every text, so that OmegaConf does not interpolate it."""
    if isinstance(value, dict):
        return {key: _literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_literal(inner) for inner in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _checked(found: DictConfig, sweeping: bool) -> Config:
    values = OmegaConf.masked_copy(found, [str(key) for key in found if key != "hydra"])
    plain: Any = OmegaConf.to_container(values, resolve=True)
    plain["out"] = plain["out"] or folder_of(found, sweeping)
    for key in sorted(set(_dotted(plain)) - set(_dotted(as_plain(Config())))):
        raise _unknown_key(key)
    return _validated(plain)


def _validated(plain: dict[str, Any]) -> Config:
    try:  # as JSON, strict validation still takes a list for a tuple, but not true for 1
        return TypeAdapter(Config).validate_json(json.dumps(plain), strict=True)
    except ValidationError as error:
        [first, *_] = error.errors()
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{place}={first['input']}: {first['msg']}") from error


def _product(overrides: Sequence[str]) -> list[list[str]]:
    choices = []
    for override in _parsed(overrides):
        if not override.is_sweep_override():
            choices.append([str(override.input_line)])
        elif override.is_discrete_sweep():
            values = choices_of(override)
            choices.append([f"{override.get_key_element()}={value}" for value in values])
        else:
            raise InputError(
                f"{override.input_line}: sweep over a list or a range, or add hydra/sweeper=optuna"
            )
    _limit(math.prod(map(len, choices)))
    return [list(chosen) for chosen in itertools.product(*choices)]


def _parsed(overrides: Sequence[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(overrides)) if overrides else []


def _limit(trials: int) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"a sweep must have from 1 to {MAX_TRIALS:,} trials")


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def _quoted(override: str, many: bool = False) -> str:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"{override}: expected key=value")
    is_text = _key(key) in _TEXT_KEYS or _key(key).startswith("tags.")
    if not is_text or text == "null" or text.startswith(("'", '"')):
        return _opened(override)
    if not text:
        raise InputError(f"{key} has no value")
    parts = text.split(",") if many and key not in _NEVER_SWEPT else [text]
    escaped = (re.sub(r"(\\*)('|$)", _escape, _literal(part)) for part in parts)
    return _opened(f"{key}=" + ",".join(f"'{part}'" for part in escaped))


def _opened(override: str) -> str:
    """Take a + where Hydra would refuse it, and supply it where Hydra would demand it."""
    key, _, text = override.partition("=")
    if _key(key) in _GROUPS and not text.startswith("{"):
        return override.lstrip("+")
    within = _key(key).startswith(tuple(f"{section}." for section in _OPEN_KEYS))
    if within or (_key(key) in _OPEN_KEYS and text.startswith("{")):
        return f"++{override.lstrip('+')}"
    return override


def _escape(match: re.Match[str]) -> str:
    """Within Hydra's quotes, backslashes are special only before a quote."""
    return match[1] * 2 + ("\\'" if match[2] else "")


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict) and f"{prefix}{key}" not in _OPEN_KEYS:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def _unknown_key(key: str) -> InputError:
    if key.startswith(("hydra.", "hydra/")):
        return InputError(f"fcuc does not honour {key}, or not with this sweeper")
    known = [*_dotted(as_plain(Config())), *_GROUPS, "config"]
    close = difflib.get_close_matches(key, known, n=1)
    hint = f"did you mean {close[0]}?" if close else "`fcuc run --cfg` lists them"
    return InputError(f"there is no key {key}; {hint}")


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
            raise _unknown_key(unknown[1]) from error
        if ambiguous := re.search(r"Ambiguous value for argument '(.+)'", str(error)):
            raise InputError(f"{ambiguous[1]}: add -m to sweep over several values") from error
        cause = " ".join(str(error.__cause__ or error).splitlines()[:2]).partition("See http")[0]
        given = getattr(error, "override", None)
        raise InputError(f"cannot read {given or 'the settings'}: {cause}") from error
