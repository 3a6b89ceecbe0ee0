"""The emergency stop. It lives in shared memory, so it waits in no queue and outlasts a restart of any process."""

import ctypes
import multiprocessing.sharedctypes

_PRESSED, _OBEYED, _RELEASED = range(3)


class StopButton:
    """Three counters and no lock, which a killed process could leave held."""

    def __init__(self) -> None:
        self._counts = multiprocessing.sharedctypes.RawArray(ctypes.c_int64, 3)

    @property
    def presses(self) -> int:
        return int(self._counts[_PRESSED])

    @property
    def latched(self) -> bool:
        return bool(self.presses > self._counts[_RELEASED])

    @property
    def pending(self) -> bool:
        """Pressed, and no one has yet tried to switch the transmitter off."""
        return bool(self.presses > self._counts[_OBEYED])

    def press(self) -> None:
        self._counts[_PRESSED] += 1

    def obeyed(self, presses: int) -> None:
        """`presses` is the count from before switching off."""
        self._counts[_OBEYED] = max(presses, self._counts[_OBEYED])

    def release(self) -> None:
        """A press that has yet to be obeyed stays latched."""
        self._counts[_RELEASED] = self._counts[_OBEYED]
