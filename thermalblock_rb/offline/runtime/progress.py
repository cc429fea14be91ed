"""Progress bars and the time of each stage, on the standard error of rank 0. Not collective."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from tqdm import tqdm

# Seconds between two drawings of a bar. In a log file each is a line, so there they are few.
_ON_A_TERMINAL = 0.2
_IN_A_LOG = 5.0


class Progress:
    def __init__(self, *, visible: bool) -> None:
        self.visible = visible
        self.seconds: dict[str, float] = defaultdict(float)
        self._inner = [0.0]

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the block's time, less that of the stages within it."""
        start = time.perf_counter()
        self._inner.append(0.0)
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[name] += elapsed - self._inner.pop()
            self._inner[-1] += elapsed

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Callable[[int, str], None]]:
        """Gives a function that takes the count so far and a remark. The total may be unknown."""
        if not self.visible:
            yield lambda count, remark: None
            return
        interval = _ON_A_TERMINAL if sys.stderr.isatty() else _IN_A_LOG
        count_of = "{n}" if total is None else "{n}/{total} |{bar:24}|"
        layout = "{desc}: " + count_of + " {elapsed}{postfix}"
        with tqdm(
            desc=label, total=total, mininterval=interval, miniters=0, bar_format=layout
        ) as bar:

            def show(count: int, remark: str) -> None:
                bar.set_postfix_str(remark, refresh=False)
                bar.update(count - bar.n)

            yield show

    def say(self, message: str) -> None:
        if self.visible:
            tqdm.write(message, file=sys.stderr)

    def timing(self) -> str:
        rows = [*self.seconds.items(), ("total", sum(self.seconds.values()))]
        return "\n".join(f"  {name:18} {seconds:8.2f} s" for name, seconds in rows)


class Job(NamedTuple):
    """How a long computation reports, and learns that it should stop."""

    progress: Progress
    interrupted: Callable[[], bool]
