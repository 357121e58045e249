import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InputError
from fcuc.grid.plants import Unit
from fcuc.grid.readers.units import MAX_UNITS, read_units, write_units
from tests.grid.readers.savings import hundredths, saved, savings

ROW = {
    "unit": "G1",
    "bus": "30",
    "p_min_mw": 10,
    "p_max_mw": 100,
    "fixed_cost_per_h": 1,
    "marginal_cost_per_mwh": 2,
    "startup_cost": 3,
    "ramp_up_mw_per_h": 4,
    "ramp_down_mw_per_h": 5,
    "min_up_h": 6,
    "min_down_h": 7,
}


def read(folder, *changes):
    rows = [ROW | change for change in changes]
    lines = [rows[0], *(row.values() for row in rows)]
    return read_units(saved(folder, "\n".join(",".join(map(str, line)) for line in lines)))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(savings, st.lists(hundredths(10, 2000), min_size=1, max_size=12))
def test_any_saving_reads_the_same(tmp_path_factory, saving, sizes_mw):
    values = [[f"Süd {n}", 30.0, 10, mw, *range(1, 8)] for n, mw in enumerate(sizes_mw, 1)]
    units = read_units(saving.write(tmp_path_factory.mktemp("u"), list(ROW), values))
    assert units == tuple(Unit(name, "30", *rest) for name, _, *rest in values)


@settings(derandomize=True, deadline=None)
@given(
    st.builds(
        Unit,
        st.text("=+-@'\",;<é1G", min_size=1, max_size=5),
        st.just("7"),
        st.floats(0, 10),
        *[st.floats(20, 1e4)] * 8,
        machine_id=st.sampled_from([None, "1", "EG"]),
        q_min_mvar=st.none() | st.floats(-100, 0),
        must_run=st.booleans(),
        unread=st.tuples(
            st.tuples(st.just("Note"), st.sampled_from(["", "-1", "1,2", "=A1", "007"]))
        ),
        initial_h=st.just(2.5),
        initial_p_mw=st.none() | st.floats(10, 20),
    )
)
def test_written_units_read_back(tmp_path_factory, unit):
    path = tmp_path_factory.getbasetemp() / "units.csv"
    write_units(path, [unit])
    (again,) = read_units(path)
    assert (again, again.unread) == (unit, unit.unread)


def test_optional_and_other_columns(tmp_path):
    extra = {"ID": "1.0", "Must run": "Yes", "initial_h": -3, "initial_p_mw": "", "fuel": "gas"}
    (unit,) = read(tmp_path, extra)
    assert (unit.machine_id, unit.must_run, unit.initial_h) == ("1", True, -3)
    assert unit.initial_p_mw is None


def test_a_year_of_entering_service_is_no_misspelling(tmp_path):
    (unit,) = read(tmp_path, {"in_service_year": 1987})
    assert unit.in_service and unit.unread == (("in_service_year", "1987"),)


def test_mapped_headings_and_unread_columns_survive_a_rollover(tmp_path):
    """The user's `id` is our `unit`, and their `bus` is a name that we do not read."""
    ours = ";".join(list(ROW)[2:])
    text = f"id;Node;bus;{ours};Avail;heat rate\nG1;30;North;10,5;100;1;2;3;4;5;6;7;no;-1.250,5"
    headings, warnings = {"id": "unit", "node": "bus", "Avail": "in_service"}, []
    units = read_units(saved(tmp_path, text), headings, warnings.append)
    assert units == (Unit("G1", "30", 10.5, 100, *range(1, 8), in_service=False),)

    write_units(tmp_path / "next.csv", units)
    again = read_units(tmp_path / "next.csv", headings, warnings.append)
    assert again == units
    assert again[0].unread == (("bus (not read)", "North"), ("heat rate", "-1250.5"))
    assert "'bus', 'heat rate' are not read" in warnings[0] and "'heat rate'" in warnings[1]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ({"Pmax": "pmax"}, "map 'Pmax' to 'pmax', but the columns of a units table are"),
        ({"A": "id", "B": "id"}, "row 1: the study's headings make both 'A' and 'B' stand for id"),
    ],
)
def test_wrong_headings(tmp_path, headings, message):
    path = saved(tmp_path, f"{','.join(ROW)},A,B\n{','.join(map(str, ROW.values()))},1,2")
    with pytest.raises(InputError, match=message):
        read_units(path, headings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"p_min_mw": 101}], "row 2: unit G1: p_min_mw 101 is above p_max_mw 100"),
        ([{"p_min_mw": -50}], "to have it pump, list it under .* constant_power"),
        ([{"unit": "G\x07"}], "control character"),
        ([{"startup_cost": -1}], "row 2: startup_cost is -1"),
        ([{"min_up_h": ""}], "row 2: min_up_h is empty"),
        ([{"q_min_mvar": 2, "q_max_mvar": 1}], "q_min_mvar 2 is above"),
        ([{"initial_h": 0}], "initial_h is 0"),
        ([{"initial_p_mw": 5}], "the unit is on, at 10 to 100"),
        ([{"initial_h": -2, "initial_p_mw": 50}], "the unit is off"),
        ([{"initial_h": 2, "initial_p_mw": 5}], "the unit is on, at 10 to 100"),
        ([{"must_run": 2}], "must be 1 or 0"),
        ([{"mustrun": 1}], "row 1: .*did you mean must_run"),
        ([{"inservice": 0}], "row 1: .*did you mean in_service"),
        ([{"must_run": 1, "in_service": "no"}], "row 2: unit G1: must_run is 1, but in_service"),
        ([{}, {"unit": "g1"}], "row 3: unit g1 is repeated from row 2"),
        ([{"id": "A"}, {"unit": "G2", "id": "a"}], "row 3: machine a at bus 30 is repeated"),
        ([{}] * (MAX_UNITS + 1), "limit of 500"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, *changes)
