"""Trained predictors as plain arrays, free of any training framework."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.inputs import input_vectors


class NadirPredictor(Protocol):
    """A network, or a baseline in its place."""

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        """The lowest bus frequency of each row."""


@dataclass(frozen=True, eq=False)
class ReluNetwork:
    """`z[m] = max(z[m-1] @ weights[m] + biases[m], 0)`, with no ReLU on the last layer.

    `z[0]` is the vector of `fcuc.learning.inputs`, in its own units.
    """

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def __call__(self, inputs: Floats) -> Floats:
        values = inputs
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = values @ weight
            np.maximum(np.add(values, bias, out=values), 0.0, out=values)
        return values @ self.weights[-1] + self.biases[-1]

    def at(self, scenarios: Scenarios) -> Floats:
        return self(input_vectors(scenarios, len(self.weights[0])))


@dataclass(frozen=True, eq=False)
class NadirNetwork:
    """Its one output is the frequency drop in Hz, or the logarithm of the drop plus `shift_hz`.

    Either way the output grows with the drop, so a limit on the nadir is a limit on the output.
    """

    network: ReluNetwork
    nominal_hz: float
    logarithmic: bool = False
    shift_hz: float = 0.0

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        return self.nadir_of_output(self.network.at(scenarios)[:, 0])

    def nadir_of_output(self, output: Floats) -> Floats:
        return self.nominal_hz - (np.exp(output) - self.shift_hz if self.logarithmic else output)

    def output_of_nadir(self, nadir_hz: Floats) -> Floats:
        drop_hz = self.nominal_hz - nadir_hz
        return np.log(np.maximum(drop_hz + self.shift_hz, 1e-9)) if self.logarithmic else drop_hz


@dataclass(frozen=True, eq=False)
class CriterionNetwork:
    """Its one output is a measurement other than the nadir, such as the settled voltage."""

    network: ReluNetwork
    validation_errors: Floats  # predicted less simulated, where either is near the limit

    def __call__(self, scenarios: Scenarios) -> Floats:
        return self.network.at(scenarios)[:, 0]


@dataclass(frozen=True, eq=False)
class StabilityNetwork:
    """Its two outputs are the logits of unstable and stable."""

    network: ReluNetwork

    def margin(self, scenarios: Scenarios) -> Floats:
        """Stable logit less unstable logit: negative where the network objects."""
        logits = self.network.at(scenarios)
        return logits[:, 1] - logits[:, 0]
