"""Steady-state trains, and their plans."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from spinwell.documents.findings import Reported
from spinwell.documents.larmor_search import LarmorSearch

Polarity = Literal["regular", "alternating"]
Ending = Literal["complete", "target", "interrupted"]


class PlannedTrain(TypedDict):
    larmor_hz: float
    polarity: Polarity
    periods: float
    transmit_frequency_hz: float
    repetition_time_s: float
    pulse_cycles: int
    pulse_length_s: float
    dead_time_s: float
    duty: float
    offset_hz: float
    separation_hz: float | None
    clearance_hz: float | None
    projection_efficiency: float
    safe: bool
    safe_periods: float | None
    safe_repetition_time_s: float | None
    mains_hz: float | None
    noise_measured: bool
    snr_gain: float | None
    noise_nv_per_rthz: float | None
    reason: str


class PlanPicture(TypedDict):
    """The noise around the signal, and the gate's teeth with their gains."""

    frequency_hz: list[float]
    noise_db: list[float | None]
    teeth_hz: list[float]
    window_gain: list[float]
    whole_gain: list[float]


class TrainPlanDocument(PlannedTrain, Reported):
    kind: Literal["steady_plan"]
    picture: PlanPicture


class SuiteTrain(TypedDict):
    sequence: int
    current_a: float
    pulse_moment_as: float


class SuiteDocument(Reported):
    kind: Literal["steady_suite"]
    sequences: list[TrainPlanDocument]
    trains: list[SuiteTrain]


class PlanInUse(PlannedTrain):
    """From `train` on. `why` says what outdated the plan before it."""

    sequence: int
    train: int
    why: str | None


class TrainWindow(TypedDict):
    index: int
    start_s: float
    end_s: float
    amplitude_nv: float
    phase_rad: float
    sd_nv: float
    sd_bins_nv: float | None
    sd_scatter_nv: float | None
    repetitions: int


class TrainWater(TypedDict):
    """From how the envelope turns within the gate. The drift is null for a train too short or faint to follow."""

    frequency_hz: float
    frequency_sd_hz: float
    decay_per_s: float
    drift_hz: float | None
    drift_sd_hz: float | None
    drifted: bool


class TrainRinging(TypedDict):
    """Of its fitted tail, which a click may lack. `dead_time_s` would avoid it."""

    dead_time_s: float
    amplitude_nv: float | None
    tau_s: float | None
    frequency_hz: float | None


class TrainSearch(TypedDict):
    """The search for water, and what else it met."""

    within_hz: float
    score_sd: float
    threshold_sd: float
    raised: float
    limit_nv: float
    floor_nv_per_rthz: float
    line_hz: float | None
    beyond_hz: float | None
    doubtful_tau_s: float | None


class PulseShape(TypedDict):
    """The share of the pulse moment that has flowed by each time from the pulse's end, against the current's phase."""

    t_s: list[float]
    in_phase: list[float]
    quadrature: list[float]


class MeasuredTrain(TypedDict):
    index: int
    pulses: int
    missing_pulses: int
    polarity: Polarity
    transmit_frequency_hz: float
    repetition_time_s: float
    pulse_length_s: float
    larmor_hz: float | None
    offset_hz: float | None
    current_a: float
    pulse_moment_as: float
    clock_error_ppm: float
    mains_hz: float | None
    approach_s: float
    spiked_windows: int
    reference_db: float
    signal_passed: float
    snr: float | None
    lost_windows: int
    windows: list[TrainWindow]
    detected: bool
    water: TrainWater | None
    ringing: TrainRinging | None
    search: TrainSearch | None
    receiver_silent: bool
    pulse_shape: NotRequired[PulseShape]  # unless it is as good as rectangular
    # Only a run has these.
    asked_current_a: NotRequired[float]
    sequence: NotRequired[int]
    first_sample: NotRequired[int]
    predicted_sd_nv: NotRequired[float | None]
    ended: NotRequired[Ending | None]


class TrainsQuality(TypedDict):
    snr: float
    grade: Literal["quantitative", "no_water", "qualitative"]
    verdict: str


class TrainsDocument(Reported):
    kind: Literal["steady_state"]
    trains: list[MeasuredTrain]
    quality: TrainsQuality | None
    plans: NotRequired[list[PlanInUse]]
    larmor_search: NotRequired[LarmorSearch]
