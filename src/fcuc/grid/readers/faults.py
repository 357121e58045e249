"""Tell the user of every fault at once, without flooding them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fcuc.errors import InputError

_FAULTS_SHOWN = 20


class Faults:
    """Gathers the errors of many independent steps."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._messages.append(str(error))

    def raise_any(self) -> None:
        if self._messages:
            raise InputError(listing(self._messages, _FAULTS_SHOWN, "\n"))


def listing(items: Sequence[str], shown: int = 8, separator: str = ", ") -> str:
    more = len(items) - shown
    return separator.join([*items[:shown], *[f"and {more} more"] * (more > 0)])
