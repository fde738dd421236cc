import numpy as np
import pytest
import scipy.sparse as sp

from skl1proj import CauchyAccumulator, CauchyRandomProjection, XiMetricTransformer


@pytest.fixture
def updates(rng):
    return rng.integers(0, 30, 900), rng.integers(0, 50, 900), rng.normal(size=900)


def test_streamed_and_merged_sketches_equal_those_of_the_summed_data(updates):
    rows, features, changes = updates
    X = sp.coo_array((changes, (rows, features))).toarray()
    projection = CauchyRandomProjection(16, random_state=5).fit(X)
    first = CauchyAccumulator.from_projection(projection)
    second = CauchyAccumulator(16, random_state=5)
    for update in zip(rows[:100], features[:100], changes[:100], strict=True):
        first.update(*update)
    second.update(rows[100:], features[100:], changes[100:])
    np.testing.assert_allclose(
        first.merge(second).sketches_, X @ projection.components_.T
    )


def test_negative_updates_undo_positive_ones(updates):
    rows, features, changes = updates
    stream = CauchyAccumulator(8, random_state=0).update(rows, features, changes)
    peak = np.abs(stream.sketches_).max()
    stream.update(rows[::-1], features[::-1], -changes[::-1])
    assert np.abs(stream.sketches_).max() < 1e-13 * peak


@pytest.mark.parametrize(("k", "seed"), [(8, 1), (9, 0)])
def test_merging_another_seed_or_size_is_refused(k, seed):
    with pytest.raises(ValueError, match="different seeds or sizes"):
        CauchyAccumulator(8, random_state=0).merge(
            CauchyAccumulator(k, random_state=seed)
        )


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ((-1, 0, 1), "rows must be integers"),
        ((0, 0.5, 1), "features must be integers"),
        ((0, 0, np.nan), "without NaN"),
        (([0, 1], [0, 1, 2], 1), "one length"),
        (([0, 7], 0, 1.7e308), "overflow"),
        ((10**12, 0, 1), "over the limit"),
    ],
)
def test_a_refused_update_changes_nothing(update, message):
    stream = CauchyAccumulator(64, random_state=0).update([0, 1], 3, 1.0)
    before = stream.sketches_
    with pytest.raises(ValueError, match=message):
        stream.update(*update)
    np.testing.assert_array_equal(stream.sketches_, before)


def test_only_a_cauchy_projection_lends_its_matrix():
    with pytest.raises(ValueError, match="CauchyRandomProjection"):
        CauchyAccumulator.from_projection(XiMetricTransformer(4).fit(np.eye(9)))
