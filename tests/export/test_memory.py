"""The kernel in blocks of memory that are just large enough, or too small, under the sanitizers."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.parameters.training import corners

from altered import altered
from damage import STORED
from exported import DRIVER, SANITIZED, STRICT, Program, gcc, require

BY_NAME = {path.stem: path for path in STORED}

# For each query: the least memory that serves it, then sizes below that, `stride` apart.
# Each call must give the results of the full size, or else RB_NO_MEMORY and no number.
SIZES = """
#define _POSIX_C_SOURCE 200112L
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "m.c"

typedef struct {
    double length, size, is_run, stride, offset; /* of the memory from a line of the cache */
} Task;

static double *next(size_t count) {
    double *block = malloc(8 * count);
    if (fread(block, 8, count, stdin) != count) exit(2);
    return block;
}

static int call(Task task, const double *data, const double *point, size_t size, double *row) {
    size_t count = read_model(data).outputs;
    double *bounds = row + count, *error = bounds + count;
    void *block;
    if (posix_memalign(&block, 64, 8 * ((size_t)task.offset + size))) exit(2);
    double *memory = (double *)block + (size_t)task.offset;
    memset(memory, 0, 8 * size);
    int status = (task.is_run ? rb_first_row : rb_answer)(data, memory, size, point, row, bounds,
                                                          error);
    if (task.is_run) {
        int later = rb_next_row(data, memory, size, 0.1, point, row, bounds, error);
        assert(later == status || (status != RB_DONE && later == RB_BAD_STEP));
    }
    free(block);
    return status;
}

static int serves(Task task, const double *data, const double *point, size_t size,
                  const double *right) {
    size_t count = 2 * read_model(data).outputs + 1;
    double *row = calloc(count, 8);
    int status = call(task, data, point, size, row);
    assert(status == RB_DONE || status == RB_NO_MEMORY);
    for (size_t k = 0; k < count; k++) /* a formula may be NaN at any size */
        assert(status || isnan(right[k]) ? isnan(row[k]) : row[k] == right[k]);
    free(row);
    return status == RB_DONE;
}

int main(void) {
    for (Task task; fread(&task, sizeof task, 1, stdin) == 1; fflush(stdout)) {
        double *data = next((size_t)task.length), *point = next(read_model(data).parameters);
        double *right = calloc(2 * read_model(data).outputs + 1, 8);
        size_t too_few = 0, enough = (size_t)task.size;
        assert(call(task, data, point, enough, right) == RB_DONE);
        while (enough - too_few > 1) {
            size_t middle = (too_few + enough) / 2;
            if (serves(task, data, point, middle, right)) enough = middle;
            else too_few = middle;
        }
        for (size_t size = 0; size < enough; size += (size_t)task.stride)
            assert(!serves(task, data, point, size, right));
        printf("%zu\\n", enough);
    }
    return 0;
}
"""


def without_cones(model):
    """Its queries solve a linear programme."""
    return altered(model, coercivity=replace(model.reduced.steady.coercivity, cones=[]))


def tasks_of(model, *, run_stride, for_speed=False):
    """Steady queries at the corners, where bounds are sharpened, and a run if there is one."""
    packed = pack(model.reduced, for_speed=for_speed)
    points = corners(model.parameters, 0)[:4]
    for k, point in enumerate(points):
        yield [[len(packed.data), packed.work, False, 1, 2 * k + 1], packed.data, point]
    if packed.is_transient:
        yield [[len(packed.data), packed.run, True, run_stride, 1], packed.data, points[0]]


def assert_checked(tasks, folder, flags):
    require("gcc")
    rb.load(BY_NAME["transient"]).export(folder / "m.c")
    (folder / "sizes.c").write_text(SIZES)
    gcc(folder, *STRICT, *flags, "sizes.c", "-lm", "-o", "sizes")
    done = subprocess.run(
        folder / "sizes",
        input=b"".join(np.concatenate(task).tobytes() for task in tasks),
        capture_output=True,
        env={"ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=4"},
    )
    least = list(map(int, done.stdout.split()))
    assert done.returncode == 0, (len(least), done.stderr.decode())
    assert len(least) == len(tasks) and min(least) > 1


def test_too_little_memory_gives_a_status(tmp_path):
    tasks = []
    for name in ("anchored", "transient"):
        tasks += tasks_of(rb.load(BY_NAME[name]).truncate(2), run_stride=101)
    assert_checked(tasks, tmp_path, ["-fsanitize=address"])


@pytest.mark.slow
def test_every_size_that_is_too_small(tmp_path):
    models = [*map(rb.load, STORED), without_cones(rb.load(BY_NAME["constraints"]))]
    tasks = []
    for model in models:
        tasks += tasks_of(model, run_stride=7, for_speed=True)
        tasks += tasks_of(model, run_stride=11)
        for size in (0, 2):
            tasks += tasks_of(model.truncate(size), run_stride=1)
    assert_checked(tasks, tmp_path, SANITIZED)


def test_the_header_names_the_status(tmp_path):
    model = rb.load(BY_NAME["min-theta"])
    program = Program(model, tmp_path, flags=[])
    header = tmp_path / "m.h"
    work = f"M_WORK {pack(model.reduced).work}\n"
    header.write_text(header.read_text().replace(work, "M_WORK 20\n"))
    (tmp_path / "main.c").write_text(
        DRIVER.replace('"%d", status', '"%d", status == M_STATUS_NO_MEMORY')
    )
    gcc(tmp_path, *STRICT, "-fsanitize=address", "m.c", "main.c", "-lm", "-o", "m")
    is_short, rows = program.call("s", [0], [[1.0, 2.0]])
    assert is_short == [1] and np.isnan(rows).all()


@pytest.mark.parametrize(("doubles", "status"), [(2**22, 0), (2**50, 6)])
def test_scratch_beyond_the_stack_is_allocated_or_refused(doubles, status, tmp_path):
    model = rb.load(BY_NAME["min-theta"])
    program = Program(model, tmp_path, flags=[])
    right = program.solve([[1.0, 2.0]])
    header = tmp_path / "m.h"
    header.write_text(re.sub(r"M_WORK \d+\n", f"M_WORK {doubles}\n", header.read_text()))
    gcc(tmp_path, *STRICT, "m.c", "main.c", "-lm", "-o", "m")
    statuses, rows = program.call("s", [0], [[1.0, 2.0]])
    assert statuses == [status]
    assert np.isnan(rows).all() if status else np.array_equal(rows, right)
