"""ANDES's discrete components and event services, as assignments.

These are the only parts of a model that ANDES does not hold symbolically. The expressions have no
branches, so the same text runs on scalars in a kernel and on arrays during initialisation.

Besides the model's own names they may use `_f_<state>` (a state's right-hand side), `_old_<var>`
(a variable at the last accepted step), `_step` (the step size) and `_iteration`, which is -1
when the start is checked: a state beyond its limit is then clipped, whichever way it is heading.
Setting `_unsure_<anything>` to 1 asks for another iteration, however small this one's correction.
"""

from typing import Any, NamedTuple

import sympy
from andes.core import discrete, service
from andes.core.common import DummyValue

_LOCK_AFTER_ITERATION = 4  # as ANDES does, to end chatter


class UnsupportedModelError(Exception):
    """The study needs something that only stock ANDES can do. The message names the model."""


class Assign(NamedTuple):
    target: str
    expression: str


def operand(model: Any, source: Any) -> str:
    """How equations refer to a component's input."""
    if isinstance(source, DummyValue) and not isinstance(source.v, str):
        return repr(float(source.v))
    if source.name in model.get_inputs():
        return str(source.name)
    if source.name in model.observables:  # such as the output of a GainLimiter
        return f"({source.e_str})"
    raise UnsupportedModelError(f"{model.class_name} switches on {source.name}, an expression")


def variable_rules(model: Any, part: Any) -> list[Assign]:
    """Set a component's flags from the variables, before the equations are evaluated."""
    kind, name = type(part), part.name
    if not part.has_check_var or not getattr(part, "enable", True):
        return []
    value = operand(model, part.u) if hasattr(part, "u") else ""
    if kind is discrete.Switcher and value in model.num_params:
        return []
    if kind is discrete.LessThan:
        test = f"{value} {'<=' if part.equal else '<'} {operand(model, part.bound)}"
        return [Assign(f"{name}_z1", f"1.0 * ({test})"), Assign(f"{name}_z0", f"1 - {name}_z1")]
    if kind is discrete.IsEqual:
        return [Assign(f"{name}_z1", f"1.0 * ({value} == {operand(model, part.bound)})")]
    # ANDES never sets the two return flags of a DeadBandRT, so it is a plain dead band.
    if kind in (discrete.Limiter, discrete.HardLimiter, discrete.DeadBand, discrete.DeadBandRT):
        return _limiter(model, part)
    if kind is discrete.Derivative and value in model.cache.all_vars:
        return [Assign(f"{name}_v", f"({value} - _old_{value}) / _step")]
    raise UnsupportedModelError(f"{model.class_name} uses a {kind.__name__}")


def equation_rules(model: Any, part: Any) -> list[Assign]:
    """Limit a state's right-hand side, and the state itself, once it has been evaluated."""
    if not part.has_check_eq:
        return []
    if type(part) not in (discrete.RateLimiter, discrete.AntiWindup, discrete.AntiWindupRate):
        raise UnsupportedModelError(f"{model.class_name} uses a {type(part).__name__}")
    rules = _rate_limiter(model, part) if isinstance(part, discrete.RateLimiter) else []
    return rules + (_anti_windup(model, part) if isinstance(part, discrete.AntiWindup) else [])


def widening_rules(model: Any, part: Any) -> list[Assign]:
    """Move a limit out to an initial value beyond it, where the configuration allows."""
    config = model.config
    if not (isinstance(part, discrete.Limiter) and part.enable):
        return []
    rules = []
    for wanted, limit, sign, beyond in (
        (config.adjust_upper and not part.no_upper, part.upper, part.sign_upper.v, ">"),
        (config.adjust_lower and not part.no_lower, part.lower, part.sign_lower.v, "<"),
    ):
        movable = sign > 0 and limit.name in model.num_params | model.services
        if wanted and movable and config.allow_adjust and part.allow_adjust:
            value = operand(model, part.u)
            outside = f"({value} {beyond} {limit.name}) & (ue > 0)"
            rules.append(Assign(limit.name, f"where({outside}, {value}, {limit.name})"))
    return rules


def service_rules(model: Any, part: Any) -> list[Assign]:
    """A service that ANDES evaluates in Python at every iteration."""
    kind, name = type(part), part.name
    if kind is service.ApplyFunc:
        try:
            return [Assign(name, str(part.func(sympy.Symbol(operand(model, part.u)))))]
        except TypeError as error:
            raise UnsupportedModelError(f"{model.class_name}.{name} calls Python") from error
    if kind is service.EventFlag:
        return [Assign(name, operand(model, part.u))]
    if kind is service.VarHold:
        value, hold = operand(model, part.u), operand(model, part.hold)
        return [Assign(name, f"where({hold} == 1, {name}, {value})")]
    if kind is service.ExtendedEvent:
        return _extended_event(model, part)
    raise UnsupportedModelError(f"{model.class_name}.{name} calls Python")


