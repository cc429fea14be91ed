"""The model file's header in its newest version (docs/reference/files.md).

The keys and the class names here are the format: to change one, add a migration. A class and its
attributes can be renamed freely, with `attribute=` where the two then differ.
"""

from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.enclosures.fields import ReducedFields
from thermalblock_rb.online.enclosures.hypercircle import Drive, Hypercircle
from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.interface import ReducedOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.online.provenance import Enclosing, MissedDual, OutputTarget, Provenance
from thermalblock_rb.online.storage.schema.codecs import (
    ANY_JSON,
    ARRAY,
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    DictOf,
    ListOf,
    OrNull,
)
from thermalblock_rb.online.storage.schema.objects import (
    Field,
    Inline,
    OneOf,
    OptionalField,
    OptionalList,
    Part,
    Record,
)
from thermalblock_rb.online.storage.schema.values import (
    BoundOrNull,
    Coefficient,
    Fingerprint,
    RangeRow,
)
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import Dynamics, Spectra

# Reduced systems

SYSTEM = Record(
    ReducedSystem,
    [
        Field("symmetric", FLAG),
        Field("lifted", INTEGER),
        Field("matrices", ARRAY),
        Field("loads", ARRAY),
        Field("load_magnitudes", ARRAY),
        Field("roughness", ARRAY, attribute="diagonal_norms"),
        Field("lifting_products", ARRAY),
        Field("residual", ARRAY),
        Field("ranks", ListOf(INTEGER)),
        Field("defects", ARRAY),
        Field("noise", ARRAY),
        Field("bias", ARRAY),
    ],
    name="ReducedSystem",
)
DUAL = Record(
    Dual,
    [
        Field("system", SYSTEM),
        Field("matrices", ARRAY),
        Field("loads", ARRAY),
        Field("load_magnitudes", ARRAY),
    ],
    name="Dual",
)

# Coercivity bounds

MIN_THETA = Record(
    MinTheta,
    [Field("reference", ARRAY), Field("constant", NUMBER), Field("slack", ARRAY)],
    name="MinTheta",
)
SUCCESSIVE_CONSTRAINTS = Record(
    SuccessiveConstraints,
    [
        Field("anchors", ARRAY),
        Field("values", ARRAY),
        Field("lower", ARRAY),
        Field("upper", ARRAY),
        Field("cones", ListOf(ListOf(INTEGER))),
    ],
    name="SuccessiveConstraints",
)
ANCHORED_MIN_THETA = Record(
    AnchoredMinTheta,
    [
        Field("anchors", ARRAY),
        Field("values", ARRAY),
        Field("slack", ARRAY),
        Field("indefiniteness", ARRAY),
        Field("scales", ARRAY),
        Field("constraints", OrNull(SUCCESSIVE_CONSTRAINTS)),
    ],
    name="AnchoredMinTheta",
    since=2,
)
GIVEN_BOUND = Record(GivenBound, [Field("index", INTEGER)], name="GivenBound")
COERCIVITY = OneOf[Coercivity](MIN_THETA, SUCCESSIVE_CONSTRAINTS, ANCHORED_MIN_THETA, GIVEN_BOUND)

# Outputs

LINEAR_OUTPUT = Record(
    LinearOutput,
    [
        Field("name", TEXT),
        Field("start", INTEGER),
        Field("vectors", ARRAY),
        Field("magnitudes", ARRAY),
        Field("offsets", ARRAY),
        Field("offset_magnitudes", ARRAY),
        Field("rounding", NUMBER),
        Field("ratio", NUMBER),
        Field("dual", OrNull(INTEGER)),
        Field("dual_start", INTEGER),
    ],
    name="ReducedOutput",
)
QUADRATIC_OUTPUT = Record(
    QuadraticOutput,
    [
        Field("name", TEXT),
        Field("start", INTEGER),
        Field("matrices", ARRAY),
        Field("slopes", ARRAY),
        Field("slacks", ARRAY),
        Field("norms", ARRAY),
    ],
    name="QuadraticOutput",
    since=2,
)
EXTREMUM_OUTPUT = Record(
    ExtremumOutput,
    [
        Field("name", TEXT),
        Field("sign", INTEGER),
        Field("nodal", ARRAY),
        Field("points", ARRAY),
        Field("length_unit", NUMBER),
        Field("reach", NUMBER),
    ],
    name="ExtremumOutput",
    since=5,
)
OUTPUT = OneOf[ReducedOutput](LINEAR_OUTPUT, QUADRATIC_OUTPUT, EXTREMUM_OUTPUT)
FORMULA_OUTPUT = Record(
    FormulaOutput,
    [Field("name", TEXT), Field("text", TEXT), Field("place", INTEGER)],
    name="FormulaOutput",
    since=5,
)

# Enclosures

FIELDS = Record(
    ReducedFields,
    [
        Field("ends", ListOf(INTEGER)),
        Field("coordinates", ARRAY),
        Field("rounding", ARRAY),
        Field("forces", ARRAY),
        Field("lifted", INTEGER),
    ],
    since=6,
)
DRIVE = Record(
    Drive,
    [
        Field("drops", ListOf(INTEGER)),
        Field("loads", ListOf(INTEGER)),
        Field("offsets", INTEGER),
        Field("start", INTEGER),
    ],
    since=6,
)
HYPERCIRCLE = Record(
    Hypercircle,
    [
        Field("ranges", ListOf(RangeRow())),
        Field("expressions", ListOf(Coefficient())),
        Field("names", ListOf(TEXT)),
        Field("drives", ListOf(DRIVE)),
        Field("potentials", FIELDS),
        Field("fluxes", FIELDS),
        Field("load_sizes", ARRAY),
    ],
    name="Hypercircle",
    since=6,
)

