"""Noise against time, for hours."""

from acq.modes.mode import Mode
from acq.survey.analyses import MonitorAnalysis
from acq.survey.sequences import monitor
from acq.survey.settings import MonitorSettings

MODE = Mode("noise_monitor", "Noise monitoring", MonitorSettings, monitor, MonitorAnalysis)
