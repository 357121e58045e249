"""ANDES's initialisation of one model, replayed on a whole batch of samples at once.

It calls the functions that ANDES generated, in ANDES's order, on arrays with a row for each sample.
"""

import functools
import inspect
from typing import Any

import numpy as np
from andes.thirdparty.npfunc import safe_div

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.compiled import rules
from fcuc.dynamics.compiled.program import Program, names_in, service_assignments
from fcuc.dynamics.compiled.rules import Assign

Values = dict[str, Any]  # name -> array of samples by devices
_NUMPY = {**vars(np), "safe_div": safe_div}


class Initialiser:
    """`given` holds the parameters and flags as they were before ANDES initialised `model`."""

    def __init__(self, model: Any, program: Program, given: Values, states: int) -> None:
        self.model = model
        self.addresses: dict[str, Ints] = {
            name: variable.a + (states if variable.v_code == "y" else 0)
            for name, variable in model.cache.all_vars.items()
        }
        inputs = {n: v for n, v in model.get_inputs().items() if np.asarray(v).dtype.kind in "bifc"}
        unknown = dict.fromkeys((*model.services, *(program.slots.keys() - inputs.keys())), 0.0)
        self.given = inputs | unknown | given | {"dae_t": 0.0, "_step": 1.0}
        self._services = service_assignments(model)
        # Limits worked out from variables, such as a converter's least reactive current.
        self._derived = [a for a in self._services if a.target in model.services_ops]
        parts = model.discrete.values()
        self._checks = {part: rules.variable_rules(model, part) for part in parts}
        self._widenings = {part: rules.widening_rules(model, part) for part in parts}
        read = names_in(assign.expression for assign in program.residual)
        self._remembered = [name for name in model.cache.all_vars if f"_old_{name}" in read]

    def start(self, xy: Floats, known: Values) -> Values:
        """Work out services and initial values, and write the variables into `xy`."""
        model, shape = self.model, (len(xy), self.model.n)
        values = {name: np.broadcast_to(value, shape) for name, value in self.given.items()}
        values |= known | self._variables(xy)
        for name, service in model.services.items():
            if name not in model.services_var or service.v_str is not None:
                self._constant(values, name, service)
        _assign(self._services, values)
        if model.flags.tds if model.flags.tds_init is None else model.flags.tds_init:
            self._pass(values, limited=False)
            for names in self._sequence():
                for part in (part for name in names for part in self._limiters_of(name)):
                    _assign(self._widenings[part] + self._checks[part], values)
            self._pass(values, limited=True)

        for name, variable in model.cache.all_vars.items():
            if name in model.cache.vars_int or variable.v_setter:
                xy[:, self.addresses[name]] = values[name]
            elif variable.v_str is not None:
                np.add.at(xy.T, self.addresses[name], values[name].T)
        return values

    def finish(self, xy: Floats, values: Values) -> None:
        """What is set once every model has started."""
        values |= self._variables(xy)
        for name, service in self.model.services_post.items():
            self._constant(values, name, service)
        _assign(self._derived, values)
        for check in self._checks.values():
            _assign(check, values)

    def _variables(self, xy: Floats) -> Values:
        values = {name: xy[:, addresses] for name, addresses in self.addresses.items()}
        return values | {f"_old_{name}": values[name] for name in self._remembered}

    def _constant(self, values: Values, name: str, service: Any) -> None:
        function = self.model.calls.s.get(name)
        if function is not None:
            arguments = (values[argument] for argument in self.model.calls.s_args.get(name, ()))
            _set(values, name, function(*arguments) if callable(function) else function)
        if service.v_numeric is not None:
            values[name] = self._ask(service, values)

    def _ask(self, service: Any, values: Values) -> Floats:
        """A service written in Python reads the model itself, so load each sample into it."""
        shown = [(variable.v, values[name]) for name, variable in self.model.cache.vars_ext.items()]
        named = inspect.signature(service.v_numeric).parameters  # passing all inputs is slow
        inputs = {name: value for name, value in self.model.get_inputs().items() if name in named}
        answers = np.empty(values["u"].shape)
        for sample in range(len(answers)):
            for own, of_samples in shown:
                own[:] = of_samples[sample]
            answers[sample] = service.v_numeric(**inputs)
        return answers

    def _sequence(self) -> list[list[str]]:
        return [[step] if isinstance(step, str) else step for step in self.model.calls.init_seq]

    def _limiters_of(self, name: str) -> list[Any]:
        parts = getattr(self.model, name).discrete
        return list(parts) if isinstance(parts, list | tuple | set) else [parts] if parts else []

    def _pass(self, values: Values, limited: bool) -> None:
        calls = self.model.calls
        for names in self._sequence():
            for name in names:
                for part in self._limiters_of(name) if limited else ():
                    _assign(self._widenings[part] + self._checks[part], values)
                if name in calls.ia and name not in self.model.observables:
                    _set(values, name, calls.ia[name](*(values[a] for a in calls.ia_args[name])))
            if "_".join(names) in calls.ii:
                self._iterate(values, names)

    def _iterate(self, values: Values, names: list[str]) -> None:
        """Newton's method, device by device. A failure shows later, as a start that is not flat."""
        calls, key, config = self.model.calls, "_".join(names), self.model.system.TDS.config
        values |= {name: np.array(values[name], float) for name in names}
        for at in np.ndindex(values["u"].shape):
            for _ in range(config.max_iter):
                error = np.ravel(calls.ii[key](*(values[a][at] for a in calls.ii_args[key])))
                if not np.abs(error).max() > config.tol:
                    break
                slope = calls.ij[key](*(values[a][at] for a in calls.ij_args[key]))
                try:
                    change = np.linalg.solve(np.array(slope, float), error)
                except np.linalg.LinAlgError:
                    break
                for name, amount in zip(names, change, strict=True):
                    values[name][at] -= amount


def _set(values: Values, name: str, value: Any) -> None:
    shape = values["u"].shape
    values[name] = (value if np.shape(value) == shape else np.broadcast_to(value, shape)) * 1.0


def _assign(assignments: list[Assign], values: Values) -> None:
    for target, expression in assignments:
        _set(values, target, eval(_compiled(expression), _NUMPY, values))


@functools.cache
def _compiled(expression: str) -> Any:
    """Expressions come from ANDES's models and from `rules`, never from a user's files."""
    return compile(expression, "<rule>", "eval")
