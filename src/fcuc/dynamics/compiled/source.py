"""Write a model's program as two numba kernels: its residuals and its Jacobian."""

import ast
from collections.abc import Iterable

from fcuc.dynamics.compiled.program import Program, names_in
from fcuc.dynamics.compiled.rules import UnsupportedModelError

_HEADER = """\
from numba import cfunc, types
from numpy import angle, arccos, arcsin, arctan, arctan2, conj, cos, exp, log, nan, pi, radians
from numpy import sin, sqrt, tan

_F, _I = types.CPointer(types.float64), types.CPointer(types.int64)
_kernel = cfunc(
    types.void(
        _I, _F, _I, _F, _F, _F, _F,
        types.int64, types.int64, types.int64, types.float64, types.float64,
    ),
    cache=True,
    error_model="numpy",
    fastmath={"arcp", "contract"},
)
"""
_KERNEL = """
@_kernel
def {name}(
    _devices, _slots, _addresses, _xy, _old, _out, _held, _first, _last, _iteration, dae_t, _step
):
    for _device in range(_first, _last):
        _s = _devices[3 * _device]
        _a = _devices[3 * _device + 1]
        _j = _devices[3 * _device + 2]
"""
_SCALAR_FUNCTIONS = {
    "abs", "angle", "arccos", "arcsin", "arctan", "arctan2", "conj", "cos", "exp", "log",
    "radians", "sin", "sqrt", "tan",
}  # fmt: skip
_SCALAR_FORMS = {
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "logical_not": "not {0}",
    "real": "{0}.real",
    "imag": "{0}.imag",
    "where": "{1} if {0} else {2}",
    "safe_div": "{0} / {1} if {1} != 0 else 0.0",
}
_JOINS = {"logical_and": " and ", "logical_or": " or "}
_FILLERS = {"__zeros": 0.0, "__ones": 1.0, "__trues": True, "__falses": False}


def kernel_source(program: Program) -> str:
    kernels = {"residual": _residual_lines(program), "jacobian": _jacobian_lines(program)}
    return _HEADER + "".join(
        _KERNEL.format(name=name) + "".join(f"        {line}\n" for line in lines)
        for name, lines in kernels.items()
    )


def _residual_lines(program: Program) -> list[str]:
    lines = _loads(program, (assign.expression for assign in program.residual))
    lines += [f"{target} = {_scalar(program, text)}" for target, text in program.residual]
    for target in dict.fromkeys(assign.target for assign in program.residual):
        if target in program.complex_names:
            slot = program.slots[target]
            lines.append(f"_slots[_s + {slot}] = {target}.real")
            lines.append(f"_slots[_s + {slot + 1}] = {target}.imag")
        elif target in program.slots:
            lines.append(f"_slots[_s + {program.slots[target]}] = {target}")
        elif target.startswith("_f_"):
            lines.append(f"_out[{_address(program, target.removeprefix('_f_'))}] += {target}")
        elif target.startswith("_held_"):
            lines.append(f"_held[{_address(program, target.removeprefix('_held_'))}] = {target}")
        else:
            lines.append(f"_xy[{_address(program, target)}] = {target}")
    return lines


def _jacobian_lines(program: Program) -> list[str]:
    values = [value for _, _, value in program.jacobian]
    stores = [f"_out[_j + {k}] = {_scalar(program, value)}" for k, value in enumerate(values)]
    return _loads(program, values) + stores


def _loads(program: Program, expressions: Iterable[str]) -> list[str]:
    lines = []
    for name in sorted(names_in(expressions)):
        slot = program.slots.get(name)
        if name in program.variables:
            lines.append(f"{name} = _xy[{_address(program, name)}]")
        elif name.startswith("_old_"):
            lines.append(f"{name} = _old[{_address(program, name.removeprefix('_old_'))}]")
        elif slot is not None and name in program.complex_names:
            lines.append(f"{name} = complex(_slots[_s + {slot}], _slots[_s + {slot + 1}])")
        elif slot is not None:
            lines.append(f"{name} = _slots[_s + {slot}]")
    return lines


def _address(program: Program, variable: str) -> str:
    return f"_addresses[_a + {program.variables.index(variable)}]"


def _scalar(program: Program, expression: str) -> str:
    return ast.unparse(_ToScalar(program.name).visit(_parse(expression)))


def _parse(expression: str) -> ast.expr:
    return ast.parse(expression, mode="eval").body


def _texts(nodes: list[ast.expr]) -> list[str]:
    return [f"({ast.unparse(node)})" for node in nodes]


class _ToScalar(ast.NodeTransformer):
    """Rewrite NumPy's array functions as scalar Python."""

    def __init__(self, model: str) -> None:
        self._model = model

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(_FILLERS[node.id]) if node.id in _FILLERS else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        exponent = ast.unparse(node.right).removesuffix(".0")
        if isinstance(node.op, ast.Pow) and exponent.removeprefix("-").isdigit():
            power = f"({ast.unparse(node.left)}) ** {exponent.removeprefix('-')}"
            return _parse(f"1.0 / {power}" if exponent.startswith("-") else power)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        function, arguments = ast.unparse(node.func), node.args
        match function, arguments:
            case "exp", [ast.BinOp(ast.Constant(1j), ast.Mult(), ast.Name(angle))]:
                return _parse(f"complex(cos({angle}), sin({angle}))")  # LLVM can share these
            case "select", [ast.List(conditions), ast.List(values)]:
                pairs = zip(_texts(values), _texts(conditions), strict=True)
                return _parse("".join(f"{value} if {test} else " for value, test in pairs) + "nan")
            case _, [ast.Tuple(parts)] if function.removesuffix(".reduce") in _JOINS:
                return _parse(_JOINS[function.removesuffix(".reduce")].join(_texts(parts)))
        if function in _JOINS:
            return _parse(_JOINS[function].join(_texts(arguments)))
        if function in _SCALAR_FORMS:
            return _parse(_SCALAR_FORMS[function].format(*_texts(arguments)))
        if function in _SCALAR_FUNCTIONS:
            return node
        raise UnsupportedModelError(f"{self._model} calls {function}")
