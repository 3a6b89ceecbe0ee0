"""Stored runs: listing, looking into and editing them. An edit is a journal entry; raw data never change."""

import contextlib
import functools
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from acq.errors import InputError
from acq.jsonable import Document, plain
from acq.modes import find_mode
from acq.modes.edits import Edits
from acq.modes.fid.analysis import FidAnalysis
from acq.modes.follower import Follower
from acq.modes.request import RunRequest
from acq.results.settings import parse_settings
from acq.site import SiteSettings
from acq.store.reader import RunReader
from acq.store.schema import Entry
from acq.typed import Model
from api.server.context import Server, ServerContext
from dsp.fid.settings import Settings
from dsp.scope import extremes

_TRACE_COLUMNS, _TRACE_SAMPLES = 600, 1 << 21
router = APIRouter(prefix="/api/v1/runs")


class Changes(Model):
    """What is left out stays as it is."""

    name: str | None = Field(None, max_length=200)
    notes: str | None = Field(None, max_length=10_000)
    site: SiteSettings | None = Field(None, description="Replaces the site from which the water profile is made")
    processing: dict[str, Any] | None = Field(None, description="Processing settings to use from now on")


class Rejection(Model):
    reason: str = Field("", max_length=200)


@router.get("")
def list_runs(server: Server) -> list[Document]:
    """Every run in the data folder, the newest first. One that cannot be read has an `error`."""
    runs = [_as_of_now(server, _listing(path, _version(path))) for path in server.run_paths()]
    return sorted(runs, key=lambda run: (run["started_utc"] or "", run["id"]), reverse=True)


@router.get("/{run_id}")
def describe_run(run_id: str, server: Server) -> Document:
    """As in the list, with the request that started it and the site and processing settings now in force."""
    with RunReader(server.run_path(run_id)) as run:
        request = {key: run.header[key] for key in RunRequest.model_fields if key in run.header}
        edits = Edits.of(run)
        return _as_of_now(server, _summary(run)) | {
            "request": request,
            "site": edits.site,
            "processing": edits.processing,
        }


@router.patch("/{run_id}")
async def change_run(run_id: str, changes: Changes, server: Server) -> Document:
    """Rename, annotate or reprocess a run, or correct its site."""
    server.run_path(run_id)
    edit = {key: value for key, value in changes.model_dump().items() if value not in (None, {})}
    if changes.processing:
        edit["processing"] = parse_settings(changes.processing, "the request")
    if not edit:
        raise InputError("the request changes nothing; give a name, notes, site or processing")
    return await _append(server, run_id, edit)


@router.get("/{run_id}/view")
async def view(run_id: str, server: Server, moment: Annotated[int | None, Query(ge=0)] = None) -> Document:
    """The curves that the dashboard draws. For a sounding, `moment` chooses the stack by its `index`."""

    def look(follower: Follower) -> Document:
        if moment is None:
            return follower.analysis.view()
        if not (isinstance(follower.analysis, FidAnalysis) and (curves := follower.analysis.view(moment))):
            raise HTTPException(404, "the run has no usable record of this moment")
        return curves

    return dict(plain(await server.analyses.read(server.run_path(run_id), look)))


@router.get("/{run_id}/records")
async def records(run_id: str, server: Server) -> list[Document]:
    """Every record, with its noise and whether it stands rejected."""

    def look(follower: Follower) -> list[Document]:
        describe, rejected = getattr(follower.analysis, "describe", lambda _: None), follower.edits.rejected
        return [
            {"number": entry.number, "time_utc": entry.time_utc, "noise_nv": None, "unusable": False, **about}
            | {"rejected": entry.number in rejected, "reason": rejected.get(entry.number)}
            for entry in follower.run.entries()
            if (about := describe(entry))
        ]

    return list(plain(await server.analyses.read(server.run_path(run_id), look)))


@router.get("/{run_id}/records/{number}/trace")
def trace(run_id: str, number: int, server: Server) -> Document:
    """The raw signal of one record: the least and greatest sample of each stretch, in turn."""
    with RunReader(server.run_path(run_id)) as run:
        data = _record(run, number).data
        if not {"first_sample", "samples"} <= data.keys():
            raise HTTPException(404, "this kind of record has no single trace")
        first, count = data["first_sample"], min(data["samples"], _TRACE_SAMPLES)
        samples_v = run.samples(first, first + count, run.inputs("signal")[:1])[0]
        trace_uv = np.round(1e6 * extremes(samples_v, _TRACE_COLUMNS), 3)
        return {"span_s": count / run.sample_rate_hz, "trace_uv": plain(trace_uv)}


@router.post("/{run_id}/records/{number}/reject")
async def reject(run_id: str, number: int, server: Server, rejection: Rejection | None = None) -> Document:
    """Leave a record out of all results and exports."""
    await _check_record(server, run_id, number)
    return await _append(server, run_id, {"reject": number, "reason": rejection.reason if rejection else ""})


@router.post("/{run_id}/records/{number}/restore")
async def restore(run_id: str, number: int, server: Server) -> Document:
    await _check_record(server, run_id, number)
    return await _append(server, run_id, {"restore": number})


async def _append(server: ServerContext, run_id: str, edit: Document) -> Document:
    """The acquisition process is a run's only writer, live or closed."""
    return {"entry": (await server.live.command("edit", {"id": run_id, "edit": edit}))["value"]}


async def _check_record(server: ServerContext, run_id: str, number: int) -> None:
    def check(path: Path) -> None:
        with RunReader(path) as run:
            _record(run, number)

    await run_in_threadpool(check, server.run_path(run_id))


def _record(run: RunReader, number: int) -> Entry:
    describe = getattr(find_mode(run.header["mode"]).analysis(run, Settings()), "describe", lambda _: None)
    for entry in run.entries():
        if entry.number == number and describe(entry):
            return entry
    raise HTTPException(404, "the run has no record with this number")


def _summary(run: RunReader) -> Document:
    edits, marks = Edits.of(run), run.entries("header", "begin", "end")
    ending = marks[-1].data if marks[-1].kind == "end" else {"outcome": "interrupted", "reason": None}
    return {
        "id": run.path.stem,
        "name": edits.name,
        "notes": edits.notes,
        "mode": run.header["mode"],
        "started_utc": marks[0].time_utc,
        "outcome": ending["outcome"],
        "reason": ending["reason"],
        "records_stored": run.records(),
        "records_rejected": len(edits.rejected),
        "size_bytes": run.path.stat().st_size,
        "error": None,
    }


def _version(path: Path) -> tuple[int, ...]:
    """Changes whenever the run does."""
    found = []
    for part in (path, path.with_name(f"{path.name}-wal")):
        with contextlib.suppress(OSError):
            stat = part.stat()
            found += [stat.st_mtime_ns, stat.st_size]
    return tuple(found)


@functools.lru_cache(maxsize=4096)
def _listing(path: Path, _version: tuple[int, ...]) -> Document:
    try:
        with RunReader(path) as run:
            return _summary(run)
    except InputError as error:
        return {"id": path.stem, "name": "", "started_utc": None, "outcome": "unreadable", "error": str(error)}


def _as_of_now(server: ServerContext, summary: Document) -> Document:
    """A run with no ending was interrupted, unless it is the one under way."""
    run = server.live.latest.get("status", {}).get("run")
    under_way = summary["outcome"] == "interrupted" and run and run["id"] == summary["id"] and not run["outcome"]
    return summary | {"outcome": None} if under_way else summary
