"""Injects known tones, and measures each receiver's gain and phase across the band."""

from acq.modes.calibrate.sequence import CalibrateSettings, calibrate
from acq.modes.mode import Mode

MODE = Mode("calibrate", "Calibrate", CalibrateSettings, calibrate, uses_calibration=False)
