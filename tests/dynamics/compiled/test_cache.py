import subprocess
import sys

import pytest

from fcuc.dynamics.compiled.cache import load_kernels
from fcuc.dynamics.compiled.program import Program
from fcuc.dynamics.compiled.rules import Assign, UnsupportedModelError
from fcuc.dynamics.compiled.source import kernel_source

# Loads the kernel of `0 = <expression>`, evaluates it at x = 3, and says if it had to compile.
SCRIPT = """
import ctypes, sys
import numpy as np
from tests.dynamics.compiled.test_cache import source
from fcuc.dynamics.compiled.cache import load_kernels
kernel = load_kernels("Toy", source(sys.argv[1])).residual
whole, x, out = np.zeros(3, np.int64), np.array([3.0]), np.zeros(1)
arrays = zip((whole, x, whole, x, x, out, out), kernel.ctypes.argtypes)
kernel.ctypes(*(array.ctypes.data_as(kind) for array, kind in arrays), 0, 1, 0, 0.0, 1.0)
print(out[0], kernel.cache_hits)
"""


def source(expression):
    return kernel_source(Program("Toy", ("x",), (Assign("_f_x", expression),), (), frozenset()))


def in_processes(*expressions):
    command = [sys.executable, "-c", SCRIPT]
    started = [
        subprocess.Popen([*command, e], stdout=subprocess.PIPE, text=True) for e in expressions
    ]
    return sorted(process.communicate()[0].strip() for process in started)


def test_one_process_compiles_and_a_changed_or_damaged_model_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("FCUC_CACHE", str(tmp_path))
    assert in_processes("x ** 2", "x ** 2", "x ** (-1.0) * 6") == ["2.0 0", "9.0 0", "9.0 1"]
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert in_processes("x ** 2") == ["9.0 0"]


def test_an_unknown_function_names_the_model():
    with pytest.raises(UnsupportedModelError, match="Toy calls erf"):
        load_kernels("Toy", source("erf(x)"))
