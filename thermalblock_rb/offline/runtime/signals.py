"""SIGTERM, SIGINT and SIGUSR1 as a request to stop at the next step, with a usable model."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self

from thermalblock_rb.parallel.collective import Comm, anywhere, largest

_Handler = Callable[[int, FrameType | None], object] | int | None
_ECHO = 1.0  # launchers pass signals on, so a repeat within these seconds is no second Ctrl-C


class Interruption:
    """While entered, notes the signals. Calling it asks all ranks whether one has come."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._since: float | None = None
        self._number = 0
        self._previous: dict[signal.Signals, _Handler] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            outer = _outer()
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
                self._previous[number] = signal.signal(number, self._note)
            if outer is not None and self._since is None:
                # A signal may have come while the mesh was made.
                self._since = outer._since
                self._number = outer._number
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def __call__(self) -> bool:
        return anywhere(self._comm, self._since is not None)

    def noted(self) -> int:
        """The signal that has come to any rank, or 0."""
        return int(largest(self._comm, self._number))

    def _note(self, number: int, _: FrameType | None) -> None:
        if self._since is None:
            self._since = time.monotonic()
            self._number = number
        elif number == signal.SIGINT and time.monotonic() > self._since + _ECHO:
            raise KeyboardInterrupt


def _outer() -> Interruption | None:
    owner = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return owner if isinstance(owner, Interruption) else None


@contextmanager
def signals_deferred(comm: Comm) -> Iterator[None]:
    """A signal that comes during the block takes effect after it, on all ranks."""
    if _outer() is not None:  # that one notes it; raised again, it would be a second Ctrl-C
        yield
        return
    with Interruption(comm) as interruption:
        yield
        number = interruption.noted()
    if number:
        signal.raise_signal(number)
