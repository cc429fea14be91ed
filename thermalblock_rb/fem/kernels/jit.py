"""Compiling forms through a cache that a user's runs can share and that survives `kill -9`."""

import fcntl
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Protocol, TypedDict, cast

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

Code = list[ufl.Form] | tuple[Expr, Array]  # forms, or an expression with its reference points

_TIMEOUT = 300  # seconds that FFCx waits for another process to compile the same module
_NAME_LENGTH = 32  # of a module's folder, in characters of its signature


class _Options(TypedDict):
    """Those of DOLFINx's `jit_options` that are set here."""

    cache_dir: Path
    timeout: int
    cffi_extra_compile_args: list[str]


class _Kernels(Protocol):
    """What is read of the C struct that FFCx makes for a form."""

    form_integral_offsets: Sequence[int]
    form_integral_ids: Sequence[int]


def compile_form(form: ufl.Form, comm: Comm) -> CompiledForm:
    """`fem.form`, with a clear error on every rank if the form cannot be compiled."""
    options = _compiled([form], comm)
    return cast(CompiledForm, fem.form(form, jit_options=dict(options), dtype=np.float64))


def compile_forms(forms: list[ufl.Form], mesh: Mesh) -> list[CompiledForm]:
    """The same for many forms with one call of the compiler, whose start costs more than a term."""
    if len(forms) < 2:
        return [compile_form(form, mesh.comm) for form in forms]
    kernels, module = _load(forms, _compiled(forms, mesh.comm))
    return [_bound(form, own, module, mesh) for form, own in zip(forms, kernels, strict=True)]


def compile_expression(value: Expr, points: Array, comm: Comm) -> "fem.Expression[np.float64]":
    """The same for `fem.Expression`."""
    options = _compiled((value, points), comm)
    return fem.Expression(value, points, comm, jit_options=dict(options), dtype=np.float64)


def _bound(form: ufl.Form, kernels: _Kernels, module: ModuleType, mesh: Mesh) -> CompiledForm:
    """Gives compiled kernels the form's regions, Functions and Constants."""
    (tags,) = form.subdomain_data().values()
    offsets = kernels.form_integral_offsets
    regions = {}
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


def _compiled(code: Code, comm: Comm) -> _Options:
    """Compiles on rank 0, and returns the options with which all ranks find the result."""
    signature = compute_signature(code if isinstance(code, list) else [code], "")  # type: ignore[arg-type]
    own = jit.get_options()
    # A folder for each module, so that its lock holds up no other. Rank 0's name counts for all.
    name = comm.bcast(signature[:_NAME_LENGTH])
    with together(comm):
        folder = private_cache(Path(own["cache_dir"])) / name
    # Warnings about generated code are of no use to anybody here; errors still show.
    flags = [*own["cffi_extra_compile_args"], "-w"]
    options = _Options(cache_dir=folder, timeout=_TIMEOUT, cffi_extra_compile_args=flags)
    on_root(comm, lambda: _compile(code, folder, options))
    with together(comm):  # a node with a cache of its own compiles once too
        if not any(folder.glob("*.cached")):
            _compile(code, folder, options)
    return options


def _load(code: Code, options: _Options) -> tuple[list[_Kernels], ModuleType]:
    """The kernels and their module; they are compiled if the cache lacks them."""
    settings = jit.get_options(dict(options))
    settings["options"] = ffcx.get_options({"scalar_type": np.float64})  # type: ignore[attr-defined]
    if isinstance(code, list):
        kernels, module, _ = ffcx_jit.compile_forms(code, **settings)
    else:
        kernels, module, _ = ffcx_jit.compile_expressions([code], **settings)
    return kernels, module


def _compile(code: Code, folder: Path, options: _Options) -> None:
    """Compiles into the folder under its lock, and words any failure for the user."""
    with writing(f"the form cache {folder} (XDG_CACHE_HOME moves it)"):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    with lock:
        with suppress(OSError):  # not every cluster file system has locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            _remove_unfinished(folder)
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


def _remove_unfinished(folder: Path) -> None:
    """FFCx waits for whoever began a source file. Under the lock, that process is dead."""
    names = {path.name for path in folder.iterdir()}
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink()
