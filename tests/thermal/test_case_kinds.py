"""A new boundary condition and a new output are each one class and one entry in a list."""

from dataclasses import dataclass

import pytest

import thermalblock_rb as rb
from thermalblock_rb.thermal.case.boundaries.condition import BoundaryCondition
from thermalblock_rb.thermal.case.boundaries.kinds import CONDITION_KINDS
from thermalblock_rb.thermal.case.geometry.groups import read_group
from thermalblock_rb.thermal.case.outputs.kinds import OUTPUT_KINDS
from thermalblock_rb.thermal.case.outputs.output import CaseOutput

from samples.cases import load

LENGTH, HEIGHT, K = 2.0, 0.5, 4.0

BAR = f"""
mesh.box = {{ blocks = [1, 1], cells = [4, 2], size = [{LENGTH}, {HEIGHT}] }}
parameters = {{ p = [0, 10], r = [0.1, 1] }}
regions.corner.boundary = "x == 0 and y <= {HEIGHT / 2}"
materials.all.conductivity = {K}
[boundaries]
left = {{ heater = "p", convection = {{ coefficient = 3, ambient = 0 }} }}
right.film = "r"
[outputs]
content = {{ integral = "all", unit = "K m^2" }}
hot = {{ mean = "left", unit = "K" }}
entering.heat_flow = "left"
half.heat_flow = "corner"
leaving.heat_flow = "right"
"""


@dataclass(frozen=True)
class Heater(BoundaryCondition):
    """A total power, spread evenly."""

    key = "heater"
    goes_beside = ("convection",)

    power: object

    @classmethod
    def read(cls, entry, values):
        return cls(values.read(entry, uniform=True))

    @property
    def expressions(self):
        return (self.power,)

    def load(self, v, surface):
        return [surface.value(self.power) * surface.inverse_area() * v * surface.ds]


@dataclass(frozen=True)
class Film(BoundaryCondition):
    """A resistance per area, with the temperature 0 behind it."""

    key = "film"
    remedy = "a film"

    resistance: object

    @classmethod
    def read(cls, entry, values):
        return cls(values.read(entry, "positive"))

    @property
    def expressions(self):
        return (self.resistance,)

    @property
    def cooling(self):
        return ("/", 1.0, self.resistance)

    def bilinear(self, u, v, surface):
        return [surface.value(self.cooling) * u * v * surface.ds]


@dataclass(frozen=True)
class Integral(CaseOutput):
    """The integral of the temperature over a material."""

    key = "integral"
    is_temperature = False

    @classmethod
    def read(cls, entry, names):
        return cls(entry, group=read_group(entry, "material"))

    def build(self, group, equation):
        return equation.discretization.v * equation.discretization.measure_of(group)


@pytest.fixture(autouse=True)
def registered():
    """Beside the first three kinds of each, so that a further real kind changes no message here."""
    conditions, outputs = CONDITION_KINDS.copy(), OUTPUT_KINDS.copy()
    CONDITION_KINDS[3:] = [Heater, Film]
    OUTPUT_KINDS[3:] = [Integral]
    yield
    CONDITION_KINDS[:], OUTPUT_KINDS[:] = conditions, outputs


def bar_outputs(p, r):
    """The heater's flux divides between the convection and the way through the bar."""
    through_bar = LENGTH / K + r
    hot = p / HEIGHT / (3 + 1 / through_bar)
    flux = hot / through_bar
    return {
        "content": (hot + flux * r) / 2 * LENGTH * HEIGHT,
        "hot": hot,
        "entering": flux * HEIGHT,
        "half": flux * HEIGHT / 2,
        "leaving": -flux * HEIGHT,
    }


def test_new_kinds_give_the_closed_form(tmp_path):
    model = rb.reduce(load(tmp_path, BAR), tol=1e-10, validation=0)
    assert model.solve({"p": 7, "r": 0.3}).outputs == pytest.approx(bar_outputs(7, 0.3), rel=1e-9)
    assert model.units.field_label == "temperature [K]"


def test_a_new_kind_can_be_all_that_cools_the_body(tmp_path):
    problem = load(tmp_path, BAR.replace(", convection = { coefficient = 3, ambient = 0 }", ""))
    assert problem.solve({"p": 7, "r": 0.3}).outputs["leaving"] == pytest.approx(-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("right.film", "right.flim", "'film'.*are: temperature, flux, convection, heater, film$"),
        (
            "integral =",
            "integrl =",
            "'integral'.*are: mean, point, heat_flow, integral, unit, tol$",
        ),
        (
            "heater =",
            "flux = 1, heater =",
            r"one of .*film \(heater may stand beside convection\); it has flux and convection and",
        ),
        ('film = "r"', 'film = "r - 0.1"', "line 8.*a film must be positive, but is 0 at r = 0.1"),
        ('heater = "p"', "heater = 1", "parameters.p: no material or boundary uses"),
        ('integral = "all"', 'integral = "left"', "content.integral: there is no material 'left'"),
        (
            ", convection = { coefficient = 3, ambient = 0 } }\nright.film",
            " }\nright.flux",
            "give a boundary a temperature or convection or a film;",
        ),
    ],
    ids=lambda value: value[:16],
)
def test_checks_and_messages_know_the_new_kinds(tmp_path, old, new, message):
    assert old in BAR
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, BAR.replace(old, new))
