"""Evaluate NumPy expressions on symbols, so that each operation writes a line of LLVM code.

A symbol is a vector with a lane for each sample. A condition is 1 or 0, as in ANDES's flags.
"""

import math
import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from fcuc.dynamics.compiled.lanes import WIDTH

VECTOR, MASK = f"<{WIDTH} x double>", f"<{WIDTH} x i1>"
_PI_REMAINDER = 1.2246467991473532e-16  # what `math.pi` lacks of pi
_TAYLOR_TERMS = 11  # exact to a double's last digit within a quarter turn
_INTRINSICS = {"arccos": "acos", "arcsin": "asin", "arctan": "atan", "arctan2": "atan2"}
_INTRINSICS |= {name: name for name in ("log", "sqrt", "tan")}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "greater": "ogt", "greater_equal": "oge"}


class Code:
    """Straight-line code in which equal computations are written once."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self._named: dict[str, str] = {}

    def value(self, instruction: str) -> str:
        if instruction not in self._named:
            self._named[instruction] = self.fresh(instruction)
        return self._named[instruction]

    def fresh(self, instruction: str) -> str:
        """Written again even if it has been, as a load after a store must be."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def text(self, number: Any) -> str:
        if isinstance(number, Real):
            return number.name
        bits = int.from_bytes(struct.pack(">d", float(number)))
        return f"splat (double 0x{bits:016X})"

    def arithmetic(self, operation: str, left: Any, right: Any) -> "Real":
        operands = f"{self.text(left)}, {self.text(right)}"
        return Real(self, self.value(f"{operation} arcp contract {VECTOR} {operands}"))

    def holds(self, condition: Any) -> str:
        return self.value(f"fcmp une {VECTOR} {self.text(condition)}, zeroinitializer")

    def flag(self, mask: str) -> "Real":
        return self._choose(mask, 1.0, 0.0)

    def compare(self, test: str, left: Any, right: Any) -> "Real":
        return self.flag(self.value(f"fcmp {test} {VECTOR} {self.text(left)}, {self.text(right)}"))

    def join(self, operation: str, left: Any, right: Any) -> "Real":
        return self.flag(self.value(f"{operation} {MASK} {self.holds(left)}, {self.holds(right)}"))

    def where(self, condition: Any, then: Any, otherwise: Any) -> Any:
        if any(isinstance(side, Complex | complex) for side in (then, otherwise)):
            real = self.where(condition, then.real, otherwise.real)
            return Complex(real, self.where(condition, then.imag, otherwise.imag))
        return self._choose(self.holds(condition), then, otherwise)

    def call(self, intrinsic: str, *arguments: Any) -> "Real":
        name = f"{VECTOR} @llvm.{intrinsic}.v{WIDTH}f64"
        self.declarations.add(f"declare {name}({', '.join([VECTOR] * len(arguments))})")
        given = ", ".join(f"{VECTOR} {self.text(argument)}" for argument in arguments)
        return Real(self, self.value(f"call {name}({given})"))

    def _choose(self, mask: str, then: Any, otherwise: Any) -> "Real":
        sides = f"{VECTOR} {self.text(then)}, {VECTOR} {self.text(otherwise)}"
        return Real(self, self.value(f"select {MASK} {mask}, {sides}"))


def _operator(method: str, operation: str, reflected: bool = False) -> Callable[..., Any]:
    def apply(self: "Real", other: Any) -> Any:
        if isinstance(other, Complex | complex):
            both = Complex(self, 0.0), Complex(other.real, other.imag)
            return getattr(operator, _COMPLEX[operation])(*both[:: -1 if reflected else 1])
        sides = (other, self) if reflected else (self, other)
        return getattr(self.code, method)(operation, *sides)

    return apply


_COMPLEX = {"fadd": "add", "fsub": "sub", "fmul": "mul", "fdiv": "truediv"}


class Real:
    imag = 0.0

    def __init__(self, code: Code, name: str) -> None:
        self.code, self.name = code, name

    @property
    def real(self) -> "Real":
        return self

    __add__ = __radd__ = _operator("arithmetic", "fadd")
    __mul__ = __rmul__ = _operator("arithmetic", "fmul")
    __sub__, __rsub__ = _operator("arithmetic", "fsub"), _operator("arithmetic", "fsub", True)
    __truediv__ = _operator("arithmetic", "fdiv")
    __rtruediv__ = _operator("arithmetic", "fdiv", True)
    __lt__, __le__ = _operator("compare", "olt"), _operator("compare", "ole")
    __gt__, __ge__ = _operator("compare", "ogt"), _operator("compare", "oge")
    __eq__, __ne__ = _operator("compare", "oeq"), _operator("compare", "une")
    __and__ = __rand__ = _operator("join", "and")
    __or__ = __ror__ = _operator("join", "or")
    __hash__ = None  # type: ignore[assignment]

    def __neg__(self) -> "Real":
        return Real(self.code, self.code.value(f"fneg {VECTOR} {self.name}"))

    def __abs__(self) -> "Real":
        return self.code.call("fabs", self)

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Real) or exponent != int(exponent):
            return self.code.call("pow", self, exponent)
        return _whole_power(self, int(exponent))

    def __rpow__(self, base: Any) -> "Real":
        return self.code.call("pow", base, self)

    def __bool__(self) -> bool:
        raise TypeError("a branch cannot be taken lane by lane")


