"""Claims that hold across processes and users, and that the system drops when their holder dies."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from acq.rig import Rig
from spinwell.errors import InputError, StateError

_ADDRESS_KEYS = ("model", "serial", "library", "host", "port", "address", "device")


def claim(name: str, refusal: str, wait_s: float = 0.0) -> contextlib.ExitStack:
    """Held until the stack is closed, by any thread."""
    # Not the temporary folder that Python finds, which on Windows and macOS is each user's own.
    folder = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp") / "spinwell-locks"
    lock = FileLock(folder / hashlib.sha256(os.fsencode(name)).hexdigest()[:32], mode=0o666, thread_local=False)
    held = contextlib.ExitStack()
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            folder.chmod(0o777)
        held.enter_context(lock.acquire(timeout=wait_s))
    except Timeout as error:
        raise StateError(refusal) from error
    except OSError as error:
        raise InputError(f"{folder}: cannot hold a lock ({error.strerror}); let every user write there") from error
    return held


def claim_rig(rig: Rig, holder: str, wait_s: float = 0.0) -> contextlib.ExitStack:
    """By the instruments' addresses, so that a copied or renamed rig file is still the same rig."""
    names = {"digitizer": " ".join(_addresses(rig.digitizer.model_dump()))}
    if rig.transmitter:
        names["transmitter"] = (
            rig.transmitter.resource.upper().replace("0::", "::", 1).replace("LOCALHOST", "127.0.0.1")
        )
    with contextlib.ExitStack() as held:
        for role, address in names.items():
            refusal = f"another Spinwell daemon is using this rig's {role}; use its dashboard, or stop it first"
            held.enter_context(claim(f"{holder} {address}", refusal, wait_s))
        return held.pop_all()


def claim_run(path: Path) -> contextlib.ExitStack:
    return claim(str(path.resolve()), f"run {path.stem} is being recorded by another daemon; stop that one first")


def _addresses(settings: object) -> Iterator[str]:
    if isinstance(settings, dict):
        yield from (str(settings[key]) for key in _ADDRESS_KEYS if key in settings)
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        for part in settings:
            yield from _addresses(part)
