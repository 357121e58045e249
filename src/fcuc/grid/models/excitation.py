"""The parts that excitation systems share, as IEEE Std 421.5 draws them."""

from typing import Any

from andes.core.service import ExtService, PostInitService
from andes.core.var import Algeb
from andes.models.exciter.excbase import ExcBase
from andes.models.exciter.saturation import ExcQuadSat

from fcuc.grid.models.diagram import Bound, Diagram, cases, larger, smaller, where


def saturation(voltage: str) -> str:
    """`SE(E) E`, the parabola through the model's two points."""
    return where(f"{voltage} > SAT_A", f"SAT_B * ({voltage} - SAT_A) ** 2", "0")


def rectified(source: str, drop: str) -> str:
    """`VE FEX(IN)` for `IN = drop / source`, written so that it never divides."""
    return cases(
        (f"{drop} <= 0", source),
        (f"{drop} <= 0.433 * {source}", f"{source} - 0.577 * {drop}"),
        (f"{drop} <= 0.75 * {source}", f"sqrt(0.75 * {source} ** 2 - ({drop}) ** 2)"),
        (f"{drop} <= {source}", f"1.732 * ({source} - {drop})"),
        otherwise="0",
    )


class Excitation(Diagram):
    """Makes `model`, whose parameters are declared, an exciter."""

    def __init__(self, model: Any, system: Any, config: Any) -> None:
        super().__init__(model)
        ExcBase.__init__(model, system, config)
        model.vt0 = ExtService(model="Bus", src="v", indexer=model.bus)
        model.ifd0 = ExtService(model="SynGen", src="XadIfd", indexer=model.syn)
        if "SE1" in model.params:
            model.SAT = ExcQuadSat(model.E1, model.SE1, model.E2, model.SE2)

    def voltage_error(self, start: str, feedback: str = "0") -> str:
        """The summing point, to which a stabiliser adds its output."""
        model = self._model
        model.vref = Algeb(v_str=f"v + {start}", e_str="vref0 - vref")
        model.vref0 = PostInitService(v_str="vref")
        sensed = self.lag("VC", "v", "TR") if "TR" in model.params else "v"
        return self.signal("vi", f"vref - {sensed} - {feedback}", start)

    def field_voltage(self, value: str) -> None:
        self._model.vout.e_str = f"ue * ({value}) - vout"

    def second_order_feedback(self, name: str, value: str) -> str:
        """`s KF / ((1 + s TF1) (1 + s TF2))`, of which either time constant may be 0."""
        slow_s = self.constant("TF_slow", larger("TF1", "TF2"))
        fast_s = self.constant("TF_fast", smaller("TF1", "TF2"))
        return self.lag(name, self.rate(f"{name}_rate", value, "KF", slow_s), fast_s)

    def start_alternator(self) -> str:
        """The field current at which an AC exciter gives the machine its initial field."""
        drop = self.constant("drop0", "KC * ifd0")
        first = self.constant("VE_mode1", f"vf0 + 0.577 * {drop}")
        second = self.constant("VE_mode2", f"sqrt((vf0 ** 2 + {drop} ** 2) / 0.75)")
        modes = ((f"{drop} <= 0.433 * {first}", first), (f"{drop} <= 0.75 * {second}", second))
        self.constant("VE0", cases(*modes, otherwise=f"vf0 / 1.732 + {drop}"))
        return self.constant("VFE0", f"KE * VE0 + {saturation('VE0')} + KD * ifd0")

    def alternator(self, regulator: str, lower: Bound = 0.0, upper: Bound = None) -> None:
        """An AC exciter and its rectifier. Its field current is the signal `VFE`."""
        self.integrator("VE", f"{regulator} - VFE", "VE0", lower, upper, "TE")
        self.signal("VFE", f"KE * VE + {saturation('VE')} + KD * XadIfd", start="VFE0")
        self.field_voltage(rectified("VE", "KC * XadIfd"))

    def start_commutator(self) -> str:
        """The regulator's output at which a DC exciter gives the initial field.

        PSS/E takes a `VRMAX` of 0 to mean just enough to reach `E2`, and a `KE` of 0 to mean a
        rheostat set so that the regulator starts at a tenth of `VRMAX`.
        """
        reach = where("KE > 0", "(SE2 + KE) * E2", "SE2 * E2")
        self.constant("VR_max", where("Eq(VRMAX, 0)", reach, "VRMAX"))
        self.constant("VR_min", where("Eq(VRMAX, 0)", "-VR_max", "VRMIN"))
        self.constant("SE0", saturation("vf0"))
        self.constant("EFD0", larger("vf0", "1e-6"))
        self.constant("KE_set", where("Eq(KE, 0)", "(VR_max / 10 - SE0) / EFD0", "KE"))
        return self.constant("VR0", "KE_set * vf0 + SE0")

    def commutator(self, regulator: str, lower: Bound = None) -> None:
        """A DC exciter, whose output is the signal `EFD`."""
        rate = f"{regulator} - KE_set * EFD - {saturation('EFD')}"
        if lower is None:
            self.state("EFD", rate, "vf0", "TE")
        else:
            self.integrator("EFD", rate, "vf0", lower, None, "TE")
        self.field_voltage("EFD")
