"""Failures that a user can act on. The command line prints them without a traceback."""


class FcucError(Exception):
    """Base of every expected failure."""

    exit_status = 2


class InputError(FcucError):
    """Bad input or usage. The message names the file, the place and the cause."""


class StorageError(FcucError):
    """A file could not be written, or a stored one is damaged."""


class SimulationError(FcucError):
    """The simulators disagree, or none can run."""


class InfeasibleError(FcucError):
    """No schedule meets the constraints. `periods` count from 1, and may be empty if unknown."""

    exit_status = 3

    def __init__(self, message: str, periods: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.periods = periods
