"""A point beside a curved contact, which the mesh follows only roughly."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest

import thermalblock_rb as rb

from launch import pytest_on_two_ranks
from samples.meshes import write_msh

SECTORS = 12
STEP = 2 * np.pi / SECTORS
CASE = """
mesh.file = "rings.msh"
materials = {{ 1.conductivity = 1, 2.conductivity = 1 }}
contacts.fit = {{ between = [1, 2], resistance = 1 }}
boundaries.boundary.temperature = 0
outputs.probe.point = {point}
"""


def write_rings(path, order):
    """Two rings of quadrilaterals, which meet at the radius 5."""
    numbers = {}

    def node(radius, sector):
        return numbers.setdefault((radius, sector % SECTORS), len(numbers) + 1)

    places = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5), (0.5, 0.5)]
    kind, count = (3, 4) if order == 1 else (10, 9)
    cells = [
        (kind, ring, *(node(1 + 2 * (ring + i), sector + j) for i, j in places[:count]))
        for ring in (1, 2)
        for sector in range(SECTORS)
    ]
    write_msh(path, cells, [(r * np.cos(STEP * k), r * np.sin(STEP * k), 0) for r, k in numbers])


def remarks(folder, order, radius, sector):
    """The warnings about a point, on all ranks."""
    comm = MPI.COMM_WORLD
    folder = comm.bcast(folder)
    if comm.rank == 0:
        write_rings(folder / "rings.msh", order)
        point = (radius * np.array([np.cos(STEP * sector), np.sin(STEP * sector)])).tolist()
        (folder / "case.toml").write_text(CASE.format(point=point))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rb.load_case(folder / "case.toml")
    return comm.bcast([str(item.message) for item in caught if "probe" in str(item.message)])


@pytest.mark.parametrize(
    ("order", "radius", "sector", "side"),
    [(1, 4.9, 0.5, 2), (1, 5, 7.3, 2), (1, 4.8, 3.5, 1), (2, 4.9, 0.5, 1), (2, 5.01, 7.3, 2)],
)
def test_a_point_in_doubt_names_its_side(tmp_path, order, radius, sector, side):
    (remark,) = remarks(tmp_path, order, radius, sector)
    assert f"reads the temperature in '{side}'" in remark


@pytest.mark.parametrize(("order", "radius"), [(1, 4.2), (2, 5.6)])
def test_a_point_further_off_is_in_no_doubt(tmp_path, order, radius):
    assert remarks(tmp_path, order, radius, 0.5) == []


@pytest.mark.parametrize(("order", "sector"), [(1, 2), (2, 2.5)])
def test_a_point_on_the_meshed_contact_is_refused(tmp_path, order, sector):
    with pytest.raises(rb.InputError, match="two temperatures on the contact 'fit'"):
        remarks(tmp_path, order, 5, sector)


@pytest.mark.slow
def test_the_same_on_two_ranks():
    pytest_on_two_ranks(__file__, "a_point")
