"""Write a model's program as two LLVM functions: its residuals and its Jacobian.

Each goes through the model's devices, for all lanes at once. A lane in which the device is off, or
which is not `active`, is computed with the others and then left unwritten.
"""

from typing import Any

from fcuc.dynamics.compiled.lanes import WIDTH
from fcuc.dynamics.compiled.program import Program
from fcuc.dynamics.compiled.rules import UnsupportedModelError
from fcuc.dynamics.compiled.vector_code import MASK, VECTOR, Code, Complex, Real, numpy_names

KERNELS = ("residual", "jacobian")
ACTIVE, ITERATION, TIME, STEP, UNSURE = CLOCK_ROWS = range(5)

_CLOCK = {"_iteration": ITERATION, "dae_t": TIME, "_step": STEP}
_POINTERS = ("devices", "addresses", "places", "on", "slots", "xy", "old", "out", "held", "clock")
# A row of `devices` says where that device's slots, addresses and places begin.
_FUNCTION = """
define void @{name}({pointers}, i64 %first, i64 %end) nounwind {{
entry:
  br label %next
next:
  %device = phi i64 [%first, %entry], [%following, %done]
  %more = icmp slt i64 %device, %end
  br i1 %more, label %look, label %exit
look:
  {look}
  br i1 {wanted}, label %work, label %done
work:
  {work}
  br label %done
done:
  %following = add i64 %device, 1
  br label %next
exit:
  ret void
}}
"""


def kernel_source(program: Program) -> str:
    residual, jacobian = _Kernel(program), _Kernel(program)
    # A result is stored as soon as it is final, or it would crowd the registers until the end.
    last_assigned = {target: k for k, (target, _) in enumerate(program.residual)}
    for k, (target, expression) in enumerate(program.residual):
        residual[target] = residual.evaluate(expression)
        if last_assigned[target] == k:
            residual.write_back(target)
    for position, (_, _, expression) in enumerate(program.jacobian):
        jacobian.add_derivative(position, jacobian.evaluate(expression))
    declarations = sorted(residual.code.declarations | jacobian.code.declarations)
    return "\n".join([*declarations, *map(_Kernel.source, (residual, jacobian), KERNELS)])


class _Kernel(dict[str, Any]):
    """The values of one device by name. Each is loaded when an expression first reads it."""

    def __init__(self, program: Program) -> None:
        self._program, self.code = program, Code()
        self._numpy, value = numpy_names(self.code), self.code.value
        self._mask = self._load(self._row("on", "%device")) & self._load(self._row("clock", ACTIVE))
        bits = value(f"bitcast {MASK} {self.code.holds(self._mask)} to i{WIDTH}")
        self._wanted, self._work_from = value(f"icmp ne i{WIDTH} {bits}, 0"), len(self.code.lines)
        row = value("mul i64 %device, 3")
        self._slots, self._addresses, self._places = (
            self._index("devices", row, column) for column in range(3)
        )

    def __missing__(self, name: str) -> Any:
        program = self._program
        if name in program.variables:
            self[name] = self._load(self._variable("xy", name))
        elif name.startswith("_old_"):
            self[name] = self._load(self._variable("old", name.removeprefix("_old_")))
        elif name in _CLOCK:
            self[name] = self._load(self._row("clock", _CLOCK[name]))
        elif name in program.complex_names:
            self[name] = Complex(self._load(self._slot(name)), self._load(self._slot(name, 1)))
        elif name in program.slots:
            self[name] = self._load(self._slot(name))
        else:
            raise KeyError(name)
        return self[name]

    def evaluate(self, expression: str) -> Any:
        """Expressions come from ANDES's models and from `rules`, never from a user's files."""
        try:
            return eval(expression, self._numpy, self)
        except NameError as error:
            raise UnsupportedModelError(f"{self._program.name} calls {error.name}") from error
        except TypeError as error:
            raise UnsupportedModelError(f"{self._program.name}: {error}") from error

    def write_back(self, target: str) -> None:
        value = self[target]
        if target in self._program.slots:
            self._write(self._slot(target), value.real)
            if target in self._program.complex_names:
                self._write(self._slot(target, 1), value.imag)
        elif target.startswith("_f_"):
            self._add(self._variable("out", target.removeprefix("_f_")), value)
        elif target.startswith("_held_"):
            self._write(self._variable("held", target.removeprefix("_held_")), value)
        elif target.startswith("_unsure_"):
            self._add(self._row("clock", UNSURE), value)
        else:
            self._write(self._variable("xy", target), value)

    def add_derivative(self, position: int, value: Any) -> None:
        self._add(self._row("out", self._index("places", self._places, position)), value)

    def source(self, name: str) -> str:
        lines, split = self.code.lines, self._work_from
        return _FUNCTION.format(
            name=name,
            pointers=", ".join(f"ptr %{pointer}" for pointer in _POINTERS),
            look="\n  ".join(lines[:split]),
            wanted=self._wanted,
            work="\n  ".join(lines[split:]),
        )

    def _index(self, table: str, first: str, offset: int) -> str:
        position = self.code.value(f"add i64 {first}, {offset}")
        pointer = self.code.value(f"getelementptr i64, ptr %{table}, i64 {position}")
        return self.code.value(f"load i64, ptr {pointer}")

    def _row(self, array: str, row: str | int) -> str:
        return self.code.value(f"getelementptr {VECTOR}, ptr %{array}, i64 {row}")

    def _variable(self, array: str, name: str) -> str:
        position = self._program.variables.index(name)
        return self._row(array, self._index("addresses", self._addresses, position))

    def _slot(self, name: str, part: int = 0) -> str:
        offset = self._program.slots[name] + part
        return self._row("slots", self.code.value(f"add i64 {self._slots}, {offset}"))

    def _load(self, pointer: str) -> Real:
        return Real(self.code, self.code.fresh(f"load {VECTOR}, ptr {pointer}, align 8"))

    def _add(self, pointer: str, value: Any) -> None:
        before = self._load(pointer)
        self._write(pointer, before + value.real, before)

    def _write(self, pointer: str, value: Any, before: Real | None = None) -> None:
        before = self._load(pointer) if before is None else before
        merged = self.code.where(self._mask, value, before)
        self.code.lines.append(f"store {VECTOR} {merged.name}, ptr {pointer}, align 8")
