"""Teach a concave network what another predictor says near the merit order."""

from fcuc.grid.study import Study
from fcuc.labeling.space import draw_scenarios
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.network import NadirPredictor
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.teacher import Targets
from fcuc.learning.training import train_concave

_ROWS = 8000
_SETTINGS = NetworkSettings(hidden=(48, 32), epochs=60, form="concave")


def distil(
    study: Study,
    predictor: NadirPredictor,
    contingencies: str,
    limit_hz: float,
    seed: int,
    settings: NetworkSettings = _SETTINGS,
) -> ConcaveNetwork:
    """Its rows are model-labelled, so the predictor or a simulator must correct its proposals."""
    grid, allowed_hz = study.grid, study.grid.frequency_hz - limit_hz
    rows = draw_scenarios(
        study, seed, "distillation", 0, _ROWS, contingencies, near_merit_order=True
    )
    drop_hz = (grid.frequency_hz - predictor.nadir_hz(rows)).clip(max=5 * allowed_hz)
    taught = Targets(rows, drop_hz), Targets(rows[:0], drop_hz[:0])
    return train_concave(grid, *taught, settings, seed, allowed_hz, 1.2 * allowed_hz)[0]
