import ctypes
import functools

import numpy as np
import pytest
from andes.thirdparty.npfunc import safe_div

from fcuc.dynamics.compiled import cache, lanes
from fcuc.dynamics.compiled.kernels import kernel_source
from fcuc.dynamics.compiled.program import Program
from fcuc.dynamics.compiled.rules import Assign, UnsupportedModelError

X = np.array([-700.3, -3.0, -0.4, 0.0, 0.5, 1.0, np.pi / 2, 41.0])


def residual(expression, on=1.0):
    """Of `0 = <expression>`, with a value of X in each lane."""
    program = Program("Toy", ("x",), (Assign("_f_x", expression),), (), frozenset())
    engine = cache.load_kernels("Toy", kernel_source(program))
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10, ctypes.c_int64, ctypes.c_int64)
    whole, out, clock = np.zeros(3, np.int64), lanes.zeros(1), np.ones((4, lanes.WIDTH))
    arrays = whole, whole, whole, on * np.ones(lanes.WIDTH), X, X, X, out, out, clock
    kind(engine.get_function_address("residual"))(*(array.ctypes.data for array in arrays), 0, 1)
    return out[0]


@pytest.mark.parametrize(
    "expression",
    [
        "sin(x) + 2 * cos(3 * x - 1)",
        "(x ** 2 + 1) ** (-2.0) + abs(x) ** 0.3 - 2 ** (x / 1000)",
        "tan(x) + arctan2(x, 2) + arcsin(x / 800) + log(sqrt(exp(x / 9) + 1))",
        "abs((x + 2j) * exp(1j * x) / (3 - 1j * x)) + angle(conj(x - 1j) ** 2)",
        "real(1 / (x + 1j)) - imag(exp((1 + 2j) * x / 90))",
        "select([less(x, 0), logical_and(greater(x, 0.5), less_equal(x, 2)), equal(x, x)], "
        "[x, 7, 9], default=nan)",
        "where((x > 0) & (x != 1) | logical_not(x >= -3), safe_div(1 + x, x - 0.5), radians(x))",
    ],
)
def test_a_kernel_computes_what_numpy_does(expression):
    expected = eval(expression, vars(np) | {"safe_div": safe_div, "x": X})
    assert residual(expression) == pytest.approx(expected, rel=1e-12, abs=1e-12)


def test_a_device_that_is_off_writes_nothing_not_even_nan():
    on = X > 0
    assert residual("sqrt(x)", on).tolist() == np.sqrt(X * on).tolist()


def test_machine_code_is_kept_and_is_made_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("FCUC_CACHE", str(tmp_path))
    compiled, real = [], cache._compiled
    monkeypatch.setattr(cache, "_compiled", lambda *given: compiled.append(1) or real(*given))

    def loaded_afresh(expression):
        cache.load_kernels.cache_clear()
        return residual(expression)[-1], len(compiled)

    kept = cache.load_kernels
    monkeypatch.setattr(cache, "load_kernels", functools.cache(kept.__wrapped__))
    assert [loaded_afresh(e) for e in ("2 * x", "2 * x", "3 * x")] == [(82, 1), (82, 1), (123, 2)]
    for path in tmp_path.rglob("*.bin"):
        path.write_bytes(path.read_bytes()[:-9])
    assert loaded_afresh("2 * x") == (82, 3)


def test_an_unknown_function_names_the_model():
    with pytest.raises(UnsupportedModelError, match="Toy calls erf"):
        residual("erf(x)")
