"""REGC_A, REEC_A, REEC_B and REPC_A by Euler's method, with no part of ANDES or of our models.

Every value is an array with an element for each plant, per unit of that plant's rating.
"""

from types import SimpleNamespace

import numpy as np

from fcuc.grid.readers.dyr_layouts import layouts

STEP_S = 0.001
CONVERTER = {
    "Lvplsw": 0, "Tg": 0.03, "Rrpwr": 99, "Brkpt": 0.9, "Zerox": 0.4, "Lvpl1": 1.2, "Volim": 1.3,
    "Lvpnt1": 0.3, "Lvpnt0": 0.1, "Iolim": -1.3, "Tfltr": 0.02, "Khv": 0.7, "Iqrmax": 0,
    "Iqrmin": 0, "Accel": 0,
}  # fmt: skip
ELECTRICAL = {
    "BUSR": 0, "PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PFLAG": 0, "PQFLAG": 0, "Vdip": 0.85,
    "Vup": 1.2, "Trv": 0.03, "dbd1": -0.005, "dbd2": 0.005, "Kqv": 1.0, "Iqh1": 1, "Iql1": -1,
    "Vref0": 0, "Iqfrz": 0, "Thld": 0, "Thld2": 0, "Tp": 0.05, "QMax": 0.6, "QMin": -0.6,
    "VMAX": 1.1, "VMIN": 0.9, "Kqp": 0.1, "Kqi": 0.4, "Kvp": 1, "Kvi": 12, "Vbias": 0, "Tiq": 0.04,
    "dPmax": 99, "dPmin": -99, "PMAX": 1, "PMIN": 0, "Imax": 1.2, "Tpord": 0.04,
    **{f"{kind}{axis}{k}": 0 for kind in "VI" for axis in "pq" for k in range(1, 5)},
}  # fmt: skip
PLANT = {
    "BUSR": 0, "BUS1": 0, "BUS2": 0, "CKTID": 1, "VCFlag": 0, "RefFlag": 0, "Fflag": 0,
    "Tfltr": 0.04, "Kp": 0.2, "Ki": 0.6, "Tft": 0.05, "Tfv": 0.15, "Vfrz": 0.8, "Rc": 0.02,
    "Xc": 0.06, "Kc": 0.05, "emax": 0.3, "emin": -0.3, "dbd1": -0.002, "dbd2": 0.002, "Qmax": 0.5,
    "Qmin": -0.5, "Kpg": 0.4, "Kig": 1, "Tp": 0.1, "fdbd1": -0.0006, "fdbd2": 0.0006, "femax": 9,
    "femin": -9, "Pmax": 1, "Pmin": 0, "Tg": 0.1, "Ddn": 10, "Dup": 20,
}  # fmt: skip


def plant(model, converter=(), control=None, **electrical):
    """One plant's records, by model. `control` holds REPCA1's changes, or None for no REPCA1."""
    records = {"REGCA1": CONVERTER | dict(converter), model: ELECTRICAL | electrical}
    return records | ({} if control is None else {"REPCA1": PLANT | control})


def dyr_text(bus, records, machine_id=1):
    values = {m: " ".join(str(r[key]) for key in layouts()[m].inputs) for m, r in records.items()}
    return "".join(f"{bus} '{model}' {machine_id} {text} /\n" for model, text in values.items())


def _arrays(records):
    return SimpleNamespace(**{k: np.array([r[k] for r in records], float) for k in records[0]})


def _beyond(value, low, high):
    return value - np.clip(value, low, high)