# Problems in time

SPECTRA = Record(
    Spectra,
    [
        Field("capacity", OneOf(MIN_THETA, SUCCESSIVE_CONSTRAINTS, ANCHORED_MIN_THETA)),
        Field("lowest", NUMBER),
        Field("highest", NUMBER),
        Field("sizes", ARRAY),
        Field("skews", ARRAY),
    ],
    name="Spectra",
    since=2,
)
DISTORTION = Record(
    Distortion,
    [
        Field("operators", ARRAY),
        Field("capacities", ARRAY),
        Field("loads", ARRAY),
        Field("liftings", ARRAY),
        Field("lumping", NUMBER),
    ],
    name="Distortion",
    since=3,
)
DYNAMICS = Record(
    Dynamics,
    [
        Field("system", SYSTEM),
        Field("adjoints", ListOf(INTEGER)),
        Field("capacities", ListOf(INTEGER)),
        Field("thetas", ListOf(INTEGER)),
        Field("orders", ListOf(INTEGER)),
        Field("owners", ListOf(INTEGER)),
        Field("has_initial", FLAG),
        Field("spectra", SPECTRA),
        Field("times", ListOf(NUMBER)),
        Field("nodes", INTEGER),
        Field("rounding", NUMBER),
        Field("leaders", ListOf(ListOf(INTEGER))),
        Field("interpolated_names", ListOf(TEXT)),
        Field("distortion", OrNull(DISTORTION)),
    ],
    name="Dynamics",
    since=2,
)

# How the model was made

UNITS = Record(
    Units,
    [
        Field("parameters", DictOf(TEXT)),
        Field("outputs", DictOf(TEXT)),
        Field("field_name", TEXT),
        Field("field", TEXT),
    ],
)
MISSED_DUAL = Record(
    MissedDual,
    [
        Field("outputs", TEXT),
        Field("tolerance", NUMBER),
        Field("bound", OrNull(NUMBER)),
        Field("stop_reason", TEXT),
    ],
)
OUTPUT_TARGET = Record(OutputTarget, [Field("tolerance", NUMBER), Field("bound", BoundOrNull())])
ENCLOSING = Record(
    Enclosing,
    [
        Field("stop_reason", TEXT),
        Field("refinements", INTEGER),
        Field("tolerances", DictOf(NUMBER)),
        Field("half_widths", DictOf(BoundOrNull())),
        Field("omitted", DictOf(TEXT)),
        OptionalField("detail", TEXT),
    ],
    since=6,
)
PROVENANCE = Record(
    Provenance,
    [
        Field("id", TEXT, attribute="identity"),
        Field("dofs", INTEGER),
        Field("cells", INTEGER),
        Field("norm", TEXT),
        Field("reference", DictOf(NUMBER)),
        Field("units", UNITS),
        Field("equation_weights", OrNull(ListOf(NUMBER))),
        Field("held_fixed", OrNull(ListOf(TEXT))),
        Field("moves", FLAG),
        Field("interpolated", ListOf(TEXT)),
        Field("interpolation_accuracy", OrNull(NUMBER)),
        Field("certified", FLAG),
        Field("tolerance", NUMBER),
        Field("method", TEXT),
        Field("solver", TEXT),
        Field("seed", INTEGER),
        Field("ranks", INTEGER),
        Field("versions", DictOf(TEXT)),
        Field("recipe", OrNull(DictOf(ANY_JSON))),
        Field("fingerprint", Fingerprint()),
        OptionalField("interpolated_names", ListOf(TEXT)),
        OptionalField("wide_norm", FLAG, attribute="has_wide_norm"),
        OptionalField("enclosing", ENCLOSING),
        OptionalField("missed_dual", MISSED_DUAL),
        OptionalField("output_targets", DictOf(OUTPUT_TARGET)),
        Field("coercivity", TEXT, attribute="coercivity_method"),
        Field("coercivity_anchors", INTEGER),
        Field("training_size", INTEGER),
    ],
    rest="further",
)

# Models. The header is one of these, and its keys tell which.

STEADY_SOLVER = Record(
    SteadySolver,
    [
        Field("ranges", ListOf(RangeRow())),
        Field("expressions", ListOf(Coefficient())),
        Field("primal", SYSTEM),
        Field("coercivity", COERCIVITY),
        Field("reduced_outputs", ListOf(OUTPUT), attribute="outputs"),
        Field("duals", ListOf(DUAL)),
    ],
)
OF_EVERY_MODEL: list[Part] = [
    Inline("steady", STEADY_SOLVER),
    Field("stop_reason", TEXT),
    Field("history", ListOf(BoundOrNull())),
    Field("metadata", PROVENANCE, attribute="provenance"),
    OptionalList("formulas", ListOf(FORMULA_OUTPUT)),
    OptionalField("enclosures", HYPERCIRCLE, attribute="hypercircle"),
]
MODEL = OneOf[ReducedModel](
    Record(SteadyModel, OF_EVERY_MODEL),
    Record(TransientModel, [*OF_EVERY_MODEL, Field("transient", DYNAMICS, attribute="dynamics")]),
)
