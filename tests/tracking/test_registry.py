import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from fcuc.errors import InputError, StorageError
from fcuc.tracking.descriptions import Verdict
from fcuc.tracking.model_files import Role, encode
from fcuc.tracking.registry import Registry
from fcuc.tracking.tracker import Tracker
from tests.learning import toy
from tests.tracking.pairs import LABELS, STUDY, make_pair, register

BETTER = Verdict("Fewer <b>optimistic</b> errors.", {"score_hz": 0.011})
NAMES = ("toy-nadir", "toy-stability")


@pytest.fixture
def registry(tracker):
    return Registry(tracker)


@pytest.fixture
def client(tracker):
    return tracker.store.client


def aliases(client):
    """What the UI shows, which must be the same on both models."""
    nadir, stability = (client.get_registered_model(name).aliases for name in NAMES)
    assert nadir == stability
    return {alias: int(version) for alias, version in nadir.items()}


def test_the_first_pair_is_champion_and_later_ones_challenge(tracker, registry, client):
    first, second = register(tracker, 0), register(tracker, 1)
    assert (first.is_champion, second.is_champion) == (True, False)
    assert aliases(client) == {"champion": 1, "challenger": 2}
    assert "0.0123" in client.get_model_version("toy-nadir", "2").description
    [output, _] = client.get_run(second.run_id).outputs.model_outputs
    logged = {
        model.model_id: model
        for model in client.search_logged_models([tracker.store.experiment_id])
    }
    assert len(logged) == 4 and logged[output.model_id].source_run_id == second.run_id
    scored = [(m.name, m.metrics[0].value) for m in logged.values() if m.metrics]
    assert scored == [("toy-nadir", 0.0123)] * 2

    for ref in ("challenger", 2, "2", "v2"):
        loaded = registry.load(STUDY, ref)
        assert (loaded.models, loaded.run_id) == (dict.fromkeys(NAMES, 2), second.run_id)
    original, points = make_pair(1), LABELS.scenarios
    assert (loaded.pair.nadir.nadir_hz(points) == original.nadir.nadir_hz(points)).all()
    assert (loaded.pair.stability.margin(points) == original.stability.margin(points)).all()
    assert (loaded.pair.validation_errors_hz == original.validation_errors_hz).all()
    assert loaded.pair.card == original.card

    assert registry.register(first.run_id, first.pair).version == 1
    assert aliases(client) == {"champion": 1, "challenger": 2}


def test_a_missing_model_gets_advice(tracker, registry):
    with pytest.raises(InputError, match="run `fcuc train`"):
        registry.load(STUDY)
    assert registry.champion(STUDY) is None
    register(tracker)
    with pytest.raises(InputError, match="no alias 'challenger'; its versions are 1"):
        registry.load(STUDY, "challenger")
    with pytest.raises(InputError, match=r"no version 7 .* there are: 1"):
        registry.load(STUDY, 7)
    with pytest.raises(InputError, match="no alias"):
        registry.load(STUDY, "not an 'alias'")


def test_promotion_refusal_and_rolling_back(tracker, registry, client):
    for seed in range(3):
        register(tracker, seed)
    registry.record_refusal(STUDY, 3, Verdict("Worse."))
    assert registry.champion(STUDY) == 1
    assert client.get_model_version("toy-nadir", "3").description.startswith("**Refused**")
    registry.promote(STUDY, 2, BETTER)
    registry.promote(STUDY, "challenger", Verdict("Worse.", forced=True))
    assert aliases(client) == {"champion": 3}
    for name in NAMES:
        second, third = (client.get_model_version(name, number) for number in "23")
        assert "&#60;b&#62;optimistic" in second.description
        assert "- score_hz: 0.011" in second.description
        assert third.tags["verdict"] == "promoted by force"
        assert "**Refused**" in third.description

    assert [registry.roll_back(STUDY), registry.roll_back(STUDY)] == [2, 1]
    assert aliases(client) == {"champion": 1}
    with pytest.raises(InputError, match="no earlier champion"):
        registry.roll_back(STUDY)