def _sides(model: Any, part: Any) -> list[tuple[str, str, str]]:
    """The flag, comparison and bound of each side that a limiter has."""
    sides = []
    if not part.no_upper:
        sides.append(
            (f"{part.name}_zu", ">", f"({part.sign_upper.v} * {operand(model, part.upper)})")
        )
    if not part.no_lower:
        sides.append(
            (f"{part.name}_zl", "<", f"({part.sign_lower.v} * {operand(model, part.lower)})")
        )
    return sides


def _inside(part: Any, sides: list[tuple[str, str, str]]) -> Assign:
    flags = " + ".join(flag for flag, _, _ in sides) or "0"
    return Assign(f"{part.name}_zi", f"1.0 * ({flags} == 0)")


def _limiter(model: Any, part: Any) -> list[Assign]:
    value, sides, equal = operand(model, part.u), _sides(model, part), "=" * part.equal
    flags = [Assign(flag, f"1.0 * ({value} {beyond}{equal} {at})") for flag, beyond, at in sides]
    return [*flags, _inside(part, sides)]


def _anti_windup(model: Any, part: Any) -> list[Assign]:
    value, state, sides = operand(model, part.u), operand(model, part.state), _sides(model, part)
    rules = []
    for flag, beyond, bound in sides:
        outward = f"(_f_{state} {beyond}= 0) | (_iteration < 0)"
        pushing = f"({value} {beyond}= {bound}) & ({outward})"
        # The first iterate is only an extrapolation, which may overshoot a limit never reached.
        believed = f"(_iteration != 0) | ({flag} > 0)"
        locked = f"(_iteration > {_LOCK_AFTER_ITERATION}) & ({flag} > 0)"
        rules.append(Assign(flag, f"1.0 * (({pushing}) & ({believed}) | ({locked}))"))
        rules.append(Assign(f"_unsure_{flag}", f"1.0 * ({pushing}) * (1 - {flag})"))
    held = "".join(f" + {flag} * {bound}" for flag, _, bound in sides)
    return [
        *rules,
        _inside(part, sides),
        Assign(f"_f_{state}", f"_f_{state} * {part.name}_zi"),
        Assign(state, f"{state} * {part.name}_zi{held}"),
        Assign(f"_held_{state}", f"1 - {part.name}_zi"),
    ]


def _rate_limiter(model: Any, part: Any) -> list[Assign]:
    if not part.enable:
        return []
    rate, rules = f"_f_{operand(model, part.u)}", []
    for flag, beyond, absent, limit, condition in (
        (f"{part.name}_zlr", "<", part.rate_no_lower, part.rate_lower, part.rate_lower_cond),
        (f"{part.name}_zur", ">", part.rate_no_upper, part.rate_upper, part.rate_upper_cond),
    ):
        if not absent:
            bound = operand(model, limit)
            applies = "1.0" if condition is None else operand(model, condition)
            rules.append(Assign(flag, f"{applies} * ({rate} {beyond} {bound})"))
            rules.append(Assign(rate, f"where({flag} != 0, {bound}, {rate})"))
    return rules


def _extended_event(model: Any, part: Any) -> list[Assign]:
    value, name = operand(model, part.u), part.name
    last, active, event, ending, until = (
        f"{name}__{memory}" for memory in ("last", "active", "event", "ending", "until")
    )
    rise = 1 if part.trig == "rise" else -1
    starts, ends = f"({value} - {last} == {rise})", f"({value} - {last} == {-rise})"
    remembered = f"{ends}, {last}" if part.extend_only else f"{starts}, {value}"
    enabled = operand(model, part.enable)
    output = f"where({active} > 0, {event}, {value})"
    return [
        Assign(active, f"where({starts}, 1.0, {active})"),
        Assign(event, f"where({remembered}, {event})"),
        Assign(until, f"where({ends}, dae_t + {operand(model, part.t_ext)}, {until})"),
        Assign(ending, f"where({ends}, 1.0, {ending})"),
        Assign(active, f"where(({ending} > 0) & ({until} <= dae_t), 0.0, {active})"),
        Assign(ending, f"{ending} * {active}"),
        Assign(last, value),
        Assign(name, f"where({enabled} > 0, {output}, {float(part.v_disabled)})"),
    ]
