"""The `verify` command."""

import argparse

from thermalblock_rb.api.checks.verification import verify
from thermalblock_rb.api.model import load
from thermalblock_rb.cli.mesh_error import TABLE_OPTIONS, report_mesh_error
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.restoring import can_restore, restored

_SAMPLES = 20


def run(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    if not can_restore(model):
        call = "verify(rb.load(path), problem)"
        if arguments.mesh:
            call = "estimate_mesh_error(rb.load(path), finer=problem)"
        raise InputError(
            f"{arguments.model} was built from forms in Python, which no file holds: "
            f"call rb.{call} there"
        )
    if arguments.mesh:
        report_mesh_error(model, arguments)
        return 0
    _refuse_options_of_mesh(arguments)
    samples = _SAMPLES if arguments.samples is None else arguments.samples
    with long_run() as progress:
        with progress.stage("mesh"):
            problem = restored(model, WORLD)
        with progress.stage("full solves"):
            report = verify(model, problem, samples, seed=arguments.seed, progress=True)
    if WORLD.rank == 0:
        print(report)
    return 0 if report else 1


def _refuse_options_of_mesh(arguments: argparse.Namespace) -> None:
    if arguments.values:
        raise InputError(
            f"values such as '{arguments.values[0]}' go with --mesh, which estimates the mesh's "
            "error there; without it, verify checks the bounds at random points"
        )
    if arguments.json:
        raise InputError("--json goes with --mesh")
    for key in ("table", *TABLE_OPTIONS):
        if getattr(arguments, key) not in (None, []):
            raise InputError(f"--{key.replace('_', '-')} goes with --mesh")
