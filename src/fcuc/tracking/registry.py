"""Register, load, promote and roll back a study's pair of networks."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from fcuc.errors import InputError
from fcuc.grid.study import Study
from fcuc.tracking.aliases import CHALLENGER, CHAMPION, Alias
from fcuc.tracking.descriptions import WON, Verdict, describe_schedule, plain
from fcuc.tracking.model_files import Role
from fcuc.tracking.pair import ModelPair, differences, obstacles
from fcuc.tracking.schedule_outcome import ScheduleOutcome
from fcuc.tracking.tracker import Tracker
from fcuc.tracking.versions import (
    BACKTESTS,
    OUTRANKED,
    PARTLY_VERIFIED,
    VERIFIED,
    PairVersion,
    Versions,
)


@dataclass(frozen=True, eq=False)
class Registered:
    pair: ModelPair
    version: int  # the nadir model's, which names the pair
    models: dict[str, int]  # registry name -> version
    run_id: str  # of the training run
    is_champion: bool


class Registry:
    """A `ref` is an alias, a version number, or `<study>/<either>` for another study's model."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._moves_aliases = True

    def register(
        self, run_id: str, pair: ModelPair, figures: Mapping[str, float | None] | None = None
    ) -> Registered:
        """Store `pair` as the challenger, or as the champion if no champion fits its data.

        `figures` become metrics of the models and of the run. Repeating a call adds no version.
        """
        with self._open(pair.card.study, "register a model") as versions:
            version = versions.add(run_id, pair, figures or {})
            if self._moves_aliases:
                _promote_if_unopposed(versions, version)
                if _holder(versions, CHAMPION) != version:
                    Alias(versions, CHALLENGER).move(version)
            return _registered(versions, version, pair)

    def reuse(self, study: Study, run_id: str) -> Registered | None:
        """What a run registered, if it is still there. It becomes champion if none fits."""
        with self._open(study.name, "load a model") as versions:
            found = [v for v in versions.pairs() if v.run_id == run_id and _fits(v, study)]
            if not found:
                return None
            pair = versions.read(found[-1])
            if self._moves_aliases:
                _promote_if_unopposed(versions, found[-1])
            return _registered(versions, found[-1], pair)

    @contextlib.contextmanager
    def keeping_aliases(self) -> Iterator[None]:
        """Within it new versions get no alias. A sweep `nominate`s its winner afterwards."""
        self._moves_aliases = False
        try:
            yield
        finally:
            self._moves_aliases = True

    def nominate(self, study: Study, number: int, reason: Verdict) -> bool:
        """Make a version challenger, and champion too if none fits. True if it is champion."""
        with self._open(study.name, "move an alias") as versions:
            version = versions.numbered(number)
            wins = versions.wins(reason.run_id) if reason.run_id else {}
            for loser in wins.keys() - {number}:
                words = f"A later ranking of its sweep puts version {number} first."
                versions.note(versions.numbered(loser), OUTRANKED, replace(reason, summary=words))
            if plain(reason.summary) not in wins.get(number, ""):
                versions.note(version, WON, reason)
            _promote_if_unopposed(versions, version)
            Alias(versions, CHALLENGER).move(version)
            return _holder(versions, CHAMPION) == version

    def record_schedule(self, run_id: str, title: str) -> None:
        """List a finished schedule or backtest on the pages of the versions that made it."""
        record = self._tracker.record(run_id)
        if (outcome := ScheduleOutcome.of(record)) is None:
            return
        kind = BACKTESTS if record.tags.get("command") == "backtest" else VERIFIED
        tally = kind if outcome.is_fully_verified else PARTLY_VERIFIED
        line = describe_schedule(title, outcome.words, self._tracker.store.page_of(run_id))
        tag = re.compile(rf"models\.(.+)-{Role.NADIR}")
        for key, number in record.tags.items():
            if named := tag.fullmatch(key):
                with self._open(named[1], "link a schedule to its model") as versions:
                    for version in versions.pairs():
                        if str(version.number) == number:
                            versions.list_schedule(version, run_id, line, tally, outcome.passes)

    def champion(self, study: Study) -> int | None:
        """The champion's version, unless there is none or it was trained on other data."""
        with self._open(study.name, "read an alias") as versions:
            version = _holder(versions, CHAMPION)
            return version.number if version and _fits(version, study) else None

    def load(self, study: Study, ref: str | int = CHAMPION) -> Registered:
        owner, _, ref = str(ref).strip().rpartition("/")
        with self._open(owner or study.name, "load a model") as versions:
            version = self._find(versions, study, ref)
            return _registered(versions, version, versions.read(version))

    def promote(self, study: Study, version: int | str, verdict: Verdict) -> None:
        with self._open(study.name, "promote a model") as versions:
            chosen = self._find(versions, study, str(version))
            versions.read(chosen)  # a damaged version must not replace a sound one
            _make_champion(
                versions, chosen, "promoted by force" if verdict.forced else "promoted", verdict
            )
            _list_gates_schedule(versions, chosen, verdict)

    def record_refusal(self, study: Study, version: int | str, verdict: Verdict) -> None:
        with self._open(study.name, "record a verdict") as versions:
            refused = self._find(versions, study, str(version))
            versions.note(refused, "refused", verdict)
            _list_gates_schedule(versions, refused, verdict)

    def roll_back(self, study: Study) -> int:
        """Restore the last earlier champion that fits the study, and give its version."""
        with self._open(study.name, "roll back") as versions:
            alias = Alias(versions, CHAMPION)
            current = alias.resolve()
            earlier = next((version for version in alias.earlier() if _fits(version, study)), None)
            if earlier is None:
                raise InputError(
                    f"{versions.names[Role.NADIR]} has no earlier champion for this study's data"
                )
            versions.read(earlier)
            alias.return_to(earlier)
            versions.note(earlier, "restored", Verdict("It is the champion again."))
            if current is not None:
                reason = Verdict(f"Version {earlier.number} is the champion again.")
                versions.note(current, "rolled back", reason)
            return earlier.number

    @contextlib.contextmanager
    def _open(self, study_name: str, action: str) -> Iterator[Versions]:
        with self._tracker.store.exclusively(action):
            yield Versions(self._tracker, study_name)

    def _find(self, versions: Versions, study: Study, ref: str) -> PairVersion:
        pairs = versions.pairs()
        if not pairs:
            raise InputError(
                f"no model {versions.names[Role.NADIR]} is registered in "
                f"{self._tracker.store.name}: run `fcuc train` for the study '{study.name}' first"
            )
        number, alias = ref.removeprefix("v"), ref.removeprefix("@")
        if number.isdecimal():
            version = versions.numbered(int(number))
        elif (named := Alias(versions, alias).resolve()) is not None:
            version = named
        else:
            raise InputError(
                f"{versions.names[Role.NADIR]} has no alias '{alias}'; its versions are "
                f"{_listed(pairs)}"
            )
        if changed := obstacles(version.identity, study):
            fitting = _listed([pair for pair in pairs if _fits(pair, study)])
            raise InputError(
                f"{versions.title(version)} was trained on other data than the study "
                f"'{study.name}' has; they differ in: {', '.join(changed)}. Run `fcuc train`"
                + (f", or use a version that fits: {fitting}" if fitting else "")
            )
        return version


