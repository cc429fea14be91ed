"""The `info` command, for a model or a mesh."""

import argparse
import json

from thermalblock_rb.api.model import load


def run(arguments: argparse.Namespace) -> int:
    if arguments.model.suffix != ".npz":  # the mesh readers are slow to import
        from thermalblock_rb.cli.mesh_info import describe_mesh, is_mesh

        if is_mesh(arguments.model):
            print(describe_mesh(arguments.model, arguments.json))
            return 0
    model = load(arguments.model)
    print(json.dumps(model.info(), indent=2) if arguments.json else model)
    return 0
