"""Another path to `point_weights`, which is defined in `fem.outputs.points`."""

from thermalblock_rb.fem.outputs.points import point_weights

__all__ = ["point_weights"]
