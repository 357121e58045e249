"""Check a schedule's batteries, by plain loops that share nothing with the model."""

from collections.abc import Iterator

from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.security.violations import Violation, ViolationKind

_MW, _MWH = 0.05, 0.05


def storage_faults(grid: Grid, forecast: Forecast, schedule: Schedule) -> Iterator[Violation]:
    for index, battery in enumerate(grid.batteries):
        energy_mwh = battery.initial_mwh
        for period, p_mw in enumerate(schedule.battery_mw[:, index].tolist(), start=1):
            limits, faults, before_mwh = [], [], energy_mwh
            efficiency = 1 / battery.discharge_efficiency if p_mw > 0 else battery.charge_efficiency
            energy_mwh -= p_mw * efficiency * forecast.period_h
            if abs(p_mw) > battery.power_mw + _MW:
                limits.append(f"gives {p_mw:.2f} MW, beyond its {battery.power_mw:g} MW")
            if not -_MWH <= energy_mwh <= battery.energy_mwh + _MWH:
                limits.append(f"holds {energy_mwh:.2f} MWh, outside 0 to {battery.energy_mwh:g}")
            if period == forecast.periods and energy_mwh < battery.final_mwh - _MWH:
                faults.append(f"ends with {energy_mwh:.2f} MWh, short of {battery.final_mwh:g}")
            stated = schedule.reserve_mw
            reserve_mw = 0.0 if stated is None else float(stated[period - 1, index])
            if 0 < reserve_mw < float("inf"):
                drawn_mw = reserve_mw + min(p_mw, 0.0)
                needed_mwh = drawn_mw * battery.sustain_h / battery.discharge_efficiency
                if p_mw + reserve_mw > battery.power_mw + _MW:
                    faults.append(f"lacks the power for a reserve of {reserve_mw:.1f} MW")
                if needed_mwh > min(before_mwh, energy_mwh) + _MWH:
                    faults.append(f"lacks the energy for a reserve of {reserve_mw:.1f} MW")
            for kind, own in ((ViolationKind.LIMIT, limits), (ViolationKind.RULE, faults)):
                yield from (Violation(period, f"{battery.name} {fault}", kind) for fault in own)
