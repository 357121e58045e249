"""WECC's electrical controls of a converter, which turn orders for power into currents.

Their signals are per unit of the converter's rating. `Pref` and `Qref`, to which a plant control or
a turbine adds, are on the system base, as in ANDES's models. The limits on reactive power and on
the voltage order are moved out to the start if it lies beyond them; `PMAX` and the current limits
are not.
"""

from itertools import pairwise
from math import exp
from typing import Any, ClassVar

from andes.core.model import Model
from andes.core.param import ExtParam, NumParam
from andes.core.service import ExtService
from andes.core.var import AliasState, ExtAlgeb
from andes.models.renewable.reeca1 import REECA1Data
from andes.models.renewable.reecb1 import REECB1Data

from fcuc.grid.models.diagram import (
    SHORTEST_LAG_S,
    TRACKING_S,
    Diagram,
    cases,
    larger,
    smaller,
    where,
)

_SWITCHES = dict.fromkeys(("PFFLAG", "VFLAG", "QFLAG", "PQFLAG"), (0, 1))


class _ElectricalControl(Model):
    """REEC_B's diagram. REEC_A overrides the parts in which it differs."""

    POSITIVE = ()

    def _draw(self, system: Any, config: Any) -> None:
        Model.__init__(self, system, config)
        self.flags.tds, self.group = True, "RenExciter"
        d = Diagram(self)
        self._connect(d)
        d.lag("Vt", "v", "Trv")
        d.signal("V_divisor", larger("Vt", "0.01"))
        dip = d.outside("dip", "v", "Vdip", "Vup")
        injected = self._injection(d, dip)
        self._current_limits(d, dip)
        d.clip("Iq", f"{self._reactive_control(d, dip)} + {injected}", "Iq_min", "Iq_max")
        d.clip("Ip", f"{self._power_order(d, dip)} / V_divisor", "Ip_min", "Ip_max")

    def _connect(self, d: Diagram) -> None:
        converter = {"model": "RenGen", "indexer": self.reg}
        self.bus = ExtParam(src="bus", export=False, vtype=str, default=None, **converter)
        self.Sn = ExtParam(src="Sn", export=False, **converter)
        self.p0, self.q0 = ExtService(src="p0", **converter), ExtService(src="q0", **converter)
        self.v = ExtAlgeb(src="vd", **converter)
        self.Pe, self.Qe = ExtAlgeb(src="Pe", **converter), ExtAlgeb(src="Qe", **converter)
        # The converter holds its first commands, and counts reactive current as taken in.
        self.Ipcmd = ExtAlgeb(src="Ipcmd", e_str="ue * rating * (Ip - Ip0)", **converter)
        self.Iqcmd = ExtAlgeb(src="Iqcmd", e_str="ue * rating * (Iq0 - Iq)", **converter)
        d.constant("rating", "Sn / sys_mva")
        d.constant("V0", "v")
        d.constant("P0", "p0 / rating")
        d.constant("Ip0", "P0 / V0")
        d.constant("Iq0", "q0 / rating / V0")

    def _injection(self, d: Diagram, dip: str) -> str:
        """The reactive current that answers the voltage directly. It starts at `injected0`."""
        d.constant("injected0", self._proportional_injection(d))
        return "Iqv"

    def _proportional_injection(self, d: Diagram) -> str:
        """Draws the signal `Iqv`, and gives its first value."""
        reference = d.constant("V_reference", where("Eq(Vref0, 0)", "V0", "Vref0"))
        error = d.constant("V_error0", f"{reference} - V0")
        d.constant("V_band0", _clipped(error, "dbd1", "dbd2"))
        d.constant("Iqv_free0", f"Kqv * ({error} - V_band0)")
        d.constant("Iqv0", _clipped("Iqv_free0", "Iql1", "Iqh1"))
        band = d.clip("V_band", f"{reference} - Vt", "dbd1", "dbd2", start="V_band0")
        d.clip("Iqv", f"Kqv * (V_band_in - {band})", "Iql1", "Iqh1", start="Iqv0")
        return "Iqv0"

    def _current_limits(self, d: Diagram, dip: str) -> None:
        """The current that has priority may take all of `Imax`, and the other what is left."""
        d.constant("I_max", where("Imax > 0", "Imax / rating", "999"))
        for axis, taken in (("p", "(1 - PQFLAG) * Iq{}**2"), ("q", "PQFLAG * Ip{}**2")):
            # The floor keeps the square root's slope finite.
            left = f"sqrt({larger(f'(I_max**2 - {taken})', '1e-4')})"
            d.signal(f"I{axis}_left", left.replace("{}", ""), start=left.replace("{}", "0"))
        self._upper_limits(d, dip)
        d.signal("Iq_min", "-Iq_max")
        d.constant("Ipmin", where("p0 < 0", "-I_max * rating", "0"))  # a battery that charges
        d.signal("Ip_min", where("Ipmin < 0", "-Ip_max", "0"))

    def _upper_limits(self, d: Diagram, dip: str) -> None:
        d.signal("Ip_max", "Ip_left")
        d.signal("Iq_max", "Iq_left")

    def _voltage_bias(self) -> str:
        return "1"

    def _reactive_control(self, d: Diagram, dip: str) -> str:
        """`QFLAG` 0 divides the order by the voltage, and 1 regulates the voltage.

        That voltage's reference comes from a regulator of reactive power if `VFLAG` is 1. If it is
        0, the order itself is the reference, less a bias.
        """
        d.constant("Iq_control0", "Iq0 - injected0")
        d.constant("Q0", "V0 * (QFLAG * Iq0 + (1 - QFLAG) * Iq_control0)")
        direct = d.constant("direct", "QFLAG * (1 - VFLAG)")
        d.constant("order0", f"{direct} * (V0 - {self._voltage_bias()}) + (1 - {direct}) * Q0")
        d.constant("tan_phi", where("P0**2 > 1e-12", "Q0 * P0 / (P0**2 + 1e-24)", "0"))
        d.signal("Qref", "rating * order0")
        following = f"order0 + tan_phi * ({d.lag('P_measured', 'Pe / rating', 'Tp')} - P0)"
        d.signal("order", f"PFFLAG * ({following}) + (1 - PFFLAG) * Qref / rating", start="order0")

        q_limits = d.widened("Q", "QMin / rating", "QMax / rating", "order0")
        wanted = d.clip("Q_wanted", "order", *q_limits)
        error = d.signal("Q_error", f"QFLAG * VFLAG * ({wanted} - Qe / rating)", start="0")
        v_limits = d.widened("V", "VMIN", "VMAX", "V0")
        d.regulator("V_for_Q", error, ("Kqp", "Kqi"), "V0", v_limits, dip)
        d.clip("V_wanted", f"V_for_Q + {direct} * (order - order0)", *v_limits)
        error = d.signal("V_error", "QFLAG * (V_wanted - Vt)", start="0")
        start = d.constant("Iq_for_V0", "QFLAG * Iq_control0")
        d.regulator("Iq_for_V", error, ("Kvp", "Kvi"), start, ("Iq_min", "Iq_max"), dip)

        lag_s = d.constant("Tiq_used", larger("Tiq", SHORTEST_LAG_S))
        rate = f"(1 - {dip}) * ((1 - QFLAG) * order / V_divisor - Iq_for_Q)"
        d.state("Iq_for_Q", rate, "(1 - QFLAG) * Iq_control0", lag_s)
        return "QFLAG * Iq_for_V + Iq_for_Q"

    def _power_reference(self, d: Diagram) -> str:
        d.signal("Pref", "p0")
        return "Pref"

    def _power_order(self, d: Diagram, dip: str) -> str:
        d.signal("wg", "1")  # a drive train adds its change of speed
        lag_s = d.constant("Tpord_used", larger("Tpord", SHORTEST_LAG_S))
        rate = f"({self._power_reference(d)} / rating - P_order) / {lag_s}"
        d.signal("ramp_in", rate, start="0")
        # A ramp limit of 0 is one that was not given.
        down = d.constant("ramp_min", where("dPmin < 0", "dPmin / rating", "-999"))
        up = d.constant("ramp_max", where("dPmax > 0", "dPmax / rating", "999"))
        ramp = d.clip("ramp", "ramp_in", down, up)
        lowest = d.constant("P_min", smaller("PMIN / rating", "P0"))
        highest = d.constant("P_max", "PMAX / rating")
        d.integrator("P_order", f"(1 - {dip}) * {ramp}", "P0", lowest, highest)
        d.state("P_order_seen", f"(rating * P_order - P_order_seen) / {TRACKING_S}", "p0")
        self.Pord = AliasState(self.P_order_seen)  # a pitch control reads it, as a state
        return "P_order"


