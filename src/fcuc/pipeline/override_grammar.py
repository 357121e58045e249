"""Overrides in Hydra's grammar: from what the user typed, and into a sweep's combinations."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, ValueType

from fcuc.errors import InputError
from fcuc.pipeline import keys
from fcuc.pipeline.composition import group_options
from fcuc.pipeline.search_space import MAX_TRIALS, choices_of

# The name of a file to read is not ours to choose, so even `${seed}` in it stays as typed.
_FILES_READ = (
    "study", "forecast", "units", "schedule", "commitment", "actual", "case", "dyr", "source",
    "config", "evaluation.days",
)  # fmt: skip
_NEVER_SWEPT = ("workspace", "out", "notes")
_CALL = re.compile(r"(choice|range|interval|glob|tag|sort|shuffle|int|float|str|bool)\(.*\)")
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# Up to the next comma that is not quoted, escaped or within an interpolation.
_CHOICE = re.compile(rf"(?:^|,)\s*((?:{_QUOTED})?(?:\$\{{[^}}]*\}}|\\,|[^,])*)")
_INTERPOLATION = re.compile(r"(\\*)\$\{(?:([\w.]+)([:}]))?")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def parsed(overrides: Sequence[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(overrides)) if overrides else []


def for_hydra(typed: Sequence[str], sweeping: bool = False) -> list[str]:
    """Quote text, since names and dates are full of characters that mean something to Hydra."""
    overrides = [_quoted(override, sweeping) for override in typed]
    search_path = [override for override in overrides if key_of(override) == "hydra.searchpath"]
    return [_without_glob(override, search_path) for override in overrides]


def last_of_each_key(overrides: Sequence[str]) -> list[str]:
    """As in Hydra's sweeper, a key that is given again keeps its place and takes the new value."""
    latest = {}
    for place, override in enumerate(overrides):
        is_cumulative = override.startswith("~") or override.partition("=")[2].startswith("{")
        latest[place if is_cumulative else key_of(override)] = override
    return list(latest.values())


def combinations(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each trial. The last key varies fastest."""
    choices = []
    for override in parsed(last_of_each_key(overrides)):
        if not override.is_sweep_override():
            choices.append([str(override.input_line)])
        elif override.is_discrete_sweep():
            values = choices_of(override)
            choices.append([f"{override.get_key_element()}={value}" for value in values])
        else:
            raise InputError(
                f"{override.input_line}: sweep over a list or a range, or add hydra/sweeper=optuna"
            )
    require_trial_count(math.prod(map(len, choices)))
    return [list(chosen) for chosen in itertools.product(*choices)]


def require_trial_count(trials: int) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"a sweep must have from 1 to {MAX_TRIALS:,} trials")


def opened(override: str) -> str:
    """Take a + where Hydra would refuse it, and supply it where Hydra would demand it."""
    key, is_mapping = key_of(override), override.partition("=")[2].startswith("{")
    if key in keys.GROUPS and not is_mapping:
        return override.lstrip("+")
    if keys.is_users_own(key) or (key in keys.OPEN_KEYS and is_mapping):
        return f"++{override.lstrip('+')}"
    return override


def literal(value: Any) -> Any:
    """Escape `${` in every text, so that OmegaConf does not interpolate it."""
    if isinstance(value, dict):
        return {key: literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [literal(inner) for inner in value]
    return _INTERPOLATION.sub(_escaped, value) if isinstance(value, str) else value


def _quoted(override: str, sweeping: bool) -> str:
    key, (left, equals, text) = key_of(override), override.partition("=")
    if override.startswith("~"):
        if keys.is_users_own(key):
            return override
        if not keys.is_known(key):
            raise keys.unknown_key(key)
        raise InputError(f"{override}: only keys of your own can be deleted; give {key} a value")
    if not equals:
        raise InputError(f"{override}: expected key=value")
    is_text = keys.holds_text(key) or key == "config" or key.startswith("tags.")
    may_be_swept = key not in _NEVER_SWEPT
    if not is_text or (may_be_swept and _CALL.fullmatch(text)):
        return opened(override)
    choices = _choices(text) if sweeping and may_be_swept else [text]
    if not all(choices):
        raise InputError(
            f"{override}: one of its choices is empty" if text else f"{key} has no value"
        )
    return opened(f"{left}=" + ",".join(_as_text(key, choice) for choice in choices))


def _choices(text: str) -> list[str]:
    choices = [choice.rstrip() for choice in _CHOICE.findall(text)] if "," in text else [text]
    return [c if c.startswith(("'", '"')) else c.replace("\\,", ",") for c in choices]


def _as_text(key: str, text: str) -> str:
    if text == "null" or text.startswith(("'", '"')):
        return text
    text = _INTERPOLATION.sub(_escaped if key in _FILES_READ else _escaped_unless_known, text)
    return QuotedString(text, Quote.single).with_quotes()


def _escaped(interpolation: re.Match[str]) -> str:
    return f"{interpolation[1]}\\{interpolation[0]}"


def _escaped_unless_known(interpolation: re.Match[str]) -> str:
    _, name, ending = interpolation.groups()
    is_resolver = ending == ":"
    return interpolation[0] if is_resolver or keys.is_known(name or "") else _escaped(interpolation)


def _without_glob(override: str, search_path: Sequence[str]) -> str:
    if "glob(" not in override or parsed([override])[0].value_type != ValueType.GLOB_CHOICE_SWEEP:
        return override
    [globbed] = parsed([override])
    if not (options := group_options(globbed.key_or_group, search_path)):
        raise InputError(
            f"{override}: glob chooses within a group, such as {', '.join(keys.GROUPS)}"
        )
    pattern: Any = globbed.value()
    if not (matching := pattern.filter(options)):
        raise InputError(f"{override} matches none of {', '.join(options)}")
    return f"{globbed.get_key_element()}={','.join(matching)}"
