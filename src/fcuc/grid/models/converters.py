"""A grid-forming converter. ANDES's own have no current limit, and PSS/E has no such record."""

from typing import Any

from andes.core.model import Model, ModelData
from andes.core.param import IdxParam, NumParam
from andes.core.service import ExtService
from andes.core.var import ExtAlgeb

from fcuc.grid.models.diagram import Diagram, declare, larger, smaller

_DEFAULTS = {
    "Sn": 100.0, "fn": 60.0, "xs": 0.25, "M": 10.0, "zeta": 0.7, "R": 0.01, "db": 0.001,
    "Tp": 0.2, "PMAX": 1.0, "PMIN": -1.0, "Rq": 0.15, "Tv": 1.0, "Qmax": 0.33, "Imax": 1.15,
}  # fmt: skip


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
