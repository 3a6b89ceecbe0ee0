"""The tuning of a transmitter loop. Currents and voltages are peak values."""

from typing import Literal

from typing_extensions import TypedDict

from spinwell.documents.findings import Reported


class MeasuredLoop(TypedDict):
    resonance_hz: float
    resonance_sd_hz: float
    q: float
    q_sd: float
    amps_per_volt: float  # on resonance
    amps_per_volt_sd: float
    ring_s: float
    # These three are null unless the capacitors were given.
    capacitance_f: float | None
    inductance_h: float | None
    resistance_ohm: float | None
    dead_time_s: float  # to use after the strongest pulse that the rig allows


class KeptTuning(MeasuredLoop):
    """With where and when it was measured, as far as that is known."""

    run_id: str
    time_utc: str
    loop: str | None
    turns: int | None
    latitude_deg: float | None
    longitude_deg: float | None


class SweepPoint(TypedDict):
    frequency_hz: float
    drive_v: float
    current_a: float | None  # null where no pulse showed
    amps_per_volt: float | None
    fitted_amps_per_volt: float | None


class CapacitorAdvice(TypedDict):
    """`use_uf` is null if the rig lists no bank, or the capacitors in use were not given."""

    change_percent: float
    wanted_uf: float | None
    use_uf: list[float] | None
    add_uf: list[float]
    remove_uf: list[float]
    resonance_hz: float | None  # with `use_uf`
    current_share: float | None


class ResonanceCurve(TypedDict):
    frequency_hz: list[float]
    amps_per_volt: list[float]


class TuningQuality(TypedDict):
    grade: Literal["sweeping", "in_tune", "mistuned", "failed"]
    verdict: str


class TuningDocument(Reported):
    kind: Literal["loop_tuning"]
    spinwell: str
    target_hz: float | None
    loop: MeasuredLoop | None
    current_share: float | None  # at the target, of the current on resonance
    advice: CapacitorAdvice | None
    points: list[SweepPoint]
    curve: ResonanceCurve
    quality: TuningQuality
