"""Whether a transient model's dynamics fit its steady part. Places are named as in its file."""

import numpy as np

from thermalblock_rb.online.misfits import Misfits, distinct, equal, within
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.transient.dynamics import INPUT, Dynamics


def dynamics_misfits(dynamics: Dynamics, steady: SteadySolver) -> Misfits:
    yield from _pencil(dynamics, steady)
    yield from _ports(dynamics, steady)
    yield from _distortion(dynamics)


def _pencil(dynamics: Dynamics, steady: SteadySolver) -> Misfits:
    """The terms of A + s M, and the bounds of its spectrum."""
    system = dynamics.system
    spectra = dynamics.spectra
    operators = len(steady.primal.matrices)
    capacities = len(dynamics.capacities)
    count = len(steady.expressions)
    yield from system.misfits("transient.system")
    yield from equal("transient.system.lifted", system.lifted, steady.primal.lifted)
    yield from equal("the size of transient.system", system.size, steady.primal.size)
    yield from equal("the number of transient.adjoints", len(dynamics.adjoints), operators)
    if not 0 < capacities <= len(system.matrices) - operators:
        yield f"transient.system has no room for {capacities} capacities"
    yield from within("transient.adjoints", dynamics.adjoints, range(len(system.matrices)))
    yield from within("transient.capacities", dynamics.capacities, range(count))
    yield from spectra.capacity.misfits("transient.spectra.capacity", capacities, count)
    yield from equal("the shape of transient.spectra.sizes", spectra.sizes.shape, (operators,))
    if not (0 < spectra.lowest <= spectra.highest and spectra.sizes.max() > 0):
        yield "transient.spectra enclose no eigenvalue"
    if len(dynamics.times) != 2 or not 0 < dynamics.times[0] <= dynamics.times[1]:
        yield f"transient.times are {dynamics.times!r:.60}"


def _ports(dynamics: Dynamics, steady: SteadySolver) -> Misfits:
    """The loads of the transient system: the inputs, and the outputs' terms."""
    yield from within("transient.thetas", dynamics.thetas, range(len(steady.expressions)))
    yield from within("transient.orders", dynamics.orders, range(2))
    yield from within("transient.owners", dynamics.owners, range(INPUT, len(steady.outputs)))
    loads = set(np.flatnonzero(dynamics.is_input & ~dynamics.is_rate).tolist())
    yield from equal("the number of transient loads", len(loads), len(steady.primal.loads))
    if any(len(pair) != 2 for pair in dynamics.leaders):
        yield "transient.leaders are no pairs"
    followers = [follower for follower, _ in dynamics.leaders]
    leaders = [leader for _, leader in dynamics.leaders]
    yield from distinct("transient.leaders", followers)
    yield from within("transient.leaders", followers, loads)
    yield from within("transient.leaders", leaders, loads - set(followers))
    names = dynamics.interpolated_names
    yield from within("transient.interpolated_names", names, steady.parameters.names)


def _distortion(dynamics: Dynamics) -> Misfits:
    own = dynamics.distortion
    if own is None:
        return
    system = dynamics.system
    counts = (len(own.operators), len(own.capacities), len(own.loads), own.liftings.shape[1])
    right = (len(dynamics.adjoints), len(dynamics.capacities), len(system.loads), system.lifted)
    yield from equal("the shape of transient.distortion", counts, right)
    if not own.lumping > 0:
        yield "transient.distortion.lumping is not positive"
