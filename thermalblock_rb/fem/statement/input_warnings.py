"""What is allowed in a problem, but is likely to be a mistake."""

from dolfinx import fem

from thermalblock_rb.fem.form_checks.empty import empty_regions, facet_tags_sentence
from thermalblock_rb.fem.forms.derived import data_in
from thermalblock_rb.fem.outputs.kind import output_label
from thermalblock_rb.fem.spaces.dofs import owned_dofs, value_of
from thermalblock_rb.fem.statement.fixed import frozen_solutions, variables_of
from thermalblock_rb.fem.statement.statement import Inseparable, Statement
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.parallel.collective import anywhere


def input_warnings(problem: Statement) -> list[str]:
    """A sentence for each likely mistake in the problem. Collective."""
    return [
        *_unused_parameters(problem),
        *_unused_functions(problem),
        *_empty_regions(problem),
        *_empty_conditions(problem),
        *_frozen_solutions(problem),
        *_newton_steps(problem),
    ]


def _unused_parameters(problem: Statement) -> list[str]:
    used = set(problem.completion.used_parameters).union(*map(names_in, _coefficients(problem)))
    return [
        f"nothing depends on the parameter '{entry.name}'"
        for entry in problem.parameters.ranges
        if entry.name not in used and entry.low < entry.high
    ]


def _coefficients(problem: Statement) -> list[Expression]:
    """Every expression through which the parameters enter the problem."""
    split = problem.separated()
    thetas = [theta for terms in split.terms.values() for theta, _ in terms]
    for bc in problem.bcs:
        thetas += split.varying.thetas_of(bc)
    if isinstance(split.initial, Inseparable):
        for datum in data_in(split.initial.value):
            thetas += problem.symbols.get(datum, [])
    elif split.initial is not None:
        thetas += [share.theta for share in split.initial]
    if split.motion is not None:
        thetas += split.motion.shifts.thetas
    for parts in split.coupled.values():
        for part in parts:
            thetas += [part.theta, part.g]
    return thetas


def _unused_functions(problem: Statement) -> list[str]:
    held = [datum._cpp_object for place in problem.places().values() for datum in data_in(place)]
    held += [value_of(bc) for bc in problem.bcs]
    return [
        f"nothing holds the derived Function '{key.name}'"
        for key in problem.derived
        if isinstance(key, fem.Function) and not any(key._cpp_object is item for item in held)
    ]


def _empty_regions(problem: Statement) -> list[str]:
    messages = []
    for label, form in problem.forms().items():
        messages += empty_regions(form, problem.space.mesh, label)
    return messages


def _empty_conditions(problem: Statement) -> list[str]:
    messages = []
    for k, bc in enumerate(problem.bcs):
        if anywhere(problem.comm, len(owned_dofs(bc, problem.space))):
            continue
        messages.append(
            f"the condition bcs[{k}] has no dofs on any rank, so it selects nothing"
            + facet_tags_sentence(problem.forms(), problem.space.mesh)
        )
        messages += [
            f"{output_label(name)} is zero: its condition bcs[{k}] has no dofs"
            for name, kind in problem.output_kinds().items()
            if kind.condition is bc
        ]
    return messages


def _frozen_solutions(problem: Statement) -> list[str]:
    varying = problem.varying_objects()
    return [
        f"{output_label(name)} holds the Function '{function.name}' of the solution's space, which "
        "keeps the values that it has now. To mean the solution, write the test function"
        for name, form in problem.output_forms().items()
        for function in frozen_solutions(form, problem.space, varying)
    ]


def _newton_steps(problem: Statement) -> list[str]:
    if problem.L is None:
        return []
    return [
        f"a is a derivative with respect to '{f.name}', which L holds and which is not zero: "
        f"the model will give the Newton step from there. Set '{f.name}' to zero first"
        for f in variables_of(problem.a)
        if f in data_in(problem.L) and anywhere(problem.comm, f.x.array)
    ]
