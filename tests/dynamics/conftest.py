import pytest

from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe


@pytest.fixture(scope="session")
def compiled39(ieee39):
    return Recipe(ieee39, SimulationSettings(), "compiled").build()


@pytest.fixture(scope="session")
def stock39(ieee39):
    return Recipe(ieee39, SimulationSettings(), "andes").build()


@pytest.fixture(params=["andes", "compiled"])
def simulator_of(request):
    return lambda study, **settings: Recipe(
        study, SimulationSettings(**settings), request.param
    ).build()
