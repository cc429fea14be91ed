"""What is allowed in a problem, but is likely to be a mistake."""

from dolfinx import fem

from thermalblock_rb.fem.forms.derived import data_in
from thermalblock_rb.fem.spaces.dofs import owned_dofs, value_of
from thermalblock_rb.fem.statement.empty import empty_regions, tags_in
from thermalblock_rb.fem.statement.fixed import frozen_solutions, variables_of
from thermalblock_rb.fem.statement.output_kinds import Reaction, output_label
from thermalblock_rb.fem.statement.statement import Inseparable, Statement
from thermalblock_rb.online.parameters.expression import names_in
from thermalblock_rb.parallel.collective import anywhere


def input_warnings(problem: Statement) -> list[str]:
    """A sentence for each. Collective."""
    return [*_unused(problem), *_empty(problem), *_frozen(problem)]


def _unused(problem: Statement) -> list[str]:
    split = problem.separated()
    thetas = [theta for terms in split.terms.values() for theta, _ in terms]
    thetas += [theta for bc in problem.bcs for theta in split.varying.thetas_of(bc)]
    if isinstance(split.initial, Inseparable):
        thetas += [e for c in data_in(split.initial.value) for e in problem.symbols.get(c, [])]
    else:
        thetas += [share.theta for share in split.initial or []]
    thetas += split.motion.shifts.thetas if split.motion else []
    thetas += [e for parts in split.coupled.values() for p in parts for e in (p.theta, p.g)]
    used = set().union(*map(names_in, thetas))
    messages = [
        f"nothing depends on the parameter '{entry.name}'"
        for entry in problem.parameters.ranges
        if entry.name not in used and entry.low < entry.high
    ]
    held = [t._cpp_object for form in problem.places().values() for t in data_in(form)]
    held += [value_of(bc) for bc in problem.bcs]
    for key in (key for key in problem.derived if isinstance(key, fem.Function)):
        if not any(key._cpp_object is item for item in held):
            messages.append(f"nothing holds the derived Function '{key.name}'")
    return messages


def _empty(problem: Statement) -> list[str]:
    mesh = problem.space.mesh
    messages = [m for label, f in problem.forms().items() for m in empty_regions(f, mesh, label)]
    for k, bc in enumerate(problem.bcs):
        if not anywhere(problem.comm, len(owned_dofs(bc, problem.space))):
            messages.append(
                f"the condition bcs[{k}] has no dofs on any rank, so it selects nothing"
                + tags_in(problem.forms(), mesh)
            )
            messages += [
                f"{output_label(name)} is zero: its condition bcs[{k}] has no dofs"
                for name, output in problem.outputs.items()
                if isinstance(output, Reaction) and output.bc is bc
            ]
    return messages


def _frozen(problem: Statement) -> list[str]:
    varying = problem.varying_objects()
    messages = [
        f"{output_label(name)} holds the Function '{f.name}' of the solution's space, which "
        "keeps the values that it has now. To mean the solution, write the test function"
        for name in problem.outputs
        if (form := problem.output_form(name)) is not None
        for f in frozen_solutions(form, problem.space, varying)
    ]
    return messages + [
        f"a is a derivative with respect to '{f.name}', which L holds and which is not zero: "
        f"the model will give the Newton step from there. Set '{f.name}' to zero first"
        for f in variables_of(problem.a)
        if problem.L is not None and f in data_in(problem.L) and anywhere(problem.comm, f.x.array)
    ]
