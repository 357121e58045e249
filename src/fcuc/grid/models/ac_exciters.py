"""Excitation systems with an alternator and a rectifier."""

from typing import Any, ClassVar

from andes.models.exciter.ac8b import AC8BData
from andes.models.exciter.esac1a import ESAC1AData
from andes.models.exciter.exac2 import EXAC2Data
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from fcuc.grid.models.diagram import declare, larger, where
from fcuc.grid.models.excitation import Excitation


class FCUC_ESAC1A(ESAC1AData, ExcBase):  # noqa: N801
    """IEEE type AC1A."""

    POSITIVE = ("KA", "TE")

    def __init__(self, system: Any, config: Any) -> None:
        ESAC1AData.__init__(self)
        d = Excitation(self, system, config)
        error = d.voltage_error(f"{d.start_alternator()} / KA", feedback="VF")
        d.limited_lag("VA", f"KA * {d.lag('VLL', error, 'TB', 'TC')}", "TA", "VAMIN", "VAMAX")
        # ANDES documents a VRMAX of 0 as no limit beyond the amplifier's.
        lower = d.constant("VR_min", where("Eq(VRMAX, 0)", "VAMIN", "VRMIN"))
        upper = d.constant("VR_max", where("Eq(VRMAX, 0)", "VAMAX", "VRMAX"))
        d.alternator(d.clip("VR", "VA", lower, upper))
        d.rate("VF", "VFE", "KF", "TF")


class FCUC_EXAC2(EXAC2Data, ExcBase):  # noqa: N801
    """IEEE type AC2 of 1981, with its limiter of the exciter's field current."""

    POSITIVE = ("KA", "KB", "TE")

    def __init__(self, system: Any, config: Any) -> None:
        EXAC2Data.__init__(self)
        d = Excitation(self, system, config)
        error = d.voltage_error(f"{d.start_alternator()} * (1 / KB + KH) / KA", feedback="VF")
        d.limited_lag("VA", f"KA * {d.lag('VLL', error, 'TB', 'TC')}", "TA", "VAMIN", "VAMAX")
        gated = d.clip("VG", "VA - KH * VFE", None, d.signal("VL", "KL * (VLR - VFE)"))
        d.alternator(d.clip("VR", f"KB * {gated}", "VRMIN", "VRMAX"))
        d.rate("VF", "VFE", "KF", "TF")


class ESAC6A(ExcBaseData, ExcBase):
    """IEEE type AC6A, whose regulator is fed from the machine's terminals."""

    POSITIVE = ("KA", "TE")
    PARAMETERS: ClassVar = {
        "TR": 0.02, "KA": 536, "TA": 0.086, "TK": 0.18, "TB": 9, "TC": 3, "VAMAX": 75,
        "VAMIN": -75, "VRMAX": 44, "VRMIN": -36, "TE": 1, "VFELIM": 19, "KH": 92, "VHMAX": 75,
        "TH": 0.08, "TJ": 0.02, "KC": 0.173, "KD": 1.91, "KE": 1.6, "E1": 5.55, "SE1": 0.044,
        "E2": 7.4, "SE2": 0.214,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        d = Excitation(self, system, config)
        excess = d.constant("excess0", larger(f"KH * ({d.start_alternator()} - VFELIM)", "0"))
        limited = d.constant("VH0", where(f"{excess} < VHMAX", excess, "VHMAX"))
        error = d.voltage_error(f"(VFE0 + {limited}) / KA")
        d.limited_lag("VB", d.lag("VK", f"KA * {error}", "TA", "TK"), "TB", "VAMIN", "VAMAX")
        d.clip("VA", "VB + TC / VB_T * (VK - VB)", "VAMIN", "VAMAX")
        d.clip("VH", "KH * (VFE - VFELIM)", 0.0, "VHMAX", start=limited)
        d.lag("VF", "VH", "TH", "TJ")
        lower, upper = d.signal("VR_min", "vbus * VRMIN"), d.signal("VR_max", "vbus * VRMAX")
        d.alternator(d.clip("VR", "VA - VF", lower, upper))


class FCUC_AC8B(AC8BData, ExcBase):  # noqa: N801
    """IEEE type AC8B: a PID regulator, and a limit on the exciter's field current."""

    POSITIVE = ("KA", "TE", "kP")

    def __init__(self, system: Any, config: Any) -> None:
        AC8BData.__init__(self)
        d = Excitation(self, system, config)
        d.constant("VP0", f"{d.start_alternator()} / KA")
        error = d.voltage_error(d.constant("vi0", where("kI > 0", "0", "VP0 / kP")))
        integral = d.integrator("VI", f"kI * {error}", "VP0 - kP * vi0", "VPMIN", "VPMAX")
        terms = f"kP * {error} + {integral} + {d.rate('VD', error, 'kD', 'Td')}"
        d.limited_lag("VR", f"KA * {d.clip('VP', terms, 'VPMIN', 'VPMAX')}", "TA", "VRMIN", "VRMAX")
        # The voltage at which KE VE + SE(VE) VE + KD Ifd reaches VFEMAX, measured from the knee.
        slope = d.constant("KE_positive", larger("KE", "1e-6"))
        room = d.signal("room", f"VFEMAX - KD * XadIfd - {slope} * SAT_A")
        saturated = f"2 * {room} / ({slope} + sqrt({slope} ** 2 + 4 * SAT_B * {room}))"
        d.signal("VE_max", f"SAT_A + {where(f'{room} > 0', saturated, f'{room} / {slope}')}")
        d.alternator("VR", "VEMIN", "VE_max")