class FCUC_REECB1(REECB1Data, _ElectricalControl):  # noqa: N801
    """REEC_B, for solar plants."""

    CHOICES: ClassVar = _SWITCHES

    def __init__(self, system: Any, config: Any) -> None:
        REECB1Data.__init__(self)
        self._draw(system, config)


class FCUC_REECA1(REECA1Data, _ElectricalControl):  # noqa: N801
    """REEC_A: it injects current only in and after a dip, and its limits depend on the voltage.

    The voltages of each table must not fall. `torque` is 1 if a WTTQA1 sets the power order.
    """

    CHOICES: ClassVar = _SWITCHES | {"PFLAG": (0, 1), "torque": (0, 1)}

    def __init__(self, system: Any, config: Any) -> None:
        REECA1Data.__init__(self)
        self.torque = NumParam(default=0.0)
        self._draw(system, config)

    def _voltage_bias(self) -> str:
        return "Vref1"

    def _injection(self, d: Diagram, dip: str) -> str:
        """After a dip, a positive `Thld` holds `Iqfrz`, and a negative one goes on as in it."""
        d.constant("dip0", cases(("V0 < Vdip", "1"), ("V0 > Vup", "1"), otherwise="0"))
        d.constant("injected0", f"dip0 * {self._proportional_injection(d)}")
        after = _just_after(d, "injecting", dip, d.constant("Thld_size", larger("Thld", "-Thld")))
        held = where("Thld > 0", "Iqfrz", "Iqv")
        return d.signal("Iqinj", f"{dip} * Iqv + {after} * {held}", start="injected0")

    def _upper_limits(self, d: Diagram, dip: str) -> None:
        for axis in "pq":
            d.signal(f"I{axis}_table", f"{_table(d, axis)} / rating")
        d.signal("Iq_max", smaller("Iq_table", "Iq_left"))
        free = d.signal("Ip_free", smaller("Ip_table", "Ip_left"))
        d.state("Ip_held", f"{dip} * ({free} - Ip_held) / {TRACKING_S}", free)
        after = _just_after(d, "holding", dip, "Thld2")
        d.signal("Ip_max", f"{free} + {after} * (Ip_held - {free})", start=free)

    def _power_reference(self, d: Diagram) -> str:
        """ANDES's WTTQA1 takes `p0 / wg` off `Pref`, and has multiplied its own by the speed."""
        d.signal("Pref", "p0 / (1 + torque * (wg - 1))")
        return "Pref * (1 + PFLAG * (1 - torque) * (wg - 1))"


