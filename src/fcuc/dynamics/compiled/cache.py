"""Compile once, and keep the machine code for every later process.

A folder's name is a digest of its source, so a changed model or ANDES release gets a new one.
"""

import functools
import importlib.util
import pickle
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
from filelock import FileLock

from fcuc.arrays import fingerprint
from fcuc.errors import StorageError
from fcuc.files import cache_folder, write_atomically

_Result = TypeVar("_Result")
_DAMAGED = (EOFError, pickle.UnpicklingError)

# numba notices a change only in a function's own file, not in the files of what it calls.
_LOOP_SOURCES = [Path(__file__).with_name(name) for name in ("integrator.py", "sparse_lu.py")]


def _folder(name: str, *sources: str) -> Path:
    return cache_folder() / "compiled" / f"{name}_{fingerprint(numba.__version__, *sources)}"


_LOOP_FOLDER = _folder("loop", *(path.read_text() for path in _LOOP_SOURCES))


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit` for the time loop and the sparse solver."""
    with _numba_cache_in(_LOOP_FOLDER):
        return numba.njit(cache=True, error_model="numpy", fastmath={"contract"})(function)


def compile_loop(first_call: Callable[[], object]) -> None:
    _compile_alone(_LOOP_FOLDER, first_call)


@functools.cache
def load_kernels(model: str, source: str) -> ModuleType:
    folder = _folder(model, source)

    def load() -> ModuleType:
        path = folder / "kernels.py"
        if not path.exists() or path.read_bytes() != source.encode():
            write_atomically(path, source)
        spec = importlib.util.spec_from_file_location(f"fcuc_kernels_{folder.name}", path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        with _numba_cache_in(folder):
            spec.loader.exec_module(module)
        return module

    return _compile_alone(folder, load)


def _compile_alone(folder: Path, build: Callable[[], _Result]) -> _Result:
    """One process compiles while the others wait and then load. Damaged code is made again."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            try:
                return build()
            except _DAMAGED:
                shutil.rmtree(folder)
                return build()
    except OSError as error:
        raise StorageError(
            f"{folder}: cannot store compiled code: {error.strerror or error}; "
            "set FCUC_CACHE to a folder that can be written"
        ) from error


@contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
