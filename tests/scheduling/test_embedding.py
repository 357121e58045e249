import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fcuc.learning.inputs import input_vectors
from fcuc.learning.network import ReluNetwork
from fcuc.scheduling.caps.breakpoints import Intervals, intervals_below
from fcuc.scheduling.encodings.copies import Loss, embed
from fcuc.scheduling.encodings.relu import big_m
from fcuc.scheduling.model.largest import add_largest_unit
from fcuc.scheduling.model.variables import Model
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.settings import ScheduleSettings
from fcuc.scheduling.solver import Deadline, Solver
from tests.scheduling import toys

GRID = toys.star_grid(farms=1)
PROBLEM = Problem(GRID, toys.day(300, wind_mw=[[80]]), ScheduleSettings())
DEPTHS = st.sampled_from([(), (8,), (6, 5), (4, 4, 4)])


@settings(max_examples=16, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), DEPTHS, st.booleans())
def test_the_embedded_network_equals_the_forward_pass(seed, hidden, by_leader):
    rng = np.random.default_rng(seed)
    network = toys.random_network(GRID, seed, hidden, reads_dispatch=True)
    on = rng.permutation([True, True, rng.random() < 0.5, False])
    p_mw, wind_mw = on * rng.uniform(GRID.p_min_mw, GRID.p_max_mw), rng.uniform(0, 80, 1)
    lost = int(p_mw.argmax())
    point = PROBLEM.scenarios(0, on[None], p_mw[None], wind_mw[None], np.array([lost]))

    for sense in (1, -1):  # the rows must leave the output no room either way
        model = Model(PROBLEM, 1)
        variables = [*model.on[0], *model.p_mw[0], *model.wind_mw[0]]
        for variable, value in zip(variables, [*on, *p_mw, *wind_mw], strict=True):
            model.add(variable == float(value))
        add_largest_unit(model)
        output = big_m(model, embed(model, network, Loss(0, None if by_leader else lost)))
        model.pyomo.objective = pyo.Objective(expr=sense * output)
        solved = Solver(model, gap=0.0).solve(Deadline(30))
        assert sense * solved.objective == pytest.approx(
            network(input_vectors(point))[0, 0], abs=1e-5
        )


def test_a_relu_that_cannot_switch_gets_no_binary():
    random = toys.random_network(GRID, 0, (3,))
    network = ReluNetwork(random.weights, (np.array([1e3, -1e3, 0.0]), random.biases[1]))
    model = Model(PROBLEM, 1)
    big_m(model, embed(model, network, Loss(0, 0)))
    assert sum(v.is_binary() for v in model.pyomo.columns.values()) == len(GRID.units) + 1


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), DEPTHS)
@example(0, (96, 64, 64))
def test_breakpoints_give_the_set_that_a_fine_grid_finds(seed, hidden):
    rng, network = np.random.default_rng(seed), toys.random_network(GRID, seed, hidden)
    origin, direction = rng.normal(size=(2, 5, len(network.weights[0])))
    positions = np.linspace(-4, 4, 801)
    outputs = network(origin[:, None] + positions[:, None] * direction[:, None])[..., 0]
    ceiling = outputs.mean() + 1e-6
    lines = Intervals(np.arange(5), np.full(5, -4.0), np.full(5, 4.0))

    found = intervals_below(network, origin, direction, lines, ceiling)

    inside = np.zeros(outputs.shape, bool)
    for line, start, end in zip(found.line, found.start, found.end, strict=True):
        inside[line] |= (start <= positions) & (positions <= end)
        for edge in {start, end} - {-4.0, 4.0}:
            assert network(origin[line] + edge * direction[line])[0] == pytest.approx(ceiling)
    assert (inside == (outputs <= ceiling)).all()
