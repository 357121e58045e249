"""Aliases that move on both models together.

A tag on the nadir model lists the pairs an alias has named. If the two models disagree, the one
that left the last entry was moved by hand, or by a command that was killed halfway, and the other
follows it. Setting a new alias and deleting one are moves too. If both left, for different pairs,
nothing tells which is meant, and the user is asked.
"""

import contextlib
import json
import logging

from fcuc.errors import InputError
from fcuc.tracking.descriptions import Verdict
from fcuc.tracking.model_files import Role
from fcuc.tracking.versions import PairVersion, Versions

logger = logging.getLogger(__name__)

CHAMPION = "champion"
CHALLENGER = "challenger"
_HISTORY = "mlflow.fcuc.history."  # followed by the alias
_REMEMBERED = 100
_UNSET = ""  # in place of a pair's key


class Alias:
    """Use under the store's lock."""

    def __init__(self, versions: Versions, name: str) -> None:
        self._versions, self._client, self._name = versions, versions.client, name

    def resolve(self) -> PairVersion | None:
        """The pair it names, once both models agree on it."""
        pairs = {pair.key: pair for pair in self._versions.pairs()}
        keys = {self._key_on(role, pairs) for role in Role}
        history = self._history()
        moved = keys - {history[-1]}
        if len(moved) > 1:
            moved.discard(_UNSET)
        if len(moved) > 1:
            one, other = (self._versions.title(pairs[self._key_on(r, pairs)], r) for r in Role)
            raise InputError(
                f"the alias '{self._name}' names {one} and {other}, which were not trained "
                "together: move one of them, or run `fcuc promote` for the version you want"
            )
        if not moved:
            return pairs.get(history[-1])
        key = moved.pop()
        if len(keys) > 1:
            logger.info("The alias '%s' was moved on one model; the other follows", self._name)
        self._point(pairs.get(key), [*history, key])
        self._note_replaced(pairs.get(history[-1]), pairs.get(key))
        if self._name == CHAMPION and key in pairs:
            self._versions.note(pairs[key], "made champion", Verdict("The alias was moved to it."))
        return pairs.get(key)

    def move(self, version: PairVersion | None) -> None:
        with contextlib.suppress(InputError):  # this move settles any disagreement
            self.resolve()
        history, key = self._history(), version.key if version else _UNSET
        self._point(version, history if history[-1] == key else [*history, key])
        earlier = (pair for pair in self._versions.pairs() if pair.key == history[-1])
        self._note_replaced(next(earlier, None), version)

    def earlier(self) -> list[PairVersion]:
        """The other pairs that it has named, latest first."""
        pairs, history = {pair.key: pair for pair in self._versions.pairs()}, self._history()
        return [pairs[key] for key in reversed(history) if key in pairs and key != history[-1]]

    def return_to(self, version: PairVersion) -> None:
        """Go back to one of `earlier` and forget the rest, so another rollback goes further."""
        history = self._history()
        while history[-1] != version.key:
            history.pop()
        self._point(version, history)

    def _note_replaced(self, earlier: PairVersion | None, now: PairVersion | None) -> None:
        """Or a former champion's page would still begin with its promotion."""
        if self._name == CHAMPION and earlier is not None and earlier != now:
            words = f"Version {now.number} became champion." if now else "The alias was deleted."
            self._versions.note(earlier, "replaced", Verdict(words))

    def _number_on(self, role: Role) -> int | None:
        model = self._versions.model(role)
        number = model.aliases.get(self._name) if model else None
        return None if number is None else int(number)

    def _key_on(self, role: Role, pairs: dict[str, PairVersion]) -> str:
        number = self._number_on(role)
        for pair in pairs.values():
            if pair.numbers[role] == number:
                return pair.key
        if number is not None:
            raise InputError(
                f"the alias '{self._name}' names {self._versions.names[role]} version {number}, "
                "which has no partner in the other model: move the alias, or run `fcuc train`"
            )
        return _UNSET

    def _history(self) -> list[str]:
        model = self._versions.model(Role.NADIR)
        stored = model.tags.get(_HISTORY + self._name) if model else None
        return json.loads(stored) if stored else [_UNSET]

    def _point(self, version: PairVersion | None, history: list[str]) -> None:
        for role, name in self._versions.names.items():
            if version is not None:
                self._client.set_registered_model_alias(
                    name, self._name, str(version.numbers[role])
                )
            elif self._number_on(role) is not None:
                self._client.delete_registered_model_alias(name, self._name)
        if self._versions.model(Role.NADIR) is not None:
            name, text = self._versions.names[Role.NADIR], json.dumps(history[-_REMEMBERED:])
            self._client.set_registered_model_tag(name, _HISTORY + self._name, text)
