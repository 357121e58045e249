"""The plants that a study file adds to its case."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fcuc.grid.plants import Battery, Farm, FastResponse, Unit

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Efficiency = Annotated[float, Field(gt=0, le=1)]

_OF_SOLAR = FastResponse(droop=0.04)
_OF_WIND = FastResponse(droop=0.04, delay_s=2.0)  # the blades must pitch back into the wind
_OF_GRID_FORMING = FastResponse(inertia_s=5.0)
_LEAST_FORMING_INERTIA_S = 1.0  # with less, its swing is too quick for the simulation's step


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class ResponseEntry(Strict):
    """What is left out depends on the kind of plant."""

    droop: float | None = Field(default=None, ge=0.002, le=0.2)
    dead_band_hz: float | None = Field(default=None, ge=0, le=1)
    delay_s: float | None = Field(default=None, ge=0.05, le=10)
    inertia_s: float | None = Field(default=None, ge=0, le=20)

    def over(self, defaults: FastResponse) -> FastResponse:
        return FastResponse(**vars(defaults) | self.model_dump(exclude_none=True))


def _switched(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else None
    if not isinstance(value, dict | ResponseEntry | None):
        raise ValueError("write true, false, or settings such as {droop: 0.02}")
    return value


_Response = Annotated[ResponseEntry | None, BeforeValidator(_switched)]


class FarmEntry(Strict):
    """A new farm, or, with `id`, a converter plant that the case already has."""

    name: str = Field(min_length=1)
    bus: str
    capacity_mw: Positive
    id: str | None = None
    response: _Response = None
    supports_voltage: bool = False
    power_factor: float = Field(default=1.0, ge=0.9, le=1)

    @model_validator(mode="after")
    def _keeps_its_own_controls(self) -> Self:
        if self.id is not None and (self.response or self.supports_voltage):
            raise ValueError(
                "a farm with `id` keeps the controls that the case gives it, "
                "so it takes no `response` or `supports_voltage`"
            )
        return self

    def farm(self, solar: bool) -> Farm:
        response = self.response.over(_OF_SOLAR if solar else _OF_WIND) if self.response else None
        controls = response, self.supports_voltage, self.power_factor
        return Farm(self.name, self.bus, self.capacity_mw, solar, *controls)


class BatteryEntry(Strict):
    name: str = Field(min_length=1)
    bus: str
    power_mw: Positive
    energy_mwh: Positive
    initial_mwh: _NotNegative | None = None
    final_mwh: _NotNegative | None = None
    charge_efficiency: _Efficiency = Battery.charge_efficiency
    discharge_efficiency: _Efficiency = Battery.discharge_efficiency
    wear_cost_per_mwh: _NotNegative = Battery.wear_cost_per_mwh
    response: _Response = ResponseEntry()
    # The lower bound outlasts any run, so none has to simulate the store running out.
    sustain_h: float = Field(default=Battery.sustain_h, ge=0.025, le=24)
    grid_forming: bool = False
    supports_voltage: bool = False
    power_factor: float = Field(default=1.0, ge=0.9, le=1)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("initial_mwh", "final_mwh"):
            if (stored_mwh := getattr(self, key) or 0) > self.energy_mwh:
                raise ValueError(f"{key} is {stored_mwh:g}, above energy_mwh, {self.energy_mwh:g}")
        response = self._fast_response()
        if self.grid_forming and not (response and response.inertia_s >= _LEAST_FORMING_INERTIA_S):
            raise ValueError(
                "a grid-forming battery needs a response, "
                f"with an inertia_s of {_LEAST_FORMING_INERTIA_S:g} or more"
            )
        return self

    def _fast_response(self) -> FastResponse | None:
        defaults = _OF_GRID_FORMING if self.grid_forming else FastResponse()
        return self.response.over(defaults) if self.response else None

    def battery(self) -> Battery:
        initial_mwh = self.energy_mwh / 2 if self.initial_mwh is None else self.initial_mwh
        worked_out: dict[str, Any] = {
            "initial_mwh": initial_mwh,
            "final_mwh": initial_mwh if self.final_mwh is None else self.final_mwh,
            "response": self._fast_response(),
            "supports_voltage": self.supports_voltage or self.grid_forming,
        }
        return Battery(**dict(self) | worked_out)


class CondenserEntry(Strict):
    """A new synchronous machine with no turbine."""

    name: str = Field(min_length=1)
    bus: str
    rating_mva: Positive
    inertia_s: float = Field(ge=0.5, le=30)
    cost_per_h: _NotNegative
    startup_cost: _NotNegative = 0.0
    voltage_pu: float | None = Field(default=None, ge=0.9, le=1.1)

    def unit(self, terminal_bus: str) -> Unit:
        return Unit(
            self.name,
            terminal_bus,
            p_min_mw=0.0,
            p_max_mw=0.0,
            fixed_cost_per_h=self.cost_per_h,
            marginal_cost_per_mwh=0.0,
            startup_cost=self.startup_cost,
            ramp_up_mw_per_h=0.0,
            ramp_down_mw_per_h=0.0,
            min_up_h=0.0,
            min_down_h=0.0,
        )
