"""What a caller may choose of an inversion."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dsp.inversion.smooth import ERROR_FLOOR, Phase
from spinwell.text.typed import Model

BLOCKS, _MOST_BLOCKS = 3, 6


class InversionSettings(Model):
    method: Literal["layered", "smooth", "blocks", "amplitudes"] = "layered"
    layers: int | None = Field(default=None, ge=1, le=100)
    depth_m: float | None = Field(default=None, ge=1, le=2000)
    phase: Phase = "auto"
    error_floor: float = Field(default=ERROR_FLOOR, ge=0, le=0.5)
    provisional: bool = False  # the layered method samples only briefly

    @model_validator(mode="after")
    def _few_blocks(self) -> Self:
        if self.method == "blocks" and (self.layers or BLOCKS) > _MOST_BLOCKS:
            raise ValueError(f"layers is {self.layers}; give at most {_MOST_BLOCKS} blocks, or use the smooth method")
        return self
