"""Stock ANDES systems that depend on nothing in the user's home folder and write no files."""

import contextlib
import functools
import importlib.util
import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import andes
import numpy as np
from filelock import FileLock

from fcuc.errors import StorageError
from fcuc.files import cache_folder
from fcuc.grid.models import OWN_MODELS

_log = logging.getLogger(__name__)
_PACKAGE = "fcuc_andes_pycode"  # ANDES's own name, `pycode`, may be taken by another copy

# ANDES reports every diverging sample as an error. We read its results, not its log.
logging.getLogger("andes").addHandler(logging.NullHandler())
logging.getLogger("andes").propagate = False


class System(andes.System):  # ANDES finds a system's settings by its class's name
    """Takes in a model of our own with its first device, so that other cases pay nothing."""

    def add(self, model_name: str, param_dict: Any = None, **values: Any) -> Any:
        self.include(model_name)
        return super().add(model_name, param_dict, **values)

    def find_devices(self) -> None:
        """ANDES would go through all the frequency meters for each device that needs one."""
        meters, search = self.BusFreq, self.BusFreq.find_idx
        first_at = dict(zip(meters.bus.v[::-1], meters.idx.v[::-1], strict=True))

        def find_idx(keys: Any, values: Any, **options: Any) -> Any:
            is_known = keys == "bus" and values[0] in first_at
            return [first_at[values[0]]] if is_known else search(keys, values, **options)

        meters.find_idx = find_idx
        super().find_devices()
        del meters.find_idx

    def propagate_init_status(self) -> None:
        """ANDES would visit every device's dependants even when none is off."""
        used = [model for model in self.models.values() if model.n and hasattr(model, "ue")]
        if not all(np.all(model.u.v) and np.all(model.ue.v) for model in used):
            super().propagate_init_status()

    def include(self, name: str) -> None:
        if name in self.models or name not in OWN_MODELS:
            return
        model = OWN_MODELS[name](self, self._config_object)
        # Models start in order, each from those before it: a machine, its exciter, its stabiliser.
        names = list(self.models)
        last = max(map(names.index, getattr(model, "AFTER", self.groups[model.group].models)))
        self.__dict__[name] = self.models[name] = model
        for later in names[last + 1 :]:
            self.models.move_to_end(later)
        self.groups[model.group].add_model(name, model)
        if self.with_calls:
            self.codegen._expand_pycode(SimpleNamespace(**{name: _own_code(name)}))


def new_system(config: Mapping[str, Mapping[str, object]] | None = None) -> System:
    """An empty system, ready to simulate. `config` is by section: `{"TDS": {"tf": 10}}`."""
    system = bare_system(config)
    # `System.undill` would import about a hundred modules again for each system.
    system.codegen._expand_pycode(_generated_code())
    system.with_calls = True
    return system


def bare_system(config: Mapping[str, Mapping[str, object]] | None = None) -> System:
    """An empty system that can hold data but has no numerical code to simulate them."""
    options = [
        f"{section}.{key}={value}"
        for section, values in (config or {}).items()
        for key, value in values.items()
    ]
    return System(
        default_config=True,
        no_undill=True,
        no_output=True,
        config_option=options,
        pycode_path=str(pycode_folder()),
    )


def pycode_folder() -> Path:
    """Where ANDES's generated equations are kept, once `new_system` has been called."""
    return cache_folder() / f"andes-{andes.__version__}" / "pycode"


@functools.cache
def _generated_code() -> ModuleType:
    folder = pycode_folder()
    with _locked(folder):
        if (package := _import_if_current(folder)) is not None:
            return package
        _generate(folder)
        return _import(folder)


@functools.cache
def _own_code(name: str) -> ModuleType:
    """Each of our models has its own file, named by a digest of its equations."""
    model = OWN_MODELS[name](None, None)
    digest = model.get_md5()
    path = pycode_folder().with_name("own") / f"{name}_{digest}.py"
    with _locked(path):
        with contextlib.suppress(FileNotFoundError, ImportError, SyntaxError, AttributeError):
            if (module := _load(f"{_PACKAGE}_{name}", path)).md5 == digest:
                return module
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            model.prepare(quick=True, pycode_path=scratch)
            Path(scratch, f"{name}.py").replace(path)
        return _load(f"{_PACKAGE}_{name}", path)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            yield
    except OSError as error:
        raise StorageError(
            f"{path}: cannot store ANDES's generated code: {error.strerror or error}; "
            "set FCUC_CACHE to a folder that can be written"
        ) from error


def _import_if_current(folder: Path) -> ModuleType | None:
    """The stored code, unless it is missing, damaged or made from other equations."""
    try:
        package = _import(folder)
        models = bare_system().models.items()
        current = all(getattr(package, name).md5 == model.get_md5() for name, model in models)
    except (FileNotFoundError, ImportError, SyntaxError, AttributeError):
        return None
    return package if current else None


def _import(folder: Path) -> ModuleType:
    for name in [name for name in sys.modules if name.partition(".")[0] == _PACKAGE]:
        del sys.modules[name]
    return _load(_PACKAGE, folder / "__init__.py")


def _load(name: str, path: Path) -> ModuleType:
    importlib.invalidate_caches()
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _generate(folder: Path) -> None:
    """Generate in this process. `__init__.py` comes last, so an interrupted run is redone."""
    _log.info("Generating ANDES's numerical code, once, in %s", folder)
    shutil.rmtree(folder, ignore_errors=True)
    models = bare_system().models
    for model in models.values():
        model.prepare(quick=True, pycode_path=str(folder))
    imports = "".join(f"from . import {name}\n" for name in models)
    (folder / "__init__.py").write_text(f"__version__ = {andes.__version__!r}\n{imports}")
