"""Coefficients that share their parts, against Python's own arithmetic on the same text."""

import math

import numpy as np
import pytest

from thermalblock_rb.online.parameters import shared_steps
from thermalblock_rb.online.parameters.expression import parse
from thermalblock_rb.online.parameters.shared_steps import SharedSteps


def texts_with_common_parts(random):
    texts = ["a", "b", "2.5"]
    for _ in range(12):
        left, right = random.choice(texts, 2)
        form = random.choice(["({} + {})", "({} - {})", "({} * {})", "atan2({}, {})", "sin({})"])
        texts.append(form.format(left, right))
    return texts


@pytest.mark.parametrize("seed", range(10))
def test_random_expressions(seed, monkeypatch):
    monkeypatch.setattr(shared_steps, "_KEPT_NUMBERS", 40)  # so the rows come in several pieces
    random = np.random.default_rng(seed)
    texts = texts_with_common_parts(random)
    points = random.uniform(0.5, 2, (17, 2))
    found = SharedSteps([parse(text, "ab") for text in texts], ["a", "b"])(points)
    right = [[eval(text, vars(math) | {"a": a, "b": b}) for text in texts] for a, b in points]
    assert found == pytest.approx(np.array(right), rel=1e-9, abs=1e-12)


def test_the_two_zeros_stay_apart():
    steps = SharedSteps([("atan2", 0.0, "a"), ("atan2", -0.0, "a")], ["a"])
    assert steps(np.array([[-1.0]])).tolist() == [[math.pi, -math.pi]]
