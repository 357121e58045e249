"""The blocks of a control diagram, as parts of an ANDES model.

ANDES's own blocks fail where real data put a time constant of 0, and let a fast state jump past
its limit. These take 0 as "no lag", and clip every limited output. Each block takes expressions
and returns the name of its output. A signal starts from its input, so a loop needs one `start`.
"""

from collections.abc import Mapping
from typing import Any

from andes.core.discrete import HardLimiter
from andes.core.param import NumParam
from andes.core.service import ConstService
from andes.core.var import Algeb, State

Bound = str | float | None
# A state beyond its limit is drawn back this fast, so the output leaves the limit this much late.
# Pinning the state, as ANDES does, stalls Newton's method and shortens the step tenfold. At half
# the usual step the trapezoidal rule does not ring.
TRACKING_S = 0.025
SHORTEST_LAG_S = "0.01"  # of a lag that needs a state, to be frozen or to have its rate limited
COMPARATOR = "_cmp"  # ends the name of a limiter that limits nothing


def cases(*branches: tuple[str, str], otherwise: str) -> str:
    """The value of the first `(condition, value)` whose condition holds."""
    listed = "".join(f"({value}, {condition}), " for condition, value in branches)
    return f"Piecewise({listed}({otherwise}, True), evaluate=False)"


def where(condition: str, value: str, otherwise: str) -> str:
    return cases((condition, value), otherwise=otherwise)


def larger(first: str, second: str) -> str:
    return where(f"{first} > {second}", first, second)


def smaller(first: str, second: str) -> str:
    return where(f"{first} < {second}", first, second)


def declare(model: Any, defaults: Mapping[str, float]) -> None:
    """Add parameters that ANDES leaves as given, on the device's own base."""
    for name, default in defaults.items():
        setattr(model, name, NumParam(default=default))


class Diagram:
    def __init__(self, model: Any) -> None:
        self._model = model

    def constant(self, name: str, value: str) -> str:
        """A value worked out once, at the start."""
        setattr(self._model, name, ConstService(v_str=value))
        return name

    def signal(self, name: str, value: str, start: str | None = None) -> str:
        setattr(self._model, name, Algeb(v_str=start or value, e_str=f"{value} - {name}"))
        return name

    def state(self, name: str, rate: str, start: str, time_s: str | None = None) -> str:
        """`time_s dx/dt = rate`. It stands still once its machine is off."""
        time = None if time_s is None else getattr(self._model, time_s)
        setattr(self._model, name, State(v_str=start, e_str=f"ue * ({rate})", t_const=time))
        return name

    def clip(
        self, name: str, value: str, lower: Bound, upper: Bound, start: str | None = None
    ) -> str:
        """Without `start` it must start within its limits, or the start fails."""
        if not value.isidentifier():
            value = self.signal(f"{name}_in", value)
        limiter = HardLimiter(
            *map(self._operand, (value, lower, upper)),
            no_lower=lower is None,
            no_upper=upper is None,
            allow_adjust=False,
            equal=False,  # or equal limits would both be added
        )
        setattr(self._model, f"{name}_lim", limiter)
        clipped = f"{name}_lim_zi * {value}"
        for flag, bound in (("zl", lower), ("zu", upper)):
            clipped += "" if bound is None else f" + {name}_lim_{flag} * ({bound})"
        return self.signal(name, clipped, start or value)

    def dead_band(self, name: str, value: str, width: str) -> str:
        """What lies beyond `width` on either side of 0, with no step."""
        inside = self.clip(f"{name}_band", value, self.constant(f"{name}_low", f"-{width}"), width)
        return self.signal(name, f"{value} - {inside}")

    def outside(self, name: str, value: str, lower: Bound, upper: Bound) -> str:
        """A flag that is 1 while `value` lies beyond a bound."""
        comparator = HardLimiter(
            *map(self._operand, (value, lower, upper)),
            no_lower=lower is None,
            no_upper=upper is None,
            allow_adjust=False,
            equal=False,
        )
        setattr(self._model, f"{name}{COMPARATOR}", comparator)
        return f"(1 - {name}{COMPARATOR}_zi)"

    def widened(self, name: str, lower: str, upper: str, start: str) -> tuple[str, str]:
        """Limits that are moved out to `start`, if it lies beyond one."""
        return (
            self.constant(f"{name}_min", smaller(lower, start)),
            self.constant(f"{name}_max", larger(upper, start)),
        )

    def regulator(
        self,
        name: str,
        error: str,
        gains: tuple[str, str],
        start: str,
        limits: tuple[str, str],
        frozen: str = "0",
    ) -> str:
        """A PI regulator, whose integrator stops at the limits and while `frozen` is 1."""
        proportional, integral = gains
        rate = f"(1 - {frozen}) * {integral} * {error}"
        summed = self.integrator(f"{name}_sum", rate, start, *limits)
        return self.clip(name, f"{proportional} * {error} + {summed}", *limits)

    def integrator(
        self,
        name: str,
        rate: str,
        start: str,
        lower: Bound,
        upper: Bound,
        time_s: str | None = None,
    ) -> str:
        """An integrator that does not wind up beyond its limits."""
        rate = f"{rate} - {time_s or 1} * ({name}_x - {name}) / {TRACKING_S}"
        return self.clip(name, self.state(f"{name}_x", rate, start, time_s), lower, upper)

    def lag(self, name: str, value: str, lag_s: str, lead_s: str = "0") -> str:
        """`(1 + s lead_s) / (1 + s lag_s)`"""
        return self.signal(name, self._lead_lag(name, value, lag_s, lead_s))

    def limited_lag(self, name: str, value: str, lag_s: str, lower: str, upper: str) -> str:
        """A lag that does not wind up beyond its limits."""
        unwinding = f"{name}_T * ({name}_in - {name}) / {TRACKING_S}"
        return self.clip(name, self._lead_lag(name, value, lag_s, "0", unwinding), lower, upper)

    def rate(self, name: str, value: str, gain: str, lag_s: str) -> str:
        """`s gain / (1 + s lag_s)`, or nothing if `lag_s` is 0."""
        state = self._follower(name, value, lag_s)
        factor = self.constant(f"{name}_k", where(f"{lag_s} > 0", f"({gain}) / {name}_T", "0"))
        return self.signal(name, f"{factor} * ({value} - {state})", start="0")

    def washout(self, name: str, value: str, time_s: str) -> str:
        """`s time_s / (1 + s time_s)`, or the input itself if `time_s` is 0."""
        state = self._follower(name, value, time_s)
        active = self.constant(f"{name}_k", where(f"{time_s} > 0", "1", "0"))
        return self.signal(name, f"{value} - {active} * {state}")

    def _lead_lag(self, name: str, value: str, lag_s: str, lead_s: str, unwind: str = "0") -> str:
        state = self._follower(name, value, lag_s, unwind)
        direct = self.constant(f"{name}_k", where(f"{lag_s} > 0", f"({lead_s}) / {name}_T", "1"))
        return f"{state} + {direct} * ({value} - {state})"

    def _follower(self, name: str, value: str, lag_s: str, unwind: str = "0") -> str:
        """With no lag nothing reads the state, and any time constant keeps it well posed."""
        time_s = self.constant(f"{name}_T", where(f"{lag_s} > 0", lag_s, "1"))
        return self.state(f"{name}_x", f"{value} - {name}_x - {unwind}", value, time_s)

    def _operand(self, operand: Bound) -> Any:
        return getattr(self._model, operand) if isinstance(operand, str) else operand or 0.0
