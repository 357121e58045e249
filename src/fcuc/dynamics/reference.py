"""An easy operating point with every plant running, for checks and for the compiler's template."""

import numpy as np

from fcuc.grid.network import Grid
from fcuc.grid.powerflow import PowerFlow, solve_power_flow
from fcuc.grid.readers.records import in_group
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.study import Study

_CONVERTER_SHARE = 0.1
_LOADINGS = (0.6, 0.45, 0.3)  # of the units' capacity


def all_online(study: Study) -> tuple[Scenarios, PowerFlow] | None:
    """Units evenly loaded if the network can carry that, else in the case's own proportions."""
    grid = study.grid
    converter_mw = _CONVERTER_SHARE * grid.converter_rating_mw[None]
    wind_mw, battery_mw = np.hsplit(converter_mw, [len(grid.farms)])
    reserve_mw = np.hstack([np.zeros_like(wind_mw), grid.battery_power_mw - battery_mw])
    converters = {"battery_mw": battery_mw, "reserve_mw": reserve_mw * grid.responds}
    saved_pu = {
        record["idx"]: record["p0"]
        for _, record in in_group(study.case, "StaticGen")
        if "p0" in record
    }
    saved_mw = grid.base_mva * np.array([saved_pu.get(idx, 0.0) for idx in study.unit_generators])
    dispatches = [share * grid.p_max_mw for share in _LOADINGS] + [saved_mw, 0.8 * saved_mw]
    strained = []
    for p_mw in (np.clip(p_mw, grid.p_min_mw, grid.p_max_mw) for p_mw in dispatches):
        load_p_mw, load_q_mvar = grid.share_load(np.array([p_mw.sum() + converter_mw.sum()]))
        on = np.ones((1, len(grid.units)), bool)
        lost = np.array([NO_TRIP])
        scenario = Scenarios(
            on, p_mw[None], wind_mw, load_p_mw, load_q_mvar, lost, grid.events, **converters
        )
        if flow := solve_power_flow(grid, scenario):
            if _can_be_excited(grid, flow):
                return scenario, flow
            strained.append((scenario, flow))
    rating_mva = np.array([machine.rating_mva for machine in grid.machines])
    return min(strained, key=lambda point: max(abs(point[1].q_mvar) / rating_mva), default=None)


def _can_be_excited(grid: Grid, flow: PowerFlow) -> bool:
    """A small machine that holds a strong bus may be asked for any reactive power at all."""
    v_pu = np.abs(flow.voltage_pu[grid.unit_bus])
    for machine, v, s_mva in zip(grid.machines, v_pu, flow.p_mw + 1j * flow.q_mvar, strict=True):
        field_pu = v + 1j * machine.xq_pu * np.conj(s_mva) / machine.rating_mva / v
        if abs(field_pu) > machine.field_ceiling_pu or field_pu.real < 0:
            return False
    return True
