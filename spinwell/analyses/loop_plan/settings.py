"""What the plan of a loop is made from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dsp.circuit.loop import Cable
from spinwell.text.typed import Model

MOST_TURNS = 200
_Microfarads = Annotated[float, Field(ge=0.001, le=500)]


class LoopPlanSettings(Model):
    wire_mm2: float = Field(ge=0.05, le=300, title="Copper section (mm²)")
    larmor_hz: float | None = Field(None, ge=400, le=4300, title="Larmor frequency (Hz)")
    depth_m: float | None = Field(None, ge=1, le=500, title="Target depth (m)")
    cable_m: float | None = Field(None, ge=10, le=20_000, title="Cable at hand (m)")
    shape: Literal["square", "circle", "square-eight", "eight"] = Field("square", title="Shape to advise")
    spacing_mm: float | None = Field(
        None, gt=0, le=1000, title="Spacing of turns (mm)", description="Centre to centre. Leave empty if they touch"
    )
    pulse_length_s: float = Field(0.04, ge=0.001, le=2, title="Pulse length (s)")
    noise_nv: float = Field(
        5.0, ge=0, le=1e5, title="Noise (nV)", description="Left after stacking, in one turn of a 50 m square"
    )
    max_current_a: float | None = Field(None, ge=0.01, le=2000, title="Most current (A)")
    max_loop_v: float | None = Field(None, ge=0.1, le=1e6, title="Most voltage on the loop (V)")
    max_capacitor_v: float | None = Field(None, ge=0.1, le=1e6, title="Most voltage on the capacitors (V)")
    max_drive_v: float | None = Field(None, ge=0.1, le=1e6, title="Most voltage from the amplifier (V)")
    bank_uf: list[_Microfarads] | None = Field(None, max_length=32, title="Capacitors (µF)")

    @property
    def cable(self) -> Cable:
        return Cable(1e-6 * self.wire_mm2, self.spacing_mm and 1e-3 * self.spacing_mm)

    @model_validator(mode="after")
    def _turns_do_not_overlap(self) -> Self:
        if self.spacing_mm and self.spacing_mm < (thick_mm := 2e3 * self.cable.radius_m):
            raise ValueError(f"spacing_mm is {self.spacing_mm:g}, but the copper is {thick_mm:.2g} mm thick; give mm")
        return self
