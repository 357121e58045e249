"""The operating points that a command samples: which space, and under what voltage control."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from fcuc.arrays import fingerprint
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study
from fcuc.grid.voltage_control import control_voltage
from fcuc.labeling.space import draw_scenarios
from fcuc.pipeline.config import Config
from fcuc.pipeline.session import Session
from fcuc.uc.settings import ScheduleSettings

_BUSES_OF_A_JOB = 10_000  # points times buses: about a quarter of a second


def drawn(
    session: Session, config: Config, seed: int, stream: str, start: int, count: int
) -> Scenarios:
    """Samples of a stream, with no voltage settings yet."""
    study, sampling = session.study(config), config.sampling
    space = sampling.load_deviation, sampling.is_near_merit_order(study.grid)
    return draw_scenarios(study, seed, stream, start, count, config.counted_losses, *space)


def regulated(session: Session, config: Config, scenarios: Scenarios) -> Scenarios:
    """With the settings that a schedule would give them, within the default limits."""
    if not (config.scheduling.voltage_control and len(scenarios)):
        return scenarios
    grid = session.study(config).grid
    limits_pu = grid.voltage_limits_pu(ScheduleSettings.v_min_pu, ScheduleSettings.v_max_pu)
    parts = max(len(scenarios) * len(grid.buses) // _BUSES_OF_A_JOB, 1)
    jobs = [
        partial(control_voltage, grid, scenarios[rows], limits_pu)
        for rows in np.array_split(np.arange(len(scenarios)), parts)
    ]
    settings = session.workers.run_all(jobs) if parts > 1 else [jobs[0]()]
    return replace(scenarios, settings=np.vstack(settings))


def space_key(session: Session, config: Config) -> Hashable:
    """All that decides the samples, besides the seed and the grid's dynamic data."""
    study, sampling = session.study(config), config.sampling
    is_near = sampling.is_near_merit_order(study.grid)
    history = is_near and session.once(("history", study), partial(_history_key, study))
    space = study.load_range_mw, study.min_online_share, sampling.load_deviation, history
    return (*space, config.counted_losses, config.scheduling.voltage_control)


def _history_key(study: Study) -> str:
    return fingerprint(study.history and replace(study.history, starts=()))
