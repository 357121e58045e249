"""Converters: WECC's current source, and a grid-forming one, for which PSS/E has no record."""

from typing import Any, ClassVar

from andes.core.model import Model, ModelData
from andes.core.param import IdxParam, NumParam
from andes.core.service import ExtService
from andes.core.var import AliasAlgeb, ExtAlgeb
from andes.models.renewable.regca1 import REGCA1Data

from fcuc.grid.models.diagram import SHORTEST_LAG_S, Diagram, cases, declare, larger, smaller, where

_NO_LIMIT = "1e6"
_DEFAULTS = {
    "Sn": 100.0, "fn": 60.0, "xs": 0.25, "M": 10.0, "zeta": 0.7, "R": 0.01, "db": 0.001,
    "Tp": 0.2, "PMAX": 1.0, "PMIN": -1.0, "Rq": 0.15, "Tv": 1.0, "Qmax": 0.33, "Imax": 1.15,
}  # fmt: skip


class FCUC_REGCA1(REGCA1Data, Model):  # noqa: N801
    """REGC_A. Its data and signals are on the system base. A rate limit of 0 is none."""

    AFTER = ("REGCA1",)  # others of its group start later than the controls
    POSITIVE = ("Sn",)
    CHOICES: ClassVar = {"Lvplsw": (0, 1)}

    def __init__(self, system: Any, config: Any) -> None:
        REGCA1Data.__init__(self)
        Model.__init__(self, system, config)
        self.flags.tds, self.group = True, "RenGen"
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str="-ue * Pe")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str="-ue * Qe")
        self.vd = AliasAlgeb(self.v)
        self.p0s = ExtService(model="StaticGen", src="p", indexer=self.gen)
        self.q0s = ExtService(model="StaticGen", src="q", indexer=self.gen)
        d = Diagram(self)
        d.constant("p0", "p0s * gammap")
        d.constant("q0", "q0s * gammaq")
        d.constant("Tg_used", larger("Tg", SHORTEST_LAG_S))
        d.signal("Pe", f"v * {self._active_current(d)}", start="p0")
        d.signal("Qe", f"v * {self._reactive_current(d)}", start="q0")

    @staticmethod
    def _active_current(d: Diagram) -> str:
        slope = d.constant("gain_slope", "1 / (Lvpnt1 - Lvpnt0 + 1e-9)")
        falling = ("v > Lvpnt0", f"{slope} * (v - Lvpnt0)")
        gain = cases(("v > Lvpnt1", "1"), falling, otherwise="0")
        d.constant("Ip0", f"p0 / v / ({d.constant('gain0', gain)} + 1e-12)")
        d.signal("Ipcmd", "Ip0")
        d.lag("V_filtered", "v", "Tfltr")
        slope = d.constant("LVPL_slope", "Lvpl1 / (Brkpt - Zerox + 1e-9)")
        falling = ("V_filtered > Zerox", f"{slope} * (V_filtered - Zerox)")
        idle = (("Lvplsw < 1", _NO_LIMIT), ("V_filtered > Brkpt", _NO_LIMIT))
        d.signal("LVPL", cases(*idle, falling, otherwise="0"))
        fastest = d.constant("Ip_rate_max", where("Rrpwr > 0", "Rrpwr", _NO_LIMIT))
        d.signal("Ip_rate_in", "(Ipcmd - Ip) / Tg_used", start="0")
        d.integrator("Ip", d.clip("Ip_rate", "Ip_rate_in", None, fastest), "Ip0", None, "LVPL")
        return f"Ip * {d.signal('gain', gain)}"

    @staticmethod
    def _reactive_current(d: Diagram) -> str:
        """Only the rate towards the side on which it starts is limited. `Iqcmd` is taken in."""
        d.signal("Iqcmd", f"-{d.constant('Iq0', 'q0 / v')}")
        unlimited = (("q0 <= 0", _NO_LIMIT), ("Iqrmax <= 0", _NO_LIMIT))
        up = d.constant("Iq_rate_max", cases(*unlimited, otherwise="Iqrmax"))
        unlimited = (("q0 >= 0", f"-{_NO_LIMIT}"), ("Iqrmin >= 0", f"-{_NO_LIMIT}"))
        down = d.constant("Iq_rate_min", cases(*unlimited, otherwise="Iqrmin"))
        d.signal("Iq_rate_in", "(-Iqcmd - Iq) / Tg_used", start="0")
        d.state("Iq", d.clip("Iq_rate", "Iq_rate_in", down, up), "Iq0")
        cut = d.signal("Iq_cut", where("v > Volim", "Khv * (v - Volim)", "0"))
        return d.clip("Iq_out", f"Iq - {cut}", "Iolim", None)


