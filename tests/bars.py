"""A bar with a heater in its first third, as a case whose steady answers have closed forms."""

import thermalblock_rb as rb

LENGTH = 0.03
AREA = 0.01  # for each metre of depth
K = 20.0
H = 500.0
GIVEN = {"k": K, "h": H}

# Neither 0 nor 1 is in the range of p. One unit of `flux` is AREA watts.
BAR = """
[mesh]
box = { blocks = [3, 1], cells = [6, 1], size = [0.03, 0.01] }
degree = 2
[parameters]
k = [10, 40]
h = [200, 1000]
t_air = { range = [280, 320], unit = "K" }
p = [50, 100]
flux = [0, 1e4]
[materials]
block_0_0 = { conductivity = "k", density = 2000, specific_heat = 500, power = "p" }
block_1_0 = { conductivity = "k", density = 2000, specific_heat = 500 }
block_2_0 = { conductivity = "k", density = 2000, specific_heat = 500 }
[boundaries]
left = { flux = "flux" }
right = { convection = { coefficient = "h", ambient = "t_air" } }
[outputs]
heater = { mean = "block_0_0" }
face = { mean = "left" }
far = { point = [0.03, 0] }
hottest = { max = "block_1_0" }
inflow = { heat_flow = "right" }
rise = { formula = "hottest - t_air" }
"""
# The left end has a given temperature in place of the flux.
HELD_END = (
    BAR.replace('flux = "flux"', 'temperature = "t_wall"').replace(
        "flux = [0, 1e4]", "t_wall = [280, 320]"
    )
    + 'wall = { heat_flow = "left" }\n'
)
TIME = "[time]\nresolution = 0.05\nduration = 500\n"

# K/W, from the air to each place, for heat that enters at the left face or in the heater.
FAR = 1 / (H * AREA)
THIRD = LENGTH / 3 / (K * AREA)
OF_POWER = {
    "heater": FAR + THIRD * (2 + 1 / 3),
    "face": FAR + THIRD * (2 + 1 / 2),
    "far": FAR,
    "hottest": FAR + THIRD * 2,
}
OF_FACE = OF_POWER | {"heater": OF_POWER["face"], "face": FAR + THIRD * 3}


def load_bar(folder, text):
    (folder / "bar.toml").write_text(text)
    return rb.load_case(folder / "bar.toml")
