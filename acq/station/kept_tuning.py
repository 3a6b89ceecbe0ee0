"""The rig's latest tuning, kept with the site at which it was measured."""

import json
import logging
import math
import zlib
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter

from acq.station.position import distance_m
from drivers.roles.position import Fix
from spinwell.documents.loop_tuning import KeptTuning
from spinwell.formats.output import new_file
from spinwell.jsonable import Document, dumps

log = logging.getLogger(__name__)
_SAME_SITE_M = 100.0  # the GPS may lie anywhere about the loop


class TuningKeeper:
    def __init__(self) -> None:
        self.latest: KeptTuning | None = None
        self._path: Path | None = None

    def keep_in(self, data_dir: Path, rig_name: str) -> None:
        """From now on it outlasts the daemon. What is there already is taken up."""
        self._path = data_dir / f"tuning-{zlib.crc32(rig_name.encode()):08x}.json"  # rigs may share a folder
        try:
            tuning = TypeAdapter(KeptTuning).validate_python(json.loads(self._path.read_bytes()))
            if not all(
                0 < value < math.inf for value in (tuning["resonance_hz"], tuning["q"], tuning["amps_per_volt"])
            ):
                raise ValueError("it holds an impossible loop")
            self.latest = tuning
        except FileNotFoundError:
            pass
        except (OSError, ValueError) as error:
            log.warning("%s: cannot be read (%s); tune the loop again", self._path, error)

    def keep(self, tuning: KeptTuning | None) -> None:
        self.latest = tuning
        if self._path and tuning:
            with new_file(self._path, overwrite=True) as draft:
                draft.write_text(dumps(tuning), encoding="utf-8")
        elif self._path:
            self._path.unlink(missing_ok=True)

    def at(self, site: Document, fix: Fix | None) -> KeptTuning | None:
        """The latest, unless this is known to be another loop or place. A run's first pulse checks it in any case."""
        if (tuning := self.latest) is None:
            return None
        for then, now in ((tuning["loop"], site.get("loop")), (tuning["turns"], site.get("turns"))):
            if then and now and then != now:
                return None
        latitude_deg, longitude_deg = tuning["latitude_deg"], tuning["longitude_deg"]
        if fix is None or latitude_deg is None or longitude_deg is None:
            return tuning
        there = replace(fix, latitude_deg=latitude_deg, longitude_deg=longitude_deg)
        return tuning if distance_m(fix, there) <= _SAME_SITE_M else None
