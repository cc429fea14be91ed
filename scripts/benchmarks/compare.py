"""Runs thermalblock-rb and pyMOR one after the other, and prints the ratios."""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from board import board_case

HERE = Path(__file__).resolve().parent
BIN = Path(sys.executable).parent
SINK = HERE.parents[1] / "examples" / "heat_sink"
MODULE = HERE.parents[1] / "examples" / "module"
PROBLEMS = ("paper", "3x3", "sink", "transient", "board", "module", "sources", "growth")
PYTHON = [sys.executable]
COMMAND = [BIN / "thermalblock-rb"]
TWO_RANKS = [BIN / "mpirun", "-n", 2]


Word = str | float | Path


class Timed(NamedTuple):
    seconds: float
    process: subprocess.CompletedProcess[str]


def run(words: list[Word], *, one_core: bool = False, limit: float | None = None) -> Timed:
    """Run a whole process, and take its wall time."""
    core = {min(os.sched_getaffinity(0))}
    start = time.perf_counter()
    process = subprocess.run(
        [str(word) for word in words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=limit,
        preexec_fn=(lambda: os.sched_setaffinity(0, core)) if one_core else None,
    )
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, words))}\n{process.stderr}")
    return Timed(time.perf_counter() - start, process)


def side_by_side(words: list[Word], model: Path) -> float:
    """The mean time of two builds at once, each on a core of its own."""

    def on_core(core: int) -> float:
        own = [model.with_stem(f"core-{core}") if word == model else word for word in words]
        return run(["taskset", "-c", core, *own]).seconds

    with ThreadPoolExecutor(2) as pool:
        return statistics.mean(pool.map(on_core, sorted(os.sched_getaffinity(0))[:2]))


def row(label: str, text: str) -> None:
    print(f"  {label:38}{text}", flush=True)


def sink_case(folder: Path, size: float, *, outputs: bool = False) -> Path:
    """The example on a finer mesh. Beside pyMOR it has no outputs, since that builds no duals."""
    folder.mkdir()
    options = ["-3", "-bin", "-setnumber", "size", size, "-o", folder / "heat_sink.msh"]
    run(["gmsh", SINK / "heat_sink.geo", *options])
    text = (SINK / "case.toml").read_text()
    (folder / "case.toml").write_text(text if outputs else text.partition("[outputs]")[0])
    return folder / "case.toml"


def pymor(name: str, size: Word) -> dict[str, float]:
    """The faster set-up. The second is stopped once it has lost."""
    best: dict[str, float] = {}
    limit = None
    for backend in ("mumps", "scipy"):
        try:
            limit, process = run([*PYTHON, HERE / "peer.py", backend, name, size], limit=limit)
        except subprocess.TimeoutExpired:
            row(f"pyMOR with {backend}", f"slower: stopped after {limit:.0f} s")
            continue
        peer = json.loads(process.stdout.splitlines()[-1])
        row(
            f"pyMOR with {backend}",
            f"{peer['offline']:.1f} s, {peer['memory'] / 1e9:.2f} GB, {peer['basis']} vectors, "
            f"{peer['query'] * 1e6:.0f} us a query",
        )
        best = {key: min(value, best.get(key, value)) for key, value in peer.items()}
    return best


