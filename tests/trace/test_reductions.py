import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import stats

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._operators.inputs import as_operator
from skl1proj.trace._quadrature.integrand import Function, Integrand
from skl1proj.trace._quadrature.reductions import Krylov, Nystrom
from skl1proj.trace._sampling.probes import Probes

pytestmark = pytest.mark.filterwarnings("error")

N = 200
DECAY = 100 * 0.7 ** np.arange(N) + np.linspace(0.02, 0.01, N)


def hermitian(d, kind):
    group = stats.unitary_group if kind is complex else stats.ortho_group
    U = group.rvs(len(d), random_state=0)
    return (U * d) @ U.conj().T


def reduced(kind, A, f, ranks, shifts=(0.0,)):
    integrand = Integrand((Function(f),), np.array(shifts), as_operator(A, None, 1))
    reduction = kind(integrand, Probes(len(A), "rademacher", 0))
    for rank in ranks:
        reduction.extend(rank)
    assert reduction.A.n_matvecs == ranks[-1]
    return reduction


def krylov_total(reduction):
    """Add the offset to the trace on the complement, from all its eigenvalues."""
    M = reduction.operator(np.eye(N))
    basis = np.linalg.svd(reduction.vectors(0, 2 * N))[0][:, : N - reduction.cut]
    rest = np.linalg.eigvalsh(basis.conj().T @ M @ basis)
    return reduction.offset + reduction.integrand(rest).sum(axis=1)


@pytest.mark.parametrize("kind", [float, complex])
def test_krylov_splits_the_trace_of_a_polynomial_exactly(kind):
    d = np.linspace(-1, 1.5, N)
    reduction = reduced(Krylov, hermitian(d, kind), lambda x: x**8, [32, 64], [0, 1])
    assert_allclose(krylov_total(reduction), [np.sum(d**8), np.sum((d + 1) ** 8)])


@pytest.mark.parametrize("kind", [float, complex])
def test_krylov_removes_the_large_eigenvalues_within_its_stated_bias(kind):
    reduction = reduced(Krylov, hermitian(DECAY, kind), "log", [64])
    assert abs(krylov_total(reduction) - np.log(DECAY).sum()) <= reduction.bias < 0.1
    assert np.linalg.cond(reduction.operator(np.eye(N))) < 3


def test_krylov_bounds_the_weight_of_every_eigenvector():
    A = hermitian(np.linspace(1, 2, N) ** 8, float)
    reduction = reduced(Krylov, A, "log", [64])
    eigenvalues, vectors = np.linalg.eigh(A)
    weights = N * np.sum((reduction.basis[:4] @ vectors) ** 2, axis=0)
    bounds = reduction.most_weight(eigenvalues)
    assert np.all(weights <= bounds * (1 + 1e-6))
    assert reduction.most_weight(np.array([-100.0])) < 1e-6


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_nystrom_splits_the_log_determinant_exactly(kind, shift):
    reduction = reduced(Nystrom, hermitian(DECAY, kind), "log", [32, 64], [shift])
    rest = np.linalg.eigvalsh(reduction.operator(np.eye(N)))
    assert_allclose(reduction.offset + np.log(rest).sum(), np.log(DECAY + shift).sum())
    assert reduction.bounds[0] <= rest[0] < rest[-1] < 20 * rest[0]


@pytest.mark.parametrize("n_matvecs", [300, "auto"])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("method", ["krylov", "nystrom"])
def test_a_named_reduction_gives_the_log_determinant(method, kind, n_matvecs):
    d = np.append(DECAY, np.full(300, 0.01))
    fitted = HutchinsonTrace(n_matvecs, method=method, function="log", random_state=0)
    fitted.fit(hermitian(d, kind))
    assert fitted.method_ == method
    assert fitted.n_matvecs_ <= 400 if n_matvecs == "auto" else fitted.n_matvecs_ <= 300
    assert abs(fitted.trace_ - np.log(d).sum()) < 4 * fitted.stderr_ < 25


@pytest.mark.parametrize("method", ["krylov", "nystrom"])
@pytest.mark.parametrize("rank", [0, 1, 10])
def test_a_low_rank_ends_the_krylov_space_early(method, rank):
    d = np.where(np.arange(2000) < rank, 1e3, 0)
    fitted = HutchinsonTrace(method=method, function="log", shift=1e-2, random_state=0)
    low, high = fitted.fit(sp.diags(d)).interval_
    assert low <= np.log(d + 1e-2).sum() <= high


def test_the_interval_allows_for_the_rounding_of_a_tiny_eigenvalue(rotated):
    d = np.append(1e-9, 1000 * 0.5 ** np.arange(999) + 1e-2)
    for seed in range(4):
        fitted = HutchinsonTrace(function="inverse", random_state=seed).fit(rotated(d))
        assert (fitted.method_, fitted.converged_) == ("krylov", True)
        assert fitted.interval_[0] <= np.sum(1 / d) <= fitted.interval_[1]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "nystrom", "function": "exp"}, "needs function='log'"),
        ({"method": "krylov"}, "needs a function"),
        ({"method": "krylov", "function": "log", "diagonal": True}, "no diagonal"),
        ({"method": "krylov", "function": "log", "n_matvecs": 50}, "at least 128"),
        ({"method": "krylov", "function": "log", "shift": -2}, "A - 2 I is indefinite"),
        (
            {"method": "nystrom", "function": "log", "shift": -2},
            "A - 2 I is indefinite",
        ),
    ],
)
def test_a_reduction_refuses_what_it_cannot_do(params, message):
    with pytest.raises(ValueError, match=message):
        HutchinsonTrace(**params).fit(sp.eye(1000))


@pytest.mark.parametrize("method", ["krylov", "nystrom"])
def test_a_reduction_refuses_an_asymmetric_callable(method):
    with pytest.raises(ValueError, match="must be symmetric"):
        HutchinsonTrace(method=method, function="log").fit(np.cumsum, n=1000)
