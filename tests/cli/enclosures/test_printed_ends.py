"""The ends of an interval as they are printed, against exact fractions."""

import decimal
import math
import sys
from fractions import Fraction

import numpy as np
import pytest

from thermalblock_rb.wording import rounded_outwards

LARGEST = sys.float_info.max


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (47.0391, 47.3501, "47.03 47.36"),
        (47.196, 47.202, "47.1959 47.2020"),  # both floats are just below their decimals
        (9.9991, 10.0042, "9.9991 10.0043"),
        (-47.3501, -47.0391, "-47.36 -47.03"),
        (-0.5, -1e-9, "-0.50 0"),
        (1234.0, 5678.0, "1200 5700"),
        (1.2345e-7, 1.2456e-7, "1.234e-7 1.246e-7"),
        (0.0, 0.0, "0 0"),
        (2.5, 2.5, "2.5 2.5"),
        (1 / 3, math.inf, "0.3333333 inf"),
        (-math.inf, 1 / 3, "-inf 0.3333334"),
        (math.nan, math.nan, "nan nan"),
    ],
)
def test_digits_follow_the_width(low, high, text):
    assert " ".join(rounded_outwards(low, high)) == text


def test_printed_ends_never_lie_inside_the_true_ones():
    random = np.random.default_rng(0)
    intervals = [(-LARGEST, LARGEST), (0.0, 5e-324), (math.nextafter(1, 0), 1.0)]
    for _ in range(5000):
        low = float(random.normal() * 10 ** random.uniform(*random.choice([(-5, 9), (-300, 300)])))
        if (
            random.random() < 0.3
        ):  # beside a short decimal, where rounding is decided by the last bit
            low = float(f"{low:.2e}")
        intervals.append((low, low + abs(low) * 10 ** random.uniform(-17, 3)))
        intervals.append((low, math.nextafter(low, math.inf)))
    with decimal.localcontext(prec=2):  # a user's own setting must not matter
        texts = [rounded_outwards(*ends) for ends in intervals]
    for ends, printed in zip(intervals, texts, strict=True):
        low, high = map(Fraction, ends)
        below, above = map(Fraction, printed)
        assert below <= low <= high <= above, ends
        assert low == high or above - below <= Fraction(6, 5) * (high - low), ends
