"""Kills a build at random moments, resumes it on another number of ranks, and verifies it.

Usage: .venv/bin/python scripts/check-restart.py [TRIALS=10] [CELLS=200]
"""

import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def command(ranks: int, *args: object) -> list[str]:
    return [str(word) for word in (BIN / "mpirun", "-n", ranks, BIN / "thermalblock-rb", *args)]


def run(words: list[str]) -> str:
    process = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if process.returncode:
        sys.exit(f"failed: {' '.join(words)}\n{process.stdout}{process.stderr}")
    return process.stderr


def main(trials: int = 10, cells: int = 200) -> None:
    chance = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        build = ("build", "--cells", cells, "--tol", 1e-10, "-o")
        for _ in range(2):  # the second run has a warm form cache
            start = time.monotonic()
            run(command(2, *build, f"{folder}/whole.npz"))
            duration = time.monotonic() - start
        for trial in range(trials):
            model, moment = f"{folder}/{trial}.npz", chance.uniform(0.05, 1) * duration
            quiet = subprocess.DEVNULL
            victim = psutil.Popen(
                command(2, *build, model), stdin=quiet, stdout=quiet, stderr=quiet
            )
            time.sleep(moment)
            for process in [*victim.children(recursive=True), victim]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            victim.wait()
            ranks = 1 + trial % 2
            log = run(command(ranks, *build, model, "--resume"))
            run(command(3 - ranks, "verify", model))
            note = next(line for line in log.splitlines() if line.startswith("resuming"))
            print(
                f"killed at {moment:4.1f} s of {duration:.1f}; {note} on {ranks} rank(s); verified"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
