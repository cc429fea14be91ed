"""A part that only NumPy knows is answered by NumPy, and refused by the exports."""

from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.online.kernel.kinds import AllowList, Kind, UnknownKindError
from thermalblock_rb.online.kernel.native import NativeSolver
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.kernel.records import steps
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.operations import OPERATIONS

from altered import altered
from damage import STORED

BY_NAME = {path.stem: path for path in STORED}


@pytest.fixture(autouse=True)
def numpy_is_the_oracle(monkeypatch):
    """Unlike in the other tests here, the kernel is at hand."""
    monkeypatch.delenv("THERMALBLOCK_RB_KERNEL", raising=False)


def as_kind(cls, part):
    return cls(**{field.name: getattr(part, field.name) for field in fields(part)})


class CautiousOutput(LinearOutput):
    """A subclass with the same fields."""

    def evaluate(self, systems, state):
        value, bound = super().evaluate(systems, state)
        return value, bound + 1.0


class WrappedOutput:
    """A new kind, which is no dataclass."""

    kind = "wrapped"

    def __init__(self, inner):
        self.name = inner.name
        self.inner = inner

    def evaluate(self, systems, state):
        value, bound = self.inner.evaluate(systems, state)
        return value, bound + 1.0


def with_first_output(model, change):
    first, *others = model.reduced.steady.outputs
    return altered(model, outputs=[change(first), *others])


NEW_OUTPUTS = {
    "CautiousOutput": lambda output: as_kind(CautiousOutput, output),
    "WrappedOutput": WrappedOutput,
}


@pytest.mark.parametrize("kind", NEW_OUTPUTS)
def test_solve_gives_the_larger_bound(kind):
    known = rb.load(BY_NAME["min-theta"])
    assert NativeSolver.of(known.reduced), "the kernel is not built: run scripts/setup"
    model = with_first_output(known, NEW_OUTPUTS[kind])
    name = model.output_names[0]
    for values in ({"k": 1.0, "r": 2.0}, {"k": np.array([1.0, 1.5]), "r": 2.0}):
        right = known.solve(values).output_bounds[name] + 1.0
        assert model.solve(values).output_bounds[name] == pytest.approx(right)


@pytest.mark.parametrize("kind", NEW_OUTPUTS)
@pytest.mark.parametrize("suffix", [".c", ".fmu", ".cir", ".html"])
def test_each_export_refuses_it_by_name(kind, suffix, tmp_path):
    if suffix in (".fmu", ".html"):
        pytest.importorskip("ziglang")
    model = with_first_output(rb.load(BY_NAME["transient"]), NEW_OUTPUTS[kind])
    words = rf"a \{suffix} file cannot hold .* kind {kind}, of model.steady.outputs\[0\]"
    with pytest.raises(rb.InputError, match=words):
        model.export(tmp_path / f"m{suffix}")
    assert not list(tmp_path.iterdir())


def with_one_subclass(part):
    """Each way to put a subclass in the place of one dataclass within `part`, with its name."""
    if isinstance(part, list):
        for k, item in enumerate(part):
            for name, new in with_one_subclass(item):
                yield name, [*part[:k], new, *part[k + 1 :]]
    elif is_dataclass(part):
        name = f"New{type(part).__name__}"
        yield name, as_kind(type(name, (type(part),), {}), part)
        for field in fields(part):
            if field.name != "provenance":
                for name, new in with_one_subclass(getattr(part, field.name)):
                    yield name, replace(part, **{field.name: new})


def test_a_subclass_of_any_part_is_declined():
    declined = set()
    for path in STORED:
        for name, reduced in with_one_subclass(rb.load(path).reduced):
            assert NativeSolver.of(reduced) is None
            with pytest.raises(UnknownKindError, match=f"the kind {name},"):
                pack(reduced)
            declined.add(name.removeprefix("New"))
    assert declined >= {
        *("SteadyModel", "TransientModel", "SteadySolver", "ReducedSystem", "Dual"),
        *("MinTheta", "AnchoredMinTheta", "SuccessiveConstraints", "GivenBound"),
        *("LinearOutput", "QuadraticOutput", "Dynamics", "Spectra", "Distortion"),
    }


def test_a_subcircuit_takes_no_other_kind_of_transient_model(tmp_path):
    changed = dict(with_one_subclass(rb.load(BY_NAME["transient"]).reduced))
    for name in ("NewTransientModel", "NewSteadySolver", "NewDynamics"):
        with pytest.raises(rb.InputError, match=f"the SPICE export does not know the kind {name}"):
            rb.Model(changed[name], None, None).export(tmp_path / "m.cir")


def test_a_further_field_is_declined():
    @dataclass
    class Part:
        bound: float
        remainder: float = 0.0

    AllowList("the reader", [Kind(Part, "bound remainder")]).require(Part(1.0))
    with pytest.raises(UnknownKindError, match="does not know the field remainder of Part"):
        AllowList("the reader", [Kind(Part, "bound")]).require(Part(1.0))


def test_the_kernel_has_every_operation_and_declines_others():
    assert set(steps.OPERATIONS) == set(OPERATIONS)
    with pytest.raises(UnknownKindError, match="operation gamma"):
        steps.require_known_operations([("+", 1.0, ("gamma", "k"))])
    with pytest.raises(UnknownKindError, match="operation gamma"):
        steps.steps_of([("gamma", "k")], ["k"])