def compare(name: str, size: Word, small: Word, folder: Path, repeats: int) -> None:
    model = folder / f"{name}.npz"
    ours = [*PYTHON, HERE / "ours.py"]
    tiny = [*ours, "build", name, small, folder / "tiny.npz"]
    run(tiny)  # fills the form cache for both tools
    build = [*ours, "build", name, size, model]
    if name == "paper":
        build = [*COMMAND, "build", "--cells", size, "--basis", 35, "-o", model]
    print(f"{name}:", flush=True)
    peer = pymor(name, size)
    serial = []
    parallel = []
    together = []
    queries = []
    for _ in range(repeats):
        spent, process = run(build, one_core=True)
        serial.append(spent)
        queries.append(json.loads(run([*ours, "queries", name, size, model]).process.stdout))
        together.append(side_by_side(build, model))
        parallel.append(run([*TWO_RANKS, *build]).seconds)
    one = statistics.median(serial)
    two = statistics.median(parallel)
    online = {key: statistics.median(own[key] for own in queries) for key in queries[0]}
    row("model", f"{online['basis']} vectors, relative bound {online['bound']:.1e}")
    row("offline, 1 rank on one core", f"{one:.1f} s, {peer['offline'] / one:.1f} times faster")
    row("offline, 2 ranks", f"{two:.1f} s, {peer['offline'] / two:.1f} times faster")
    row("2 ranks against 1", f"{one / two:.2f} times faster")
    ceiling = 2 * one / statistics.median(together)
    row("2 builds at once against in turn", f"{ceiling:.2f} times faster")
    fixed = statistics.median(run([*TWO_RANKS, *tiny]).seconds for _ in range(repeats))
    row("2 ranks, on a tiny mesh", f"{fixed:.1f} s")
    for label, key in (("one query", "query"), ("a query in a batch of 100,000", "batch")):
        row(label, f"{online[key] * 1e6:.1f} us, {peer['query'] / online[key]:.1f} times faster")
    if name == "paper":
        row("peak memory, 1 rank", re.findall(r"peak memory per rank: (.*)", process.stderr)[0])
        solve = [*COMMAND, "solve", model, "k00=0.1", "k01=1", "k10=0.4", "k11=1"]
        pairs = [
            (run(solve).seconds, run([*PYTHON, "-c", "import numpy, scipy.linalg"]).seconds)
            for _ in range(9)
        ]
        query, imports = map(statistics.median, zip(*pairs, strict=True))
        row("solve, whole process", f"{query:.2f} s, {query / imports:.2f} times the bare imports")
        study = run([*COMMAND, "paper", "--cells", size, "--out", folder]).seconds
        row(
            "the whole study, 1 rank",
            f"{study:.0f} s, {study / peer['offline']:.2f} of pyMOR's greedy",
        )
    print(run([*ours, "stages", name, size, model], one_core=True).process.stdout, flush=True)


def growth(folder: Path) -> None:
    """The heat sink as users build it, on 2 ranks, at about 60,000 and 600,000 dofs."""
    figures = []
    for size in (5, 0.7, 0.29):  # the first fills the form cache
        case = sink_case(folder / f"size-{size}", size, outputs=True)
        spent, process = run([*TWO_RANKS, *COMMAND, "build", case, "-o", folder / "growth.npz"])
        memory = float(re.findall(r"peak memory per rank: (.*) GB", process.stderr)[0])
        figures.append((spent, memory))
        if size < 5:
            print(process.stdout, *re.findall(r"(?m)^  \w.* s$", process.stderr), sep="\n")
            row("whole process", f"{spent:.1f} s, {memory:.2f} GB a rank")
    ratios = [large / small for small, large in zip(*figures[1:], strict=True)]
    row("growth", "{:.1f} times the time, {:.1f} times the memory".format(*ratios))


def board_file(
    folder: Path, sources: int, outputs: int, materials: int, *, transient: bool
) -> Path:
    path = folder / f"board-{sources}-{outputs}-{materials}-{transient}.toml"
    path.write_text(board_case(sources, outputs, materials, transient=transient))
    return path


def beside_pymor(label: str, *arguments: Word) -> None:
    print(f"{label}:", flush=True)
    print(run([*PYTHON, HERE / "many_inputs.py", *arguments], one_core=True).process.stdout)


