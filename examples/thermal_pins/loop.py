"""A power module in a circuit, where the loss of each die rises with its temperature.

    thermalblock-rb build examples/module/case.toml -o module.npz
    python examples/thermal_pins/loop.py module.npz

It runs loop.cir in ngspice, integrates the same loop in Python, and prints how far they differ.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import thermalblock_rb as rb

HELD = {"k_tim": 3.0, "h": 5000.0, "p3": 0.0, "p4": 0.0, "p5": 0.0, "p6": 0.0}
# The rest is as in loop.cir.
LOAD = ([0, 0.01, 20, 20.01], [0, 1, 1, 0.25])
LOSSES = np.array([50.0, 25.0])  # W at 25 C
COOLER_RESISTANCE = 0.1  # K/W
COOLER_CAPACITY = 40.0  # J/K
INLET = 40.0  # C

model = rb.load(sys.argv[1])
model.export("module.cir", HELD, thermal_pins=True)
circuit = Path(__file__).with_name("loop.cir")
subprocess.run(["ngspice", "-b", "-n", circuit], check=True, stdout=subprocess.DEVNULL)
times, *in_spice = np.loadtxt("loop.txt").T

# The inputs are t_cool, p1 and p2. The last entry of the state is the coolant's temperature.
system = model.linear_system(HELD)
dies = [system.output_names.index(name) for name in ("tj1", "tj2")]
inflow = system.output_names.index("q")


def outputs(state):
    """A power acts on them only through the state."""
    return system.c @ state[:-1] + np.multiply.outer(system.d[:, 0], state[-1])


def rates(t, state):
    read = outputs(state)
    powers = LOSSES * np.interp(t, *LOAD) * ((read[dies] + 273.15) / 298.15) ** 2.3
    stored = -read[inflow] - (state[-1] - INLET) / COOLER_RESISTANCE
    of_module = system.a @ state[:-1] + system.b @ [state[-1], *powers]
    return np.append(of_module, stored / COOLER_CAPACITY)


at_rest = np.append(np.linalg.solve(system.a, -system.b[:, 0] * INLET), INLET)
run = solve_ivp(rates, times[[0, -1]], at_rest, "BDF", times, rtol=1e-8, atol=1e-8)
in_python = [*outputs(run.y)[dies], run.y[-1]]

for name, spice, python in zip(("tj1", "tj2", "coolant"), in_spice, in_python, strict=True):
    print(f"{name:8} up to {spice.max():6.2f} C, and within {abs(spice - python).max():.1e} K")
