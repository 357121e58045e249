"""Compile once, and keep the machine code for every later process.

A folder's name is a digest of its source, so a changed model or ANDES release gets a new one.
"""

import functools
import hashlib
import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from llvmlite import binding as llvm

from fcuc.arrays import fingerprint
from fcuc.errors import StorageError
from fcuc.files import cache_folder, write_atomically

_Result = TypeVar("_Result")
_DAMAGED = (EOFError, pickle.UnpicklingError)
_CHECKSUM_BYTES = 32

# numba notices a change only in a function's own file, not in the files of what it calls.
_LOOP_SOURCES = ("integrator.py", "kernels.py", "lanes.py", "sparse_lu.py")


def _folder(name: str, *sources: str) -> Path:
    return cache_folder() / "compiled" / f"{name}_{fingerprint(numba.__version__, *sources)}"


_LOOP_FOLDER = _folder("loop", *(Path(__file__).with_name(n).read_text() for n in _LOOP_SOURCES))


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit` for the time loop and the sparse solver, which allocate nothing."""
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(_LOOP_FOLDER)  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=True, error_model="numpy", _nrt=False)(function)  # type: ignore[call-overload]
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def compile_loop(first_call: Callable[[], object]) -> None:
    _compile_alone(_LOOP_FOLDER, first_call)


@functools.cache
def load_kernels(model: str, source: str) -> llvm.ExecutionEngine:
    """The engine holds the machine code, and gives each function's address."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(*processor, jit=True)
    path = _folder(model, source, *processor) / "kernels.bin"

    def machine_code() -> bytes:
        stored = path.read_bytes() if path.exists() else b""
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(code).digest():
            code = _compiled(source, machine)
            write_atomically(path, hashlib.sha256(code).digest() + code)
        return code

    code = _compile_alone(path.parent, machine_code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compiled(source: str, machine: llvm.TargetMachine) -> bytes:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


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