def _clipped(value: str, lower: str, upper: str) -> str:
    return cases((f"{value} < {lower}", lower), (f"{value} > {upper}", upper), otherwise=value)


def _just_after(d: Diagram, name: str, dip: str, time_s: str) -> str:
    """A flag for `time_s` after a dip: while a memory of it, fading at that pace, is over 1/e."""
    fading_s = d.constant(f"{name}_T", larger(time_s, str(TRACKING_S)))
    rate = f"{dip} * (1 - {name}) / {TRACKING_S} - (1 - {dip}) * {name} / {fading_s}"
    threshold = d.constant(f"{name}_from", where(f"{time_s} > 0", str(exp(-1)), "99"))
    return f"(1 - {dip}) * {d.outside(name, d.state(name, rate, 'dip0'), None, threshold)}"


def _table(d: Diagram, axis: str) -> str:
    """Straight between its four points, and flat beyond them."""
    points = [(f"V{axis}{k}", f"I{axis}{k}") for k in range(1, 5)]
    branches = [(f"Vt < V{axis}1", f"I{axis}1")]
    for (v0, i0), (v1, i1) in pairwise(points):
        slope = d.constant(f"{i0}_slope", f"({i1} - {i0}) / ({v1} - {v0} + 1e-9)")
        branches.append((f"Vt < {v1}", f"{i0} + {slope} * (Vt - {v0})"))
    return cases(*branches, otherwise=f"I{axis}4")
