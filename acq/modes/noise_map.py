"""Noise from point to point, corrected for time by a loop that stays."""

from acq.modes.mode import Mode
from acq.survey.analyses import MapAnalysis
from acq.survey.sequences import mapping
from acq.survey.settings import MapSettings

MODE = Mode("noise_map", "Noise map", MapSettings, mapping, MapAnalysis)
