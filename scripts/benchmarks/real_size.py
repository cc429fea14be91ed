"""One build of a case, as a user makes it. Usage: real_size.py CASE MODEL [OUTPUT_TOL]

Prints one line of JSON. Its `seconds` are the processor time of the whole process up to the
finished model, and `sweeps` is the share of the training sweeps in that process's time.
"""

import json
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
START = time.perf_counter()

import thermalblock_rb as rb  # noqa: E402
from thermalblock_rb.offline.runtime.memory import peak  # noqa: E402
from thermalblock_rb.offline.runtime.progress import Progress  # noqa: E402


def main(case: str, path: str, output_tol: str | None = None) -> None:
    progress = Progress(visible=False)
    problem = rb.load_case(case)
    tol = None if output_tol is None else float(output_tol)
    model = rb.reduce(problem, output_tol=tol, progress=progress)
    figures = {
        "seconds": time.process_time(),
        "wall": time.perf_counter() - START,
        "sweeps": progress.seconds["training sweeps"] / (time.perf_counter() - START),
        "memory": peak(),
        "dofs": model.provenance.dofs,
        "size": model.size,
        "is_met": model.tolerance_met,
    }
    model.save(path)
    if problem.comm.rank == 0:
        print(json.dumps(figures | {"bytes": Path(path).stat().st_size}))


if __name__ == "__main__":
    main(*sys.argv[1:])
