"""Copies of a network inside the model, one for each period and contingency."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.contingency import ContingencySet
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork
from fcuc.security.points import SHED
from fcuc.security.prediction import Prediction
from fcuc.uc.formulation.relu import Embedding, ReluEncoder, propagate_bounds
from fcuc.uc.formulation.variables import Expression, Model, Variables, values

_SLACK = 1e-6  # keeps rounding from cutting off a point that lies on a bound
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Loss:
    """A contingency in a period. With none, the loss of the period's leader."""

    period: int
    contingency: int | None = None


class BigM:
    """The criteria's networks themselves inside the model: exact, and slow for large ones."""

    def __init__(self, prediction: Prediction, encoder: ReluEncoder) -> None:
        nadir, others = prediction.predictors.nadir, prediction.predictors.others
        if not isinstance(nadir, NadirNetwork):
            raise InputError("encoding=big_m needs a ReLU network: use patterns for this predictor")
        if prediction.band or prediction.grid.batteries or prediction.grid.responds.any():
            raise InputError(
                "encoding=big_m takes no batteries, responding farms or uncertainty: use patterns"
            )
        self._rule, self._encoder, self._grid = prediction.rule, encoder, prediction.grid
        self._outputs: list[tuple[Embedding, Expression]] = []
        self._limits: list[tuple[str, ReluNetwork, float, float]] = []  # sign * output <= ceiling
        for criterion, aim in zip(prediction.criteria, prediction.aims, strict=False):
            value, sign = criterion.value(aim), -float(np.sign(criterion.scale))
            if criterion.name == "nadir":
                ceiling = float(nadir.output_of_nadir(np.array(value)))
                self._limits.append((criterion.name, nadir.network, 1.0, ceiling))
            elif criterion.field in others:
                network = others[criterion.field].network
                self._limits.append((criterion.name, network, sign, sign * value))

    def add_to(self, model: Model) -> None:
        """A copy of each network for each contingency, or one for the leader's loss."""
        grid, self._outputs = self._grid, []
        count = len(grid.contingencies if self._rule is ContingencySet.INFEEDS else grid.units)
        for t in range(model.periods):
            for lost in [None] if self._rule is ContingencySet.LARGEST else range(count):
                is_unit = lost is not None and lost < len(grid.units)
                counted: Expression = model.on[t, lost] if is_unit else None
                if counted is None or counted.ub:
                    self._add_copies(model, Loss(t, lost), 0 if counted is None else 1 - counted)

    def check(self) -> None:
        """Compare the copies in the model that was last built, and solved, with a forward pass."""
        for embedding, output in self._outputs:
            forward = float(embedding.network(values(embedding.inputs))[0])
            if abs(output.value - forward) > _TOLERANCE * max(abs(forward), 1.0):
                raise RuntimeError(
                    f"the embedded network gives {output.value}, but a forward pass {forward}"
                )

    def _add_copies(self, model: Model, loss: Loss, waived: Expression) -> None:
        for kind, network, sign, ceiling in self._limits:
            embedding = embed(model, network, loss)
            (output,) = model.continuous(embedding.lower[-1], embedding.upper[-1])
            model.add(output == self._encoder(model, embedding))
            excess = max(sign * output.lb - ceiling, sign * output.ub - ceiling, 0.0)
            model.add(sign * output <= ceiling + model.slack(loss.period, kind) + excess * waived)
            self._outputs.append((embedding, output))


def embed(model: Model, network: ReluNetwork, loss: Loss) -> Embedding:
    """Fold the load and the contingency into the first layer, and wire the rest to the model."""
    problem, t = model.problem, loss.period
    grid, layout, weight = problem.grid, InputLayout.of(problem.grid), network.weights[0].copy()
    served_mw = problem.forecast.load_mw[t] - np.array([0.0, 1.0])
    loads = np.hstack(problem.forecast.loads(grid, np.array([t, t]), served_mw))
    served, one_mw_less = loads @ weight[layout.load_p_mw.start : layout.load_q_mvar.stop]
    bias, shed_weight = network.biases[0] + served, one_mw_less - served
    if loss.contingency is not None:
        if (event := loss.contingency - len(grid.resources)) >= 0:
            bias = bias + weight[layout.event][event]
        for resource in grid.contingencies[loss.contingency].resources:
            if (farm := resource - len(grid.units)) >= 0:
                bias = bias + weight[layout.lost_farm][farm]
                weight[layout.wind_mw][farm] += weight[layout.lost_farm_mw][farm]
            else:
                weight[layout.on][resource] += weight[layout.lost][resource]
                weight[layout.p_mw][resource] += weight[layout.lost_mw][resource]

    wired = [
        (layout.on, model.on[t]),
        (layout.p_mw, model.p_mw[t]),
        (layout.wind_mw, model.wind_mw[t]),
    ]
    if loss.contingency is None:
        assert model.leader is not None
        wired.append((layout.lost, model.leader[t]))
        wired.append((layout.lost_mw, _leader_output(model, t, model.leader[t])))
    first = np.vstack([*(weight[block] for block, _ in wired), shed_weight])
    folded = ReluNetwork((first, *network.weights[1:]), (bias, *network.biases[1:]))
    most_shed = model.high_mw[t, SHED] * shed_weight
    lower = bias - _highest_signal(model, -weight, loss) + np.minimum(most_shed, 0) - _SLACK
    upper = bias + _highest_signal(model, weight, loss) + np.maximum(most_shed, 0) + _SLACK
    inputs = np.concatenate([*(variables for _, variables in wired), model.mw[t, SHED:]])
    return Embedding(folded, inputs, *propagate_bounds(folded, lower, upper))


def _leader_output(model: Model, t: int, leader: Variables) -> Variables:
    """The leader's output at its position, and zero elsewhere."""
    grid = model.problem.grid
    lost_mw = model.continuous(np.minimum(grid.p_min_mw, 0.0), grid.p_max_mw)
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
        must_be_on, must_be_off = model.fixed.on[t], ~model.fixed.on[t]

    def online(constant: Floats, slope: Floats) -> Floats:
        ends = np.maximum(slope * grid.p_min_mw[:, None], slope * problem.p_max_mw[t, :, None])
        return constant + ends

    def on_or_off(signal: Floats) -> Floats:
        signal = np.where(must_be_off[:, None], 0.0, signal)
        return np.where(must_be_on[:, None], signal, np.maximum(signal, 0.0))

    kept = on_or_off(online(weight[layout.on], weight[layout.p_mw]))
    lost = online(
        weight[layout.on] + weight[layout.lost], weight[layout.p_mw] + weight[layout.lost_mw]
    )
    if loss.contingency is not None:  # `weight` has that loss folded in
        extra = 0.0
    elif model.fixed is not None:
        extra = (lost - kept)[model.fixed.leader[t]]
    else:
        extra = (lost - kept).max(axis=0)
    wind = problem.forecast.wind_mw[t] @ np.maximum(weight[layout.wind_mw], 0.0)
    return kept.sum(axis=0) + extra + wind
