"""The array shortcuts of the mesh readers, against plain Python and LAPACK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermalblock_rb.arrays import cofactors_of
from thermalblock_rb.indexing import compacted, distinct
from thermalblock_rb.meshes.rows import Numbered, label_sets

tops = st.sampled_from([3, 40, 2**20, 2**31 - 1, 2**45, 2**62])


@given(st.integers(0, 10**6), st.integers(0, 40), st.integers(1, 8), tops, st.sampled_from([-1, 0]))
def test_rows_share_a_label_just_if_they_have_the_same_nodes(seed, count, width, top, lowest):
    random = np.random.default_rng(seed)
    rows = random.choice([lowest, top, *random.integers(0, top, 2)], (count, width))
    rows = np.vstack([rows, random.permuted(rows, axis=1)]).astype(np.min_scalar_type(-top - 1))
    keys = [tuple(sorted(row, reverse=True)) for row in rows.tolist()]
    assert label_sets(rows).tolist() == [sorted(set(keys)).index(key) for key in keys]


@given(st.integers(0, 10**6), st.integers(0, 40), tops, st.sampled_from([-1, 0]))
def test_distinct_numbers_and_their_places(seed, count, top, lowest):
    numbers = np.random.default_rng(seed).integers(lowest, top, (count, 2))
    rising, places = compacted(numbers)
    assert rising.tolist() == distinct(numbers).tolist() == sorted(set(numbers.flat))
    assert np.array_equal(rising[places], numbers)


@pytest.mark.parametrize("known", [[7, 5, 6], [7, 5, 9], [4]])
def test_numbers_with_and_without_gaps(known):
    asked = np.arange(-1, 12)
    right = [known.index(number) if number in known else -1 for number in asked]
    assert Numbered(np.array(known), "nodes").find(asked).tolist() == right


@pytest.mark.parametrize("size", [2, 3])
def test_cofactors(size):
    matrices = np.random.default_rng(0).normal(size=(20, size, size))
    cofactors, determinants = cofactors_of(matrices.transpose(1, 2, 0))
    np.testing.assert_allclose(determinants, np.linalg.det(matrices))
    np.testing.assert_allclose((cofactors / determinants).T, np.linalg.inv(matrices))
