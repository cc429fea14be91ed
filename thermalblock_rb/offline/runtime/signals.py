"""SIGTERM and SIGINT as a request to stop at the next step, with a usable model."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from thermalblock_rb.offline.linalg.collective import Comm, anywhere


class Interruption:
    """While entered, notes the signals. Calling it asks all ranks whether one has come."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._since: float | None = None
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT):
                self._previous[number] = signal.signal(number, self._note)
            outer = getattr(self._previous[signal.SIGTERM], "__self__", None)
            if isinstance(outer, Interruption) and self._since is None:
                self._since = outer._since  # a signal that came while the mesh was made
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def __call__(self) -> bool:
        return anywhere(self._comm, self._since is not None)

    def _note(self, number: int, _: FrameType | None) -> None:
        # Launchers pass signals on, so a quick repeat is not a second Ctrl-C.
        if self._since is None:
            self._since = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._since + 1:
            raise KeyboardInterrupt
