"""A network for the largest loss that the survivors can take, concave in the MILP's variables.

For each contingency, load and allowed drop `d`, with the survivors' `on`, `headroom` and `output`:

    response = min(headroom, on cap(d))
    totals   = on A + response B + output C                            B >= 0
    planes   = (gate totals) S + d^growth (totals D + e) + bias        S >= 0 on B's totals
    G        = gain mean(softmin(planes)) + totals . direct + shift

`gate`, `bias`, `gain`, `direct` and `shift` come from a free network of what the MILP does not
decide. A soft minimum of planes is concave and rises with each, so `G` is concave, and a loss is
secure where `lost <= G`. `G` rises with `d` too, so bisection turns it into a nadir.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.grid.scenarios import Scenarios

Array = Any  # NumPy's or torch's: training and scheduling share one forward pass
DROP_RANGE = (1e-3, 10.0)  # of the drop that the network was trained for
_BISECTIONS = 30


class Survivors(NamedTuple):
    """By row and resource, and 0 for those that are lost. A converter always counts as on."""

    on: Array
    headroom_mw: Array
    output_mw: Array


class Context(NamedTuple):
    """By row: the part of the network that the contingency and the loads decide."""

    gate: Array
    bias: Array
    drop_bias: Array
    gain: Array
    direct: Array
    shift: Array


def context_of(weights: Mapping[str, Array], lost: Array, load_mw: Array, xp: Any = np) -> Context:
    load = load_mw / weights["load_scale_mw"]
    values = weights["contingency"][lost] + (load - weights["mean_load"]) @ weights["by_load"]
    layer = 0
    while f"layer{layer}" in weights:
        values = xp.tanh(values) @ weights[f"layer{layer}"] + weights[f"layer{layer}_bias"]
        layer += 1
    totals, planes = weights["slopes"].shape
    return Context(
        gate=xp.exp(values[:, :totals]),
        bias=values[:, totals : totals + planes],
        drop_bias=weights["drop_bias"] + abs(load.sum(1))[:, None] * weights["load_damping"],
        gain=xp.exp(values[:, -2]),
        direct=values[:, totals + planes : -2] * weights["is_free"],
        shift=values[:, -1],
    )


def response_caps_mw(weights: Mapping[str, Array], drop: Array) -> Array:
    """By row and resource: the response beyond which more headroom does not help."""
    return weights["cap_mw"] * drop[:, None] ** weights["cap_growth"]


def totals_of(weights: Mapping[str, Array], left: Survivors, drop: Array, xp: Any = np) -> Array:
    response_mw = xp.minimum(left.headroom_mw, left.on * response_caps_mw(weights, drop))
    totals = left.on @ weights["by_on"] + response_mw @ weights["by_response"]
    return totals + left.output_mw @ weights["by_output"]


def secure_loss_mw(
    weights: Mapping[str, Array], totals: Array, context: Context, drop: Array, xp: Any = np
) -> tuple[Array, Array]:
    """`G`, and each plane's share in it. `drop` is in multiples of the drop trained for."""
    planes = (context.gate * totals) @ weights["slopes"] + context.bias
    by_drop = totals @ weights["drop_slopes"] + context.drop_bias
    planes = planes + drop[:, None] ** weights["growth"] * by_drop
    softness = weights["softness"]  # one for each soft minimum
    shape = len(planes), len(softness), planes.shape[1] // len(softness)
    scaled = planes.reshape(shape) / softness[:, None]
    least = xp.amin(scaled, 2)
    terms = xp.exp(least[:, :, None] - scaled)
    core = (softness * (least - xp.log(terms.mean(2)))).mean(1)
    shares = (terms / terms.sum(2)[:, :, None]).reshape(planes.shape) / len(softness)
    linear = (totals * context.direct).sum(1) + context.shift
    return weights["scale_mw"] * (context.gain * core + linear), shares


@dataclass(frozen=True, eq=False)
class ConcaveNetwork:
    """`weights` are named as in the functions above. Drops are in Hz here."""

    weights: Mapping[str, Floats]
    nominal_hz: float

    @property
    def planes(self) -> int:
        return int(self.weights["slopes"].shape[1])

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        left, lost_mw = survivors_of(self.weights, scenarios), scenarios.lost_mw
        context = self.context(scenarios.lost, scenarios.load_p_mw)
        low, high = (np.full(len(scenarios), np.log(end)) for end in DROP_RANGE)
        for _ in range(_BISECTIONS):
            drop = np.exp(middle := (low + high) / 2)
            totals = totals_of(self.weights, left, drop)
            holds = lost_mw <= secure_loss_mw(self.weights, totals, context, drop)[0]
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        return self.nominal_hz - self.weights["drop_hz"] * np.exp(high)

    def context(self, lost: Ints, load_mw: Floats) -> Context:
        return context_of(self.weights, lost, load_mw)

    def caps_mw(self, drop_hz: float) -> Floats:
        return response_caps_mw(self.weights, self._drop(np.array([drop_hz])))[0]

    def totals(self, left: Survivors, drop_hz: Floats) -> Floats:
        return totals_of(self.weights, left, self._drop(drop_hz))

    def tangents(self, totals: Floats, context: Context, drop_hz: Floats) -> tuple[Floats, Floats]:
        """`G` in MW, and its slopes by the totals."""
        weights, drop = self.weights, self._drop(drop_hz)
        value_mw, shares = secure_loss_mw(weights, totals, context, drop)
        slopes = context.gate * (shares @ weights["slopes"].T)
        slopes += (shares * drop[:, None] ** weights["growth"]) @ weights["drop_slopes"].T
        return value_mw, weights["scale_mw"] * (context.gain[:, None] * slopes + context.direct)

    def check(self, units: int, resources: int, events: int, loads: int) -> None:
        """Raises ValueError unless it fits such a grid, and has the signs that make it concave."""
        weights, left = self.weights, Survivors(*np.ones((3, 1, resources)))
        context = self.context(np.array([resources + events - 1]), np.ones((1, loads)))
        self.tangents(self.totals(left, np.ones(1)), context, np.ones(1))
        if headroom_ends_mw(weights, np.zeros(units)).shape != (units,):
            raise ValueError("its units do not fit")
        of_response = weights["by_response"].any(axis=0)
        rising = [weights[name][of_response] for name in ("slopes", "drop_slopes")]
        rising += [weights["by_response"], weights["softness"], weights["scale_mw"]]
        if any((array < 0).any() for array in rising) or weights["is_free"][of_response].any():
            raise ValueError("it is not concave")

    def _drop(self, drop_hz: Floats) -> Floats:
        return np.clip(drop_hz / self.weights["drop_hz"], *DROP_RANGE)


def survivors_of(weights: Mapping[str, Floats], scenarios: Scenarios) -> Survivors:
    kept, on = ~scenarios.tripped, scenarios.on
    headroom_mw = on * (headroom_ends_mw(weights, scenarios.derating_mw) - scenarios.p_mw)
    return Survivors(
        kept * np.hstack([on, np.ones(scenarios.reserve_mw.shape)]),
        kept * np.hstack([headroom_mw.clip(min=0.0), scenarios.reserve_mw]),
        kept * scenarios.output_mw,
    )


def headroom_ends_mw(weights: Mapping[str, Floats], derating_mw: Floats) -> Floats:
    """By unit: the output at which its governor or its turbine has no more to give."""
    return np.minimum(weights["governor_max_mw"], weights["turbine_max_mw"] - derating_mw)
