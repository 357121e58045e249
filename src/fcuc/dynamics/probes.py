"""A study with a little more inertia or fast response, to measure what either is worth."""

from dataclasses import replace

import numpy as np

from fcuc.grid.case import copy_case
from fcuc.grid.network import Load
from fcuc.grid.readers.records import in_group
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

_PROBE = "fast_response_probe"


def with_more_inertia(study: Study, share: float) -> Study:
    """Every machine has this share more."""
    case = copy_case(study.case)
    for _, machine in in_group(case, "SynGen"):
        machine["M"] *= 1 + share
    machines = (replace(m, inertia_s=m.inertia_s * (1 + share)) for m in study.grid.machines)
    return replace(study, case=case, grid=replace(study.grid, machines=tuple(machines)))


def with_interruptible_load(study: Study) -> Study:
    """Ideal fast response: a part of the largest load, which drops at the instant of any loss.

    Each contingency becomes an event that loses that part too. Simulate `interrupted` scenarios.
    """
    grid, case, largest = study.grid, copy_case(study.case), _largest_load(study)
    case["PQ"].append(case["PQ"][largest] | {"idx": _PROBE, "name": _PROBE, "p0": 0.0, "q0": 0.0})
    loads = (*grid.loads, Load(_PROBE, grid.loads[largest].bus, 0.0, 0.0))
    events = tuple(replace(c, loads=(*c.loads, len(grid.loads))) for c in grid.contingencies)
    return replace(study, case=case, grid=replace(grid, loads=loads, events=events))


def interrupted(probe: Study, scenarios: Scenarios, response_mw: float) -> Scenarios:
    """The same trips, for the study that `with_interruptible_load` gave."""
    load_p_mw = np.pad(scenarios.load_p_mw, ((0, 0), (0, 1)), constant_values=response_mw)
    load_p_mw[:, _largest_load(probe)] -= response_mw
    return replace(
        scenarios,
        load_p_mw=load_p_mw,
        load_q_mvar=np.pad(scenarios.load_q_mvar, ((0, 0), (0, 1))),
        lost=scenarios.lost + len(probe.grid.resources),
        events=probe.grid.events,
    )


def _largest_load(study: Study) -> int:
    return int(np.argmax([load.p_mw * (not load.fixed) for load in study.grid.loads]))