class Plants:
    """`step` takes what the plants measure, and moves `ip` and `iq` on by `STEP_S`."""

    def __init__(self, plants, v, s, far_v, flow):
        """The terminal's voltage and power, and the regulated voltage and the monitored flow."""
        self.g = _arrays([p["REGCA1"] for p in plants])
        self.e = e = _arrays([p.get("REECA1") or p["REECB1"] for p in plants])
        self.c = _arrays([p.get("REPCA1", PLANT) for p in plants])
        self.is_a = np.array(["REECA1" in p for p in plants])
        self.controlled = np.array(["REPCA1" in p for p in plants])
        self.tables = {
            axis: [
                (k, np.array([(r[f"V{axis}{n}"], r[f"I{axis}{n}"]) for n in range(1, 5)]))
                for k, r in enumerate(p.get("REECA1", ELECTRICAL) for p in plants)
                if r[f"I{axis}2"]
            ]
            for axis in "pq"
        }
        v = abs(v)
        self.ip, self.iq, self.q0 = s.real / v, s.imag / v, s.imag
        self.v_ref = np.where(e.Vref0 == 0, v, e.Vref0)
        self.v_seen = self.v_lvpl = self.x_q = v
        self.p_seen = self.p_order = self.p_ref = self.x_p = s.real
        self.x_v = self.iq_lag = self.iq - ~self.is_a * self._injected()
        self.direct = (e.QFLAG == 1) & (e.VFLAG == 0)
        q = np.where(e.QFLAG == 1, s.imag, self.iq_lag * v)
        self.tan = q / s.real
        # A voltage order is taken from 1 pu, unless the plant control's limits are voltages.
        self.bias = np.where(self.c.Qmin > 0.5, 0, 1)
        self.order = self.x_plant = self.lead = np.where(self.direct, v - self.bias, q)
        self.bias = np.where(e.PFFLAG == 1, v - q, self.bias)
        self.flow0, self.q_flow, self.p_flow = flow, flow.imag, flow.real
        self.v_plant = self.v_plant0 = self._compensated(*far_v, flow)
        self.since_dip_s, self.ip_held = np.full(len(v), np.inf), self.ip

    def _injected(self):
        e = self.e
        return np.clip(e.Kqv * _beyond(self.v_ref - self.v_seen, e.dbd1, e.dbd2), e.Iql1, e.Iqh1)

    def _compensated(self, regulated, at_meter, flow):
        c = self.c
        behind = abs(regulated - (c.Rc + 1j * c.Xc) * np.conj(flow / at_meter))
        return np.where(c.VCFlag == 1, behind, abs(regulated) + c.Kc * flow.imag)

    def _table(self, axis):
        limit = np.full(len(self.ip), np.inf)
        for k, points in self.tables[axis]:
            used = points[points[:, 0] > 0]
            limit[k] = np.interp(self.v_seen[k], *used.T)
        return limit

    def _lag(self, name, target, lag_s, moving=1):
        state = getattr(self, name)
        setattr(self, name, state + moving * (target - state) * STEP_S / np.maximum(lag_s, STEP_S))

    def _pi(self, name, error, kp, ki, low, high, moving=1):
        summed = np.clip(getattr(self, name) + moving * ki * error * STEP_S, low, high)
        setattr(self, name, summed)
        return np.clip(kp * error + summed, low, high)

    def _plant_control(self, far_v, flow, frequency):
        c = self.c
        self._lag("v_plant", self._compensated(*far_v, flow), c.Tfltr)
        self._lag("q_flow", flow.imag, c.Tfltr)
        self._lag("p_flow", flow.real, c.Tp)
        error = np.where(c.RefFlag, self.v_plant0 - self.v_plant, self.flow0.imag - self.q_flow)
        error = np.clip(_beyond(error, c.dbd1, c.dbd2), c.emin, c.emax)
        q = self._pi("x_plant", error, c.Kp, c.Ki, c.Qmin, c.Qmax, abs(far_v[0]) >= c.Vfrz)
        self._lag("lead", q, c.Tfv)
        led = self.lead + c.Tft / c.Tfv * (q - self.lead)
        self.order = np.where(self.controlled, led, self.order)
        fall = _beyond(1 - frequency, c.fdbd1, c.fdbd2)
        error = self.flow0.real - self.p_flow + fall * np.where(fall > 0, c.Dup, c.Ddn)
        p = self._pi("x_p", np.clip(error, c.femin, c.femax), c.Kpg, c.Kig, c.Pmin, c.Pmax)
        self._lag("p_ref", p, c.Tg, self.controlled * c.Fflag)

    def step(self, v, s, far_v, flow, frequency):
        e, g, v = self.e, self.g, abs(v)
        self._plant_control(far_v, flow, frequency)
        calm = (v >= e.Vdip) & (v <= e.Vup)
        self.since_dip_s = np.where(calm, self.since_dip_s + STEP_S, 0)
        self._lag("v_seen", v, e.Trv)
        self._lag("p_seen", s.real, e.Tp)
        ramp = np.clip((self.p_ref - self.p_order) / e.Tpord, e.dPmin, e.dPmax)
        self.p_order = np.clip(self.p_order + calm * ramp * STEP_S, e.PMIN, e.PMAX)

        holding = self.is_a & calm & (self.since_dip_s < e.Thld2)
        ip_wanted, p_first = self.p_order / self.v_seen, e.PQFLAG == 1
        ip_table, iq_table = self._table("p"), self._table("q")
        ip = np.minimum(ip_wanted, np.where(holding, self.ip_held, np.minimum(ip_table, e.Imax)))
        iq_max = np.minimum(iq_table, np.sqrt(e.Imax**2 - p_first * ip**2))

        order = np.where(e.PFFLAG, self.p_seen * self.tan, self.order)
        error = np.clip(order, e.QMin, e.QMax) - s.imag
        v_wanted = self._pi("x_q", error, e.Kqp, e.Kqi, e.VMIN, e.VMAX, calm)
        v_wanted = np.where(e.VFLAG, v_wanted, np.clip(order + self.bias, e.VMIN, e.VMAX))
        iq = self._pi("x_v", v_wanted - self.v_seen, e.Kvp, e.Kvi, -iq_max, iq_max, calm)
        self._lag("iq_lag", order / self.v_seen, e.Tiq, calm)
        after = calm & (self.since_dip_s < abs(e.Thld))
        injecting = ~self.is_a | ~calm | (after & (e.Thld < 0))
        injected = injecting * self._injected() + (self.is_a & after & (e.Thld > 0)) * e.Iqfrz
        iq = np.clip(np.where(e.QFLAG, iq, self.iq_lag) + injected, -iq_max, iq_max)
        ip_max = np.minimum(ip_table, np.sqrt(e.Imax**2 - ~p_first * iq**2))
        self.ip_held = np.where(calm, self.ip_held, ip_max)
        ip = np.minimum(ip_wanted, np.where(holding, self.ip_held, ip_max))

        self._lag("v_lvpl", v, g.Tfltr)
        lvpl = g.Lvpl1 * np.maximum(self.v_lvpl - g.Zerox, 0) / (g.Brkpt - g.Zerox)
        lvpl = np.where((g.Lvplsw == 1) & (self.v_lvpl < g.Brkpt), lvpl, np.inf)
        self.ip = np.minimum(self.ip + STEP_S * np.minimum((ip - self.ip) / g.Tg, g.Rrpwr), lvpl)
        fastest = np.where((g.Iqrmax > 0) & (self.q0 > 0), g.Iqrmax, np.inf)
        self.iq = self.iq + STEP_S * np.minimum((iq - self.iq) / g.Tg, fastest)

    def current(self, v):
        """What the converter gives at this size of voltage, with that voltage on the real axis."""
        g = self.g
        ip = self.ip * np.clip((v - g.Lvpnt0) / (g.Lvpnt1 - g.Lvpnt0), 0, 1)
        return ip - 1j * np.maximum(self.iq - g.Khv * np.maximum(v - g.Volim, 0), g.Iolim)
