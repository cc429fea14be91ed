"""A strip with regions and a contact, whose mean no mesh of degree 1 has exactly."""

from samples.meshes import write_msh

BOX = "box = { blocks = [1, 1], cells = [4, 2], size = [1, 0.5] }"
_CASE = """
[parameters]
k = [0.5, 2]
r = [0.1, 0.4]
q = [0, 2]

[regions]
heater = { cells = "x < 0.5" }
spreader = { cells = "x > 0.5" }
cooled = { boundary = "x > 0.999" }

[materials]
heater = { conductivity = "k", source = "q" }
spreader = { conductivity = 1 }

[contacts.paste]
between = ["heater", "spreader"]
resistance = "r"

[boundaries.cooled]
temperature = 0

[outputs]
probe = { point = [0.1, 0.2], unit = "K" }
hot = { mean = "heater", unit = "K" }
loss = { heat_flow = "cooled" }
"""
POINT = {"k": 0.5, "r": 0.2, "q": 2.0}
WORDS = [f"{name}={value}" for name, value in POINT.items()]


def write_case(folder, *, from_file=False, more=""):
    """`more` goes on from the table of outputs."""
    if from_file:
        points = [(i / 4, j / 4, 0) for j in range(3) for i in range(5)]
        corners = [1 + i + 5 * j for j in range(2) for i in range(4)]
        triangles = [(2, 1, n, n + step, n + 6) for n in corners for step in (1, 5)]
        write_msh(folder / "strip.msh", triangles, points)
    mesh = 'file = "strip.msh"' if from_file else BOX
    path = folder / "case.toml"
    path.write_text(f"[mesh]\n{mesh}\ndegree = 1\n{_CASE}{more}", encoding="utf-8")
    return path


def exact_outputs(k, r, q):
    """Of the two that have enclosures."""
    return {"hot": q * (1 / 4 + r / 2 + 1 / (12 * k)), "loss": -q / 4}
