import contextlib
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from fcuc.errors import InputError, StorageError
from fcuc.tracking.descriptions import Verdict, with_schedule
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


def test_each_model_shows_its_own_scores(tracker, registry, client):
    with tracker.run("train") as run:
        registry.register(run.id, make_pair(), {"roi.mea_e": 0.0123, "stability.accuracy": 0.987})
        registry.promote(STUDY, 1, Verdict("Good.", {"candidate.score_hz": 0.0123}, run_id=run.id))
    nadir, stability = (client.get_model_version(name, "1").description for name in NAMES)
    assert "0.0123" in nadir and "0.987" not in nadir
    assert "0.987" in stability and "0.0123" not in stability


def test_only_the_latest_ranking_of_a_sweep_has_a_winner(tracker, registry, client):
    def pages():
        return [client.get_model_version(NAMES[0], number).description for number in "12"]

    with tracker.run("sweep") as sweep, registry.keeping_aliases():
        register(tracker, 0), register(tracker, 1)
    for winner in (1, 2, 1):
        registry.nominate(STUDY, winner, Verdict(f"{winner} wins.", run_id=sweep.id))
        assert [page.count("Won its sweep") for page in pages()] == [winner == 1, winner == 2]
    assert pages()[1].startswith("Outranked, ")
    before = pages()
    registry.nominate(STUDY, 1, Verdict("1 wins.", run_id=sweep.id))
    assert pages() == before


def judged(tracker, command, secure_periods, mode="verified", losses="infeeds", **metrics):
    with tracker.run(f"{command} toy") as run:
        run.add_note("Mine")
        run.log_params({"security": {"mode": mode}, "contingencies": losses})
        run.log_metrics({"periods": 24, "secure_periods": secure_periods, "cost": 1234} | metrics)
        tags = {"command": command, "secure": secure_periods == 24, "models": {NAMES[0]: 1}}
        run.set_tags(tags)
    Registry(tracker).record_schedule(run.id, command)
    return tracker.record(run.id)


def test_runs_and_versions_tell_one_kind_of_verdict_from_another(tracker, registry, client):
    register(tracker)
    runs = [
        judged(tracker, "schedule", 24),
        judged(tracker, "schedule", 0),
        judged(tracker, "schedule", 24, feasible=False),
        judged(tracker, "schedule", 24, "paper", "largest"),
        judged(tracker, "backtest", 24),
    ]
    assert [run.name for run in runs] == [
        "secure 24/24: schedule toy",
        "NOT SECURE 0/24: schedule toy",
        "INFEASIBLE: schedule toy",
        "largest loss only, secure 24/24: schedule toy",
        "secure 24/24: backtest toy",
    ]
    described = runs[1].tags["mlflow.note.content"]
    assert described == "NOT SECURE: it passes in 0 of 24 periods. Cost 1,234.\n\nMine"

    with tracker.run("promote") as gate:
        figures = {"candidate.cost": 99, "candidate.secure_periods": 23}
        registry.record_refusal(STUDY, 1, Verdict("Not secure.", figures, run_id=gate.id))
    page = client.get_model_version(NAMES[0], "1")
    tallies = [page.tags[tag] for tag in ("schedules", "partly_verified", "backtests")]
    assert tallies == ["1 of 3 secure", "1 of 1 secure", "1 of 1 secure"]
    links = re.findall(r"^- \[.*/runs/(\w+)\)", page.description, re.MULTILINE)
    assert links == [gate.id, *(run.id for run in reversed(runs))]


def test_an_earlier_releases_description_is_carried_on():
    old = "**Promoted**, 2026-01-02 03:04 UTC. Good.\n\n"
    old += "**Schedules verified with it**: 1.\n- a\n\n**Mine**"
    assert with_schedule(old, "- b", "Verified: 2.") == (
        "Promoted, 2026-01-02 03:04 UTC. Good.\n\n"
        "Schedules made with it. Verified: 2.\n- b\n- a\n\n**Mine**"
    )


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
    assert client.get_model_version("toy-nadir", "3").description.startswith("Refused, ")
    registry.promote(STUDY, 2, BETTER)
    registry.promote(STUDY, "challenger", Verdict("Worse.", forced=True))
    assert aliases(client) == {"champion": 3}
    for name in NAMES:
        second, third = (client.get_model_version(name, number) for number in "23")
        assert "&#60;b&#62;optimistic" in second.description
        assert "- score_hz: 0.011" in second.description
        assert second.description.startswith("Replaced, ") and second.tags["verdict"] == "replaced"
        assert third.tags["verdict"] == "promoted by force"
        assert "\n\nRefused, " in third.description and "**" not in third.description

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
    verdicts = [client.get_model_version(name, number).tags["verdict"] for number in "12"]
    assert verdicts == ["replaced", "made champion"]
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
