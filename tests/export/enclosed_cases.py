"""Small cases with enclosures, and what is known of their exact solutions."""

import thermalblock_rb as rb

# Of u, where -div grad u = 1 on the unit square and u = 0 around it.
INTEGRAL = 0.03514425374

TORSION = """
mesh.box = { blocks = [1, 1], cells = [6, 6], size = [1, 1] }
regions.body.cells = "x > -1"
materials.body = { conductivity = "k", power = "q" }

[parameters]
k = { range = [0.5, 2] }
q = { range = [0, 4] }

[boundaries]
left.temperature = 0
right.temperature = 0
top.temperature = 0
bottom.temperature = 0

[outputs]
centre = { point = [0.5, 0.5] }
mean = { mean = "body", unit = "K" }
mean_low = { formula = "centre - mean" }
per_watt = { formula = "mean / q" }
pole = { formula = "1 / (mean - 0.035)" }
"""

JOINT = """
mesh.box = { blocks = [2, 1], cells = [6, 4], size = [2, 1] }
regions = { a.cells = "x < 1", b.cells = "x > 1" }
materials = { a = { conductivity = "k", power = "q" }, b.conductivity = 1 }
contacts.joint = { between = ["a", "b"], resistance = "r" }

[parameters]
k = { range = [1e-6, 1e6], scale = "log" }
r = { range = [1e-3, 10], scale = "log" }
h = { range = [0.1, 100], scale = "log" }
q = { range = [-1, 1] }
t = { range = [0, 100] }

[boundaries]
left.temperature = "t"
right.convection = { coefficient = "h", ambient = 20 }
top.flux = 2

[outputs]
jump = { formula = "warm - cold" }
through = { heat_flow = "joint" }
warm = { mean = "joint.a" }
cold = { mean = "joint.b" }
in_a = { mean = "a" }
in_b = { mean = "b" }
on_top = { mean = "top" }
on_right = { mean = "right" }
from_left = { heat_flow = "left" }
from_right = { heat_flow = "right" }
from_top = { heat_flow = "top" }
root = { formula = "sqrt(jump) / t" }
"""


def enclosed_model(text, folder):
    (folder / "case.toml").write_text(text)
    case = rb.load_case(folder / "case.toml")
    return rb.reduce(case, tol=1e-2, training=rb.Sobol(16), validation=0, enclose=True)
