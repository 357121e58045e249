"""Turbines and governors. Their signals are per unit of the turbine's own rating.

A limit that the initial output lies beyond is moved out to it, as for ANDES's governors: the unit
then has no room in that direction.
"""

from typing import Any, ClassVar

from andes.core.service import ExtService
from andes.core.var import ExtAlgeb
from andes.models.governor.tgbase import TGBase, TGBaseData

from fcuc.grid.models.diagram import TRACKING_S, Diagram, cases, declare, larger, smaller, where


class _Governor(TGBaseData, TGBase):
    PARAMETERS: ClassVar[dict[str, float]]

    def _connect(self, system: Any, config: Any) -> Diagram:
        TGBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        TGBase.__init__(self, system, config)
        d = Diagram(self)
        d.constant("rating", "Sn / sys_mva")
        d.constant("P0", "tm0 / rating")
        d.signal("dPref", "(pref0 - tm0 + paux) / rating")
        d.signal("wd", "ue * (wref - omega)", start="0")
        return d

    def _deliver(self, power: str) -> None:
        self.pout.e_str = f"ue * rating * ({power}) - pout"


class GGOV1(_Governor):
    """GE's general governor: the lowest of a speed, a load and an acceleration controller.

    `Rselect` feeds the droop from electrical power (1), the valve (-1) or the fuel demand (-2).
    `Rup` and `Rdown` limit changes of `Ldref`, which does not change here.
    """

    POSITIVE = ("R", "Kpgov", "Tact", "Kturb", "Ropen", "maxerr")
    CHOICES: ClassVar = {"Rselect": (1, -1, -2), "Flag": (0, 1)}
    PARAMETERS: ClassVar = {
        "Rselect": 1, "Flag": 1, "R": 0.04, "Tpelec": 1, "maxerr": 0.05, "minerr": -0.05,
        "Kpgov": 10, "Kigov": 2, "Kdgov": 0, "Tdgov": 1, "Vmax": 1, "Vmin": 0.15, "Tact": 0.5,
        "Kturb": 1.5, "Wfnl": 0.2, "Tb": 0.1, "Tc": 0, "Teng": 0, "Tfload": 3, "Kpload": 2,
        "Kiload": 0.67, "Ldref": 1, "Dm": 0, "Ropen": 0.1, "Rclose": -0.1, "Kimw": 0, "Aset": 0.01,
        "Ka": 10, "Ta": 0.1, "db": 0, "Tsa": 4, "Tsb": 5, "Rup": 99, "Rdown": -99,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        d = self._connect(system, config)
        self.Pe = ExtAlgeb(model="SynGen", src="Pe", indexer=self.syn)
        self.Pe0 = ExtService(model="SynGen", src="Pe", indexer=self.syn)
        d.constant("fsr0", "P0 / Kturb + Wfnl")
        d.constant("V_max", larger(d.constant("V_open", smaller("Vmax", "1")), "fsr0"))
        d.constant("V_min", smaller("Vmin", "fsr0"))
        demand = d.clip("fsr_load", self._speed_control(d), None, self._load_limit(d))
        demand = d.clip("fsr_low", demand, None, self._acceleration_limit(d))
        d.clip("fsr", demand, "V_min", "V_max", start="fsr0")

        d.state("stroke", d.clip("opening", "(fsr - stroke) / Tact", "Rclose", "Ropen"), "fsr0")
        # The trapezoidal rule lets a fast actuator overshoot.
        d.clip("valve", "stroke", "V_min", "V_max")
        d.signal("fuel", "valve * (1 - Flag * wd)")
        half_s = d.constant("Teng_half", "Teng / 2")  # two lags stand for the engine's delay
        burnt = d.lag("burnt", d.lag("burning", "fuel", half_s), half_s)
        turbine = d.lag("turbine", f"Kturb * ({burnt} - Wfnl)", "Tb", "Tc")
        self._deliver(f"{turbine} + {d.constant('damping', larger('Dm', '0'))} * wd")

    def _speed_control(self, d: Diagram) -> str:
        d.lag("dPe", "(Pe - Pe0) / rating", "Tpelec")
        fed_back = " + ".join(
            f"{d.constant(f'by_{name}', where(f'Eq(Rselect, {code})', '1', '0'))} * {change}"
            for name, code, change in (
                ("power", 1, "dPe"),
                ("valve", -1, "(valve - fsr0)"),
                ("demand", -2, "(fsr - fsr0)"),
            )
        )
        lower, upper = d.constant("reset_min", "-1.1 * R"), d.constant("reset_max", "1.1 * R")
        reset = d.integrator("load_reset", "-Kimw * dPe", "0", lower, upper)
        error = d.signal("error", f"wd + {reset} + R * (dPref - ({fed_back}))", start="0")
        error = d.clip("err", d.dead_band("err_db", error, "db"), "minerr", "maxerr")
        derivative = d.rate("derivative", error, "Kdgov", "Tdgov")
        # Following the fuel demand integrates the error while this controller is the lowest, and
        # keeps it from winding up while it is not.
        d.state("integral", f"Kigov / Kpgov * (fsr - integral - {derivative})", "fsr0")
        return d.signal("fsrn", f"Kpgov * {error} + {derivative} + integral")

    def _load_limit(self, d: Diagram) -> str:
        """With `Kpload` at 0 there is none. A negative `Dm` lowers it as the speed falls."""
        exponent = d.constant("speed_exponent", smaller("Dm", "0"))
        heat = d.signal("heat", f"fuel * (1 - wd) ** {exponent}", start="fsr0")
        exhaust = d.lag("texm", d.lag("tex", heat, "Tsb", "Tsa"), "Tfload")
        allowed = d.constant("tlim", f"{larger('Ldref', 'P0')} / Kturb + Wfnl")
        unused = d.constant("no_load_limit", where("Kpload > 0", "0", "1"))
        d.state("load_integral", f"Kiload / (Kpload + {unused}) * (fsr - load_integral)", "fsr0")
        return d.signal("fsrt", f"Kpload * ({allowed} - {exhaust}) + load_integral + 99 * {unused}")

    def _acceleration_limit(self, d: Diagram) -> str:
        """The published diagram adds `Ka (Aset - acceleration)` times the step to the last demand.

        That limits the demand's rate, so a short lag can stand for the step.
        """
        acceleration = d.rate(
            "acceleration", "-wd", "1", d.constant("Ta_min", larger("Ta", "0.01"))
        )
        last = d.state("fsr_last", f"(fsr - fsr_last) / {TRACKING_S}", "fsr0")
        unused = d.constant("no_acceleration_limit", where("Ka * Aset > 0", "0", "99"))
        return d.signal("fsra", f"{last} + {TRACKING_S} * Ka * (Aset - {acceleration}) + {unused}")


class WSIEG1(_Governor):
    """WECC's IEEEG1, with a dead band, backlash, a valve curve and blocked limits.

    With one machine, K2, K4, K6 and K8 drive nothing. The curve starts at the origin and ends at
    its last rising point; with none, power is the valve's position.
    """

    POSITIVE = ("T3", "UO")
    CHOICES: ClassVar = {"err": (0,), "IBLOCK": (0, 1, 2, 3)}
    PARAMETERS: ClassVar = {
        "K": 20, "T1": 0.1, "T2": 0, "T3": 0.2, "UO": 0.1, "UC": -0.2, "PMAX": 1, "PMIN": 0,
        "T4": 0.3, "K1": 0.3, "K2": 0, "T5": 7, "K3": 0.4, "K4": 0, "T6": 0.5, "K5": 0.3, "K6": 0,
        "T7": 0, "K7": 0, "K8": 0, "db1": 0, "err": 0, "db2": 0, "GV1": 0, "PGV1": 0, "GV2": 0,
        "PGV2": 0, "GV3": 0, "PGV3": 0, "GV4": 0, "PGV4": 0, "GV5": 0, "PGV5": 0, "IBLOCK": 0,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        d = self._connect(system, config)
        gates, flows = self._curve(d)
        d.constant("flow0", "P0 / (K1 + K3 + K5 + K7)")
        # A unit that starts above the curve's end has no room either.
        d.constant("flow_extra", larger(f"flow0 - {flows[-1]}", "0"))
        d.constant("GV0", _interpolated("flow0", flows, gates))
        blocked = d.constant("blocked", where("Eq((IBLOCK - 1) * (IBLOCK - 3), 0)", "1", "0"))
        d.constant("GV_max", larger("PMAX", "GV0"))
        d.constant("GV_low", smaller("PMIN", "GV0"))
        d.constant("GV_min", where(f"PMIN ** 2 < 1e-12 * {blocked}", "GV0", "GV_low"))

        wanted = d.lag("speed_demand", f"K * {d.dead_band('wd_db', 'wd', 'db1')}", "T1", "T2")
        d.clip("opening", f"(GV0 + dPref + {wanted} - GV) / T3", "UC", "UO")
        d.integrator("servo", "opening", "GV0", "GV_min", "GV_max")
        d.signal("slack", "servo - dragged")
        d.state("dragged", f"{d.dead_band('pull', 'slack', 'db2')} / {TRACKING_S}", "GV0")
        d.signal("GV", "servo - pull_band")

        stage, power = d.signal("flow", f"{_interpolated('GV', gates, flows)} + flow_extra"), []
        for lag_s, fraction in (("T4", "K1"), ("T5", "K3"), ("T6", "K5"), ("T7", "K7")):
            stage = d.lag(f"L{lag_s[1]}", stage, lag_s)
            power.append(f"{fraction} * {stage}")
        self._deliver(" + ".join(power))

    def _curve(self, d: Diagram) -> tuple[list[str], list[str]]:
        """Corners that never fall. An unused point repeats the one before it."""
        straight = d.constant("straight", where("GV1 + GV2 + GV3 + GV4 + GV5 > 0", "0", "1000"))
        gates, flows = ["0"], ["0"]
        for point in range(1, 6):
            for corners, given in ((gates, f"GV{point}"), (flows, f"PGV{point}")):
                corner = larger(f"{given} + {straight}", corners[-1])
                corners.append(d.constant(f"{given}_corner", corner))
        return gates, flows


def _interpolated(value: str, given: list[str], wanted: list[str]) -> str:
    segments = [
        (f"{value} < {x1}", f"{y0} + ({value} - {x0}) * ({y1} - {y0}) / ({x1} - {x0} + 1e-12)")
        for x0, x1, y0, y1 in zip(given, given[1:], wanted, wanted[1:], strict=False)
    ]
    return cases((f"{value} <= 0", "0"), *segments, otherwise=wanted[-1])
