"""Listens to the GPS, journals where the rig is, and checks the magnetometer against the field expected there."""

import math
import time
from collections.abc import Callable

from acq.rig.serial_instruments import NmeaConfig
from acq.station.field import FieldMonitor
from acq.station.floods import Allowance, SteadyReport
from acq.station.health import Health
from acq.station.listener import Listener
from drivers.roles.magnetometer import PROTON_HZ_PER_T
from drivers.roles.position import Fix, NoFix
from spinwell.documents.journal import (
    PositionEntry,
)
from spinwell.site.reference_field import ReferenceField, compare, reference_field

STALE_S = 10.0
SILENT = "the GPS is silent; check its power, its cable and position.port"
_MOVED_M, _METRES_PER_DEGREE = 5.0, 111_200.0
_BAD_IN_A_ROW = 3


def distance_m(one: Fix, other: Fix) -> float:
    east_deg = math.remainder(one.longitude_deg - other.longitude_deg, 360) * math.cos(math.radians(one.latitude_deg))
    return _METRES_PER_DEGREE * math.hypot(east_deg, one.latitude_deg - other.latitude_deg)


class PositionMonitor:
    """A sounding needs no GPS, so one that is absent at the start raises an alarm and stops nothing."""

    def __init__(
        self, config: NmeaConfig, health: Health, field: FieldMonitor | None, log: Callable[[PositionEntry], None]
    ) -> None:
        self.fixes = 0  # good ones so far
        self._gps, self._tolerance_nt = config.driver(), config.field_tolerance_nt
        self._field, self._log = field, log
        self._report = SteadyReport(health, "position", self._gps.identity)
        self._report_field = SteadyReport(health, "reference field", "World Magnetic Model")
        self._entries, self._is_news = Allowance(10, 5), False
        self._latest: tuple[float, Fix] | None = None
        self._place: tuple[Fix, ReferenceField] | None = None  # as last journalled
        self._bad = 0
        self._report(True, "waiting for a fix")
        self._listener = Listener(
            self._gps, self._take, lambda fault: self._report(False, fault), (STALE_S, SILENT), False
        )

    def fix(self) -> Fix | None:
        """The newest, unless it is stale or the receiver has since lost its satellites."""
        latest = self._latest
        return latest[1] if latest and time.monotonic() - latest[0] < STALE_S else None

    def journal(self) -> None:
        """Write down where the rig is, if that is known."""
        if (fix := self.fix()) and (place := self._place):
            model = place[1]
            self._log(
                {
                    "latitude_deg": fix.latitude_deg,
                    "longitude_deg": fix.longitude_deg,
                    "altitude_m": fix.altitude_m,
                    "quality": fix.quality,
                    "satellites": fix.satellites,
                    "hdop": fix.hdop,
                    "time_utc": fix.time_utc.isoformat() if fix.time_utc else None,
                    "reference_field": {
                        "field_nt": model.field_nt,
                        "inclination_deg": model.inclination_deg,
                        "declination_deg": model.declination_deg,
                    },
                }
            )

    def close(self) -> None:
        self._listener.close()

    def _take(self, fix: Fix | NoFix) -> None:
        if isinstance(fix, NoFix):
            self._bad += 1
            if self._bad >= _BAD_IN_A_ROW:
                self._latest = None
                self._report(False, fix.fault)
            return
        moved = self._place is None or distance_m(fix, self._place[0]) > _MOVED_M
        self._is_news |= moved or self.fix() is None  # it stays news until the journal has room for it
        due = self._is_news and self._entries.take()
        if self._place is None or (moved and due):
            # By the host's date: an old receiver's can be 1024 weeks early.
            self._place = fix, reference_field(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        self._bad, self._latest = 0, (time.monotonic(), fix)
        self.fixes += 1
        self._report(True, f"{fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}")
        if due:
            self._is_news = False
            self.journal()
        if self._field and (larmor_hz := self._field.larmor_hz()):
            verdict = compare(1e9 * larmor_hz / PROTON_HZ_PER_T, self._place[1], self._tolerance_nt)
            self._report_field(*verdict)
