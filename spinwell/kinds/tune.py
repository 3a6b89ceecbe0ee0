"""A sweep of weak pulses that tunes the loop."""

import math
from typing import cast

import numpy as np
from typing_extensions import TypedDict

from dsp.arrays import Real
from dsp.circuit.resonance import Resonance
from dsp.circuit.response import TAIL_S, dead_time_s, envelope
from dsp.fid.settings import Settings
from spinwell.analyses.loop_tuning import Sweep, tuning_document
from spinwell.documents.journal import PROBE, EntryKind, ProbeEntry
from spinwell.documents.loop_tuning import TuningDocument
from spinwell.kinds.kind import Analysis, Kind
from spinwell.results.loop_tuning import TuningResult
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry

_NEAR_RESONANCE = 0.6  # of the best current: the probes whose ringing is like a sounding's
_QUIET_S, _CLEAR_S = 0.04, 0.01  # before a probe: the receiver's noise, and a margin for a switch's lead


class SweepEntry(TypedDict):
    target_hz: float
    band_hz: list[float]


class SweepEndEntry(TypedDict):
    pulses: int


SWEEP = EntryKind("sweep", SweepEntry)
SWEEP_END = EntryKind("sweep_end", SweepEndEntry)


class TuneAnalysis(Analysis):
    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run = run
        self._sweep: Sweep | None = None
        self._probes: list[ProbeEntry] = []
        self._document = tuning_document(None, [], False, self._dead_time_s)

    def take(self, entry: Entry) -> bool:
        if begun := entry.of(SWEEP):  # a run that is continued sweeps afresh, since the loop may have changed
            self._sweep, self._probes = self._described(begun), []
        elif probe := entry.of(PROBE):
            self._probes.append(probe)
        elif entry.kind != SWEEP_END:
            return False
        self._document = tuning_document(self._sweep, self._probes, entry.kind == SWEEP_END, self._dead_time_s)
        return True

    def result(self) -> TuningResult:
        return TuningResult(self._document)

    def _described(self, begun: SweepEntry) -> Sweep:
        rig, settings = self._run.header["rig"], self._run.header["settings"]
        transmitter, (low_hz, high_hz) = rig["transmitter"], begun["band_hz"]
        lag_s = transmitter["gate"]["lag_s"] if transmitter["gate"] else None
        fitted_uf, bank_uf = settings["capacitors_uf"], rig["capacitors"]["bank_uf"]
        return Sweep(begun["target_hz"], (low_hz, high_hz), transmitter["amps_per_volt"], fitted_uf, bank_uf, lag_s)

    def _dead_time_s(self, resonance: Resonance) -> float:
        run, rate_hz, transmitter = self._run, self._run.sample_rate_hz, self._run.header["rig"]["transmitter"]
        clear_s = _CLEAR_S + (transmitter["gate"]["lead_s"] if transmitter["gate"] else 0.0)
        after_v: list[Real] = []
        quiet_v: list[Real] = []
        currents_a = []
        for probe in self._probes:
            if (start := probe["start_sample"]) is None or resonance.share(probe["frequency_hz"]) < _NEAR_RESONANCE:
                continue
            end, quiet_stop = start + math.ceil(probe["pulse_length_s"] * rate_hz), start - round(clear_s * rate_hz)
            for rows, first, length_s in (
                (after_v, end, TAIL_S),
                (quiet_v, quiet_stop - round(_QUIET_S * rate_hz), _QUIET_S),
            ):
                samples_v = run.samples(first, first + round(length_s * rate_hz), run.inputs("signal"))[0]
                rows.append(envelope(samples_v, rate_hz, probe["frequency_hz"]))
            currents_a.append(cast(float, probe["current_a"]))
        stronger = transmitter["max_current_a"] / float(np.median(currents_a))
        usual_v = float(np.median(np.nan_to_num(quiet_v)))
        return dead_time_s(np.array(after_v), usual_v, rate_hz, resonance.ring_s, stronger)


KIND = Kind("tune", TuneAnalysis, TuningDocument, (SWEEP, SWEEP_END))
