"""A run that calibrates: from its stored tones to its result."""

import statistics

from typing_extensions import TypedDict

from dsp.fid.settings import Settings
from spinwell import __version__
from spinwell.analyses.calibration import BadTone, Injected, Injection, calibrated_rig, calibration_cautions
from spinwell.documents.calibration import Calibration
from spinwell.documents.calibration_run import CalibrationDocument, ToneRow
from spinwell.documents.findings import Caution, reported
from spinwell.documents.journal import EntryKind
from spinwell.kinds.kind import Analysis, Kind
from spinwell.results.calibration import CalibrationResult
from spinwell.store.calibration import Responses, spelt_response
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry
from spinwell.text.wording import sentence


class ToneEntry(TypedDict):
    tone: int  # from 0, where a run that is continued begins again
    tones: int
    frequency_hz: float  # as asked for
    peak_v: float  # that the source was set to
    first_sample: int
    samples: int


TONE = EntryKind("tone", ToneEntry)


class CalibrationAnalysis(Analysis):
    def __init__(self, run: RunReader, _settings: Settings) -> None:
        self._run = run
        self._injection = Injection(run.header["rig"], run.header["settings"], run.sample_rate_hz)
        self._tones: list[Injected] = []
        self._refusal: str | None = None
        self._measured: Calibration | None = None

    def take(self, entry: Entry) -> bool:
        if (tone := entry.of(TONE)) is None:
            return False
        if tone["tone"] == 0:
            self._tones, self._refusal, self._measured = [], None, None
        first, injection = tone["first_sample"], self._injection
        samples = self._run.samples(first, first + tone["samples"], injection.heard_by)
        try:
            self._tones.append(injection.judged(samples, tone["frequency_hz"], tone["peak_v"]))
            if len(self._tones) == tone["tones"]:
                injection.check_whole(self._tones)
                self._measured = self._calibration(entry.time_utc)
        except BadTone as bad:
            self._refusal = str(bad)
        return True

    def result(self) -> CalibrationResult:
        cautions = list(calibration_cautions(self._measured)) if self._measured else []
        if self._refusal:
            cautions.append(Caution("bad_tone", "serious", self._refusal))
        document: CalibrationDocument = {
            "kind": "calibration",
            "spinwell": __version__,
            "quality": {"verdict": self._verdict()} if self._tones or self._refusal else None,
            "tones": self._rows(),
            "measured": self._measured,
            **reported(cautions),
        }
        return CalibrationResult(document)

    def _calibration(self, time_utc: str) -> Calibration:
        header = self._run.header
        return {
            "format": 1,
            "run_id": self._run.path.stem,
            "measured_utc": time_utc,
            "rig_name": header["rig"]["name"],
            "rig": calibrated_rig(header["rig"], header["instruments"]["digitizer"]),
            "phase_against": "current" if header["rig"].get("transmitter") else "signal",
            "scale_sd": header["settings"]["scale_sd_percent"] / 100,
            "frequency_hz": [tone.frequency_hz for tone in self._tones],
            "channels": self._injection.responses(self._tones),
        }

    def _rows(self) -> list[ToneRow]:
        nominal = {channel["name"]: channel["gain"] for channel in self._run.channels}
        return [
            {
                "channel": channel["name"],
                "frequency_hz": tone.frequency_hz,
                "gain": nominal[channel["name"]] * channel["gain_ratio"][at],
                "gain_ratio": channel["gain_ratio"][at],
                "gain_ratio_sd": channel["gain_ratio_sd"][at],
                "phase_rad": channel["phase_rad"][at],
                "phase_sd_rad": channel["phase_sd_rad"][at],
            }
            for channel in self._injection.responses(self._tones)
            for at, tone in enumerate(self._tones)
        ]

    def _verdict(self) -> str:
        if self._refusal:
            return f"No calibration: {self._refusal.rpartition('; ')[0]}."
        if self._measured is None:
            return f"No calibration yet: the tones have reached {self._tones[-1].frequency_hz:.0f} Hz."
        tones_hz = self._measured["frequency_hz"]
        applied = Responses(self._measured, self._run.channels).applied(statistics.median(tones_hz))
        assert applied and applied["response"]
        midway = sentence(spelt_response(self._measured, applied["response"]))
        return f"Calibrated from {tones_hz[0]:.0f} to {tones_hz[-1]:.0f} Hz. {midway}"


KIND = Kind("calibrate", CalibrationAnalysis, CalibrationDocument, (TONE,))
