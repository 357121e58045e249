"""Choose the state that a raw file stands for, and say where it differs from the saved one.

ANDES knows neither remote regulation nor reactive limits, so each generator is then given the
voltage that its own bus has in that state.
"""

import numpy as np

from fcuc.arrays import Complexes
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.psse_raw.load_flow import LoadFlow, Plant, State
from fcuc.grid.readers.psse_raw.network import Network

SAME_VOLTAGE_PU, SAME_ANGLE_DEG = 1e-3, 0.5
_ROUNDING_PU = 2e-5  # of a saved voltage
_SAME_POWER_MVA = 1.0
_STALE_OUTPUT_SHARE = 0.05  # of a plant's rating


def set_operating_point(network: Network, island_of: dict[int, int], by_droop: bool) -> None:
    """`by_droop`: some plants follow a droop, so the set-points say nothing about the state."""
    flow = LoadFlow(network, island_of)
    state = _saved_state(network, flow, by_droop)
    if state is None and _mend_stale_outputs(network, flow):
        flow = LoadFlow(network, island_of)
        state = _saved_state(network, flow, by_droop)
    if state is not None:
        network.notes += _beyond_limits(network, flow, state)
    elif (state := flow.regulated()) is None:
        own_pu = [_own_voltage_pu(flow, plant, within_pu=np.inf) for plant in flow.plants]
        if (state := flow.holding(own_pu)) is None:
            network.notes.append(f"the power flow has no solution; {_worst_balance(network, flow)}")
            return
        network.notes.append(
            "the power flow has no solution within the reactive limits, so they are ignored"
        )
    if differences := _differences(network, flow, state.voltage_pu):
        network.notes.append(differences)
    _write(network, flow, state, moved=bool(differences))


def _saved_state(network: Network, flow: LoadFlow, by_droop: bool) -> State | None:
    """The saved voltages, if they solve the network and no plant would move them."""
    state = flow.holding([_own_voltage_pu(flow, plant, _ROUNDING_PU) for plant in flow.plants])
    if state is None or _differences(network, flow, state.voltage_pu):
        return None
    margin_pu = _SAME_POWER_MVA / network.base_mva
    for plant in () if by_droop else flow.plants:
        short_pu = plant.v_set_pu - abs(state.voltage_pu[plant.regulated])
        q_pu = state.unmet_pu[plant.bus].imag
        at_limit = abs(q_pu - (plant.q_max_pu if short_pu > 0 else plant.q_min_pu)) <= margin_pu
        if abs(short_pu) > SAME_VOLTAGE_PU and (plant.bus in flow.swing or not at_limit):
            return None
    return state


def _own_voltage_pu(flow: LoadFlow, plant: Plant, within_pu: float) -> float:
    saved_pu = flow.buses[plant.bus]["v0"]
    is_set = plant.regulated == plant.bus and abs(plant.v_set_pu - saved_pu) <= within_pu
    return plant.v_set_pu if is_set else saved_pu


def _mend_stale_outputs(network: Network, flow: LoadFlow) -> bool:
    """Take PG from the saved voltages, if it is a little off at most plants and all else balances.

    Such a file was solved with the imbalance shared out. One plant's change is left as an edit.
    """
    imbalance_mva = flow.saved_imbalance_pu() * network.base_mva
    machines = {p.bus: [m.record for m in p.members if m.sign > 0] for p in flow.plants}
    extra_mw = {bus: imbalance_mva[bus].real for bus in machines if machines[bus]}
    rating_mva = {bus: sum(machine["Sn"] for machine in machines[bus]) for bus in extra_mw}
    imbalance_mva[list(extra_mw)] -= list(extra_mw.values())
    stale = [bus for bus in extra_mw if abs(extra_mw[bus]) > _SAME_POWER_MVA]
    if (
        len(stale) <= max(len(extra_mw) / 2, 2)
        or np.abs(imbalance_mva).max() > _SAME_POWER_MVA
        or any(abs(extra_mw[bus]) > _STALE_OUTPUT_SHARE * rating_mva[bus] for bus in stale)
    ):
        return False
    for bus in stale:
        for machine in machines[bus]:
            machine["p0"] += extra_mw[bus] * machine["Sn"] / rating_mva[bus] / network.base_mva
    worst = max(stale, key=lambda bus: abs(extra_mw[bus]))
    network.notes.append(
        f"the saved voltages need other outputs than PG at {len(stale)} plants, "
        f"{sum(extra_mw[bus] for bus in stale):+.0f} MW in all and most at bus "
        f"{flow.buses[worst]['idx']} ({extra_mw[worst]:+.0f} MW); those outputs are used"
    )
    return True


def _beyond_limits(network: Network, flow: LoadFlow, state: State) -> list[str]:
    found = []
    for plant in (plant for plant in flow.plants if plant.bus not in flow.swing):
        q_mvar, low, high = network.base_mva * np.array(
            [state.unmet_pu[plant.bus].imag, plant.q_min_pu, plant.q_max_pu]
        )
        if not low - _SAME_POWER_MVA <= q_mvar <= high + _SAME_POWER_MVA:
            bus = flow.buses[plant.bus]["idx"]
            found.append(f"bus {bus} ({q_mvar:.0f} Mvar, not {low:.0f} to {high:.0f})")
    note = f"the saved state is kept, though beyond the reactive limits at {listing(found)}"
    return [note] if found else []


