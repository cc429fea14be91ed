"""The entry point: runs a command, and turns any failure into one message and a status."""

import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from thermalblock_rb.cli.arguments import parse
from thermalblock_rb.cli.ranks import are_together, is_speaker
from thermalblock_rb.errors import Error, InputError
from thermalblock_rb.loading import collector_paused

_WITHOUT_FENICS = ("query", "simulation.command")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    # Read when NumPy loads; idle BLAS threads would otherwise spin against the other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, in an ASCII locale
    module, function = arguments.handler.rsplit(".", 1)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            with collector_paused():
                if module not in _WITHOUT_FENICS:
                    importlib.import_module("thermalblock_rb.cli.session")
                commands = importlib.import_module(f"thermalblock_rb.cli.{module}")
                if argv is None:  # the process is ours, and its modules live until it ends
                    gc.freeze()
            status: int = getattr(commands, function)(arguments)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
    except MemoryError:
        return _fail("out of memory: use more nodes, a coarser mesh or a smaller basis", 1)
    except (Error, OSError) as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except Exception:
        return _fail(f"an unexpected failure\n{traceback.format_exc()}", 1)


def _fail(message: str, status: int) -> int:
    def report() -> None:
        print(f"thermalblock-rb: error: {message}", file=sys.stderr)

    if are_together():
        from thermalblock_rb.offline.runtime.failure import report_once

        report_once(report, status)
    else:
        report()
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if is_speaker():
        print(f"thermalblock-rb: warning: {message}", file=sys.stderr)
