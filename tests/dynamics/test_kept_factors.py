from fcuc.dynamics import stock
from fcuc.dynamics.protocol import SimulationSettings
from tests.studies import losing


def test_keeping_the_factors_changes_no_digit(small_study, monkeypatch):
    simulator = stock.StockSimulator(small_study, SimulationSettings(horizon_s=5))
    outcome, run = simulator.trace(losing(small_study, 1))
    monkeypatch.setattr(stock, "keep_factors", lambda _: None)
    plain_outcome, plain_run = simulator.trace(losing(small_study, 1))
    assert outcome == plain_outcome and outcome.nadir_hz < 49.9
    assert (run.voltage_pu == plain_run.voltage_pu).all()
