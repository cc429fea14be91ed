import pytest
from enclosed_cases import JOINT, TORSION, enclosed_model
from hot_spots import with_hot_spots

import thermalblock_rb as rb

from exported import ODD_NAMES, QUICK
from problems import heated_plate, square, two_materials


@pytest.fixture(autouse=True)
def numpy_is_the_oracle(monkeypatch):
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", "numpy")


@pytest.fixture(scope="session")
def small():
    problem = two_materials(square(6), 0.5, 2, output_units={"left": "K m²"}, field=("rise", "K"))
    return rb.reduce(problem, tol=1e-3, dual_tol=0.1, training=rb.Sobol(32), validation=0)


@pytest.fixture(scope="session")
def plate():
    return rb.reduce(heated_plate(), tol=1e-2, **QUICK)


@pytest.fixture(scope="session")
def odd():
    """Transient. Parameters, outputs and units all have the odd names."""
    s = square(2)
    own = {name: rb.Parameter(s.c(), 0, 2, unit=name) for name in ODD_NAMES}
    problem = rb.Problem(
        s.K * s.dx,
        sum(p.constant * s.x[0] ** k for k, p in enumerate(own.values())) * s.v * s.dx,
        s.zero,
        own,
        {name: (k + 1) * s.v * s.dx for k, name in enumerate(ODD_NAMES)},
        m=s.u * s.v * s.dx,
        output_units={name: name for name in ODD_NAMES},
        field=(ODD_NAMES[-1], ODD_NAMES[-2]),
    )
    return rb.reduce(problem, times=(1e-2, 10), training=rb.Sobol(2), validation=0)


@pytest.fixture(scope="session")
def hot_plate():
    """Has extremes and formulas among its linear outputs, and bounds far above rounding."""
    return rb.reduce(with_hot_spots(square(6)), tol=1e-2, **QUICK).truncate(24)


@pytest.fixture(scope="session")
def torsion(tmp_path_factory):
    """Has enclosures, and outputs without one between them."""
    return enclosed_model(TORSION, tmp_path_factory.mktemp("torsion"))


@pytest.fixture(scope="session")
def joint(tmp_path_factory):
    """Has more enclosures than a tile has numbers, a contact, and a contrast of 1e6."""
    return enclosed_model(JOINT, tmp_path_factory.mktemp("joint"))
