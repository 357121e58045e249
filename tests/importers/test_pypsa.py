import sys

import numpy as np
import pytest

import fcuc
from fcuc.errors import InputError
from fcuc.grid.readers.schedule import read_schedule
from fcuc.importers import import_source
from fcuc.methods.open_loop import schedule_ordinary

pypsa = pytest.importorskip("pypsa", reason="the extra `pypsa` is not installed")

from examples.pypsa_day import small_grid  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning:pypsa")
PERIODS = 12


@pytest.fixture(scope="module", autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def init(network, folder):
    network.export_to_netcdf(folder / "day.nc")
    return fcuc.init(fcuc.configure(f"source={folder / 'day.nc'}", f"out={folder / 'study'}"))


@pytest.fixture(scope="module")
def solved(offline):
    """With a congested line, ramps, an outage, a cold unit and one that is not committable."""
    network = small_grid()
    network.set_snapshots(network.snapshots[4 : 4 + PERIODS])
    network.lines.loc["north-city", "s_nom"] = 215
    units = network.generators
    units.loc["Coal B", ["ramp_limit_up", "ramp_limit_down", "shut_down_cost"]] = 0.2, 0.2, 90
    units.loc["Gas B", ["up_time_before", "down_time_before", "ramp_limit_start_up"]] = 0, 1, 0.5
    units.loc["Peaker", ["committable", "p_min_pu"]] = False, 0.0
    network.generators_t.p_max_pu["Coal A"] = np.where(np.arange(PERIODS) == 8, 0.6, 1.0)
    network.optimize(log_to_console=False, mip_rel_gap=1e-6)
    return network


@pytest.fixture(scope="module")
def result(solved, tmp_path_factory):
    return init(solved, tmp_path_factory.mktemp("pypsa"))


def test_the_ordinary_cost_is_pypsas(solved, result):
    assert result.summary["warnings"] == []
    assert solved.lines_t.p0["north-city"].max() == pytest.approx(215)
    study = fcuc.load_study(result.summary["study"])
    keys = f"study={result.summary['study']}", "scheduling.network=dc", "scheduling.mip_gap=1e-5"
    ours = schedule_ordinary(study.grid, study.forecast, fcuc.configure(*keys).scheduling)
    assert ours.cost == pytest.approx(solved.objective, rel=1e-3)


def test_the_solved_dispatch_is_a_schedule(solved, result):
    grid = fcuc.load_study(result.summary["study"]).grid
    schedule = read_schedule(result.out / "schedule.csv", grid, PERIODS)
    p_mw = solved.generators_t.p[[unit.name for unit in grid.units]].to_numpy()
    assert schedule.p_mw == pytest.approx(p_mw, abs=1e-3)
    assert (schedule.on == (p_mw > 1e-3)).all() and not schedule.on.all()
    assert schedule.battery_mw[:, 0] == pytest.approx(solved.storage_units_t.p["Cell"], abs=1e-3)
    assert (grid.frequency_hz, grid.batteries[0].response) == (50, None)
    assert "Next: fcuc verify" in result.text


def test_a_dispatch_of_two_numbered_days_with_shed_load(tmp_path):
    network = pypsa.Network(snapshots=range(50))
    network.snapshot_weightings *= 0.5
    network.add("Bus", ["7", "12"], v_nom=110)
    network.add("Line", "tie", bus0="7", bus1="12", x=5, s_nom=200)
    network.add("Load", "town", bus="12", p_set=50)
    network.add("Generator", "oil 1", bus="7", p_nom=80, ramp_limit_up=0.25)
    network.add("Generator", "spare", bus="7", p_nom=20, committable=True, p_max_pu=[1, 0] * 25)
    network.add("Generator", "unserved", bus="12", p_nom=1e6, carrier="load", sign=1e-3)
    network.generators_t.p["oil 1"], network.generators_t.p["unserved"] = 48.0, 2000.0
    network.generators_t.status["spare"] = 1.0
    result = init(network, tmp_path)

    for forecast, name, periods in (("forecast", "schedule", 48), ("year", "year_schedule", 50)):
        study = fcuc.load_study(result.summary["study"], result.out / f"{forecast}.csv")
        assert (study.forecast.periods, study.forecast.period_h) == (periods, 0.5)
        schedule = read_schedule(result.out / f"{name}.csv", study.grid, periods)
        assert set(schedule.shed_mw) == {2} and schedule.on[:2].tolist() == [[1, 1], [1, 0]]
    oil = study.grid.units[0]
    assert (oil.bus, oil.kind, oil.ramp_up_mw_per_h) == ("7", "combustion_turbine", 40)
    assert "names give their technology: oil 1." in result.text


def test_admittances_are_pypsas_and_what_is_unread_is_named(tmp_path):
    network = small_grid()
    network.meta["frequency_hz"] = 60
    network.set_snapshots(network.snapshots[:2])
    network.add("Bus", "town", v_nom=110)
    ends = {"bus0": "city", "bus1": "town", "s_nom": 80, "x": 0.1, "r": 0.01, "b": -0.02}
    network.add("Transformer", "high", **ends, tap_ratio=1.03, phase_shift=4)
    network.add("Transformer", "low", **ends, tap_ratio=0.97, phase_shift=2, tap_side=1)
    network.add(
        "Line", "typed", bus0="north", bus1="city", type="Al/St 240/40 2-bundle 220.0", length=50
    )
    network.add("ShuntImpedance", "bank", bus="town", b=1e-3)
    network.add("Generator", "Spare", bus="town", p_nom=9, active=False)
    network.add("GlobalConstraint", "cap", constant=1)
    network.storage_units[["standing_loss", "cyclic_state_of_charge"]] = 0.01, True
    network.generators_t.marginal_cost["Peaker"] = [60.0, 90.0]
    result = init(network, tmp_path)
    grid = fcuc.load_study(result.summary["study"]).grid

    network.determine_network_topology()
    [island] = network.sub_networks.obj
    island.calculate_Y()
    order = island.buses_o.get_indexer(network.buses.index)
    theirs = island.Y.toarray()[np.ix_(order, order)] / 100
    assert grid.admittance_pu @ np.eye(4) == pytest.approx(theirs, rel=1e-5)
    assert (grid.batteries[0].initial_mwh, grid.batteries[0].final_mwh) == (30, 30)
    assert grid.frequency_hz == 60 and not (result.out / "schedule.csv").exists()
    for words in ("generators: Spare", "out: cap", "standing_loss", "marginal_cost of Peaker"):
        assert words in result.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.add("Link", "hvdc", bus0="north", bus1="city"), r"no links \(hvdc\)"),
        (lambda n: n.set_snapshots(n.snapshots[::3]), "last 180 minutes"),
        (lambda n: n.add("Line", "tie", bus0="north", bus1="city"), "Line 'tie': r and x"),
    ],
)
def test_what_a_study_cannot_hold_is_refused(tmp_path, change, message):
    change(network := small_grid())
    network.export_to_csv_folder(tmp_path)
    with pytest.raises(InputError, match=message):
        import_source(tmp_path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "day.nc").touch()
    with pytest.raises(InputError, match="PyPSA cannot read it"):
        import_source(tmp_path / "day.nc")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"fcuc\[pypsa\]"):
        import_source(tmp_path / "day.nc")
