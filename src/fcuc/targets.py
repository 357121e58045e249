"""Users' own code, named in the settings by Hydra's `_target_`.

Only settings name code. A study or a stored model never does.
"""

import contextlib
import functools
import inspect
import json
import logging
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fcuc.arrays import fingerprint
from fcuc.errors import FcucError, InputError

TARGET = "_target_"
_THIS_PROCESS = uuid.uuid4().hex


class Options(dict[str, Any]):
    """Keys of the user's choosing, within settings that are frozen and so must hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True))


def target(key: str, given: Mapping[str, Any] | None) -> Options | None:
    """Check the setting `key`, without importing anything."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not isinstance(given.get(TARGET), str):
        raise InputError(f"{key} needs {key}.{TARGET}, the dotted name of a class or a function")
    return Options(given)


def named_targets(key: str, given: Mapping[str, Any]) -> Options:
    """Check a mapping of names to targets. Those set to null are left out."""
    checked = {name: target(f"{key}.{name}", each) for name, each in given.items()}
    return Options({name: each for name, each in checked.items() if each is not None})


def build(key: str, spec: Mapping[str, Any], *arguments: Any) -> Any:
    """Call the target with `arguments`, and with the spec's other entries as keywords."""
    with blamed_on(key):
        return _bound(key, spec)(*arguments)


def function_of(key: str, spec: Mapping[str, Any]) -> Callable[..., Any]:
    """A function with the spec's keywords bound, or an instance of a class made from them."""
    bound = _bound(key, spec)
    with blamed_on(key):
        function = bound() if inspect.isclass(bound.func) else bound

    def call(*arguments: Any) -> Any:
        with blamed_on(key):
            return function(*arguments)

    return call


def source_digest(settings: Any) -> str:
    """Digest the modules that `settings` name as targets, so that editing one is new work."""
    return fingerprint([_source(_located(key, name)) for key, name in names_in(settings)])


def names_in(settings: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each `_target_` within nested mappings and lists, after the key that holds it."""
    if isinstance(settings, Mapping):
        if TARGET in settings:
            yield key, str(settings[TARGET])
        for name, inner in settings.items():
            yield from names_in(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(settings, list | tuple):
        for inner in settings:
            yield from names_in(inner, key)


@contextlib.contextmanager
def blamed_on(key: str) -> Iterator[None]:
    """A fault in the user's code becomes bad input that names its setting and its line."""
    try:
        yield
    except FcucError:
        raise
    except Exception as error:
        ours = str(Path(__file__).parent), contextlib.__file__
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            f" ({frame.filename}, line {frame.lineno})"
            for frame in frames
            if not frame.filename.startswith(ours) and "site-packages" not in frame.filename
        ]
        cause = " ".join(str(error).split())
        raise InputError(f"{key}: {type(error).__name__}: {cause}{''.join(theirs[-1:])}") from error


def _bound(key: str, spec: Mapping[str, Any]) -> functools.partial[Any]:
    from hydra.utils import instantiate

    _located(key, spec[TARGET])
    with blamed_on(key):
        return instantiate(json.loads(json.dumps(spec)), _partial_=True, _convert_="all")


def _located(key: str, name: str) -> Any:
    from hydra.utils import get_object

    # As under `python -m`, but last, so that a user's file hides no library.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    logged = logging.getLogger("hydra.utils")
    level = logged.level
    logged.setLevel(logging.CRITICAL)  # it logs what it raises
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(
            f"{key}: cannot import {name} ({type(cause).__name__}: {cause}). Its module must be "
            "installed, on PYTHONPATH or in the current folder"
        ) from error
    finally:
        logged.setLevel(level)


@functools.cache  # a file that is edited after its import no longer says what runs
def _source(found: Any) -> str:
    """Its module's content. With no file, as in a notebook, a text unique to this process."""
    try:
        return Path(inspect.getfile(inspect.getmodule(found) or found)).read_bytes().hex()
    except (OSError, TypeError):
        return f"{_THIS_PROCESS} {id(found)}"
