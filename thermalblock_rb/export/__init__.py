"""A model in other tools: C, an FMU, a SPICE subcircuit and a web page. Needs no FEniCS."""
