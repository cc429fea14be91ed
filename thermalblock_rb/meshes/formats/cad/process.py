"""Running the worker.

Gmsh has global state, prints, takes over signals, and may crash or hang on a bad drawing. In a
process of its own, none of that reaches the user's program, which may itself be using Gmsh.
"""

import importlib.util
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from thermalblock_rb.errors import InputError, MissingStackError
from thermalblock_rb.meshes.formats.cad.drawing import Drawing, Item
from thermalblock_rb.meshes.formats.cad.job import ANSWER, JOB, MESH, Job

MAX_SECONDS = 1800  # several times what the largest mesh that is allowed takes

_WORKER = "thermalblock_rb.meshes.formats.cad.worker"
_LOG = "printed.txt"
_LIBRARIES = "libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1"
_NO_LIBRARY = re.compile(r"\S+: cannot open shared object file")
_COMPLAINT = re.compile(r"\*+ +ERR StepFile *: *([^*\n]+)")  # OpenCASCADE prints its reasons


def run_job(job: Job, text: str, seconds: float = MAX_SECONDS) -> tuple[Drawing, bytes]:
    """What the drawing in `text` holds, and its mesh in Gmsh's format if the job asks for one.

    Raises:
        InputError: The drawing cannot be used, or Gmsh crashes or takes more than `seconds`.
        MissingStackError: Gmsh is not installed, or cannot be loaded.
    """
    if importlib.util.find_spec("gmsh") is None:
        raise MissingStackError(
            "a CAD file is meshed by Gmsh, which is not installed; install the extra `cad` "
            '(pip install ".[cad]" in the source folder), or give a mesh'
        )
    # Gmsh sees only a copy in an empty folder, and so no file that lies beside the drawing.
    with tempfile.TemporaryDirectory(prefix="thermalblock-rb-") as name:
        folder = Path(name)
        (folder / job.file).write_text(text, encoding="utf-8")
        (folder / JOB).write_text(json.dumps(job))
        status = _run_worker(folder, seconds)
        printed = (folder / _LOG).read_text(errors="replace")
        if status != 0:
            raise _failure(status, printed)
        answer = json.loads((folder / ANSWER).read_text())
        for warning in answer["warnings"]:
            warnings.warn(warning, stacklevel=2)
        if "refusal" in answer:
            complaint = _COMPLAINT.search(printed)
            more = f" (OpenCASCADE says: {complaint[1].strip()})" if complaint else ""
            raise InputError(answer["refusal"] + more)
        fields = answer["drawing"]
        items = {key: [Item(**item) for item in fields[key]] for key in ("parts", "sides")}
        mesh = b"" if job.order is None else (folder / MESH).read_bytes()
        return Drawing(**fields | items), mesh


def _run_worker(folder: Path, seconds: float) -> int:
    """The exit status, which is negative for a signal."""
    # Gmsh has a PETSc of its own, for which the user's options are not meant.
    environment = {key: value for key, value in os.environ.items() if key != "PETSC_OPTIONS"}
    # The package may have been found by an import hook, or by a path that the program added.
    paths = [*map(os.path.abspath, sys.path), str(Path(__file__).parents[_WORKER.count(".")])]
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    with (
        (folder / _LOG).open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-m", _WORKER],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # signals for the user's job are the parent's to answer
        ) as worker,
    ):
        try:
            return worker.wait(seconds)
        except subprocess.TimeoutExpired:
            raise InputError(
                f"Gmsh has not finished with it in {seconds:g} s; give a larger size, simplify "
                "the drawing, or mesh it yourself"
            ) from None
        finally:
            worker.kill()


def _failure(status: int, printed: str) -> InputError | MissingStackError:
    if missing := _NO_LIBRARY.search(printed):
        return MissingStackError(
            f"Gmsh cannot be loaded ({missing[0]}); on Debian or Ubuntu: apt-get install "
            f"{_LIBRARIES}"
        )
    if status < 0 and -status == signal.SIGPROF:  # the worker's own timer
        return InputError(
            "Gmsh cannot mesh it (it makes no headway); a face or a solid may cut itself, or have "
            "slivers: mend it in the CAD program, or try another size"
        )
    last_line = printed.strip().rpartition("\n")[2]
    reason = signal.strsignal(-status) if status < 0 else last_line or f"status {status}"
    return InputError(
        f"Gmsh crashed on it ({reason}); the file may be damaged, or its mesh too large for the "
        "memory: export it again, or give a larger size"
    )
