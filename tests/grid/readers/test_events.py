import pytest

from fcuc.errors import InputError
from fcuc.grid.readers.study import load_study
from tests.studies import island_copy


def events_of(folder, *lose, name="event", change_case=None):
    listed = [{"name": name, "lose": list(lose)}]
    return load_study(island_copy(folder, change_case, contingencies=listed)).grid.events


def doubled(case):
    case["Line"].append(case["Line"][0] | {"idx": "second"})


def test_names_are_found_in_any_letter_case_and_from_either_end(tmp_path):
    [event] = events_of(tmp_path, "gasb", "RIDGE", "line:2:1:2", "load:6", change_case=doubled)
    assert (event.resources, event.branches, event.loads) == ((2, 5), (7,), (1,))


@pytest.mark.parametrize(
    ("lose", "name", "message"),
    [
        ("GasC", "event", "'GasC' is no resource.*nearest are gas"),
        ("line:1:2", "event", "could mean line:1:2:1 or line:1:2:2"),
        ("line:3:6", "event", "cuts bus 3 off"),
        ("GasA", "coal", "already in use"),
    ],
)
def test_a_wrong_event_is_refused_with_its_place_and_cause(tmp_path, lose, name, message):
    with pytest.raises(InputError, match=rf"study\.yaml: contingency {name}: .*{message}"):
        events_of(tmp_path, lose, name=name, change_case=doubled)
