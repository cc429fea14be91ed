"""What a kind of output must do, and what it is given for that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import ufl

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.real_types import Condition, Function, Space
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.offline.assembled.affine import AffineOutput, OutputTerm, Term
from thermalblock_rb.online.parameters.expression import Expression

# The terms of a bilinear form, each with its coefficient.
BilinearTerms: TypeAlias = list[tuple[Expression, Term]]


class OutputForms(NamedTuple):
    """The forms that an output holds. The problem splits them into affine terms."""

    of_solution: ufl.Form | None = None  # its terms go by the name's `output_label`
    of_rate: ufl.Form | None = None  # a linear form of du/dt; its terms go by `stored_label`


class AssembledForms(Protocol):
    """The affine terms of a problem's forms, from which an output takes its own."""

    space: Space
    bcs: Sequence[Condition]
    bilinear: Mapping[str, BilinearTerms]  # by label: "a", perhaps "m", and quadratic outputs
    loads: Sequence[OutputTerm]

    def linear_terms(self, label: str) -> list[OutputTerm]:
        """Assembles the linear form with this label; no terms if there is none. Collective."""


class PlainSolution(NamedTuple):
    """A solution of the unsplit forms. Nothing in it comes from the affine terms."""

    function: Function
    bcs: Sequence[Condition]
    rate: Array | None  # the owned entries of du/dt; None in a steady state
    form_values: Mapping[str, float]  # of each `OutputForms.of_solution`, by the output's name
    residual: Callable[[], Array]  # M du/dt + A u - f on all owned dofs; collective
    as_meshed: Callable[[], AbstractContextManager[None]]  # takes back the displacement meanwhile


class OutputKind(ABC):
    """A number that is computed from the solution. Each kind of output is a subclass."""

    @property
    def forms(self) -> OutputForms:
        """The forms that the problem must split for this output. By default there are none."""
        return OutputForms()

    @property
    def condition(self) -> Condition | None:
        """The Dirichlet condition without whose dofs the output is zero, if there is one."""
        return None

    @property
    @abstractmethod
    def why_steady_only(self) -> str | None:
        """None if a transient model can hold the output; else the refusal, less its subject."""

    @abstractmethod
    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> "Output":
        """Checks the output against the problem. Collective.

        Args:
            name: The output's name, for messages.
            space: The solution's space.
            bcs: The problem's Dirichlet conditions.

        Returns:
            The output as `problem.outputs` will show it.

        Raises:
            InputError: The output does not fit the problem.
        """

    @abstractmethod
    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        """Turns the output into the arrays that the offline layer reduces. Collective.

        Args:
            name: The output's name.
            assembled: The terms of the problem's forms, among them those of `forms`.

        Returns:
            The output's affine terms, with the scale of their rounding errors.

        Raises:
            InputError: The output cannot be assembled on this mesh.
        """

    @abstractmethod
    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        """Evaluates the output as a DOLFINx script would, for `verify`. Collective.

        This is the check on `assemble`, so it must not use the affine terms.

        Args:
            name: The output's name.
            solution: A solution of the unsplit forms.

        Returns:
            The value, or several if each is right, as at a point between two cells.

        Raises:
            InputError: The output cannot be evaluated on this mesh, or is not finite.
        """


# What users give, and what `problem.outputs` shows. `kind_of` finds the kind of a bare form.
Output: TypeAlias = ufl.Form | OutputKind


def output_label(name: str) -> str:
    """What messages call an output, and the key of its form's terms."""
    return f"the output '{name}'"


def stored_label(name: str) -> str:
    """The same for an output's form of du/dt."""
    return f"the stored part of the output '{name}'"


def terms_or_zero(terms: list[OutputTerm], space: Space) -> list[OutputTerm]:
    """A linear output needs at least one term, so one that has none gets a zero term."""
    if terms:
        return terms
    size = owned_size(space)
    return [OutputTerm(1.0, np.zeros(size), np.zeros(size), is_zero=True)]
