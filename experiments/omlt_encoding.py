"""OMLT's big-M formulation in place of ours, as an outside peer for benchmarks.

Pass `relu_encoder=omlt_big_m` to `schedule_open_loop`, with `encoding="big_m"`. OMLT gets the same
folded network and input bounds, and derives the bounds of its neurons itself.
"""

from itertools import count

from omlt import OmltBlock
from omlt.neuralnet import NetworkDefinition, ReluBigMFormulation
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.environ import Var

from fcuc.uc.formulation.relu import Embedding
from fcuc.uc.formulation.variables import Expression, Model

_block_numbers = count()


def omlt_big_m(model: Model, embedding: Embedding) -> Expression:
    network, inputs = embedding.network, embedding.inputs
    bounds = {index: variable.bounds for index, variable in enumerate(inputs)}
    definition = NetworkDefinition(scaled_input_bounds=bounds)
    previous = InputLayer([len(inputs)])
    definition.add_layer(previous)
    for weight, bias in zip(network.weights, network.biases, strict=True):
        activation = "linear" if weight is network.weights[-1] else "relu"
        layer = DenseLayer([len(weight)], [len(bias)], weight, bias, activation=activation)
        definition.add_layer(layer)
        definition.add_edge(previous, layer)
        previous = layer

    block = OmltBlock()
    model.pyomo.add_component(f"omlt_{next(_block_numbers)}", block)
    block.build_formulation(ReluBigMFormulation(definition))
    for variable in block.component_data_objects(ctype=Var):
        variable.set_value(None)  # or OMLT's zeros would be offered to HiGHS as a start
    for index, variable in enumerate(inputs):
        model.add(block.inputs[index] == variable)
    return block.outputs[0]