class GFMVSM(ModelData, Model):
    """A virtual synchronous machine: a voltage `E` at the angle `delta`, behind `xs`.

        M dw/dt = Pset - Pv            Pset = P0 + droop, limited and delayed
        d delta/dt = 2 pi fn (w + Kd (Pset - Pv))
        Tv dE/dt = V0 - V - Rq (Qv - Q0)

    `Pv` and `Qv` are what that source would give. The converter gives them as far as its limits
    allow, active current first. The loops read the unlimited values, so that the source stays in
    step while it is limited. Parameters are on the converter's rating.
    """

    POSITIVE = ("Sn", "fn", "xs", "M", "R", "Tp", "Tv", "Imax")

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="ACNode", mandatory=True, status_parent=True)
        self.gen = IdxParam(model="StaticGen", mandatory=True, replaces=True)
        declare(self, _DEFAULTS)
        self.rating = NumParam(default=1.0, power=True)  # ANDES turns it into Sn on its own base
        Model.__init__(self, system, config)
        self.flags.tds, self.group = True, "RenGen"
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str="-ue * Pe")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str="-ue * Qe")
        self.p0s = ExtService(model="StaticGen", src="p", indexer=self.gen)
        self.q0s = ExtService(model="StaticGen", src="q", indexer=self.gen)
        diagram = Diagram(self)
        self._source(diagram)
        self._limits(diagram)

    @staticmethod
    def _source(diagram: Diagram) -> None:
        diagram.constant("P0", "p0s / rating")
        diagram.constant("Q0", "q0s / rating")
        diagram.constant("V0", "v")
        diagram.constant("Ed0", "v + xs * Q0 / v")
        diagram.constant("Eq0", "xs * P0 / v")
        diagram.constant("Kd", "2 * zeta / sqrt(2 * pi * fn * M / xs)")
        diagram.constant("room", "PMAX - P0")
        diagram.state("w", "P0 + added - Pv", "0", "M")
        diagram.state("delta", "2 * pi * fn * (w + Kd * (P0 + added - Pv))", "a + atan2(Eq0, Ed0)")
        diagram.state("emf", "V0 - v - Rq * (Qv - Q0)", "sqrt(Ed0**2 + Eq0**2)", "Tv")
        diagram.state("added", "called - added", "0", "Tp")
        diagram.clip("called", "(-w - db) / R", 0.0, "room", start="0")
        diagram.signal("Pv", "ue * v * emf * sin(delta - a) / xs")
        diagram.signal("Qv", "ue * v * (emf * cos(delta - a) - v) / xs")

    @staticmethod
    def _limits(diagram: Diagram) -> None:
        diagram.constant("Imin", "-Imax")
        diagram.clip("Pl", "Pv", "PMIN", "PMAX")
        diagram.clip("Ip", "Pl / v", "Imin", "Imax")
        # The floor keeps the square root's slope finite.
        diagram.signal("Iq_left", f"sqrt({larger('(Imax**2 - Ip**2)', '1e-4')})")
        diagram.signal("Q_high", smaller("Qmax", "(v * Iq_left)"))
        diagram.signal("Q_low", "-Q_high")
        diagram.clip("Ql", "Qv", "Q_low", "Q_high")
        diagram.signal("Pe", "rating * v * Ip")
        diagram.signal("Qe", "rating * Ql")
