"""Outputs that are affine in the solution."""

from thermalblock_rb.offline.assembled.affine import AffineOutput


class AffineLinearOutput(AffineOutput):
    """s = sum_p theta_p (l_p(u) + offset_p), and terms in du/dt if heat is stored."""
