"""Compiling forms through a cache that several runs can share and that survives `kill -9`."""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature
from ufl.algorithms.check_arities import ArityMismatch
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import Error, InputError
from thermalblock_rb.fem.real_types import CompiledForm
from thermalblock_rb.offline.linalg.collective import Comm, on_root
from thermalblock_rb.online.storage.atomic import writing

Code = ufl.Form | tuple[Expr, Array]


def compile_form(form: ufl.Form, comm: Comm) -> CompiledForm:
    """`fem.form`, with a clear error on every rank if the form cannot be compiled."""
    options = _compiled(form, form.signature(), comm)
    return cast(CompiledForm, fem.form(form, jit_options=options, dtype=np.float64))


def compile_expression(value: Expr, points: Array, comm: Comm) -> fem.Expression[np.float64]:
    """The same for `fem.Expression`."""
    options = _compiled((value, points), compute_signature([(value, points)], ""), comm)  # type: ignore[arg-type]
    return fem.Expression(value, points, comm, jit_options=options, dtype=np.float64)


def _compiled(form: Code, signature: str, comm: Comm) -> dict[str, Any]:
    """Compiles on rank 0, and returns the options with which all ranks find the result."""
    # A folder for each form, so that its lock holds up no other. Rank 0's name counts for all.
    folder = Path(jit.get_options()["cache_dir"]) / "thermalblock-rb" / comm.bcast(signature[:32])
    options = {"cache_dir": folder, "timeout": 300}
    on_root(comm, lambda: _compile(form, folder, options))
    return options


def _compile(form: Code, folder: Path, options: dict[str, Any]) -> None:
    with writing(f"the form cache {folder} (XDG_CACHE_HOME moves it)"):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    with lock:
        # FFCx waits for whoever began a source file. Under the lock, that process is dead.
        with suppress(OSError):  # not every cluster file system has locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = {path.name for path in folder.iterdir()}
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        try:
            jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)
        except ArityMismatch as error:
            raise InputError(
                f"a form is not linear in its test or trial function: {error}"
            ) from None
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"FFCx cannot compile a form: {error}") from error
        except Exception as error:
            raise Error(
                f"a form could not be compiled (this needs a C compiler and Python's headers): "
                f"{type(error).__name__}: {error}"
            ) from error
