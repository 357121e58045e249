"""Excitation systems that feed the field through a controlled rectifier."""

from typing import Any, ClassVar

from andes.core.var import ExtAlgeb
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from fcuc.grid.models.diagram import declare, larger, where
from fcuc.grid.models.excitation import Excitation, rectified, saturation


class SCRX(ExcBaseData, ExcBase):
    """Fed from the terminals if `CSWITCH` is 0. With `RCRFD` > 0 it blocks negative current."""

    POSITIVE = ("K",)
    PARAMETERS: ClassVar = {
        "TATB": 0.1, "TB": 10, "K": 100, "TE": 0.05, "EMIN": 0, "EMAX": 4, "CSWITCH": 0, "RCRFD": 0,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        d = Excitation(self, system, config)
        bus_fed = d.constant("bus_fed", where("Eq(CSWITCH, 0)", "1", "0"))
        error = d.voltage_error(f"vf0 / (K * (1 + {bus_fed} * (vt0 - 1)))")
        compensated = d.lag("VLL", error, "TB", "TATB * TB")
        d.limited_lag("VR", f"K * {compensated}", "TE", "EMIN", "EMAX")
        bridge = f"VR * (1 + {bus_fed} * (vbus - 1))"
        d.field_voltage(where("RCRFD * XadIfd < 0", "-RCRFD * XadIfd", bridge))


class EXPIC1(ExcBaseData, ExcBase):
    """A PI regulator on a compound source. `KP = KI = 0` is a fixed source, `TE = 0` no exciter."""

    POSITIVE = ("KA",)
    PARAMETERS: ClassVar = {
        "TR": 0, "KA": 3.15, "TA1": 1, "VR1": 1, "VR2": -0.87, "TA2": 0.01, "TA3": 0, "TA4": 0,
        "VRMAX": 1, "VRMIN": -0.87, "KF": 0, "TF1": 1, "TF2": 0, "EFDMAX": 8, "EFDMIN": -0.87,
        "KE": 0, "TE": 0, "E1": 0, "SE1": 0, "E2": 0, "SE2": 0, "KP": 6.5, "KI": 0, "KC": 0.08,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        d = Excitation(self, system, config)
        for name in ("vd", "vq", "Id", "Iq"):
            setattr(self, name, ExtAlgeb(model="SynGen", src=name, indexer=self.syn))
        gain = d.constant("KI_system", "KI * sys_mva / Sn")
        # The small term keeps the slope finite when the machine is off.
        squares = f"(KP * vd - {gain} * Iq) ** 2 + (KP * vq + {gain} * Id) ** 2 + 1e-12"
        source = d.signal("VE", f"sqrt({squares})")
        fixed = d.constant("fixed_source", where("KP ** 2 + KI ** 2 > 0", "0", "1"))
        d.signal("VB", f"{fixed} + {rectified(source, 'KC * XadIfd')}")

        rotating = d.constant("rotating", where("TE > 0", "1", "0"))
        d.constant("E00", where("TE > 0", f"KE * vf0 + {saturation('vf0')}", "vf0"))
        error = d.voltage_error("0", feedback="VF")
        d.integrator("VI", f"KA * {error}", f"E00 / {larger('VB', '1e-6')}", "VR2", "VR1")
        d.clip("VA", f"VI + KA * TA1 * {error}", "VR2", "VR1")
        slow_s = d.constant("TA_slow", larger("TA2", "TA4"))
        fast_s = d.constant("TA_fast", f"TA2 + TA4 - {slow_s}")
        d.clip("VR", d.lag("VA2", d.lag("VA1", "VA", slow_s, "TA3"), fast_s), "VRMIN", "VRMAX")
        d.second_order_feedback("VF", "VR")
        d.clip("E0", "VR * VB", "EFDMIN", "EFDMAX")
        rate = f"{rotating} * (E0 - KE * EFD - {saturation('EFD')})"
        d.state("EFD", rate, "vf0", d.constant("TE_positive", where("TE > 0", "TE", "1")))
        d.field_voltage(f"E0 + {rotating} * (EFD - E0)")
