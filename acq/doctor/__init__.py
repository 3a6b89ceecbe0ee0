"""Checks a rig and its computer before a sounding, and says how to mend what is wrong."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

from acq.doctor import host, instruments
from acq.doctor.finding import Finding
from acq.errors import StateError
from acq.jsonable import Document
from acq.locks import claim_rig
from acq.reference_field import compare, reference_field
from acq.rig import Rig


def examine(rig: Rig | None, data_dir: Path, listen_s: float = 3.0) -> Document:
    """With no rig, only the computer is checked."""
    findings, ahead_of_gps = host.check_libraries(rig), None
    if rig:
        try:  # opening the transmitter switches it off, which must never befall another daemon's run
            with claim_rig(rig, "supervisor"):
                found, ahead_of_gps = _examine_instruments(rig, listen_s)
            findings += found
        except StateError as error:
            findings.append(Finding.worded("instruments", "fault", error))
    findings += [host.check_disk(data_dir, rig), host.check_clock(datetime.now(UTC), ahead_of_gps)]
    faulty = [finding.check for finding in findings if finding.status == "fault"]
    doubted = [finding.check for finding in findings if finding.status == "warning"]
    verdict = "The rig is ready." if rig else "This computer is ready; name a rig file to check its instruments."
    if faulty or doubted:
        verdict = f"Not ready: mend {', '.join(faulty)}." if faulty else f"Usable, but look at {', '.join(doubted)}."
    return {
        "kind": "doctor",
        "ok": not faulty,
        "checks": [asdict(finding) for finding in findings],
        "warnings": [],
        "quality": {"verdict": verdict},
    }


def _examine_instruments(rig: Rig, listen_s: float) -> tuple[list[Finding], timedelta | None]:
    findings, field_nt, ahead_of_gps = instruments.check_transmitter(rig), None, None
    with ThreadPoolExecutor() as pool:  # the serial instruments are slow, and can be waited for together
        magnetometer = pool.submit(instruments.check_magnetometer, rig.magnetometer) if rig.magnetometer else None
        gps = pool.submit(instruments.check_gps, rig.position) if rig.position else None
        findings += instruments.check_digitizer(rig, listen_s)
    if magnetometer:
        finding, field_nt = magnetometer.result()
        findings.append(finding)
    if gps and rig.position:
        finding, fix, ahead_of_gps = gps.result()
        findings.append(finding)
        if fix and field_nt:
            expected = reference_field(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
            agrees, detail = compare(field_nt, expected, rig.position.field_tolerance_nt)
            findings.append(Finding.worded("reference field", "ok" if agrees else "warning", detail))
    return findings, ahead_of_gps
