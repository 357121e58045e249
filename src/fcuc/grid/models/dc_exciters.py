"""Excitation systems with a DC commutator exciter."""

from typing import Any, ClassVar

from andes.models.exciter.esdc2a import ESDC2AData
from andes.models.exciter.excbase import ExcBase, ExcBaseData

from fcuc.grid.models.diagram import declare
from fcuc.grid.models.excitation import Excitation


class FCUC_ESDC1A(ESDC2AData, ExcBase):  # noqa: N801
    """IEEE type DC1A."""

    POSITIVE = ("KA", "TE")

    def __init__(self, system: Any, config: Any) -> None:
        ESDC2AData.__init__(self)
        d = Excitation(self, system, config)
        error = d.voltage_error(f"{d.start_commutator()} / KA", feedback="VF")
        d.limited_lag("VR", f"KA * {d.lag('VLL', error, 'TB', 'TC')}", "TA", *self._limits(d))
        d.commutator("VR", lower=0.0)
        d.rate("VF", "EFD", "KF", "TF1")

    def _limits(self, d: Excitation) -> tuple[str, str]:
        return "VR_min", "VR_max"


class FCUC_ESDC2A(FCUC_ESDC1A):  # noqa: N801
    """IEEE type DC2A, whose regulator is fed from the machine's terminals."""

    def _limits(self, d: Excitation) -> tuple[str, str]:
        return d.signal("VR_low", "v * VR_min"), d.signal("VR_high", "v * VR_max")


class IEEET2(ExcBaseData, ExcBase):
    """IEEE type 2 of 1968, which takes its rate feedback from the regulator's output."""

    POSITIVE = ("KA", "TE")
    PARAMETERS: ClassVar = {
        "TR": 0, "KA": 400, "TA": 0.02, "VRMAX": 7.3, "VRMIN": -7.3, "KE": 1, "TE": 0.8,
        "KF": 0.03, "TF1": 1, "TF2": 0.8, "E1": 0, "SE1": 0, "E2": 0, "SE2": 0,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        ExcBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        d = Excitation(self, system, config)
        error = d.voltage_error(f"{d.start_commutator()} / KA", feedback="VF")
        d.commutator(d.limited_lag("VR", f"KA * {error}", "TA", "VR_min", "VR_max"))
        d.second_order_feedback("VF", "VR")
