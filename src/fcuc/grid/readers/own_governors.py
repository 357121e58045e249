"""The steady state of our own governor models, per unit of the turbine's rating."""

import math

import numpy as np

from fcuc.grid.case import Record

_FRACTIONS = ("K1", "K3", "K5", "K7")
_STRAIGHT_PU = 1000.0


def own_steady_state_pu(model: str, governor: Record) -> tuple[float, float]:
    """The sustained power for each per unit of speed, and the largest power."""
    if model == "WSIEG1":  # the curve's slope depends on the output; this is its mean
        max_pu = float(np.interp(governor["PMAX"], *_valve_curve(governor)))
        return governor["K"] * max_pu / governor["PMAX"] if max_pu > 0 else 0.0, max_pu
    gain = (1.0 if governor["Rselect"] == 1 else governor["Kturb"]) / governor["R"]
    valve_pu = governor["Kturb"] * (min(governor["Vmax"], 1.0) - governor["Wfnl"])
    load_limit_pu = governor["Ldref"] if governor["Kpload"] > 0 else math.inf
    # A load controller takes the response back again.
    return 0.0 if governor["Kimw"] > 0 else gain, min(valve_pu, load_limit_pu)


def own_limited(model: str, governor: Record, max_pu: float) -> Record:
    """The parameters to change so that the response ends at `max_pu`."""
    if model == "WSIEG1":
        gates, powers = _valve_curve(governor)
        first = np.unique(powers, return_index=True)[1]  # where the curve is flat, its start
        gate = float(np.interp(max_pu, powers[first], gates[first]))
        return {key: min(governor[key], gate) for key in ("PMIN", "PMAX")}
    valve = max_pu / governor["Kturb"] + governor["Wfnl"]
    changes = {key: min(governor[key], valve) for key in ("Vmin", "Vmax")}
    return changes | ({"Dm": 0.0} if governor["Dm"] > 0 else {})  # it acts behind the valve


def _valve_curve(governor: Record) -> tuple[np.ndarray, np.ndarray]:
    """Valve positions, and the turbine's power at each."""
    points = [(governor[f"GV{k}"], governor[f"PGV{k}"]) for k in range(1, 6)]
    if not any(gate for gate, _ in points):
        points = [(_STRAIGHT_PU, _STRAIGHT_PU)]
    gates, flows = np.maximum.accumulate([(0.0, 0.0), *points]).T
    return gates, flows * sum(governor[key] for key in _FRACTIONS)