def _differences(network: Network, flow: LoadFlow, voltage_pu: Complexes) -> str | None:
    listed = np.array([bus["idx"] not in network.star_buses for bus in flow.buses])
    ours_pu, saved_pu = np.abs(voltage_pu), np.abs(flow.saved_pu)
    error_pu = listed * np.abs(ours_pu - saved_pu)
    error_deg = listed * np.abs(np.angle(voltage_pu / flow.saved_pu, deg=True))
    if count := np.count_nonzero(error_pu > SAME_VOLTAGE_PU):
        at = error_pu.argmax()
        worst = f"{ours_pu[at]:.4f} pu against the saved {saved_pu[at]:.4f}"
    elif count := np.count_nonzero(error_deg > SAME_ANGLE_DEG):
        at = error_deg.argmax()
        worst = f"by {error_deg[at]:.1f} degrees"
    else:
        return None
    flat = not np.angle(flow.saved_pu[listed]).any()
    return (
        f"the power flow differs from the saved voltages at {count} bus(es), most at bus "
        f"{flow.buses[at]['idx']}: {worst}; "
        + ("the file was saved unsolved" if flat else _worst_balance(network, flow))
    )


def _worst_balance(network: Network, flow: LoadFlow) -> str:
    """Where to look for the cause."""
    imbalance_mva = flow.saved_imbalance_pu() * network.base_mva
    at = np.abs(imbalance_mva).argmax()
    if abs(worst := imbalance_mva[at]) <= _SAME_POWER_MVA:
        return "the saved state balances, but does not meet the set-points VS"
    return (
        f"at the saved voltages, bus {flow.buses[at]['idx']} is furthest from balance, "
        f"short of {worst.real:z.1f} MW and {worst.imag:z.1f} Mvar"
    )


def _write(network: Network, flow: LoadFlow, state: State, moved: bool) -> None:
    """Values that the file already has right stay as they are, to the last digit."""
    voltage_pu = dict(zip(flow.position, state.voltage_pu.tolist(), strict=True))
    margin_pu = 0.0 if network.step_ups else _SAME_POWER_MVA / network.base_mva
    for load in (r for r in network.case["PQ"] if moved and r["u"]):
        if part := network.dependences.get(load["idx"]):
            saved_pu = network.buses[load["bus"]]["v0"]
            change_pu = part.at(abs(voltage_pu[load["bus"]])) - part.at(saved_pu)
            load.update(p0=load["p0"] + change_pu.real, q0=load["q0"] + change_pu.imag)
    for bus in flow.buses:
        if moved or network.step_ups or bus["idx"] in network.star_buses:
            bus.update(
                v0=abs(voltage_pu[bus["idx"]]), a0=_angle_near(voltage_pu[bus["idx"]], bus["a0"])
            )
    for slack in network.case["Slack"]:
        if abs(extra_pu := float(state.unmet_pu[flow.position[slack["bus"]]].real)) > margin_pu:
            slack["p0"] += extra_pu
    for plant in flow.plants:
        _share_reactive_power(network, plant, float(state.unmet_pu[plant.bus].imag), margin_pu)
    held = {flow.buses[plant.bus]["idx"] for plant in flow.plants}
    for regulator in (r for r in network.regulators if r.sign > 0):
        bus = regulator.record["bus"]
        if bus in voltage_pu and (bus in held or regulator.regulated_bus != bus):
            regulator.record["v0"] = round(abs(voltage_pu[bus]), 12)


def _angle_near(voltage_pu: complex, near_rad: float) -> float:
    return near_rad + float(np.angle(voltage_pu * np.exp(-1j * near_rad)))


def _share_reactive_power(network: Network, plant: Plant, q_pu: float, margin_pu: float) -> None:
    """As saved if that adds up. Else by rating, each within its limits as far as can be."""
    members = plant.members
    rating = np.array([member.record.get("Sn", network.base_mva) for member in members])
    shares_pu = np.array([member.sign * member.record["q0"] for member in members])
    error_pu = abs(shares_pu.sum() - q_pu)
    if error_pu <= margin_pu and all(member.sign > 0 for member in members):
        return
    if error_pu * network.base_mva > _SAME_POWER_MVA:
        low, high = np.array([(member.q_min_pu, member.q_max_pu) for member in members]).T
        levels = np.sort(np.append(low / rating, high / rating))
        totals_pu = np.clip(levels[:, None] * rating, low, high).sum(axis=1)
        shares_pu = np.clip(np.interp(q_pu, totals_pu, levels) * rating, low, high)
    shares_pu = shares_pu + (q_pu - shares_pu.sum()) * rating / rating.sum()
    for member, share_pu in zip(members, shares_pu.tolist(), strict=True):
        member.record["q0"] = member.sign * share_pu
