"""Step-up transformers given in the generator record, made into a branch and a terminal bus.

PSS/E's power flow ignores them: PG, QG and VS hold at the high-voltage bus. Its dynamic
simulation has the machine behind them.
"""

import cmath
from collections.abc import Mapping

from fcuc.grid.case import Case, DeviceId
from fcuc.grid.readers.psse_raw.network import StepUp
from fcuc.grid.readers.records import in_group, with_defaults


def add_step_ups(
    case: Case, step_ups: Mapping[DeviceId, StepUp], base_mva: float
) -> dict[DeviceId, DeviceId]:
    """Move each such generator, and its machine, to a new bus. Gives the buses they were at."""
    buses, listed_at = {bus["idx"]: bus for bus in case["Bus"]}, {}
    generators = {record["idx"]: record for _, record in in_group(case, "StaticGen")}
    for number, (idx, step_up) in enumerate(step_ups.items(), max(buses) + 1):
        generator = generators[idx]
        bus, z_pu = buses[generator["bus"]], step_up.impedance_pu
        inner_pu = cmath.rect(bus["v0"], bus["a0"]) / step_up.ratio
        current_pu = (complex(generator["p0"], generator["q0"]) / inner_pu).conjugate()
        terminal_pu = inner_pu + generator["u"] * current_pu * z_pu * base_mva / generator["Sn"]
        s_pu = terminal_pu * current_pu.conjugate()
        state = {"v0": abs(terminal_pu), "a0": bus["a0"] + cmath.phase(terminal_pu / inner_pu)}

        case["Bus"].append(bus | state | {"idx": number, "name": f"terminal of {bus['idx']}"})
        branch = {"idx": f"step-up {number}", "u": bus["u"], "bus1": bus["idx"], "bus2": number}
        branch |= {"Sn": generator["Sn"], "Vn1": bus["Vn"], "Vn2": bus["Vn"], "trans": 1.0}
        branch |= {"r": z_pu.real, "x": z_pu.imag, "tap": step_up.ratio}
        case.setdefault("Line", []).append(with_defaults("Line", branch))
        generator |= {key: state[key] for key in state.keys() & generator.keys()}
        for limit in ("qmin", "qmax"):  # the file gives them net of the transformer's own need
            generator[limit] += s_pu.imag - generator["q0"]
        generator |= {"bus": number, "p0": s_pu.real, "q0": s_pu.imag}
        for records in case.values():
            for record in records:
                if record.get("gen") == idx and "bus" in record:
                    record["bus"] = number
        listed_at[idx] = bus["idx"]
    return listed_at
