"""What a build of any kind starts from."""

from dataclasses import replace

import numpy as np

from thermalblock_rb.offline.coercivity.check import check_coercivity
from thermalblock_rb.offline.coercivity.training import coercivity_bound, described
from thermalblock_rb.offline.reductors.sampling import Sampler
from thermalblock_rb.offline.reductors.searches import Searches
from thermalblock_rb.offline.reductors.settings import Journal, Settings
from thermalblock_rb.offline.rounding.bias import Biases
from thermalblock_rb.offline.runtime.progress import Job
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.online.provenance import Provenance
from thermalblock_rb.online.system import ReducedSystem

_COERCIVITY_POINTS = 2000  # random ones, beside the corners and the training set
_PROBES = 96  # up to half of them are corners


class BuildContext:
    """Trains the coercivity bound, and holds the tools that all reductors use.

    All random points come from one generator, so the order of the draws decides the basis.

    Attributes:
        coercivity_points: Where the coercivity bound was trained.
        probes: A few points that show what accuracy the bounds need. They come from the whole
            box, so a small training set cannot mislead them.
    """

    def __init__(self, truth: Truth, settings: Settings, job: Job, journal: Journal | None) -> None:
        self.truth = truth
        self.problem = truth.problem
        self.settings = settings
        self.job = job
        random = np.random.default_rng([settings.seed, 1])
        box = truth.problem.parameters
        ends = corners(box, settings.seed)
        with job.progress.stage("coercivity"):
            drawn = box.random(_COERCIVITY_POINTS, random)
            self.coercivity_points = np.vstack([ends, settings.training, drawn])
            self.coercivity = coercivity_bound(truth, self.coercivity_points, job.interrupted)
        ends = ends[random.permutation(len(ends))[: _PROBES // 2]]
        self.probes = np.vstack([ends, box.random(_PROBES - len(ends), random)])
        self.sampler = Sampler(truth.problem, self.coercivity)
        self.searches = Searches(truth, job, journal, random)
        self.biases = Biases(truth.product, truth.problem.block_size)

    def check_coercivity(self, system: ReducedSystem) -> None:
        """Raise NotCoerciveError if the reduced system disproves the bound at a probe."""
        if system.size:
            check_coercivity(self.truth, system, self.sampler.primal(self.probes, strict=False))

    def completed(self, provenance: Provenance, training_size: int) -> Provenance:
        """With what is known only after the search."""
        method, anchors = described(self.coercivity)
        return replace(
            provenance,
            coercivity_method=method,
            coercivity_anchors=anchors,
            training_size=training_size,
        )
