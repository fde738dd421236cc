"""Every exact kind of index, against brute force."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from skl1proj import L1NeighborsTransformer, XiMetricTransformer, metrics
from skl1proj._kernels import sparse
from skl1proj.neighbors._indexes import pooled
from skl1proj.neighbors._indexes.base import ALONE
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.partitioned import Partitioned
from skl1proj.neighbors._indexes.scan import ByteScan, PlainScan
from skl1proj.neighbors._indexes.tree import Tree

KINDS = {
    "tree": Tree.restore,
    "plain": PlainScan,
    "bytes": lambda X: ByteScan.build(X, ALONE),
    "inverted": lambda X: Inverted.restore(sp.csr_array(X, dtype=float)),
    "partitioned": lambda X: Partitioned.restore(
        tuple(PlainScan(part) for part in np.array_split(X, min(len(X), 3)))
    ),
}
TYPES = st.sampled_from([np.float64, np.float32, np.uint8])


@st.composite
def problems(draw):
    """Rows and queries whose distances float64 holds exactly, so ties are ties."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m = draw(st.sampled_from([1, 2, 17, 300, 2_600])), draw(st.sampled_from([1, 21]))
    width = draw(st.sampled_from([1, 3, 8, 9, 70]))
    levels = draw(st.sampled_from([1, 2, 5, 256, 2**14]))
    both = rng.integers(0, levels, (n + m, width)).astype(float)
    if draw(st.booleans()):  # copies
        both = both[rng.integers(0, 1 + n // 20, n + m)]
    both /= draw(st.sampled_from([1, 64]))
    both[:, rng.random(width) < 0.2] = draw(st.sampled_from([0, 7, -(2**30)]))
    wild = rng.random(both.shape) < draw(st.sampled_from([0, 0.001, 0.1]))
    both[wild] = rng.choice([-(2**35), 2**20, 2**35], wild.sum())
    X, Q = (
        (Z.clip(0, 255) if dtype is np.uint8 else Z).astype(dtype)
        for Z, dtype in zip(
            np.split(both, [n]), [draw(TYPES), draw(TYPES)], strict=True
        )
    )
    return X, Q, draw(st.integers(1, min(n, 40)))


@pytest.mark.parametrize("kind", KINDS)
@given(problems())
def test_an_exact_index_equals_brute_force(kind, problem):
    X, Q, count = problem
    index, exact = KINDS[kind](X), cdist(Q, X, "cityblock")
    expected = np.argsort(exact, kind="stable")[:, :count]
    distances, indices = index.nearest(Q, count, ALONE)
    np.testing.assert_array_equal(indices, expected)
    np.testing.assert_array_equal(distances, np.take_along_axis(exact, expected, 1))

    radii = distances[:, -1].copy()
    queries, rows, found = index.within(Q, radii, ALONE)
    assert sorted(zip(queries, rows, strict=True)) == list(
        zip(*np.nonzero(exact <= radii[:, None]), strict=True)
    )
    np.testing.assert_array_equal(found, exact[queries, rows])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.standard_cauchy(shape),
        lambda rng, shape: rng.random(shape) * np.geomspace(1e-9, 1e9, shape[1]),
        lambda rng, shape: rng.random(shape) * rng.lognormal(0, 6, (shape[0], 1)),
        lambda rng, shape: 1e12 + rng.random(shape),
        lambda rng, shape: 1e-310 * rng.random(shape),
        lambda rng, shape: 1e306 * rng.uniform(-1, 1, shape),
    ],
)
def test_the_byte_bound_loses_no_neighbour_at_any_scale(draw, rng):
    Q, X = np.split(draw(rng, (5_040, 30)), [40])
    search = L1NeighborsTransformer(7, algorithm="exact").fit(X)
    expected = np.argsort(cdist(Q, X, "cityblock"), kind="stable")[:, :7]
    assert search.index_ == "scan"
    np.testing.assert_array_equal(search.kneighbors(Q)[1], expected)


@pytest.fixture
def spent(monkeypatch):
    """The exact distances that each query of the searches so far has computed."""
    counts, search = [], pooled.search

    def counting(*args):
        outcome = search(*args)
        counts.extend(np.where(outcome.settled, outcome.refined, np.inf))
        return outcome

    monkeypatch.setattr(pooled, "search", counting)
    return counts


@pytest.mark.parametrize("wild", [0, 1, 200])
def test_wild_rows_do_not_blunt_the_bound_for_the_others(wild, spent, rng):
    Q, X = np.split(rng.normal(size=(4_050, 100)), [50])
    X[rng.choice(len(X), wild, replace=False)] = -1e9
    L1NeighborsTransformer(algorithm="exact").fit(X).kneighbors(Q)
    assert len(spent) == 50
    assert np.mean(spent) < 60


def test_fractional_queries_use_the_bound_of_a_byte_index(spent, rng):
    X = rng.integers(0, 256, (4_000, 100), np.uint8)
    L1NeighborsTransformer(algorithm="exact").fit(X).kneighbors(
        255 * rng.random((9, 100))
    )
    assert len(spent) == 9
    assert np.mean(spent) < 60


