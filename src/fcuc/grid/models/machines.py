"""Synchronous machines, on ANDES's stator and shaft and with its sign conventions."""

from typing import Any

from andes.core.param import NumParam
from andes.core.service import ConstService
from andes.models.exciter.saturation import ExcQuadSat
from andes.models.synchronous.genbase import Flux0, GENBase, GENBaseData
from andes.models.synchronous.genrou import GENROUData, GENROUModel

from fcuc.grid.models.diagram import Diagram, declare, larger, where
from fcuc.grid.models.excitation import saturation


def _power_law(d: Diagram) -> str:
    """The exponent with which `S10 psi ** x` passes through `S12` at 1.2 pu."""
    ratio = d.constant("S_ratio", f"{larger('S12', '1e-9')} / {larger('S10', '1e-9')}")
    return d.constant("S_exponent", where("S10 * S12 > 0", f"log({ratio}) / log(1.2)", "1"))


class GENROE(GENROUData, GENBase, GENROUModel, Flux0):
    """A round rotor, as GENROU, but with saturation as a power of the air-gap flux."""

    POSITIVE = ("Td10", "Td20", "Tq10", "Tq20")

    def __init__(self, system: Any, config: Any) -> None:
        GENROUData.__init__(self)
        GENBase.__init__(self, system, config)
        Flux0.__init__(self)
        exponent = _power_law(Diagram(self))
        GENROUModel.__init__(self)
        self.Se0.v_str = f"S10 * psi20_abs ** {exponent}"
        self.Se.e_str = f"S10 * (psi2 ** 2 + 1e-12) ** ({exponent} / 2) - Se"


class _SalientPole(GENBaseData, GENBase, Flux0):
    """A field winding, and one damper on each axis with the same subtransient reactance."""

    POSITIVE = ("Td10", "Td20", "Tq20")

    def _stator(self, system: Any, config: Any) -> Diagram:
        GENBaseData.__init__(self)
        for name, default in {"xd": 1.0, "xq": 0.65, "xd2": 0.22}.items():
            setattr(self, name, NumParam(default=default, z=True))
        declare(self, {"Td10": 6.0, "Td20": 0.05, "Tq20": 0.1})
        GENBase.__init__(self, system, config)
        Flux0.__init__(self)
        self.Id.e_str += "+ xd2 * Id - psi2d"
        self.Iq.e_str += "+ xd2 * Iq + psi2q"
        # Phasors are measured from the terminal voltage.
        self.It0 = ConstService(v_str="(p0 - 1j * q0) / v", vtype=complex)
        return Diagram(self)

    def _start(self, d: Diagram, xq_saturated: str) -> None:
        d.constant("load_angle0", f"arg(v + (ra + 1j * ({xq_saturated})) * It0)")
        d.constant("delta0", "a + load_angle0")
        d.constant("vd0", "v * sin(load_angle0)")
        d.constant("vq0", "v * cos(load_angle0)")
        d.constant("Id0", "(p0 * vd0 + q0 * vq0) / v ** 2")
        d.constant("Iq0", "(p0 * vq0 - q0 * vd0) / v ** 2")
        d.constant("psid0", "vq0 + ra * Iq0")
        d.constant("psiq0", "-vd0 - ra * Id0")
        d.constant("tm0", "u * (psid0 * Iq0 - psiq0 * Id0)")
        d.constant("psi2d0", "psid0 + xd2 * Id0")
        d.constant("e1q0", "psid0 + xd1 * Id0")

    def _rotor(self, d: Diagram, d_saturation: str, q_saturation: str, start: str) -> None:
        """The saturations are the extra magnetising current on each axis; `start` is the d's."""
        d.constant("vf0", f"e1q0 + (xd - xd1) * Id0 + {start}")
        share = d.constant("gd1", "(xd2 - xl) / (xd1 - xl)")
        damper = "(e1q - psikd - (xd1 - xl) * Id)"
        reaction = f"(xd - xd1) * (Id + (1 - {share}) / (xd1 - xl) * {damper})"
        self.XadIfd.e_str = f"ue * (e1q + {reaction} + {d_saturation}) - XadIfd"
        d.state("e1q", "vf - XadIfd", "u * e1q0", "Td10")
        d.state("psikd", damper, "u * (e1q0 - (xd1 - xl) * Id0)", "Td20")
        rate = f"(xq - xd2) * Iq - psi2q - {q_saturation}"
        d.state("psi2q", rate, "-u * (psiq0 + xd2 * Iq0)", "Tq20")
        d.signal("psi2d", f"{share} * e1q + (1 - {share}) * psikd")


class GENSAL(_SalientPole):
    """Saturation is a parabola in the field's flux, and acts on the d axis alone."""

    def __init__(self, system: Any, config: Any) -> None:
        d = self._stator(system, config)
        self.SAT = ExcQuadSat(1.0, self.S10, 1.2, self.S12)
        self._start(d, "xq")
        self._rotor(d, saturation("e1q"), "0", start=saturation("e1q0"))


class GENSAE(_SalientPole):
    """Saturation is a power of the air-gap flux, and acts on both axes."""

    def __init__(self, system: Any, config: Any) -> None:
        d = self._stator(system, config)
        exponent = _power_law(d)
        q_share = d.constant("gqd", "(xq - xl) / (xd - xl)")
        d.constant("Se0", f"S10 * abs(v + (ra + 1j * xd2) * It0) ** {exponent}")
        self._start(d, f"xd2 + (xq - xd2) / (1 + Se0 * {q_share})")
        d.signal("Se", f"S10 * (psi2d ** 2 + psi2q ** 2 + 1e-12) ** ({exponent} / 2)")
        self._rotor(d, "Se * psi2d", f"Se * {q_share} * psi2q", start="Se0 * psi2d0")
