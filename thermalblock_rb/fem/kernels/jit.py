"""Compiling forms through a cache that a user's runs can share and that survives `kill -9`."""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.codegeneration import jit as ffcx_jit
from ffcx.naming import compute_signature
from ufl.algorithms.check_arities import ArityMismatch
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import Error, InputError
from thermalblock_rb.fem.kernels.cache import private_cache
from thermalblock_rb.fem.real_types import CompiledForm, Mesh
from thermalblock_rb.files.atomic import writing
from thermalblock_rb.parallel.collective import Comm, on_root, together

Code = list[ufl.Form] | tuple[Expr, Array]


def compile_form(form: ufl.Form, comm: Comm) -> CompiledForm:
    """`fem.form`, with a clear error on every rank if the form cannot be compiled."""
    options = _compiled([form], comm)
    return cast(CompiledForm, fem.form(form, jit_options=options, dtype=np.float64))


def compile_forms(forms: list[ufl.Form], mesh: Mesh) -> list[CompiledForm]:
    """The same for many forms with one call of the compiler, whose start costs more than a term."""
    if len(forms) < 2:
        return [compile_form(form, mesh.comm) for form in forms]
    kernels, module = _load(forms, _compiled(forms, mesh.comm))
    return [_bound(form, own, module, mesh) for form, own in zip(forms, kernels, strict=True)]


def compile_expression(value: Expr, points: Array, comm: Comm) -> "fem.Expression[np.float64]":
    """The same for `fem.Expression`."""
    options = _compiled((value, points), comm)
    return fem.Expression(value, points, comm, jit_options=options, dtype=np.float64)


def _bound(form: ufl.Form, kernels: Any, module: Any, mesh: Mesh) -> CompiledForm:
    """Gives compiled kernels the form's regions, Functions and Constants."""
    (tags,) = form.subdomain_data().values()
    offsets, regions = kernels.form_integral_offsets, {}
    for name, data in tags.items():
        kind = fem.IntegralType[name]
        ids = kernels.form_integral_ids[offsets[kind.value] : offsets[kind.value + 1]]
        regions[kind] = fem.forms.get_integration_domains(kind, data[0], list(ids))
    return fem.create_form(
        fem.forms.CompiledForm(form, kernels, module, "", np.float64),
        [argument.ufl_function_space() for argument in form.arguments()],
        mesh,
        regions,
        {function: function for function in form.coefficients()},
        {constant: constant for constant in form.constants()},
    )


def _compiled(code: Code, comm: Comm) -> dict[str, Any]:
    """Compiles on rank 0, and returns the options with which all ranks find the result."""
    signature = compute_signature(code if isinstance(code, list) else [code], "")  # type: ignore[arg-type]
    own = jit.get_options()
    # A folder for each module, so that its lock holds up no other. Rank 0's name counts for all.
    name = comm.bcast(signature[:32])
    with together(comm):
        folder = private_cache(Path(own["cache_dir"])) / name
    # Warnings about generated code are of no use to anybody here; errors still show.
    flags = [*own["cffi_extra_compile_args"], "-w"]
    options = {"cache_dir": folder, "timeout": 300, "cffi_extra_compile_args": flags}
    on_root(comm, lambda: _compile(code, folder, options))
    with together(comm):  # a node with a cache of its own compiles once too
        if not any(folder.glob("*.cached")):
            _compile(code, folder, options)
    return options


def _load(code: Code, options: dict[str, Any]) -> tuple[list[Any], Any]:
    """The kernels and their module; they are compiled if the cache lacks them."""
    settings = jit.get_options(options)
    settings["options"] = ffcx.get_options({"scalar_type": np.float64})  # type: ignore[attr-defined]
    if isinstance(code, list):
        return ffcx_jit.compile_forms(code, **settings)[:2]  # type: ignore[no-any-return]
    return ffcx_jit.compile_expressions([code], **settings)[:2]  # type: ignore[no-any-return]


def _compile(code: Code, folder: Path, options: dict[str, Any]) -> None:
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
            _load(code, options)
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
