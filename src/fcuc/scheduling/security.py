"""The frequency requirement, and the losses it covers."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.errors import InputError
from fcuc.learning.network import NadirPredictor, StabilityNetwork

TIE_MW = 1.0  # a unit this close to the largest output counts as largest too


class Contingencies(StrEnum):
    ALL = "all"
    LARGEST = "largest"

    @classmethod
    def named(cls, name: str) -> "Contingencies":
        try:
            return cls(name)
        except ValueError:
            raise InputError(f"contingencies must be all or largest, not {name!r}") from None

    def counted(self, on: Bools, p_mw: Floats) -> Bools:
        """The units whose loss counts. The last axis runs over the units."""
        if self is Contingencies.ALL:
            return on
        top_mw = np.where(on, p_mw, -np.inf).max(axis=-1, keepdims=True)
        return on & (p_mw >= top_mw - TIE_MW)


@dataclass(frozen=True, eq=False)
class Security:
    """Every counted loss must have a predicted nadir of at least `limit_hz + margin_hz`."""

    nadir: NadirPredictor
    limit_hz: float
    margin_hz: float = 0.0
    contingencies: str = "all"
    stability: StabilityNetwork | None = None

    def __post_init__(self) -> None:
        Contingencies.named(self.contingencies)
        if not 0 < self.limit_hz < math.inf:
            raise InputError(f"the nadir limit must be a frequency in Hz, not {self.limit_hz}")
        if not 0 <= self.margin_hz < math.inf:
            raise InputError(f"the security margin must be 0 Hz or more, not {self.margin_hz}")

    @property
    def required_hz(self) -> float:
        return self.limit_hz + self.margin_hz

    @property
    def rule(self) -> Contingencies:
        return Contingencies(self.contingencies)
