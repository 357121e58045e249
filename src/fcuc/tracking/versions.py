"""A study's two registered models, and the versions that they hold in pairs."""

import json
import re
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path, PurePosixPath

from fcuc.arrays import fingerprint
from fcuc.errors import InputError, StorageError
from fcuc.tracking.descriptions import (
    WON,
    Verdict,
    describe_event,
    describe_model,
    describe_version,
    win_in,
    with_event,
    with_schedule,
    without_win,
)
from fcuc.tracking.library import MlflowException, ModelVersion, RegisteredModel, entities
from fcuc.tracking.logged_models import MODEL_ID_TAG, link_version, log_model
from fcuc.tracking.model_files import Role, decode, encode
from fcuc.tracking.pair import ModelPair
from fcuc.tracking.pyfunc import DATA_FILE, save_model
from fcuc.tracking.store import all_pages
from fcuc.tracking.tracker import Tracker

# Tags on the nadir model. The UI hides a model's tags that begin with "mlflow.".
_IDENTITY = "mlflow.fcuc.identity."  # followed by a pair's key
_PENDING = "mlflow.fcuc.pending"

OUTRANKED = "outranked"
# Tags on a version. Each counts the schedules of one kind that were made with it.
VERIFIED, PARTLY_VERIFIED, BACKTESTS = "schedules", "partly_verified", "backtests"
_TALLIES = {
    VERIFIED: "Verified",
    PARTLY_VERIFIED: "Open loop, or against the largest loss only",
    BACKTESTS: "Backtests",
}


@dataclass(frozen=True)
class PairVersion:
    """Two versions that belong together. The nadir model's number names the pair."""

    key: str
    run_id: str
    identity: dict[str, str]
    numbers: dict[Role, int]

    @property
    def number(self) -> int:
        return self.numbers[Role.NADIR]


@dataclass(frozen=True)
class _Draft:
    """The arguments that create one version."""

    name: str
    source: str
    run_id: str
    tags: dict[str, str]
    description: str


