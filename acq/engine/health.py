"""How each instrument is doing, in words for the operator."""

import threading

from acq.jsonable import Document


class Health:
    def __init__(self) -> None:
        self._parts: dict[str, Document] = {}
        self._lock = threading.Lock()

    def report(self, role: str, identity: str, ok: bool, detail: str) -> None:
        with self._lock:
            self._parts[role] = {"role": role, "identity": identity, "ok": ok, "detail": detail}

    def snapshot(self) -> list[Document]:
        with self._lock:
            return [self._parts[role] for role in sorted(self._parts)]
