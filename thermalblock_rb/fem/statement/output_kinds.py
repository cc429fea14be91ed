"""Another path to the outputs that users name, which are defined in `fem.outputs`."""

from thermalblock_rb.fem.outputs.flow import Flow
from thermalblock_rb.fem.outputs.kind import Output, output_label, stored_label
from thermalblock_rb.fem.outputs.point_value import PointValue
from thermalblock_rb.fem.outputs.reaction import Reaction

__all__ = ["Flow", "Output", "PointValue", "Reaction", "output_label", "stored_label"]