def real_size(label: str, case: Path, *output_tol: float, on_two: bool = False) -> dict[str, float]:
    """Print the figures of one build on one core, and perhaps what a second rank gains."""
    words = [*PYTHON, HERE / "real_size.py", case, case.with_suffix(".npz"), *output_tol]
    run([*COMMAND, "build", case, "--basis", 0, "-o", case.with_suffix(".npz")])  # the form cache
    found: dict[str, float] = json.loads(run(words, one_core=True).process.stdout)
    text = (
        f"{found['dofs']:,} dofs, {found['seconds']:.1f} s, {found['sweeps']:.0%} in sweeps, "
        f"{found['memory'] / 1e9:.2f} GB, {found['size']} vectors, {found['bytes'] / 1e6:.1f} MB"
    )
    if not found["is_met"]:
        text += ", MISSED"
    if on_two:
        two = json.loads(run([*TWO_RANKS, *words]).process.stdout)
        text += f"; {found['wall'] / two['wall']:.2f} times faster on 2 ranks"
    row(label, text)
    return found


def many_sources(folder: Path) -> None:
    """The boards and the module, and how their builds grow."""

    def grown(small: dict[str, float], large: dict[str, float]) -> None:
        ratios = [large[key] / small[key] for key in ("seconds", "memory")]
        row("  growth", "{:.1f} times the time, {:.1f} times the memory".format(*ratios))

    print("sources:", flush=True)
    for kind, tol in (("steady", ()), ("transient", (0.1,))):
        cases = [board_file(folder, n, n, 1, transient=kind == "transient") for n in (6, 60)]
        few = real_size(f"{kind} board, 6 sources", cases[0], *tol)
        grown(few, real_size(f"{kind} board, 60 sources", cases[1], *tol, on_two=True))
    real_size("steady board, 4 materials", board_file(folder, 3, 4, 4, transient=False))
    real_size("steady board, 16 materials", board_file(folder, 3, 4, 16, transient=False), 0.1)
    coarse = real_size(
        "module", shutil.copytree(MODULE, folder / "module") / "case.toml", on_two=True
    )
    if shutil.which("gmsh"):
        fine = shutil.copytree(MODULE, folder / "fine module")
        sizes = ["-setnumber", "coarse", 1.06, "-setnumber", "fine", 0.56]
        run(["gmsh", "-3", "-bin", fine / "module.geo", *sizes, "-o", fine / "module.msh"])
        grown(coarse, real_size("module on a finer mesh", fine / "case.toml", on_two=True))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "problems",
        nargs="*",
        metavar="{" + ",".join(PROBLEMS) + "}",
        help="default: the first six",
    )
    parser.add_argument("--cells", type=int, default=500, help="of the paper's block")
    parser.add_argument("--cells-3x3", type=int, default=240)
    parser.add_argument("--sink-size", type=float, default=0.7, help="in mm; needs gmsh")
    parser.add_argument("--transient-case", default=SINK / "transient.toml", help="a heat sink")
    parser.add_argument("--repeats", type=int, default=3, help="of our builds; the median counts")
    arguments = parser.parse_args()
    unknown = set(arguments.problems) - set(PROBLEMS)
    if unknown:
        parser.error(f"unknown problem: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for problem in arguments.problems or PROBLEMS[:6]:
            if problem == "transient":
                case = arguments.transient_case
                print(run([*PYTHON, HERE / "in_time.py", case], one_core=True).process.stdout)
            elif problem == "board":
                beside_pymor("steady board", board_file(folder, 60, 60, 1, transient=False))
                beside_pymor("transient board", board_file(folder, 60, 60, 1, transient=True), 0.1)
            elif problem == "module":
                beside_pymor("module", MODULE / "case.toml")
            elif problem == "sources":
                many_sources(folder)
            elif problem == "growth":
                growth(folder)
            elif problem != "sink":
                cells = arguments.cells if problem == "paper" else arguments.cells_3x3
                compare(problem, cells, 12, folder, arguments.repeats)
            elif shutil.which("gmsh"):
                cases = (
                    sink_case(folder / "fine", arguments.sink_size),
                    sink_case(folder / "coarse", 5),
                )
                compare(problem, *cases, folder, arguments.repeats)
            else:
                print("sink: left out, because gmsh is not installed to make its mesh")


if __name__ == "__main__":
    main()