class Versions:
    """Use under the store's lock.

    MLflow has no transaction across two models. So both versions are first noted in a tag, and
    whoever finds that note next creates what is still missing.
    """

    def __init__(self, tracker: Tracker, study_name: str) -> None:
        self._tracker, self._study_name = tracker, study_name
        self.client, self.page_of = tracker.store.client, tracker.store.page_of
        stem = re.sub(r"[^\w.\-]", "_", study_name)
        if stem != study_name:
            stem += f"-{fingerprint(study_name)[:6]}"  # keeps "a b" and "a/b" apart
        self.names = {role: f"{stem}-{role}" for role in Role}
        self._pairs: list[PairVersion] | None = None  # under the lock, only `add` changes them

    def model(self, role: Role) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(self.names[role])
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def pairs(self) -> list[PairVersion]:
        """Oldest first. Versions with no partner, or that fcuc did not register, are left out."""
        if self._pairs is None:
            self._pairs = self._stored_pairs()
        return self._pairs

    def _stored_pairs(self) -> list[PairVersion]:
        model = self.model(Role.NADIR)
        if model is None:
            return []
        if _PENDING in model.tags:
            self._finish_pending(model)
        nadirs, partners = self._by_key(Role.NADIR), self._by_key(Role.STABILITY)
        pairs = [
            PairVersion(
                key,
                version.run_id or "",
                json.loads(model.tags[_IDENTITY + key]),
                {Role.NADIR: int(version.version), Role.STABILITY: int(partners[key].version)},
            )
            for key, version in nadirs.items()
            if key in partners and _IDENTITY + key in model.tags
        ]
        return sorted(pairs, key=lambda pair: pair.number)

    def add(self, run_id: str, pair: ModelPair, figures: Mapping[str, float | None]) -> PairVersion:
        """The same networks from the same run are stored only once."""
        contents = {role: encode(pair, role) for role in Role}
        for role, content in contents.items():
            decode(content, self.names[role])  # never register what could not be loaded
        key = _key(run_id, contents)
        if key not in [known.key for known in self.pairs()]:
            self._create_models()
            drafts = [self._upload(run_id, key, pair, r, contents[r], figures) for r in Role]
            note = json.dumps([asdict(draft) for draft in drafts])
            for tag, text in ((_IDENTITY + key, json.dumps(pair.card.identity)), (_PENDING, note)):
                self.client.set_registered_model_tag(self.names[Role.NADIR], tag, text)
            self._pairs = None
        return next(known for known in self.pairs() if known.key == key)

    def read(self, version: PairVersion) -> ModelPair:
        paths = {role: f"{_folder(version.key, role)}/{DATA_FILE}" for role in Role}
        contents = {role: self._tracker.read_bytes(version.run_id, paths[role]) for role in Role}
        nadir, stability = (decode(contents[role], self.title(version, role)) for role in Role)
        if _key(version.run_id, contents) != version.key:
            raise StorageError(
                f"{self.title(version)}: its files have changed since they were registered"
            )
        return ModelPair(
            nadir.as_nadir(),
            stability.as_stability(),
            nadir.header.card,
            nadir.validation_errors_hz,
            nadir.others,
            scheduled_errors=nadir.scheduled_errors,
        )

    def numbered(self, number: int) -> PairVersion:
        pairs = {pair.number: pair for pair in self.pairs()}
        if number not in pairs:
            raise InputError(
                f"{self.names[Role.NADIR]} has no version {number} with a partner in "
                f"{self.names[Role.STABILITY]}; there are: {', '.join(map(str, pairs)) or 'none'}"
            )
        return pairs[number]

    def note(self, version: PairVersion, status: str, verdict: Verdict) -> None:
        """Tag both versions with `status`, and put the verdict first in their descriptions."""
        page = self.page_of(verdict.run_id) if verdict.run_id else None
        # The gate's and a sweep's figures are the nadir model's, and so stay on its page.
        of_pair = Verdict(f"Judged with {self.title(version)}. {verdict.summary}")
        for role, name in self.names.items():
            number, earlier = str(version.numbers[role]), self._description(version, role)
            if page and status in (WON, OUTRANKED):
                earlier = without_win(earlier, page)
            own = of_pair if verdict.run_id and role is not Role.NADIR else verdict
            event = describe_event(status, own, page)
            self.client.update_model_version(name, number, with_event(earlier, event))
            self.client.set_model_version_tag(name, number, "verdict", status)

    def wins(self, sweep_run_id: str) -> dict[int, str]:
        """The versions that are described as that sweep's winner, each with those words."""
        stored, page = self._by_key(Role.NADIR), self.page_of(sweep_run_id)
        found = {p.number: win_in(stored[p.key].description or "", page) for p in self.pairs()}
        return {number: words for number, words in found.items() if words}

    def list_schedule(
        self,
        version: PairVersion,
        run_id: str,
        line: str,
        tally: str | None = None,
        secure: bool = False,
    ) -> None:
        """Add a schedule to both versions' descriptions, and count it in the tag `tally`."""
        for role, name in self.names.items():
            stored = self.client.get_model_version(name, number := str(version.numbers[role]))
            tags = dict(stored.tags)
            if tally:
                counted = re.fullmatch(r"(\d+) of (\d+) secure", tags.get(tally, ""))
                passed, every = map(int, counted.groups()) if counted else (0, 0)
                tags[tally] = f"{passed + secure} of {every + 1} secure"
                self.client.set_model_version_tag(name, number, tally, tags[tally])
            counts = " ".join(
                f"{kind}: {tags[tag]}." for tag, kind in _TALLIES.items() if tag in tags
            )
            described = with_schedule(stored.description or "", line, counts)
            self.client.update_model_version(name, number, described)
            if model_id := tags.get(MODEL_ID_TAG):
                self.client.log_inputs(run_id, models=[entities.LoggedModelInput(model_id)])

    def title(self, version: PairVersion, role: Role = Role.NADIR) -> str:
        return f"{self.names[role]} version {version.numbers[role]}"

    def _description(self, version: PairVersion, role: Role) -> str:
        stored = self.client.get_model_version(self.names[role], str(version.numbers[role]))
        return stored.description or ""

    def _by_key(self, role: Role) -> dict[str, ModelVersion]:
        found = all_pages(self.client.search_model_versions, f"name = '{self.names[role]}'")
        return {_key_in(version.source or ""): version for version in found}

    def _create_models(self) -> None:
        for role, partner in zip(Role, reversed(Role), strict=True):
            if self.model(role) is None:
                description = describe_model(self._study_name, role, self.names[partner])
                tags = {"study": self._study_name}
                self.client.create_registered_model(self.names[role], tags, description)

    def _upload(
        self,
        run_id: str,
        key: str,
        pair: ModelPair,
        role: Role,
        content: bytes,
        figures: Mapping[str, float | None],
    ) -> _Draft:
        with tempfile.TemporaryDirectory() as scratch:
            save_model(folder := Path(scratch) / role, content, pair, role)
            self.client.log_artifacts(run_id, str(folder), _folder(key, role))
            own = {name: value for name, value in figures.items() if _role_of(name) is role}
            model_id = log_model(self.client, run_id, self.names[role], folder, own)
        tags = {"features": pair.card.features, "contingencies": pair.card.contingencies}
        tags[MODEL_ID_TAG] = model_id
        source = f"{self.client.get_run(run_id).info.artifact_uri}/{_folder(key, role)}"
        return _Draft(self.names[role], source, run_id, tags, describe_version(pair, role, figures))

    def _finish_pending(self, model: RegisteredModel) -> None:
        self._create_models()
        for role, fields in zip(Role, json.loads(model.tags[_PENDING]), strict=True):
            draft = _Draft(**fields)
            if _key_in(draft.source) not in self._by_key(role):
                number = int(self.client.create_model_version(**asdict(draft)).version)
                if model_id := draft.tags.get(MODEL_ID_TAG):
                    link_version(self.client, model_id, draft.name, number)
        self.client.delete_registered_model_tag(model.name, _PENDING)


def _role_of(figure: str) -> Role:
    return Role.STABILITY if figure.startswith("stability.") else Role.NADIR


def _key(run_id: str, contents: Mapping[Role, bytes]) -> str:
    return fingerprint(run_id, [sha256(contents[role]).hexdigest() for role in Role])


def _folder(key: str, role: Role) -> str:
    return f"models/{key}/{role}"


def _key_in(source: str) -> str:
    return PurePosixPath(source).parent.name