def test_a_wild_value_in_a_float32_query_hides_no_difference(rng):
    for n in (100, 3_000):
        Q, X = np.split(rng.random((n + 20, 40), np.float32), [20])
        Q[:, 5] = 1e9
        found = L1NeighborsTransformer(algorithm="exact").fit(X).kneighbors(Q)[1]
        np.testing.assert_array_equal(
            found, np.argsort(cdist(Q, X, "cityblock"))[:, :5]
        )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("kind", "shape", "options"),
    [
        ("scan", (100, 700), {}),
        ("scan", (400, 1_100), {}),
        ("tree", (400, 3), {}),
        ("inverted", (400, 700), {}),
        ("cells", (400, 700), {"algorithm": "sketch"}),
        ("cells", (400, 700), {"algorithm": "sketch", "n_candidates": 400}),
    ],
)
def test_one_pair_has_one_distance(kind, shape, options, dtype, rng):
    X = rng.random(shape).astype(dtype)
    if kind == "inverted":
        X = sp.csr_array(X * (rng.random(shape) < np.linspace(0, 0.6, shape[1]) ** 2))
    search = L1NeighborsTransformer(**options, random_state=0).fit(X)
    assert search.index_ == kind
    matrix, n = metrics.manhattan_distances(X), shape[0]
    distances, indices = search.kneighbors(X[:30])
    expected = np.take_along_axis(matrix[:30], indices, 1)
    np.testing.assert_array_equal(distances.astype(dtype), expected)
    np.testing.assert_array_equal(metrics.manhattan_distances(X[:1], X)[0], matrix[0])
    found = search.radius_neighbors(
        X[np.zeros(n, int)], matrix[0], return_distance=False
    )
    assert all(row in found[row] for row in range(n))
    assert list(map(len, found)) == [(matrix[0] <= r).sum() for r in matrix[0]]


@pytest.mark.parametrize(
    ("shape", "kind"), [((50, 2), "tree"), ((9_000, 6), "tree"), ((9_000, 10), "scan")]
)
def test_a_tree_is_built_on_few_columns(shape, kind, rng):
    search = L1NeighborsTransformer().fit(rng.random(shape))
    assert (search.index_, search.algorithm_, search.recall_) == (kind, "exact", 1)


def test_values_too_large_for_a_tree_are_scanned():
    X = np.array([[0.0], [1], [3], [1e308], [-1e308]])
    assert L1NeighborsTransformer(2).fit(X).kneighbors([[2.5]])[1].tolist() == [[2, 1]]
    search = L1NeighborsTransformer(1).fit(X[:3])
    assert search.kneighbors([[-1e308]])[0] == 1e308
    assert len(search.radius_neighbors([[1e308]], np.inf)[1][0]) == 3


def test_the_inverted_index_is_built_once(monkeypatch, rng):
    X = sp.random(5_000, 400, 0.02, "csr", random_state=rng)
    search = L1NeighborsTransformer().fit(X)
    monkeypatch.delattr(sparse.Postings, "__init__")
    expected = np.sort(cdist(X[:1].toarray(), X.toarray(), "cityblock"))[:, :5]
    np.testing.assert_allclose(search.kneighbors(X[:1])[0], expected, rtol=1e-12)


@pytest.mark.parametrize("algorithm", ["auto", "sketch"])
@pytest.mark.parametrize(
    ("metric", "form"),
    [("braycurtis", np.asarray), ("braycurtis", sp.csr_array), ("xi", np.asarray)],
)
def test_other_metrics_equal_scipy(metric, form, algorithm, rng):
    X = rng.poisson(1.0, (320, 30)) * rng.random((320, 1))
    X = (
        XiMetricTransformer(24, random_state=0).fit_transform(X)
        if metric == "xi"
        else X
    )
    Q, X = np.split(X, [20])
    exact = cdist(Q, X, metrics.xi_distance if metric == "xi" else metric)
    options = {"algorithm": algorithm, "n_candidates": len(X), "random_state": 0}
    search = L1NeighborsTransformer(metric=metric, **options).fit(form(X))
    assert search.effective_metric_ == metric
    distances, indices = search.kneighbors(form(Q))
    np.testing.assert_array_equal(indices, np.argsort(exact)[:, :5])
    np.testing.assert_allclose(distances, np.sort(exact)[:, :5], rtol=1e-10)
    inside = search.radius_neighbors(form(Q), distances[:, -1])[1]
    np.testing.assert_array_equal(np.stack(inside), indices)


@pytest.mark.parametrize(
    ("metric", "name"),
    [("l1", "manhattan"), ("cityblock", "manhattan"), (metrics.xi_distance, "xi")],
)
def test_metrics_have_their_usual_spellings(metric, name):
    assert (
        L1NeighborsTransformer(metric=metric).fit(np.eye(3)).effective_metric_ == name
    )
