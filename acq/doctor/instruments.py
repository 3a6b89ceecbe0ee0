"""Checks of the instruments that listen."""

import contextlib
import math
import statistics
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import numpy as np

from acq.doctor.aliasing import check_aliasing
from acq.doctor.check import Check
from acq.doctor.listening import listen
from acq.rig import Channel, Rig
from acq.rig.digitizers import AudioConfig, ScopeConfig
from acq.rig.serial_instruments import MagnetometerConfig, NmeaConfig
from acq.station import field, position
from acq.station.listener import Talker
from drivers.errors import InstrumentError
from drivers.roles.position import Fix
from dsp.arrays import Real

T = TypeVar("T")
_RATE_TOLERANCE, _DELIVERY_S = 0.02, 0.3
_READINGS = 3
_STEADY_NT = 5.0


def check_digitizer(rig: Rig, listen_s: float) -> list[Check]:
    try:
        heard = listen(rig, listen_s)
    except InstrumentError as error:
        return [Check.worded("digitizer", "fault", error)]
    parts = [Check.worded(part.role, "ok" if part.ok else "fault", part.detail) for part in heard.conditions]
    if not heard.samples.size:
        return [Check("digitizer", "fault", "it opens, but sends no samples", "check its cable or radio"), *parts]
    checks = [
        Check("digitizer", "ok", f"{heard.identity}, {heard.rate_hz / 1e3:g} kS/s"),
        *parts,
        _check_rate(heard.samples.shape[1] / heard.rate_hz, heard.host_s),
        *(
            _check_channel(rig, channel, row, heard.whole)
            for channel, row in zip(rig.channels, heard.samples, strict=True)
        ),
    ]
    if isinstance(rig.digitizer, ScopeConfig) and all(check.status != "fault" for check in checks):
        checks.append(check_aliasing(rig, heard))  # the other digitizers filter before they sample
    return checks


def _check_rate(sampled_s: float, host_s: float) -> Check:
    detail = f"{sampled_s:.2f} s of samples came in {host_s:.2f} s"
    if abs(sampled_s - host_s) <= _RATE_TOLERANCE * host_s + _DELIVERY_S:
        return Check("sample clock", "ok", detail)
    return Check("sample clock", "warning", detail, "close other programs, and check the digitizer's cable or radio")


def _check_channel(rig: Rig, channel: Channel, samples: Real, whole: bool) -> Check:
    name, usable = f"channel {channel.name}", samples[np.isfinite(samples)]
    if (spoilt := 1 - len(usable) / len(samples)) > 0.01:
        if not whole:
            return Check(name, "fault", f"{spoilt:.0%} of its samples are lost", "check the cable or radio")
        return Check(name, "fault", f"{spoilt:.0%} of its samples clip", "raise its range, or lower its gain")
    rms = float(usable.std())
    if channel.role == "current":  # an idle monitor may well be flat
        if rig.transmitter and math.sqrt(2) * rms > rig.transmitter.idle_current_a:  # the interlock would trip
            remedy = "switch the amplifier off by hand, then check the order of [[channels]] and stray_current_a"
            return Check(name, "fault", f"{rms:.3g} A rms flows with the output off", remedy)
        return Check(name, "ok", f"{rms:.2g} A rms with the output off")
    if rms == 0 or len(np.unique(usable)) < 4:
        return Check(
            name, "fault", "it shows no noise at all", "check the loop and its preamplifier, or lower the range"
        )
    if isinstance(rig.digitizer, AudioConfig) and rig.digitizer.full_scale_v is None:  # only its calibration has volts
        return Check(name, "ok", f"{100 * rms * abs(channel.gain):.2g} % of full scale, rms")
    return Check(name, "ok", f"{1e9 * rms:.0f} nV rms at the loop")


def _heard(talker: Talker[T], silence_s: float) -> Iterator[T]:
    with contextlib.closing(talker):
        talker.open()
        deadline = time.monotonic() + silence_s
        while time.monotonic() < deadline:
            for item in talker.read():
                yield item
                deadline = time.monotonic() + silence_s


def check_magnetometer(config: MagnetometerConfig) -> tuple[Check, float | None]:
    """Also returns the field in nT, if it could be read."""
    magnetometer, guard = config.driver(), field.JumpGuard(config.max_jump_nt)
    good_nt, faults = [], []
    try:
        for reading in map(guard.judge, _heard(magnetometer, config.silence_s)):
            if reading.fault or reading.field_t is None:
                faults.append(reading.fault)
            else:
                good_nt.append(1e9 * reading.field_t)
            if len(good_nt) >= _READINGS or len(faults) > _READINGS:
                break
    except InstrumentError as error:
        return Check.worded("magnetometer", "fault", error), None
    finally:
        magnetometer.close()
    if len(good_nt) < _READINGS:
        return Check.worded("magnetometer", "fault", faults[-1] if len(faults) > _READINGS else field.SILENT), None
    field_nt, spread_nt = statistics.median(good_nt), max(good_nt) - min(good_nt)
    if spread_nt > _STEADY_NT:
        remedy = "keep moving iron away from the sensor, or wait for the magnetic storm to pass"
        return Check("magnetometer", "warning", f"its readings spread over {spread_nt:.0f} nT", remedy), field_nt
    return Check("magnetometer", "ok", f"{magnetometer.identity}, {field_nt:.1f} nT"), field_nt


def check_gps(config: NmeaConfig) -> tuple[Check, Fix | None, timedelta | None]:
    """Also returns the fix, and how far the computer's clock is ahead of it."""
    gps, fix, fault = config.driver(), None, position.SILENT
    try:
        for count, heard in enumerate(_heard(gps, position.STALE_S)):
            if isinstance(heard, Fix):
                fix = heard
            else:
                fault = heard.fault
            if count >= _READINGS or (fix and fix.time_utc):
                break
        now = datetime.now(UTC)
    except InstrumentError as error:
        return Check.worded("GPS", "fault", error), None, None
    finally:
        gps.close()
    if fix is None:
        return Check.worded("GPS", "fault", fault), None, None
    check = Check("GPS", "ok", f"{fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}")
    return check, fix, now - fix.time_utc if fix.time_utc else None
