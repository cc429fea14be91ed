"""Array types and the unit round-off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

UNIT = 2.0**-53
# Below this, products with a model's data may be subnormal and have no relative accuracy.
TINY = 2.0**-970
