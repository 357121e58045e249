"""Power system stabilisers. Their inputs are changes since the start, on the machine's base."""

from typing import Any, ClassVar

from andes.core.model import Model
from andes.core.param import ExtParam
from andes.core.service import ExtService
from andes.core.var import ExtAlgeb, ExtState
from andes.models.pss.pssbase import PSSBaseData

from fcuc.grid.models.diagram import Diagram, declare, where

_FREQUENCY_FILTER_S = 0.04  # PSS/E's default


class _Stabiliser(PSSBaseData, Model):
    PARAMETERS: ClassVar[dict[str, float]]

    def _connect(self, system: Any, config: Any) -> Diagram:
        """A subclass goes on to define `vsout`."""
        PSSBaseData.__init__(self)
        declare(self, self.PARAMETERS)
        Model.__init__(self, system, config)
        self.group = "PSS"
        self.flags.tds = True
        self.syn = ExtParam(model="Exciter", src="syn", indexer=self.avr, export=False, vtype=str)
        self.Sn = ExtParam(model="SynGen", src="Sn", indexer=self.syn, export=False)
        self.Pe = ExtAlgeb(model="SynGen", src="Pe", indexer=self.syn)
        self.Pe0 = ExtService(model="SynGen", src="Pe", indexer=self.syn)
        self.vi = ExtAlgeb(model="Exciter", src="vi", indexer=self.avr, e_str="ue * vsout")
        d = Diagram(self)
        d.constant("per_unit", "sys_mva / Sn")
        return d


class STAB2A(_Stabiliser):
    """ASEA's stabiliser, which acts on electrical power."""

    POSITIVE = ("T2",)
    PARAMETERS: ClassVar = {
        "K2": 1, "T2": 4.5, "K3": 0.87, "T3": 2, "K4": 0.087, "K5": 1, "T5": 0.01, "HLIM": 0.04,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        d = self._connect(system, config)
        signal = "per_unit * (Pe0 - Pe)"
        for stage in "123":
            signal = d.washout(f"W{stage}", f"K2 * {signal}", "T2")
        signal = f"(K4 * {signal} + {d.lag('L3', f'K3 * {signal}', 'T3')})"
        for stage in "12":
            signal = d.lag(f"L5{stage}", f"K5 * {signal}", "T5")
        d.clip("vsout", signal, d.constant("HLIM_low", "-HLIM"), "HLIM")


class PSS2A(_Stabiliser):
    """IEEE's dual-input stabiliser.

    `MODE` and `MODE2` choose the inputs: 0 none, 1 speed, 2 bus frequency, 3 electrical power,
    4 accelerating power, 5 bus voltage.
    """

    FILTER_ORDER = 8  # the most that PSS/E allows for M N
    POSITIVE = ()
    CHOICES: ClassVar = {"MODE": range(6), "MODE2": range(6), "M": range(9), "N": range(9)}
    PARAMETERS: ClassVar = {
        "MODE": 1, "MODE2": 3, "M": 5, "N": 1, "TW1": 10, "TW2": 10, "T6": 0, "TW3": 10, "TW4": 0,
        "T7": 10, "KS2": 1, "KS3": 1, "T8": 0.5, "T9": 0.1, "KS1": 10, "T1": 0.15, "T2": 0.03,
        "T3": 0.15, "T4": 0.03, "VSTMAX": 0.1, "VSTMIN": -0.1,
    }  # fmt: skip

    def __init__(self, system: Any, config: Any) -> None:
        d = self._connect(system, config)
        inputs = self._inputs(d)
        chosen = []
        for mode in ("MODE", "MODE2"):
            terms = [
                d.constant(f"{mode}_is{code}", where(f"Eq({mode}, {code})", "1", "0")) + f"*{value}"
                for code, value in enumerate(inputs, 1)
            ]
            chosen.append(d.signal(f"{mode}_signal", " + ".join(terms)))
        first = d.lag("V1", d.washout("W2", d.washout("W1", chosen[0], "TW1"), "TW2"), "T6")
        washed = d.washout("W4", d.washout("W3", chosen[1], "TW3"), "TW4")
        second = d.lag("V2", f"KS2 * {washed}", "T7")

        # ((1 + s T8) / (1 + s T9) ** M) ** N is M N lags, of which N have a lead.
        signal = f"({first} + KS3 * {second})"
        for stage in range(self.FILTER_ORDER):
            lag_s = d.constant(f"F{stage}_lag", where(f"M * N > {stage}", "T9", "0"))
            lead_s = d.constant(f"F{stage}_lead", where(f"N > {stage}", "T8", "0"))
            signal = d.lag(f"F{stage}", signal, lag_s, lead_s)
        signal = d.lag("LL2", d.lag("LL1", f"KS1 * ({signal} - {second})", "T2", "T1"), "T4", "T3")
        d.clip("vsout", signal, "VSTMIN", "VSTMAX")

    def _inputs(self, d: Diagram) -> list[str]:
        self.omega = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self.bus = ExtParam(model="SynGen", src="bus", indexer=self.syn, export=False, vtype=str)
        self.tm = ExtAlgeb(model="SynGen", src="tm", indexer=self.syn)
        self.te = ExtAlgeb(model="SynGen", src="te", indexer=self.syn)
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus)
        self.v0 = ExtService(model="Bus", src="v", indexer=self.bus)
        filter_s = d.constant("Tf", f"{_FREQUENCY_FILTER_S}")
        frequency = d.rate("df", "a", "1 / (2 * pi * sys_f)", filter_s)
        power, accelerating = "per_unit * (Pe - Pe0)", "per_unit * (tm - te)"
        return ["(omega - 1)", frequency, power, accelerating, "(v - v0)"]
