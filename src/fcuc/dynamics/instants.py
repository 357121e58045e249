"""Interpolation and averaging over a run's instants. Most runs share theirs, and so the weights."""

from functools import cached_property, lru_cache

import numpy as np

from fcuc.arrays import Floats

_END_SHARE = 0.15  # of the time since the trip, over which the settled state is read
_END_POINTS = 31


class Interpolation:
    """Takes values with a row for each of `time_s` to a row for each of `wanted_s`."""

    def __init__(self, wanted_s: Floats, time_s: Floats) -> None:
        position = np.interp(wanted_s, time_s, np.arange(len(time_s)))
        self._before = np.minimum(position.astype(int), len(time_s) - 2)
        self._after, self._weight = self._before + 1, position - self._before

    def __call__(self, values: Floats) -> Floats:
        before, rise = values.T.take(self._before, axis=-1), values.T.take(self._after, axis=-1)
        rise -= before
        rise *= self._weight
        return np.add(before, rise, out=rise).T


class Instants:
    """Values have a row for each of `time_s`."""

    def __init__(self, time_s: Floats, trip_time_s: float) -> None:
        self.time_s, self.trip_time_s = time_s, trip_time_s
        self.since_trip_s = float(time_s[-1] - trip_time_s)

    @cached_property
    def last_part(self) -> Interpolation:
        """At even steps, as a solver that shortens its steps would otherwise weigh them more."""
        return Interpolation(self._end_s, self.time_s)

    def at_the_end(self, values: Floats) -> Floats:
        """The mean over the last part, which evens out what is left of the swing."""
        return self._end_weights @ values[-len(self._end_weights) :]

    @cached_property
    def _end_s(self) -> Floats:
        end_s = self.time_s[-1]
        return np.linspace(end_s - _END_SHARE * self.since_trip_s, end_s, _END_POINTS)

    @cached_property
    def _end_weights(self) -> Floats:
        tail_s = self.time_s[np.searchsorted(self.time_s, self._end_s[0], "right") - 1 :]
        return Interpolation(self._end_s, tail_s)(np.eye(len(tail_s))).mean(axis=0)


def instants_of(time_s: Floats, trip_time_s: float) -> Instants:
    return _instants(np.asarray(time_s, float).tobytes(), trip_time_s)


@lru_cache(maxsize=16)
def _instants(time_s: bytes, trip_time_s: float) -> Instants:
    return Instants(np.frombuffer(time_s), trip_time_s)
