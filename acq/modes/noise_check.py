"""A few seconds of noise, and a verdict."""

from acq.modes.mode import Mode
from acq.survey.analyses import CheckAnalysis
from acq.survey.sequences import check
from acq.survey.settings import CheckSettings

MODE = Mode("noise_check", "Noise check", CheckSettings, check, CheckAnalysis)
