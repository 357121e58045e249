"""Registered networks as `mlflow.pyfunc` models.

The input is a table with a row for each scenario: `lost_unit` (the name of a resource),
`on.<unit>` (boolean), `p_mw.<unit>`, `wind_mw.<farm>`, `load_p_mw.<load>`, `load_q_mvar.<load>`,
`battery_mw.<battery>`, and `reserve_mw.<plant>` for each farm or battery that responds.
"""

import importlib.metadata
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from fcuc.errors import InputError
from fcuc.grid.contingency import Contingency, ContingencySet
from fcuc.grid.scenarios import Scenarios
from fcuc.tracking.library import mlflow
from fcuc.tracking.model_files import FILE_NAME, Role, StoredNetwork, decode
from fcuc.tracking.pair import ModelCard

DATA_FILE = f"data/{FILE_NAME}"  # within a saved model
OUTPUT_COLUMN = {Role.NADIR: "nadir_hz", Role.STABILITY: "probability_stable"}
_LOST = "lost_unit"


def save_model(folder: Path, content: bytes, card: ModelCard, role: Role) -> None:
    """Wrap an encoded network in MLflow's model folder."""
    column, schema = mlflow.types.ColSpec, mlflow.types.Schema
    inputs = [column("string", _LOST)] + [
        column("boolean" if field == "on" else "double", name)
        for field, names in _columns(card).items()
        for name in names
    ]
    output = column("double", OUTPUT_COLUMN[role])
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*input example was not provided")
        data = Path(scratch) / FILE_NAME
        data.write_bytes(content)
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=__name__,
            data_path=str(data),
            signature=mlflow.models.ModelSignature(schema([*inputs]), schema([output])),
            pip_requirements=[f"fcuc=={importlib.metadata.version('fcuc')}"],
        )


@dataclass(frozen=True)
class _Predictor:
    stored: StoredNetwork

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        role, scenarios = self.stored.header.role, _scenarios(self.stored.header.card, frame)
        if role is Role.NADIR:
            values = self.stored.as_nadir().nadir_hz(scenarios)
        else:
            values = expit(self.stored.as_stability().margin(scenarios))
        return pd.DataFrame({OUTPUT_COLUMN[role]: values}, index=frame.index)


def _load_pyfunc(path: str) -> _Predictor:
    """MLflow calls this by name."""
    return _Predictor(decode(Path(path).read_bytes(), path))


def _columns(card: ModelCard) -> dict[str, list[str]]:
    """The columns of each field of `Scenarios`."""
    devices = {
        "on": card.units,
        "p_mw": card.units,
        "wind_mw": card.farms,
        "load_p_mw": card.loads,
        "load_q_mvar": card.loads,
        "battery_mw": card.batteries,
        "reserve_mw": card.responding,
    }
    return {field: [f"{field}.{name}" for name in names] for field, names in devices.items()}


def _scenarios(card: ModelCard, frame: pd.DataFrame) -> Scenarios:
    converters = card.farms + card.batteries
    names = card.units + (converters if card.contingencies == ContingencySet.INFEEDS else ())
    if unknown := sorted({str(name) for name in frame[_LOST]} - set(names)):
        raise InputError(f"{_LOST} '{unknown[0]}' is none of {', '.join(names)}")
    lost = np.array([names.index(name) for name in frame[_LOST]], np.int64)
    blocks = {field: frame[columns].to_numpy(float) for field, columns in _columns(card).items()}
    placed = np.eye(len(converters))[[converters.index(name) for name in card.responding]]
    blocks["reserve_mw"] = blocks["reserve_mw"] @ placed
    on = blocks.pop("on").astype(bool)
    if len(
        offline := np.flatnonzero((~on & (np.arange(on.shape[1]) == lost[:, None])).any(axis=1))
    ):
        raise InputError(f"row {offline[0] + 1}: {_LOST} '{card.units[lost[offline[0]]]}' is off")
    events = tuple(map(Contingency, card.events))  # none of them happens; they only fill the input
    return Scenarios(on=on, p_mw=on * blocks.pop("p_mw"), lost=lost, events=events, **blocks)