def _fits(version: PairVersion, study: Study) -> bool:
    return version.identity == study.identity


def _listed(pairs: list[PairVersion]) -> str:
    return ", ".join(str(pair.number) for pair in pairs)


def _holder(versions: Versions, alias: str) -> PairVersion | None:
    """An alias that names no sound pair is held by nobody."""
    with contextlib.suppress(InputError):
        return Alias(versions, alias).resolve()
    return None


def _promote_if_unopposed(versions: Versions, version: PairVersion) -> None:
    champion = _holder(versions, CHAMPION)
    if champion is not None and champion.identity == version.identity:
        return
    reason = "There was no champion."
    if champion is not None:
        changed = ", ".join(differences(champion.identity, version.identity))
        reason = f"Version {champion.number} was trained on other data: {changed}."
    _make_champion(versions, version, "unopposed", Verdict(reason))


def _make_champion(versions: Versions, version: PairVersion, status: str, verdict: Verdict) -> None:
    Alias(versions, CHAMPION).move(version)
    if _holder(versions, CHALLENGER) == version:
        Alias(versions, CHALLENGER).move(None)
    versions.note(version, status, verdict)


def _list_gates_schedule(versions: Versions, version: PairVersion, verdict: Verdict) -> None:
    """It is in no tally: the gate may have stopped before the last of its days."""
    cost, passed = (verdict.figures.get(f"candidate.{n}") for n in ("cost", "secure_periods"))
    if verdict.run_id and cost is not None and passed is not None:
        words = f"{plain(verdict.summary)} Secure periods: {passed:.0f}. Cost {cost:,.0f}."
        line = describe_schedule("The promotion gate", words, versions.page_of(verdict.run_id))
        versions.list_schedule(version, verdict.run_id, line)


def _registered(versions: Versions, version: PairVersion, pair: ModelPair) -> Registered:
    models = {name: version.numbers[role] for role, name in versions.names.items()}
    is_champion = _holder(versions, CHAMPION) == version
    return Registered(pair, version.number, models, version.run_id, is_champion)
