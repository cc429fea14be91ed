"""A model at one operator, seen as a thermal network. See docs/theory/networks.md.

- `labels` says which parameters are heats and which are temperatures, and `inputs` writes the
  model as an affine function of those that are left over.
- `uniform` finds how many watts a unit of each source is.
- `steps` gives the responses to a step in each source, and `impedance` presents them.
- `foster` fits those with short sums of exponentials.
- `pins` gives each input the quantity that is conjugate to it.
"""