@dataclass(frozen=True, eq=False)
class Complex:
    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Complex":
        return Complex(_sum(self.real, other.real), _sum(self.imag, other.imag))

    def __mul__(self, other: Any) -> "Complex":
        real = _sum(_product(self.real, other.real), -_product(self.imag, other.imag))
        return Complex(real, _sum(_product(self.real, other.imag), _product(self.imag, other.real)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __truediv__(self, other: Any) -> "Complex":
        return self * _conjugate(other) * (1.0 / _squared_size(other))

    def __rtruediv__(self, other: Any) -> "Complex":
        return Complex(other.real, other.imag) / self

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(exponent, int | float) or exponent != int(exponent):
            raise TypeError("a complex number has only whole powers here")
        return _whole_power(self, int(exponent))


def numpy_names(code: Code) -> dict[str, Any]:
    """The names that ANDES's generated code takes from NumPy."""

    def select(conditions: Sequence[Any], values: Sequence[Any], default: Any = math.nan) -> Any:
        for condition, value in reversed(list(zip(conditions, values, strict=True))):
            default = code.where(condition, value, default)
        return default

    def exp(x: Any) -> Any:
        size = code.call("exp", x.real) if not _is_zero(x.real) else 1.0
        return size if _is_zero(x.imag) else Complex(_cos(code, x.imag), _sin(code, x.imag)) * size

    def size(x: Any) -> Any:
        return code.call("sqrt", _squared_size(x)) if isinstance(x, Complex) else abs(x)

    def joined(operation: str) -> Any:
        join: Any = partial(code.join, operation)
        join.reduce = partial(reduce, join)
        return join

    return {
        **{name: partial(code.call, intrinsic) for name, intrinsic in _INTRINSICS.items()},
        **{name: partial(code.compare, test) for name, test in _COMPARISONS.items()},
        "__zeros": 0.0,
        "__ones": 1.0,
        "__trues": 1.0,
        "__falses": 0.0,
        "__builtins__": {},
        "pi": math.pi,
        "nan": math.nan,
        "select": select,
        "exp": exp,
        "abs": size,
        "sin": partial(_sin, code),
        "cos": partial(_cos, code),
        "conj": _conjugate,
        "logical_and": joined("and"),
        "logical_or": joined("or"),
        "where": code.where,
        "equal": partial(code.compare, "oeq"),
        "logical_not": partial(code.compare, "oeq", 0.0),
        "real": lambda x: x.real,
        "imag": lambda x: x.imag,
        "angle": lambda x: code.call("atan2", x.imag, x.real),
        "radians": lambda x: x * (math.pi / 180),
        "safe_div": lambda x, y: code.where(y, code.arithmetic("fdiv", x, y), 0.0),
    }


def _sin(code: Code, x: Any) -> Any:
    sign, rest = _half_turns(code, x)
    return sign * rest * _taylor(rest * rest, 1)


def _cos(code: Code, x: Any) -> Any:
    sign, rest = _half_turns(code, x)
    return sign * _taylor(rest * rest, 0)


def _half_turns(code: Code, x: Any) -> tuple[Any, Any]:
    """(-1) ** n and x - n pi, for the nearest n. The C library would take a lane at a time."""
    turns = code.call("rint", x * (1 / math.pi))
    sign = 1 - 2 * (turns - 2 * code.call("floor", turns * 0.5))
    return sign, x - turns * math.pi - turns * _PI_REMAINDER


def _taylor(squared: Any, first_power: int) -> Any:
    terms = [(-1) ** k / math.factorial(2 * k + first_power) for k in range(_TAYLOR_TERMS)]
    return reduce(lambda total, term: total * squared + term, reversed(terms))


def _whole_power(base: Any, exponent: int) -> Any:
    power = reduce(operator.mul, [base] * abs(exponent)) if exponent else 1.0
    return 1.0 / power if exponent < 0 else power


def _is_zero(part: Any) -> bool:
    return not isinstance(part, Real) and part == 0


def _sum(left: Any, right: Any) -> Any:
    return right if _is_zero(left) else left if _is_zero(right) else left + right


def _product(left: Any, right: Any) -> Any:
    return 0.0 if _is_zero(left) or _is_zero(right) else left * right


def _conjugate(x: Any) -> Complex:
    return Complex(x.real, -x.imag)


def _squared_size(x: Any) -> Any:
    return _sum(_product(x.real, x.real), _product(x.imag, x.imag))
