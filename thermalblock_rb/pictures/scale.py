"""The range of a picture's values: its colours, its isotherms, and how its numbers are written."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.parameters.units import with_unit
from thermalblock_rb.pictures.geometry.level_sets import level_set
from thermalblock_rb.pictures.scene import Mark, Patches

# Turbo without its dark ends, on which neither lines nor shade could be seen.
_TURBO = colormaps["turbo"](np.arange(26, 238))
PALETTE = LinearSegmentedColormap.from_list("field", _TURBO, N=1024)  # fewer would show as bands
_MOST_BANDS = 16  # between isotherms
ROUND_OFF = 1e-9  # of the values: a field that varies less is uniform
_DIGITS = 3  # of the range, that a marked value shows
_PLAIN = (1e-3, 1e7)  # the sizes of numbers that are written without an exponent


def _round_values(low: float, high: float, most_steps: int) -> Array:
    """Multiples of a round step, from `low` to `high`. The ends may be missed by round-off."""
    locator = MaxNLocator(most_steps, steps=[1, 2, 5, 10])
    values = np.asarray(locator.tick_values(low, high))
    slack = 1e-6 * (high - low)
    return values[(low - slack <= values) & (values <= high + slack)]


def _written(value: float, size: float, step: float) -> str:
    """One of some numbers up to `size`, with the digits that tell apart two at this distance."""
    decimals = -math.floor(math.log10(1.001 * step))
    value = round(float(value), decimals) + 0.0  # which leaves no negative zero
    if _PLAIN[0] <= size < _PLAIN[1]:
        return f"{value:.{max(decimals, 0)}f}"
    if not value:
        return "0"
    return f"{value:.{max(decimals + math.floor(math.log10(abs(value))), 0)}e}"


def round_ticks(low: float, high: float, inches: float, gap: float) -> dict[float, str]:
    """Round positions with their texts, on a ruler of this length, at least `gap` apart."""
    values = _round_values(low, high, max(int(inches / gap), 2))
    size = abs(values).max()
    return {value: _written(value, size, values[1] - values[0]) for value in values.tolist()}


class Scale:
    """Colours for the values from `low` to `high`.

    Attributes:
        ticks: The round values of the colour bar, which are those of the isotherms.
    """

    def __init__(self, low: float, high: float) -> None:
        self._size = max(abs(low), abs(high)) or 1.0
        self.is_uniform = high - low <= ROUND_OFF * self._size
        margin = self._size / 2 if self.is_uniform else 0.0
        self.low = low - margin
        self.high = high + margin
        self.ticks = np.array([low]) if self.is_uniform else _round_values(low, high, _MOST_BANDS)

    def colours(self, values: Array) -> Array:
        """[..., RGBA], each from 0 to 1."""
        shares = (values - self.low) / (self.high - self.low)
        return np.asarray(PALETTE(np.full_like(shares, 0.5) if self.is_uniform else shares))

    def isotherms(self, patches: Patches) -> dict[float, Array]:
        """[segment, end, axis] for each tick within the range."""
        if self.is_uniform:
            return {}
        # A face that is held at a round temperature must not be hatched by its round-off.
        slack = ROUND_OFF * self._size / 100
        levels = self.ticks[(self.low + slack < self.ticks) & (self.ticks < self.high - slack)]
        return {
            level: level_set(patches.values - (level - slack), patches.corners)[0]
            for level in levels.tolist()
        }

    def tick_text(self, value: float) -> str:
        if self.is_uniform:
            return f"{value:.6g}"
        return _written(value, self._size, self.ticks[1] - self.ticks[0])

    def mark_text(self, mark: Mark) -> str:
        number = _written(mark.value, self._size, (self.high - self.low) / 10 ** (_DIGITS - 1))
        text = f"{mark.name} = {with_unit(number, mark.unit)}"
        return f"{text} ({mark.remark})" if mark.remark else text
