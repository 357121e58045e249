"""Say which limit keeps a device from starting in a steady state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from andes.core.discrete import DeadBand, Limiter

from fcuc.grid.readers.faults import listing

_SHOWN = 10


def explain_start(system: Any, addresses: Sequence[int]) -> str:
    """`addresses` are of the variables that are not at rest, the worst first."""
    dae, tolerance = system.dae, system.TDS.config.tol
    limiters: dict[tuple[str, int], list[tuple[Any, str]]] = {}
    for address in addresses:
        is_state = address < dae.n
        place = address if is_state else address - dae.n
        if (entry := (dae.x_map if is_state else dae.y_map).get(place)) is None:
            continue
        model, variable = entry
        row = int(np.flatnonzero(variable.a == place)[0])
        found = list(_beyond_limits(model, row, tolerance))
        # Some limiters are meant to start at a limit, so one on the variable itself comes first.
        # A block's limiter is named `<output>_lim`.
        own = [pair for pair in found if variable.name in (pair[0].u.name, pair[0].name[:-4])]
        limiters[model.class_name, row] = limiters.get((model.class_name, row)) or own or found
    causes = [found[0][1] for found in limiters.values() if found]
    listed = listing(causes, _SHOWN, "; ")
    return str(dae.xy_name[addresses[0]]) + (f": {listed}" if causes else "")


def _beyond_limits(model: Any, row: int, tolerance: float) -> Iterator[tuple[Any, str]]:
    def at(values: Any) -> float:
        return float(np.broadcast_to(values, model.n)[row])

    for limiter in model.discrete.values():
        if not isinstance(limiter, Limiter) or isinstance(limiter, DeadBand):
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
