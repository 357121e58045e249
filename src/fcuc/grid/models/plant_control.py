"""WECC's plant control, REPC_A, which gives a converter's electrical control its orders."""

from typing import Any, ClassVar

from andes.core.model import Model
from andes.core.param import ExtParam, IdxParam
from andes.core.service import DeviceFinder, ExtService
from andes.core.var import ExtAlgeb
from andes.models.renewable.repca1 import REPCA1Data

from fcuc.grid.models.diagram import Diagram, declare, smaller, where


class FCUC_REPCA1(REPCA1Data, Model):  # noqa: N801
    """Its data and signals are per unit of the converter's rating, but for `Pmax`.

    It regulates the voltage of `busr`, and measures what flows into `line` at `bus1`, towards
    `bus2`. With no line it measures the converter's own output, and both are the converter's bus.
    `Ptotal_min` and `Ptotal_max` are the diagram's limits on the power order. `Pmax` is, as in
    ANDES, the most that it adds, on the system base: a study sets it by the wind that is to spare.
    A limit that the start lies beyond is moved out to it.
    """

    POSITIVE = ()
    CHOICES: ClassVar = dict.fromkeys(("VCFlag", "RefFlag", "Fflag", "backwards"), (0, 1))

    def __init__(self, system: Any, config: Any) -> None:
        REPCA1Data.__init__(self)
        self.bus1 = IdxParam(model="Bus", mandatory=True)
        self.bus2 = IdxParam(model="Bus", mandatory=True)
        # `backwards` is 1 if `bus1` is the line's second bus.
        declare(self, {"backwards": 0.0, "Ptotal_max": 999.0, "Ptotal_min": -999.0})
        Model.__init__(self, system, config)
        self.flags.tds, self.group = True, "RenPlant"
        d = Diagram(self)
        self._connect(d)
        self._measure_flow(d)
        self._reactive_control(d)
        self._active_control(d)

    def _connect(self, d: Diagram) -> None:
        control = {"model": "RenExciter", "indexer": self.ree}
        self.reg = ExtParam(src="reg", export=False, vtype=str, default=None, **control)
        self.Pext = ExtAlgeb(src="Pref", e_str="ue * rating * (P_order - P_order0)", **control)
        self.Qext = ExtAlgeb(src="Qref", e_str="ue * rating * (Q_order - Q_order0)", **control)
        converter = {"model": "RenGen", "indexer": self.reg}
        self.rating_mva = ExtService(src="Sn", **converter)
        self.Pe, self.Qe = ExtAlgeb(src="Pe", **converter), ExtAlgeb(src="Qe", **converter)
        for suffix, bus in (("", self.busr), ("1", self.bus1), ("2", self.bus2)):
            for name in "va":
                setattr(self, name + suffix, ExtAlgeb(model="Bus", src=name, indexer=bus))
        self.meter = DeviceFinder(self.busf, self.busr, idx_name="bus", default_model="BusFreq")
        self.f = ExtAlgeb(model="FreqMeasurement", src="f", indexer=self.meter)
        d.constant("rating", "rating_mva / sys_mva")

    def _measure_flow(self, d: Diagram) -> None:
        for name in ("gh", "bh", "ghk", "bhk", "itap", "phi"):  # all 0 where there is no line
            line = ExtService(model="ACLine", src=name, indexer=self.line, allow_none=True)
            setattr(self, name, line)
        own = d.constant("own_output", where("itap > 0", "0", "1"))
        near = f"{d.constant('near_ratio', where('backwards > 0', '1', 'itap**2'))} * v1**2"
        angle = f"(a1 - a2 - {d.constant('shift', 'phi * (1 - 2 * backwards)')})"
        across = "itap * v1 * v2"
        flows = {
            "P": f"{near} * (gh + ghk) - {across} * (ghk * cos{angle} + bhk * sin{angle})",
            "Q": f"-{near} * (bh + bhk) - {across} * (ghk * sin{angle} - bhk * cos{angle})",
        }
        for name, flow in flows.items():
            measured = f"({flow} + {own} * {name}e) / rating"
            d.signal(f"{name}_flow", measured, start=d.constant(f"{name}_flow0", measured))

    def _reactive_control(self, d: Diagram) -> None:
        first = d.constant("V_control0", _compensated("P_flow0", "Q_flow0"))
        d.signal("V_control", _compensated("P_flow", "Q_flow"), start=first)
        error = f"RefFlag * ({first} - V_control) + (1 - RefFlag) * (Q_flow0 - Q_flow)"
        error = d.lag("Q_error", d.signal("Q_error_now", error, start="0"), "Tfltr")
        band = d.clip("Q_band", error, "dbd1", "dbd2")
        error = d.clip("Q_error_used", f"{error} - {band}", "emin", "emax")
        start = d.constant("Q_order0", "Qext / rating")
        limits = d.widened("Q", "Qmin", "Qmax", start)
        frozen = d.outside("low_voltage", "v", "Vfrz", None)
        wanted = d.regulator("Q_wanted", error, ("Kp", "Ki"), start, limits, frozen)
        d.lag("Q_order", wanted, "Tfv", "Tft")

    def _active_control(self, d: Diagram) -> None:
        d.signal("fall", "1 - f", start="0")
        beyond = d.signal("fall_beyond", f"fall - {d.clip('fall_band', 'fall', 'fdbd1', 'fdbd2')}")
        droop = f"{where(f'{beyond} > 0', 'Dup', 'Ddn')} * {beyond}"
        measured = d.lag("P_measured", "P_flow", "Tp")
        error = d.clip("P_error", f"Fflag * (P_flow0 - {measured} + {droop})", "femin", "femax")
        start = d.constant("P_order0", "Pext / rating")
        highest = d.constant("P_available", smaller("Ptotal_max", f"({start} + Pmax / rating)"))
        limits = d.widened("P", "Ptotal_min", highest, start)
        d.lag("P_order", d.regulator("P_wanted", error, ("Kpg", "Kig"), start, limits), "Tg")


def _compensated(p: str, q: str) -> str:
    """`|V - (Rc + j Xc) I|` if `VCFlag` is 1, and otherwise `V + Kc Q`."""
    along, across = f"(Rc * {p} + Xc * {q}) / v1", f"(Xc * {p} - Rc * {q}) / v1"
    size = f"sqrt((v * cos(a - a1) - {along}) ** 2 + (v * sin(a - a1) - {across}) ** 2)"
    return f"VCFlag * {size} + (1 - VCFlag) * (v + Kc * {q})"
