import numpy as np

from fcuc.grid.forecast import Forecast
from fcuc.learning.domain import InputDomain, outside_domain
from tests.learning import toy


def test_periods_outside_the_training_ranges_are_named():
    domain = InputDomain.of(toy.scenarios(2000))
    forecast = Forecast(np.array([500.0, 900.0, 500.0]), np.array([[0.0], [200.0], [260.0]]))
    found = outside_domain(domain, toy.GRID, forecast)
    assert [(excursion.period, excursion.quantity) for excursion in found] == [
        (2, "system load"),
        (3, "wind at W"),
        (3, "total wind"),
    ]
    assert str(found[1]) == "period 3: wind at W is 260 MW, and training saw 0 to 200 MW"
