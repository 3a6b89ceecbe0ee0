"""Inverts the newest results. It is a process of its own, at low priority, so that live QC never waits for it."""

import contextlib
import ctypes
import logging
import os
import subprocess
import sys
import time

from acq.bus import Message, Publisher, Subscriber
from acq.lifeline import Lifeline, Setup
from acq.station.run import run_path
from spinwell.documents.profile import LiveProfile
from spinwell.errors import InputError
from spinwell.store.reader import RunReader

log = logging.getLogger(__name__)
_REPEAT_EVERY_S = 2.0  # for a server that started late
_THIS_PROCESS = -1  # Windows' handle for it
_REST_S = 0.3  # between inversions, however fast records come


def _give_way() -> None:
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(_THIS_PROCESS), subprocess.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(5)


def _profile(setup: Setup, news: Message) -> tuple[LiveProfile, bool]:
    """A run that cannot be inverted is reported, and never stops the worker. Also says whether its file was read."""
    from threadpoolctl import threadpool_limits

    from spinwell.kinds.follower import stored_site
    from spinwell.library.live import live_profile
    from spinwell.results.sounding import SoundingResult

    run_id, document = news.data["run_id"], news.data["document"]
    message: LiveProfile = {"run_id": run_id, "document": None, "problem": None}
    site = None
    try:
        with RunReader(run_path(setup.data_dir, run_id)) as run:
            site = stored_site(run)  # the crew may correct it at any time, and a fix may come late
        if document["kind"] == "decays":
            with threadpool_limits(1):
                message = live_profile(run_id, SoundingResult.unpacked(document, news.raw), site)
    except Exception as error:
        if not isinstance(error, InputError):
            log.exception("the inversion failed")
        message["problem"] = str(error)
    return message | {"entries_read": news.data["entries_read"]}, site is not None


def serve(setup: Setup, lifeline: Lifeline) -> None:
    sent_at = 0.0
    inverted: object = None
    message: LiveProfile | None = None
    with (
        contextlib.closing(Publisher(setup.bus)) as publisher,
        contextlib.closing(Subscriber(setup.bus, "live.results")) as subscriber,
    ):
        lifeline.ready()
        _give_way()
        while not lifeline.stopping.is_set():
            lifeline.beat()
            arrived = subscriber.receive(0.1)  # all but the newest are out of date
            results = arrived[-1].data if arrived else None
            if results and results["document"] and inverted != (new := (results["run_id"], results["entries_read"])):
                message, was_read = _profile(setup, arrived[-1])
                inverted = new if was_read else None  # a file that vanished is put back, and the results are repeated
            elif message is None or time.monotonic() - sent_at < _REPEAT_EVERY_S:
                continue
            publisher.send("live.profile", message)
            sent_at = time.monotonic()
            lifeline.stopping.wait(_REST_S)
