"""Say which limit keeps a device from starting in a steady state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from andes.core.discrete import DeadBand, Limiter

from fcuc.grid.models.diagram import COMPARATOR
from fcuc.grid.readers.faults import listing

_SHOWN = 10
# The endings of limiters that only compare, or whose input is meant to start beyond them.
_HARMLESS = (COMPARATOR, "HVG_lim", "Vcmp", "VLower", "PFlim")


def explain_start(system: Any, addresses: Sequence[int]) -> str:
    """`addresses` are of the variables that are not at rest, the worst first.

    The message leads with a variable that a limit explains, in the model that starts first: later
    ones take their start from it.
    """
    dae, tolerance = system.dae, system.TDS.config.tol
    direct: dict[tuple[str, int], tuple[int, str]] = {}
    nearby: dict[tuple[str, int], tuple[int, str]] = {}
    for address in addresses:
        for model, row, name in _writers(system, address):
            device = model.class_name, row
            for cause in _voltage_out_of_range(model, row):
                direct.setdefault(device, (address, cause))
            for limiter, cause in _beyond_limits(model, row, tolerance):
                # Some limiters may start at a limit, so one on the variable itself comes first.
                # A block's limiter is named `<output>_lim`.
                is_own = name in (limiter.u.name, limiter.name[:-4])
                if is_own or not limiter.name.endswith("_band_lim"):  # a dead band may be passed
                    (direct if is_own else nearby).setdefault(device, (address, cause))
    order = list(system.models)
    found = sorted((nearby | direct).items(), key=lambda item: order.index(item[0][0]))
    if not found:
        # A value that is not a number spreads to all that start after it.
        undefined = [address for address in addresses if not np.isfinite(dae.xy[address])]
        first = min(undefined, key=lambda a: _rank(system, order, a), default=addresses[0])
        return str(dae.xy_name[first]) + ", which is not a number" * bool(undefined)
    listed = listing([cause for _, (_, cause) in found], _SHOWN, "; ")
    return f"{dae.xy_name[found[0][1][0]]}: {listed}"


def _owner(system: Any, address: int) -> tuple[Any, Any, int] | None:
    """The model and variable that have this address, and their number for it."""
    dae = system.dae
    place = address if address < dae.n else address - dae.n
    entry = (dae.x_map if address < dae.n else dae.y_map).get(place)
    return None if entry is None else (entry[0], entry[1], place)


def _rank(system: Any, order: list[str], address: int) -> int:
    owner = _owner(system, address)
    return len(order) if owner is None else order.index(owner[0].class_name)


def _writers(system: Any, address: int) -> Iterator[tuple[Any, int, str]]:
    """The device that owns an equation, and the converter controls that add to it."""
    if (owner := _owner(system, address)) is None:
        return
    model, variable, place = owner
    yield model, int(np.flatnonzero(variable.a == place)[0]), variable.name
    if variable.name in ("Ipcmd", "Iqcmd"):
        for control in system.RenExciter.models.values():
            for row in np.flatnonzero(getattr(control, variable.name).a == place):
                yield control, int(row), variable.name


def _voltage_out_of_range(model: Any, row: int) -> Iterator[str]:
    """Beyond these a converter cuts its current, and so cannot give what the power flow has."""
    for name, side, outward in (("Volim", "above", 1), ("Lvpnt0", "below", -1)):
        if name in model.params:
            voltage_pu, bound = model.v.v[row], model.params[name].v[row]
            if outward * (voltage_pu - bound) > 0:
                need = f"{model.class_name} {model.idx.v[row]} needs V = {voltage_pu:.4g}"
                yield f"{need}, {side} its limit {name} = {bound:.4g}"


def _beyond_limits(model: Any, row: int, tolerance: float) -> Iterator[tuple[Any, str]]:
    def at(values: Any) -> float:
        return float(np.broadcast_to(values, model.n)[row])

    for limiter in model.discrete.values():
        if not isinstance(limiter, Limiter) or isinstance(limiter, DeadBand):
            continue
        if limiter.name.endswith(_HARMLESS):
            continue
        # By now ANDES may have clipped a state, but it keeps what the state would have been.
        kept = getattr(limiter, "_v_unconstrained", None)
        value = at(limiter.u.v if kept is None else kept)
        for absent, limit, sign, side, outward in (
            (limiter.no_upper, limiter.upper, limiter.sign_upper.v, "above", 1),
            (limiter.no_lower, limiter.lower, limiter.sign_lower.v, "below", -1),
        ):
            if not absent and outward * (value - (bound := sign * at(limit.v))) > tolerance:
                signal = limiter.u.name.removesuffix("_in").removesuffix("_x").removesuffix("_y")
                name = f"{limit.name} = " if limit.name in model.__dict__ else ""
                need = f"{model.class_name} {model.idx.v[row]} needs {signal} = {value:.4g}"
                yield limiter, f"{need}, {side} its limit {name}{bound:.4g}"
