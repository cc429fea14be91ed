"""Maxima and minima in the kernel: in `solve`, and in exported C with their places."""

import ctypes

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.online.kernel.native import NativeSolver
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.outputs.extremum import ExtremumOutput

from altered import altered
from damage import STORED
from exported import STRICT, gcc

BY_NAME = {path.stem: path for path in STORED}


def with_group(model, nodal, points):
    """A maximum and a minimum over made-up nodes follow its outputs."""
    extrema = [
        ExtremumOutput(name, sign, nodal, points, length_unit=1.0, reach=3.0)
        for name, sign in (("most", 1), ("least", -1))
    ]
    return altered(model, outputs=[*model.reduced.steady.outputs, *extrema])


def with_waves(model, count, seed=0):
    """Each trial vector is a wave, so that the sum has many peaks of nearly one height."""
    random = np.random.default_rng(seed)
    points = random.random((count, 1 + seed % 3))
    width = model.reduced.steady.primal.width
    return with_group(model, np.sin(points @ random.normal(0, 9, (points.shape[1], width))), points)


@pytest.mark.parametrize("count", [1, 7, 8, 31, 32, 33, 300, 20_000])
def test_the_search_by_blocks_misses_no_node(count, monkeypatch):
    monkeypatch.delenv("THERMALBLOCK_RB_KERNEL")
    for seed, name in enumerate(("anchored", "constraints", "transient")):
        model = with_waves(rb.load(BY_NAME[name]), count, seed)
        native = NativeSolver.of(model.reduced)
        steady = model.reduced.steady
        for point in model.parameters.random(20, seed):
            _, error, _, outputs, bounds, _ = native.one(model.parameters.named(point))
            c = steady.coefficients(point)
            values = steady.outputs[-1].nodal @ c
            found = [outputs["most"], outputs["least"]]
            assert found == pytest.approx([values.max(), values.min()], abs=1e-9 * abs(c).sum())
            _, bound = steady.outputs[-1].of_solution(c, error)
            assert bounds["most"] == bounds["least"] == pytest.approx(bound, rel=1e-9, abs=0)


def test_the_maximum_and_the_minimum_of_a_group_share_its_numbers():
    model = with_waves(rb.load(BY_NAME["min-theta"]), 1000)
    outputs = model.reduced.steady.outputs
    one = pack(altered(model, outputs=outputs[:-1]).reduced)
    assert len(pack(model.reduced).data) - len(one.data) < 10


class Library:
    """An exported model, called as a C program would."""

    def __init__(self, model, folder):
        model.export(folder / "m.c")
        gcc(folder, *STRICT, "-shared", "-fPIC", "m.c", "-lm", "-o", "m.so")
        self.functions = ctypes.CDLL(str(folder / "m.so"))
        packed = pack(model.reduced)
        self.memory = np.zeros(max(packed.work, packed.run))
        self.count = len(model.output_names)

    def call(self, name, point, *length):
        results = [np.zeros(self.count) for _ in range(3)]
        arrays = [own.ctypes for own in (np.array(point, dtype=float), *results)]
        return self.functions[name](self.memory.ctypes, *map(ctypes.c_double, length), *arrays)

    def place(self, name, output):
        place = np.zeros(3)
        self.functions[name](self.memory.ctypes, output, place.ctypes)
        return place


def test_the_header_gives_the_places(tmp_path):
    model = with_waves(rb.load(BY_NAME["transient"]), 200, seed=1)
    library = Library(model, tmp_path)
    last = library.count - 1
    assert np.isnan(library.place("m_run_place", last)).all()
    points = model.parameters.random(6, 0)
    points = np.where(np.isin(model.parameters.names, model.series_names), points, points[0])
    values = model.parameters.named(points)
    outside = np.full(points.shape[1], np.inf)

    def assert_is_at(function, locations, row):
        for output, name in ((last - 1, "most"), (last, "least")):
            assert library.place(function, output).tolist() == [*locations[name][row], 0]
        for other in (0, -1, last + 1):
            assert np.isnan(library.place(function, other)).all()

    for row, point in enumerate(points):
        assert library.call("m_solve_with", point) == 0
        assert_is_at("m_place", model.solve(values).locations, row)
    assert library.call("m_solve_with", outside) == 1
    assert np.isnan(library.place("m_place", last)).all()

    locations = model.simulate(0.02 * np.arange(len(points)), values).locations
    assert len(np.unique(locations["most"], axis=0)) > 1
    assert library.call("m_begin", points[0]) == 0
    for row, point in enumerate(points):
        assert library.call("m_advance", point, 0.02 if row else 0) == 0
        assert library.call("m_advance", outside, 1) == 1  # which leaves the run as it was
        assert_is_at("m_run_place", locations, row)
    assert library.call("m_begin", outside) == 1
    assert np.isnan(library.place("m_run_place", last)).all()
