"""The `[capacitors]` table of a rig file: what tunes the transmitter loop, in series with it."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from spinwell.text.typed import Model

F_PER_UF = 1e-6
# The bounds catch a value that is given in farads or in nanofarads.
Microfarads = Annotated[float, Field(ge=0.001, le=500)]


class CapacitorsConfig(Model):
    bank_uf: tuple[Microfarads, ...] = Field((), max_length=32)
    max_voltage_v: PositiveFloat | None = None

    @property
    def bank_f(self) -> tuple[float, ...]:
        return tuple(F_PER_UF * capacitor_uf for capacitor_uf in self.bank_uf)
