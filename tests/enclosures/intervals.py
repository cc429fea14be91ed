"""Making enclosures without the rest of a model, and reading them."""

from thermalblock_rb.offline.enclosures.encloser import Request
from thermalblock_rb.offline.runtime.progress import Job, Progress
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs


def outcome_of(problem, named=None, for_all=None):
    """The enclosures alone, which need no compiled form."""
    job = Job(Progress(visible=False), lambda: False)
    request = Request(named or {}, for_all, "auto", 0, job, None, False)
    return problem.encloser.enclose(problem, request)


def enclosed_outputs(problem, half_width=None):
    return EnclosedOutputs(outcome_of(problem, for_all=half_width).circle, problem.completion)


def ends(outputs, values=None):
    point = outputs.circle.theta.space.points(values or {})
    return {name: (low[0], high[0]) for name, (low, high) in outputs.ends(point[None]).items()}


def holds(interval, exact, slack=0):
    return interval[0] - slack <= exact <= interval[1] + slack


def half(interval):
    return (interval[1] - interval[0]) / 2
