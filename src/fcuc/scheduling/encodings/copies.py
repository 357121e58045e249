"""Copies of a network inside the model, one for each period and loss."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import ReluNetwork
from fcuc.scheduling.encodings.relu import Embedding, ReluEncoder, propagate_bounds
from fcuc.scheduling.model.variables import Expression, Model, Variables, values

_SLACK = 1e-6  # keeps rounding from cutting off a point that lies on a bound
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Loss:
    """The loss of a unit in a period. With no unit, that of the period's leader."""

    period: int
    unit: int | None = None


class Copies:
    """Embeds a network of one output, and checks the copies once the model is solved."""

    def __init__(self, network: ReluNetwork, encoder: ReluEncoder) -> None:
        self._network, self._encoder = network, encoder
        self._model: Model | None = None
        self._outputs: list[tuple[Embedding, Expression]] = []

    def limit(self, model: Model, loss: Loss, ceiling: float, slack: Expression = 0.0) -> None:
        """Keep the output at or below `ceiling + slack` if the loss counts."""
        counted: Expression = 1 if loss.unit is None else model.counted[loss.period, loss.unit]
        if loss.period >= model.periods or (loss.unit is not None and counted.ub == 0):
            return
        if model is not self._model:
            self._model, self._outputs = model, []
        embedding = embed(model, self._network, loss)
        (output,) = model.continuous(embedding.lower[-1], embedding.upper[-1])
        model.add(output == self._encoder(model, embedding))
        excess = max(output.ub - ceiling, 0.0)
        model.add(output <= ceiling + slack + excess * (1 - counted))
        self._outputs.append((embedding, output))

    def check(self, model: Model) -> None:
        for embedding, output in self._outputs if model is self._model else ():
            forward = float(embedding.network(values(embedding.inputs))[0])
            if abs(output.value - forward) > _TOLERANCE * max(abs(forward), 1.0):
                raise RuntimeError(
                    f"the embedded network gives {output.value}, but a forward pass {forward}"
                )


def embed(model: Model, network: ReluNetwork, loss: Loss) -> Embedding:
    """Fold the period's load into the first layer, and wire the rest to the model's variables."""
    problem, t = model.problem, loss.period
    layout, weight = InputLayout.of(problem.grid), network.weights[0]
    load_p_mw, load_q_mvar = problem.grid.share_load(problem.forecast.load_mw[[t]])
    bias = network.biases[0] + load_p_mw[0] @ weight[layout.load_p_mw]
    bias = bias + load_q_mvar[0] @ weight[layout.load_q_mvar]

    on_weight, p_weight = weight[layout.on].copy(), weight[layout.p_mw].copy()
    wired: list[tuple[Floats, Variables]] = [(on_weight, model.on[t]), (p_weight, model.p_mw[t])]
    wired.append((weight[layout.wind_mw], model.wind_mw[t]))
    if loss.unit is None:
        assert model.leader is not None
        wired.append((weight[layout.lost], model.leader[t]))
        wired.append((weight[layout.lost_mw], _leader_output(model, t, model.leader[t])))
    else:
        on_weight[loss.unit] += weight[layout.lost][loss.unit]
        p_weight[loss.unit] += weight[layout.lost_mw][loss.unit]

    first = np.vstack([rows for rows, _ in wired])
    folded = ReluNetwork((first, *network.weights[1:]), (bias, *network.biases[1:]))
    lower = bias - _highest_signal(model, -weight, loss) - _SLACK
    upper = bias + _highest_signal(model, weight, loss) + _SLACK
    inputs = np.concatenate([variables for _, variables in wired])
    return Embedding(folded, inputs, *propagate_bounds(folded, lower, upper))


def _leader_output(model: Model, t: int, leader: Variables) -> Variables:
    """The leader's output at its position, and zero elsewhere."""
    grid = model.problem.grid
    lost_mw = model.continuous(0.0, grid.p_max_mw)
    for g, unit in enumerate(grid.units):
        follows = model.on[t, g] - leader[g]
        model.add(lost_mw[g] <= unit.p_max_mw * leader[g])
        model.add(lost_mw[g] >= unit.p_min_mw * leader[g])
        model.add(model.p_mw[t, g] - lost_mw[g] <= unit.p_max_mw * follows)
        model.add(model.p_mw[t, g] - lost_mw[g] >= unit.p_min_mw * follows)
    return lost_mw


def _highest_signal(model: Model, weight: Floats, loss: Loss) -> Floats:
    """The most that the variables can add to each first-layer neuron.

    Tighter than a box around the inputs: a unit is either off or within its limits, and only
    one is lost.
    """
    problem, t = model.problem, loss.period
    grid, layout = problem.grid, InputLayout.of(problem.grid)
    must_be_on, must_be_off = problem.forced_on[t], problem.forced_off[t]
    if model.fixed is not None:
        must_be_on, must_be_off = model.fixed.schedule.on[t], ~model.fixed.schedule.on[t]

    def online(constant: Floats, slope: Floats) -> Floats:
        ends = np.maximum(slope * grid.p_min_mw[:, None], slope * grid.p_max_mw[:, None])
        return constant + ends

    def on_or_off(signal: Floats) -> Floats:
        signal = np.where(must_be_off[:, None], 0.0, signal)
        return np.where(must_be_on[:, None], signal, np.maximum(signal, 0.0))

    kept = on_or_off(online(weight[layout.on], weight[layout.p_mw]))
    lost = online(
        weight[layout.on] + weight[layout.lost], weight[layout.p_mw] + weight[layout.lost_mw]
    )
    if loss.unit is not None:
        extra = (on_or_off(lost) - kept)[loss.unit]
    elif model.fixed is not None and model.fixed.leader is not None:
        extra = (lost - kept)[model.fixed.leader[t]].max(axis=0)
    else:
        extra = (lost - kept).max(axis=0)
    wind = problem.forecast.wind_mw[t] @ np.maximum(weight[layout.wind_mw], 0.0)
    return kept.sum(axis=0) + extra + wind
