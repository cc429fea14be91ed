"""Other people's programs for the exports, and an exported C model as a program of its own."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import thermalblock_rb as rb

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
QUICK = {"times": (1e-2, 10), "training": rb.Grid(2), "validation": 0}
ODD_NAMES = ["int", "time", "a b", "a_b", "A_B", "value", "table", "gnd", "温度", "#r0# %s"]
ODD_NAMES += ['*/ "é" \\ ??/\n$name', "</script><!-- <script>'&amp;"]

# Each line is a letter, a length and the parameters. All memory has its exact size.
DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "m.h"

int main(void) {
    double *parameters = calloc(M_PARAMETERS, 8), *results = calloc(2 * M_OUTPUTS + 1, 8);
    double *bounds = results + M_OUTPUTS, *error = bounds + M_OUTPUTS, length;
    char kind;
#ifdef TRANSIENT
    m_run *run = calloc(1, sizeof *run);
#endif
    while (scanf(" %c %lf", &kind, &length) == 2) {
        int status = -1;
        for (int p = 0; p < M_PARAMETERS; p++)
            if (scanf("%lf", parameters + p) != 1) return 1;
        if (kind == 's') status = m_solve(parameters, results, bounds, error);
#ifdef TRANSIENT
        if (kind == 'b') status = m_begin(run, parameters, results, bounds, error);
        if (kind == 'a') status = m_advance(run, length, parameters, results, bounds, error);
#endif
        printf("%d", status);
        for (int k = 0; k <= 2 * M_OUTPUTS; k++) printf(" %.17g", results[k]);
        printf("\\n");
    }
    return 0;
}
"""


def require(program, package=None):
    """Its path. Without it a test is skipped, but never in CI."""
    if path := shutil.which(program):
        return path
    return missing(f"{program} is not installed (Debian: apt install {package or program})")


def missing(reason):
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


def gcc(folder, *arguments):
    done = subprocess.run(["gcc", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Program:
    """Has `solve` and `simulate` for rows of points. They give rows of outputs, bounds, error."""

    def __init__(self, model, folder, flags=SANITIZED):
        model.export(folder / "m.c")
        (folder / "main.c").write_text(DRIVER)
        kind = ["-DTRANSIENT"] * (model.transient is not None)
        gcc(folder, *STRICT, *flags, *kind, "m.c", "main.c", "-lm", "-o", "m")
        self.path = folder / "m"

    def call(self, kinds, lengths, points):
        rows = zip(kinds, np.column_stack([lengths, points]).tolist(), strict=True)
        text = "".join(f"{kind} {' '.join(map(repr, row))}\n" for kind, row in rows)
        environment = {"ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run(
            self.path, input=text, capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0, done.stderr
        table = np.array([line.split() for line in done.stdout.splitlines()], dtype=float)
        return table[:, 0].tolist(), table[:, 1:]

    def solve(self, points):
        statuses, rows = self.call("s" * len(points), np.zeros(len(points)), points)
        assert not any(statuses)
        return rows

    def simulate(self, t, points):
        statuses, rows = self.call("b" + "a" * (len(t) - 1), np.diff(t, prepend=t[0]), points)
        assert not any(statuses)
        return rows


def assert_agrees(rows, result, share=0.01):
    """Values within the bound, and bounds within a share, with those of a Result or a Run."""
    count = len(result.outputs)
    for k, name in enumerate(result.outputs):
        assert np.all(abs(rows[:, k] - result.outputs[name]) <= result.output_bounds[name]), name
    bounds = np.column_stack([*result.output_bounds.values(), result.error_bound])
    np.testing.assert_allclose(rows[:, count:], bounds[:, : rows.shape[1] - count], rtol=share)
