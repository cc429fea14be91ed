"""The entry point: runs a command, and turns any failure into one message and a status."""

import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from types import ModuleType

from thermalblock_rb.cli.arguments import Command, parse
from thermalblock_rb.cli.ranks import are_together, should_print
from thermalblock_rb.errors import Error, InputError
from thermalblock_rb.loading import collector_paused

_FAILED = 1
_BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default the process's own, and return its exit status."""
    arguments = parse(argv)
    # Read when NumPy loads; idle BLAS threads would otherwise spin against the other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    stdout = sys.stdout
    is_narrow = stdout.errors == "strict" or stdout.encoding != "utf-8"
    if isinstance(stdout, io.TextIOWrapper) and is_narrow:
        stdout.reconfigure(errors="backslashreplace")  # users' names, in an ASCII locale
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            module = _imported(arguments.command, owns_process=argv is None)
            status: int = module.run(arguments)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except KeyboardInterrupt:
        return _fail("interrupted", _FAILED)
    except MemoryError:
        return _fail("out of memory: use more nodes, a coarser mesh or a smaller basis", _FAILED)
    except (Error, OSError) as error:
        return _fail(str(error), _BAD_INPUT if isinstance(error, InputError) else _FAILED)
    except Exception:
        return _fail(f"an unexpected failure\n{traceback.format_exc()}", _FAILED)


def _imported(command: Command, *, owns_process: bool) -> ModuleType:
    with collector_paused():
        if command.needs_dolfinx:
            importlib.import_module("thermalblock_rb.cli.session")  # says what is missing
        module = importlib.import_module(f"thermalblock_rb.cli.{command.module}")
        if owns_process:  # its modules live until it ends, so the collector can pass them over
            gc.freeze()
    return module


def _fail(message: str, status: int) -> int:
    def report() -> None:
        print(f"thermalblock-rb: error: {message}", file=sys.stderr)

    if are_together():
        from thermalblock_rb.offline.runtime.failure import report_once

        report_once(report, status)
    else:
        report()
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if should_print():
        print(f"thermalblock-rb: warning: {message}", file=sys.stderr)
