"""One ANDES model as straight-line assignments, taken from the code that ANDES generated."""

import ast
import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from andes.core.model import Model
from andes.core.service import ApplyFunc

from fcuc.dynamics.compiled import rules
from fcuc.dynamics.compiled.rules import Assign, UnsupportedModelError

_PYTHON_HOOKS = ("v_numeric", "f_numeric", "g_numeric", "j_numeric", "s_numeric", "s_numeric_var")
_HARMLESS_HOOKS = {"REPCA1.v_numeric"}  # only moves addresses, which are read afterwards
_SUPPLIED = {"dae_t", "_step", "_iteration", "__zeros", "__ones", "__trues", "__falses"}


@dataclass(frozen=True, eq=False)
class Program:
    """`residual` leaves each equation in `_f_<variable>`. `jacobian` is (row, column, value)."""

    name: str
    variables: tuple[str, ...]
    residual: tuple[Assign, ...]
    jacobian: tuple[tuple[str, str, str], ...]
    complex_names: frozenset[str]

    @cached_property
    def slots(self) -> dict[str, int]:
        """Where each parameter, service and flag lies in a device's row of numbers."""
        texts = [text for assign in self.residual for text in assign]
        names = names_in([*texts, *(value for _, _, value in self.jacobian)])
        slots, width = {}, 0
        for name in sorted(names - set(self.variables) - _SUPPLIED):
            if not name.startswith(("_f_", "_old_", "_held_", "_unsure_")):
                slots[name] = width
                width += 2 if name in self.complex_names else 1
        return slots

    @property
    def width(self) -> int:
        return len(self.slots) + len(self.complex_names & self.slots.keys())


def names_in(expressions: Iterable[str]) -> set[str]:
    """The values that expressions read: every name but the functions and constants."""
    found = set()
    for expression in expressions:
        nodes = list(ast.walk(ast.parse(expression, mode="eval")))
        calls = [node.func for node in nodes if isinstance(node, ast.Call)]
        functions = {id(part) for call in calls for part in ast.walk(call)}
        found |= {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions}
    return found - {"pi", "nan"}


def translate(model: Any) -> Program:
    """`model` belongs to an initialised system."""
    _refuse_python_hooks(model)
    services = service_assignments(model)
    computed = {assign.target for assign in services}
    live = [part for part in model.discrete.values() if not getattr(part, "cache", False)]
    checks = [rules.variable_rules(model, part) for part in live]
    # ANDES evaluates services before flags and lets the iteration catch up. Setting first the
    # flags that need no service reaches the same point sooner.
    late = [c for c in checks if computed & names_in(assign.expression for assign in c)]
    residual = [
        *(assign for check in checks if check not in late for assign in check),
        *services,
        *(assign for check in late for assign in check),
        *_equations(model.cache.states_and_ext, model.calls.f, own=model.states),
        *(assign for part in live for assign in rules.equation_rules(model, part)),
        *_equations(model.cache.algebs_and_ext, model.calls.g, own=model.algebs),
    ]
    inputs = model.get_inputs()
    return Program(
        name=model.class_name,
        variables=tuple(model.cache.all_vars),
        residual=tuple(residual),
        jacobian=tuple(_jacobian(model)),
        complex_names=frozenset(n for n in model.services if inputs[n].dtype.kind == "c"),
    )


def service_assignments(model: Any) -> list[Assign]:
    """The services that change during a run, in ANDES's order."""
    symbolic = [
        Assign(name, _returned(model.calls.s[name])[0])
        for name, part in model.services_var_seq.items()
        if part.v_str is not None and callable(model.calls.s[name])
    ]
    together = map(Assign, model.services_var_nonseq, _returned(model.calls.sns))
    in_python = [part for part in model.services_var.values() if part.v_numeric is not None]
    in_python += [p for p in model.services_ops.values() if type(p) is ApplyFunc and not p.cache]
    return [*symbolic, *together, *(a for p in in_python for a in rules.service_rules(model, p))]


def _refuse_python_hooks(model: Any) -> None:
    for hook in _PYTHON_HOOKS:
        overridden = getattr(type(model), hook) is not getattr(Model, hook)
        if overridden and f"{model.class_name}.{hook}" not in _HARMLESS_HOOKS:
            raise UnsupportedModelError(f"{model.class_name} computes in Python ({hook})")
    for block in model.blocks.values():
        if block.flags.f_num or block.flags.g_num or block.flags.j_num:
            raise UnsupportedModelError(f"{model.class_name}.{block.name} computes in Python")
    if any(variable.e_setter for variable in model.cache.vars_ext.values()):
        raise UnsupportedModelError(f"{model.class_name} overwrites another model's equation")


def _equations(variables: Iterable[str], function: Any, own: dict[str, Any]) -> list[Assign]:
    pairs = zip(variables, _returned(function), strict=False)
    return [Assign(f"_f_{name}", text) for name, text in pairs if text != "0" or name in own]


def _jacobian(model: Any) -> list[tuple[str, str, str]]:
    entries = []
    for block, constants in model.calls.vjac.items():
        values = (
            map(repr, constants) if block.endswith("c") else _returned(model.calls.j.get(block))
        )
        for index, value in enumerate(values):
            row, column = model._jac_eq_var_name(block, index)
            entries.append((row, column, value))
    return entries


def _returned(function: Any) -> list[str]:
    """The expressions that a generated function returns."""
    if not callable(function):
        return []
    [definition] = ast.parse(inspect.getsource(function)).body
    [statement] = definition.body  # type: ignore[attr-defined]
    value = statement.value
    return [ast.unparse(item) for item in (value.elts if isinstance(value, ast.Tuple) else [value])]