@pytest.mark.parametrize("name", NAMES)
def test_an_alias_moved_by_hand_takes_the_partner_along(tracker, registry, client, name):
    register(tracker, 0), register(tracker, 1)
    client.set_registered_model_alias(name, "champion", "2")
    client.set_registered_model_alias(name, "winter", "1")
    client.delete_registered_model_alias(name, "challenger")
    assert registry.load(STUDY).models == dict.fromkeys(NAMES, 2)
    assert registry.load(STUDY, "winter").version == 1
    with pytest.raises(InputError, match="no alias"):
        registry.load(STUDY, "challenger")
    assert aliases(client) == {"champion": 2, "winter": 1}
    assert registry.roll_back(STUDY) == 1


def test_aliases_pulled_apart_are_not_guessed_at(tracker, registry, client):
    for seed in range(3):
        register(tracker, seed)
    client.set_registered_model_alias("toy-nadir", "champion", "2")
    client.set_registered_model_alias("toy-stability", "champion", "3")
    with pytest.raises(InputError, match="toy-nadir version 2 and toy-stability version 3"):
        registry.load(STUDY)
    registry.promote(STUDY, 3, BETTER)
    assert aliases(client) == {"champion": 3}


def test_a_champion_half_deleted_by_hand_is_refused_then_replaced(tracker, registry, client):
    register(tracker, 0), register(tracker, 2)
    client.delete_model_version("toy-stability", "1")
    with pytest.raises(InputError, match="no partner"):
        registry.load(STUDY)
    assert register(tracker, 1).is_champion


def test_changed_dynamic_data_is_named_and_retraining_takes_over(tracker, registry):
    old, changed = register(tracker), toy.study(inertia=9.0)
    with pytest.raises(InputError, match="they differ in: GENROU data"):
        registry.load(changed)
    assert registry.champion(changed) is None
    assert registry.reuse(changed, old.run_id) is None

    assert register(tracker, 1, changed).is_champion
    assert (registry.load(STUDY, 1).version, registry.champion(changed)) == (1, 2)
    with pytest.raises(InputError, match="no earlier champion"):
        registry.roll_back(changed)
    with pytest.raises(InputError, match="differ in"):
        registry.promote(changed, 1, BETTER)
    with pytest.raises(InputError, match="use a version that fits: 1"):
        registry.load(STUDY)
    assert registry.reuse(STUDY, old.run_id).is_champion


def test_another_studys_model_is_refused(tracker, registry):
    other = toy.study("north: it's/2", inertia=2.0)
    register(tracker, study=other)
    assert registry.load(other).pair.card.study == other.name
    with pytest.raises(InputError, match="than the study 'toy' has; they differ in: GENROU data"):
        registry.load(STUDY, f"{other.name}/champion")


@contextlib.contextmanager
def killed_before(client, method, call):
    original, calls = getattr(client, method), []

    def dying(*arguments, **keywords):
        calls.append(arguments)
        if len(calls) == call:
            raise KeyboardInterrupt
        return original(*arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(client, method, dying)
        yield


@pytest.mark.parametrize(
    ("method", "versions"),
    [
        ("create_registered_model", 1),
        ("create_model_version", 2),
        ("set_registered_model_alias", 2),
    ],
)
def test_a_kill_between_the_two_models_is_mended(tracker, registry, client, method, versions):
    with killed_before(client, method, call=2):
        register(tracker, 0)
    assert register(tracker, 1).models == dict.fromkeys(NAMES, versions)
    assert registry.load(STUDY).version == aliases(client)["champion"]


def test_simultaneous_registrations_stay_paired(workspace, client):
    with ThreadPoolExecutor(3) as pool:
        done = list(pool.map(lambda seed: register(Tracker(workspace), seed), range(3)))
    assert sorted(tuple(each.models.values()) for each in done) == [(1, 1), (2, 2), (3, 3)]
    assert aliases(client) == {"champion": 1, "challenger": 3}


def test_swapped_or_missing_files_are_refused(tracker, registry, workspace):
    register(tracker, 0)
    (stored,) = workspace.rglob("nadir/data/network.npz")
    stored.write_bytes(encode(make_pair(1), Role.NADIR))
    with pytest.raises(StorageError, match="toy-nadir version 1: its files have changed"):
        registry.load(STUDY)
    stored.unlink()
    with pytest.raises(StorageError, match=r"network\.npz"):
        registry.load(STUDY)
