"""Ask a labeler for each scenario once."""

import numpy as np

from fcuc.dynamics.outcome import Outcome
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.inputs import input_vectors


def remembering(labeler: Labeler) -> Labeler:
    known: dict[bytes, Outcome] = {}

    def label(scenarios: Scenarios) -> list[Outcome]:
        keys = [vector.tobytes() for vector in input_vectors(scenarios)]
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if new:
            outcomes = labeler(scenarios[np.array(list(new.values()))])
            known.update(zip(new, outcomes, strict=True))
        return [known[key] for key in keys]

    return label
