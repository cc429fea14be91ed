"""What every kind of reduced model has and does."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.online.enclosures.hypercircle import Hypercircle
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.formulas.reading import FormulaError
from thermalblock_rb.online.misfits import Misfits, distinct, equal, within
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.provenance import OutputTarget, Provenance
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.online.transient.statespace import LinearSystem

TOLERANCE = "tolerance"  # the stop reason of a search that has succeeded,
TRUNCATED = "truncated"  # and of a model that was cut short afterwards


@dataclass(repr=False, eq=False, kw_only=True)
class ReducedModel(ABC):
    """The small data that answer queries. Every kind has a steady state, and a build behind it."""

    kind: ClassVar[str]  # for messages, as in "a transient model"

    steady: SteadySolver
    stop_reason: str
    history: list[float]  # the largest relative bound in training at each size; inf if not known
    provenance: Provenance
    formulas: list[FormulaOutput] = field(default_factory=list)  # by rising place
    hypercircle: Hypercircle | None = None

    def __post_init__(self) -> None:
        self.units = self.provenance.labels()

    # What each kind says for itself

    @property
    @abstractmethod
    def times(self) -> list[float] | None:
        """The shortest and the longest time that it was built for, if it runs in time."""

    @property
    @abstractmethod
    def series_names(self) -> list[str]:
        """The parameters that may vary in time."""

    @property
    @abstractmethod
    def dual_sizes(self) -> list[int]:
        """The size of each basis that serves outputs alone."""

    @abstractmethod
    def simulate(self, t: ArrayLike, values: Mapping[str, ArrayLike], substeps: int) -> Run:
        """The response to a history, or an InputError that says why there is none."""

    @abstractmethod
    def linear_system(self, values: Mapping[str, ArrayLike]) -> LinearSystem:
        """The model at `values`, with the other parameters as inputs, or an InputError."""

    # What a kind extends if it has further parts

    @property
    def training_bound(self) -> float:
        """The largest relative bound on the training set, or infinity if that is not known."""
        return self.history[-1] if self.history else math.inf

    def truncate(self, size: int) -> Self:
        """The model on the first `size` basis vectors."""
        provenance = self.provenance
        if size < self.size and provenance.output_targets:
            targets = provenance.output_targets.items()
            unknown = {name: replace(target, bound=math.inf) for name, target in targets}
            provenance = replace(provenance, output_targets=unknown)
        return replace(
            self,
            provenance=provenance,
            steady=self.steady.truncate(size),
            stop_reason=self.stop_reason if size == self.size else TRUNCATED,
            history=self.history[: size + 1],
        )

    def misfits(self) -> Misfits:
        """The places where its parts do not fit together."""
        yield from self.steady.misfits()
        places = [formula.place for formula in self.formulas]
        yield from within("formulas", places, range(len(self.steady.outputs) + len(places)))
        if places != sorted(set(places)):
            yield "the places of formulas do not rise"
        try:
            yield from distinct("reduced_outputs and formulas", self.output_names)
        except FormulaError as error:
            yield str(error)
        if self.hypercircle is not None:
            yield from equal("enclosures.ranges", self.hypercircle.ranges, self.steady.ranges)
            yield from within("enclosures.names", self.hypercircle.names, self.completion.solved)
            yield from self.hypercircle.misfits()

    def try_out(self) -> None:
        """Make each kind of query once, to find numbers that no build can have left."""
        reference = self.parameters.points(self.provenance.reference)
        self.steady.answer(reference.tolist())
        if self.enclosed is not None:
            self.enclosed.ends(reference[None])

    # The same for all kinds

    @property
    def parameters(self) -> ParameterSpace:
        return self.steady.parameters

    @property
    def size(self) -> int:
        return self.steady.primal.size

    @cached_property
    def completion(self) -> Completion:
        """Adds the formulas to the outputs of `steady`."""
        solved = [output.name for output in self.steady.outputs]
        return Completion(self.formulas, self.parameters.names, solved)

    @cached_property
    def enclosed(self) -> EnclosedOutputs | None:
        """The outputs whose exact values it encloses, if it has any."""
        circle = self.hypercircle
        return None if circle is None else EnclosedOutputs(circle, self.completion)

    @property
    def could_enclose(self) -> bool:
        """Whether it was built without enclosures, but is of a kind that can have them."""
        made = self.provenance
        is_suited = made.is_from_case and self.times is None and not made.is_axisymmetric
        return is_suited and made.enclosing is None

    @property
    def output_names(self) -> list[str]:
        """Of all outputs, with the formulas among them."""
        return list(self.completion.names)

    @property
    def extrema(self) -> list[ExtremumOutput]:
        """The outputs that have a place."""
        return [output for output in self.steady.outputs if isinstance(output, ExtremumOutput)]

    @property
    def certified(self) -> bool:
        return self.provenance.certified

    @property
    def has_energy_bound(self) -> bool:
        """Weights can make a form symmetric, but then its energy is not the user's."""
        return self.steady.primal.symmetric and not self.provenance.equation_weights

    @property
    def tolerance_met(self) -> bool | None:
        """Whether the build reached what it was asked for; None if that was a size."""
        enclosing = self.provenance.enclosing
        if enclosing is None or not enclosing.tolerances:
            return self.bounds_met
        return not enclosing.missed and self.bounds_met is not False

    @property
    def bounds_met(self) -> bool | None:
        """The same for the bounds alone, without the widths of any enclosures."""
        if not (self.provenance.tolerance or self.provenance.output_targets):
            return None
        has_missed = self.provenance.missed_dual is not None or self.missed_formulas
        return self.stop_reason == TOLERANCE and not has_missed

    @property
    def missed_formulas(self) -> dict[str, OutputTarget]:
        """The targets of formulas that are above their tolerance. The search does not see these."""
        targets = self.provenance.output_targets or {}
        own = {f.name: targets[f.name] for f in self.formulas if f.name in targets}
        return {name: target for name, target in own.items() if target.bound > target.tolerance}

    @property
    def excess(self) -> float:
        """The largest ratio of a bound in training to its tolerance; 0 if there is none."""
        made = self.provenance
        ratios = [own.bound / own.tolerance for own in (made.output_targets or {}).values()]
        if made.tolerance:
            ratios.append(self.history[-1] / made.tolerance)
        return max(ratios, default=0.0)

    def check_consistent(self, name: str = "the model") -> None:
        """Raise ModelFileError, with the first place where the parts do not fit together."""
        misfit = next(self.misfits(), None)
        if misfit is not None:
            raise ModelFileError(f"{name} is damaged: its parts do not fit together ({misfit})")
