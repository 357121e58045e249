import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.grid.scenarios import Scenarios
from fcuc.learning.inputs import input_vectors
from fcuc.learning.network import ReluNetwork
from fcuc.uc.formulation.embedding import Loss, embed
from fcuc.uc.formulation.largest_unit import add_largest_unit
from fcuc.uc.formulation.relu import big_m
from fcuc.uc.formulation.variables import Model
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import Deadline, solve
from tests import toys

GRID = toys.star_grid(farms=1)
PROBLEM = Problem(GRID, toys.day(300, wind_mw=[[80]]), ScheduleSettings())
DEPTHS = st.sampled_from([(), (8,), (6, 5), (4, 4, 4)])


@settings(max_examples=16, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), DEPTHS, st.sampled_from(["leader", "unit", "farm"]))
def test_the_embedded_network_equals_the_forward_pass(seed, hidden, what):
    rng = np.random.default_rng(seed)
    network = toys.random_network(GRID, seed, hidden, reads_dispatch=True)
    on = rng.permutation([True, True, rng.random() < 0.5, False])
    p_mw, wind_mw = on * rng.uniform(GRID.p_min_mw, GRID.p_max_mw), rng.uniform(0, 80, 1)
    lost = len(on) if what == "farm" else int(p_mw.argmax())
    loads = GRID.share_load(PROBLEM.forecast.load_mw)
    point = Scenarios(on[None], p_mw[None], wind_mw[None], *loads, np.array([lost]))

    for sense in (1, -1):  # the rows must leave the output no room either way
        model = Model(PROBLEM, 1)
        variables = [*model.on[0], *model.p_mw[0], *model.wind_mw[0]]
        for variable, value in zip(variables, [*on, *p_mw, *wind_mw], strict=True):
            model.add(variable == float(value))
        add_largest_unit(model)
        output = big_m(model, embed(model, network, Loss(0, None if what == "leader" else lost)))
        model.pyomo.objective = pyo.Objective(expr=sense * output)
        solved = solve(model, 0.0, Deadline(30))
        assert sense * solved.objective == pytest.approx(
            network(input_vectors(point))[0, 0], abs=1e-5
        )


def test_a_relu_that_cannot_switch_gets_no_binary():
    random = toys.random_network(GRID, 0, (3,))
    network = ReluNetwork(random.weights, (np.array([1e3, -1e3, 0.0]), random.biases[1]))
    model = Model(PROBLEM, 1)
    big_m(model, embed(model, network, Loss(0, 0)))
    assert sum(v.is_binary() for v in model.pyomo.columns.values()) == len(GRID.units) + 1
