"""The keys of the settings: what each holds, and which one a user may have meant."""

import dataclasses
import difflib
import functools
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from fcuc.errors import InputError
from fcuc.pipeline.config import Config

GROUPS = ("experiment", "sampling", "network", "simulator", "security")
# The keys within these are the user's own, and need no +.
OPEN_KEYS = (
    "trainer", "callbacks", "tags", "network.model", "network.optimiser", "network.extra_features",
    "sampling.selector", "scheduling.constraints",
)  # fmt: skip


def is_users_own(key: str) -> bool:
    return key.startswith(tuple(f"{section}." for section in OPEN_KEYS))


def is_known(key: str) -> bool:
    """Whether it names a setting, or a section of them."""
    return is_users_own(key) or any(f"{known}.".startswith(f"{key}.") for known in _types())


def holds_text(key: str) -> bool:
    return _types().get(key) in ({str}, {str, int})


def holds_whole_numbers(key: str) -> bool:
    return _types().get(key) in ({int}, {tuple[int, ...]})


def in_declared_types(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Hydra reads 1e3 as a float and 25 as a number, whatever the key. Casts are exact."""

    def cast(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return in_declared_types(value, f"{key}.")
        if isinstance(value, list) and holds_whole_numbers(key):
            return [cast(key, element) for element in value]
        if isinstance(value, float) and value.is_integer() and holds_whole_numbers(key):
            return int(value)
        return str(value) if type(value) is int and holds_text(key) else value

    return {name: cast(f"{prefix}{name}", value) for name, value in values.items()}


def unknown_key(key: str) -> InputError:
    if key.startswith(("hydra.", "hydra/")):
        return InputError(f"fcuc does not honour {key}, or not with this sweeper")
    section = key.rpartition(".")[0]
    siblings = [known for known in _types() if section and known.startswith(f"{section}.")]
    if meant := _meant(key, siblings):
        hint = f"did you mean {' or '.join(meant)}?"
    elif siblings:
        hint = f"{section} has " + ", ".join(k.removeprefix(f"{section}.") for k in siblings)
    else:
        hint = "`fcuc run --cfg` lists them"
    return InputError(f"there is no key {key}; {hint}")


def _meant(key: str, siblings: list[str]) -> list[str]:
    """The keys of which it is a short form or a misspelling, those of its own section first."""
    name = _last(key)

    def shortened(keys: list[str]) -> list[str]:
        return [known for known in keys if name in _short_forms(_last(known))]

    if siblings:  # their common section would make any two of them look alike
        by_name = {_last(known): known for known in siblings}
        misspelt = [by_name[close] for close in difflib.get_close_matches(name, by_name, 1, 0.7)]
    else:
        known = [k for k in (*_types(), *GROUPS, "config") if not key.startswith(f"{k}.")]
        misspelt = difflib.get_close_matches(key, known, 1, 0.7)
    elsewhere = [known for known in _types() if _last(known) == name]
    return shortened(siblings) or elsewhere or misspelt or shortened(list(_types()))


def _last(key: str) -> str:
    return key.rpartition(".")[2]


def _short_forms(name: str) -> set[str]:
    """`learning_rate` may be typed as `lr`, `learning` or `rate`."""
    words = name.split("_")
    return {*words, "".join(word[:1] for word in words)}


@functools.cache
def _types() -> dict[str, set[Any]]:
    """What each key may hold, besides null."""
    return dict(_declared(Config, ""))


def _declared(section: Any, prefix: str) -> Iterator[tuple[str, set[Any]]]:
    hints = get_type_hints(section)
    for field in dataclasses.fields(section):
        key, hint = prefix + field.name, hints[field.name]
        if dataclasses.is_dataclass(hint):
            yield from _declared(hint, f"{key}.")
        else:
            kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
            yield key, set(kinds) - {NoneType}
