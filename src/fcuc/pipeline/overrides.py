"""Turn Hydra overrides into checked settings: one `Config`, or one for each trial of a sweep."""

import dataclasses
import difflib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import TypeAdapter, ValidationError

from fcuc.errors import InputError
from fcuc.pipeline.config import Config

_PACKAGE = Path(__file__).parents[1]
_CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
# Taken as typed: file names are full of characters that mean something to Hydra.
_TEXT_KEYS = {
    "workspace", "out", "study", "forecast", "units", "schedule", "case", "dyr", "trip", "model",
    "ray.address",
}  # fmt: skip
_KEY_OF_GROUP = {"sampling": "sampling.method", "network": "network.hidden"}
MAX_TRIALS = 1000


@dataclass(frozen=True)
class Trial:
    varied: Mapping[str, str]  # the overrides that differ within its sweep
    config: Config


def configure(*overrides: str) -> Config:
    """The settings that these command-line overrides give, such as `"sampling.budget=2000"`."""
    with _explained():
        return _checked(_compose([_quoted(override) for override in overrides]))


def is_sweep(overrides: Sequence[str]) -> bool:
    """Whether the overrides name an experiment that sweeps."""
    chosen = [o for o in overrides if o.startswith(("experiment=", "hydra.searchpath="))]
    with _explained():
        return bool(chosen) and bool(_compose(chosen).hydra.sweeper.params)


def expand(overrides: Sequence[str]) -> list[Trial]:
    """Every combination of the overrides' choices and of their experiment's own."""
    with _explained():
        combinations = []
        for given in _product([_quoted(override, many=True) for override in overrides]):
            params = _compose(given).hydra.sweeper.params or {}
            fixed = {_key(override) for override in given}
            fixed |= {_KEY_OF_GROUP[key] for key in fixed & _KEY_OF_GROUP.keys()}
            own = [f"{key}={values}" for key, values in params.items() if key not in fixed]
            combinations += [given + more for more in _product(own)]
        _limit(len(combinations))
        common = set.intersection(*map(set, combinations))
        return [
            Trial(
                {_key(o): o.partition("=")[2].strip("'") for o in chosen if o not in common},
                _checked(_compose(chosen)),
            )
            for chosen in combinations
        ]


def as_plain(settings: Any) -> dict[str, Any]:
    return dict(json.loads(json.dumps(dataclasses.asdict(settings))))


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(as_plain(config), sort_keys=False, allow_unicode=True)


def _compose(overrides: Sequence[str]) -> DictConfig:
    ConfigStore.instance().store("base", as_plain(Config()))
    with initialize_config_dir(str(_CONF), version_base=None):
        return compose("config", list(overrides), return_hydra_config=True)


def _checked(composed: DictConfig) -> Config:
    values = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    plain: Any = OmegaConf.to_container(values, resolve=True)
    known = set(_dotted(as_plain(Config())))
    for key in set(_dotted(plain)) - known:
        raise _unknown_key(key)
    try:  # as JSON, strict validation still takes a list for a tuple, but not true for 1
        return TypeAdapter(Config).validate_json(json.dumps(plain), strict=True)
    except ValidationError as error:
        [first, *_] = error.errors()
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{place}={first['input']}: {first['msg']}") from error


def _product(overrides: Sequence[str]) -> list[list[str]]:
    choices = []
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        if not override.is_sweep_override():
            choices.append([str(override.input_line)])
        elif override.is_discrete_sweep():
            values = itertools.islice(override.sweep_string_iterator(), MAX_TRIALS + 1)
            choices.append([f"{override.get_key_element()}={value}" for value in values])
        else:
            raise InputError(f"{override.input_line}: sweep over a list or a range")
    _limit(math.prod(map(len, choices)))
    return [list(chosen) for chosen in itertools.product(*choices)]


def _limit(trials: int) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"a sweep must have from 1 to {MAX_TRIALS:,} trials")


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def _quoted(override: str, many: bool = False) -> str:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"{override}: expected key=value")
    if key.lstrip("+") not in _TEXT_KEYS or text == "null" or text.startswith(("'", '"')):
        return override
    if not text:
        raise InputError(f"{key} has no value")
    parts = text.split(",") if many and key not in ("workspace", "out") else [text]
    literal = (re.sub(r"(\\*)\$\{", r"\1\1\\${", part) for part in parts)  # no interpolation
    escaped = (re.sub(r"(\\*)('|$)", _escape, part) for part in literal)
    return f"{key}=" + ",".join(f"'{part}'" for part in escaped)


def _escape(match: re.Match[str]) -> str:
    """Within Hydra's quotes, backslashes are special only before a quote."""
    return match[1] * 2 + ("\\'" if match[2] else "")


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def _unknown_key(key: str) -> InputError:
    known = [*_dotted(as_plain(Config())), *(group.name for group in _CONF.glob("*/"))]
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
