import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._sampling.methods import SAMPLERS

N = 70
UPPER = np.triu(np.random.default_rng(0).random((N, N)) < 0.1)
CLEAN = (UPPER | UPPER.T).astype(float)
SETTINGS = [
    {"n_matvecs": 20, "method": "xtrace"},
    {"n_matvecs": 64, "function": "exp"},
    {"n_matvecs": N},
    {"n_matvecs": N, "function": "exp"},
]


def read_only(A):
    A = A.copy()
    A.flags.writeable = False
    return A


def messy_csr(A):
    """Store each entry as two halves, in falling order, with 64-bit indices."""
    A = sp.csr_array(A[:, ::-1])
    A.data, A.indptr = A.data.repeat(2) / 2, 2 * A.indptr.astype(np.int64)
    A.indices = N - 1 - A.indices.repeat(2).astype(np.int64)
    return sp.csr_array((A.data, A.indices, A.indptr), shape=A.shape)


def flat(A):
    """Return an operator whose matvec fails on a column of shape (n, 1)."""
    return LinearOperator(A.shape, lambda v: (A * v).sum(axis=1) + 0 * v, dtype=float)


FORMS = {
    "list": np.ndarray.tolist,
    **{t: lambda A, t=t: A.astype(t) for t in ["?", "u1", "i8", "f2", "f4", "c8", "O"]},
    "fortran": np.asfortranarray,
    "strided": lambda A: A.repeat(2, axis=1)[:, ::2],
    "read-only": read_only,
    **{
        name: getattr(sp, name)
        for layout in ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]
        for name in [f"{layout}_array", f"{layout}_matrix"]
    },
    "sparse bool": lambda A: sp.csr_array(A.astype(bool)),
    "sparse complex": lambda A: sp.lil_array(A.astype(complex)),
    "messy csr": messy_csr,
    "pandas": pd.DataFrame,
    **{
        f"pandas {t}": lambda A, t=t: pd.DataFrame(A).astype(t)
        for t in ["Int64", "boolean", "double[pyarrow]", "complex128"]
    },
    "pandas sparse": lambda A: pd.DataFrame(A).astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame,
    "operator": aslinearoperator,
    "matvec only": lambda A: LinearOperator(A.shape, A.dot, dtype=float),
    "sum of flat-vector operators": lambda A: 2 * flat(A / 4) + flat(A / 2),
    "callable": lambda A: A.dot,
    "dask": lambda A: da.from_array(A, chunks=(40, 50)),
    "dask bool": lambda A: da.from_array(A.astype(bool), chunks=(40, 50)),
    "dask of another type": lambda A: da.from_array(A).map_blocks(abs, dtype=int),
    "dask sparse": lambda A: da.from_array(A, chunks=40).map_blocks(sp.csr_array),
}


def fit(A, n=N, **params):
    return HutchinsonTrace(random_state=0, **params).fit(A, n=n)


@pytest.mark.filterwarnings("ignore:Constructing a DIA")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    A = FORMS[form](CLEAN)
    for params in SETTINGS:
        assert fit(A, **params).trace_ == pytest.approx(fit(CLEAN, **params).trace_)


def test_a_memory_map_is_converted_a_few_rows_at_a_time(tmp_path, traced):
    n = 3000
    np.save(tmp_path / "A.npy", np.eye(n, dtype=np.uint8))
    A = np.load(tmp_path / "A.npy", mmap_mode="r")
    with traced() as memory:
        trace = fit(A, n, n_matvecs=32, function="exp").trace_
    assert trace == pytest.approx(n * np.e)
    assert memory.peak < 8 * n * n / 2


def test_probes_go_through_in_bounded_blocks():
    n, widths = 2**20, []

    def matmat(V):
        widths.append(V.shape[1])
        return V

    A = LinearOperator((n, n), matmat, matmat=matmat, dtype=float)
    assert fit(A, n, n_matvecs=20).trace_ == pytest.approx(n)
    assert sum(widths) == 20
    assert max(widths) <= 8


@pytest.mark.parametrize("function", [None, "log"])
@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("budget", [97, 250, 299, 300, 1000])
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_counted_products_stay_within_the_budget(adaptive, budget, method, function):
    d, calls = np.linspace(1, 2, 300), []

    def matvec(v):
        calls.append(v.shape)
        return d * v  # wrong for a column of shape (n, 1)

    fitted = fit(
        LinearOperator((300, 300), matvec, dtype=float),
        None,
        **{"max_matvecs" if adaptive else "n_matvecs": budget},
        method=method,
        function=function,
        distribution="gaussian",
    )
    assert fitted.n_matvecs_ == len(calls) <= budget
    exact = np.log(d).sum() if function else d.sum()
    assert abs(fitted.trace_ - exact) <= 2 * np.ptp(fitted.interval_) + 1e-9


@pytest.mark.parametrize("params", SETTINGS)
def test_a_callable_may_overwrite_its_input_and_reuse_its_output(params):
    buffer = np.empty(N)

    def matvec(v):
        np.dot(CLEAN, v, out=buffer)
        v[:] = 0
        return buffer

    assert fit(matvec, **params).trace_ == pytest.approx(fit(CLEAN, **params).trace_)


@pytest.mark.parametrize("params", SETTINGS)
def test_the_input_is_not_modified(params):
    A = messy_csr(CLEAN)
    before = A.data.copy(), A.indices.copy()
    fit(A, **params)
    assert_array_equal((A.data, A.indices), before)


@pytest.mark.parametrize("params", [{"function": "sqrt"}, {"method": "xnystrace"}])
def test_single_precision_products_pass_for_symmetric_and_semidefinite(rng, params):
    X = rng.normal(size=(600, 3)).astype(np.float32)
    fitted = fit(lambda v: X @ (X.T @ v.astype("f4")), 600, n_matvecs=200, **params)
    singular = np.linalg.svd(X.astype(float), compute_uv=False)
    exact = np.sum(singular if "function" in params else singular**2)
    assert abs(fitted.trace_ - exact) < 4 * fitted.stderr_


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("scale", [1e-250, 1e250])
@pytest.mark.parametrize("method", SAMPLERS)
def test_results_follow_the_units(method, scale, form):
    A = np.kron(np.eye(4), CLEAN + 20 * np.eye(N))
    for function, factor in [(None, scale), ("sqrt", scale**0.5)]:
        params = {"n_matvecs": 200, "method": method, "function": function}
        plain, scaled = fit(A, None, **params), fit(form(A * scale), None, **params)
        assert_allclose(np.divide(scaled.interval_, factor), plain.interval_)


@pytest.mark.parametrize("n_matvecs", [30, N])
@pytest.mark.parametrize("method", SAMPLERS)
def test_overflow_is_an_error(method, n_matvecs):
    with pytest.raises(ValueError, match="overflows"):
        fit(1e308 * np.eye(N), n_matvecs=n_matvecs, method=method)


@pytest.mark.parametrize(
    ("A", "n", "message"),
    [
        (np.ones((3, 4)), None, r"square.*\(3, 4\)"),
        (np.ones((3, 4), complex), None, r"square.*\(3, 4\)"),
        (aslinearoperator(np.ones((3, 4))), None, "square"),
        (da.ones((3, 4)), None, "square"),
        (da.ones((3, 3))[da.ones(3) > 0], None, "compute_chunk_sizes"),
        (np.eye(3), 4, "n=4 does not match"),
        (np.negative, None, r"fit\(A, n="),
        (np.negative, 0, "n must be an integer"),
        (np.full((3, 3), np.nan), None, "NaN"),
        (np.full((3, 3), complex(0, np.inf)), None, "infinity"),
        (pd.DataFrame({"a": [1, None], "b": [0, 1]}, dtype="Int64"), None, "NaN"),
        (pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), None, "'b'.*text"),
        (pd.DataFrame(np.eye(2), ["a", "b"], ["b", "a"]), None, "another order"),
        (np.negative, 10**12, "from 1 to 268,435,456"),
        (LinearOperator((2**40, 2**40), abs, dtype=float), None, "over the limit"),
        (da.from_array(np.full((3, 3), "a")), None, "must hold numbers"),
        (da.ma.masked_equal(da.eye(N), 0), N, "masked"),
        (da.ones((N, N), chunks=35).map_blocks(lambda b: b[:1]), N, "declares"),
        (da.ones((N, N), chunks=35).map_blocks(lambda b: b[:, :9]), N, "declares"),
        (da.ones((N, N)).map_blocks(lambda b: 1j * b, dtype=float), N, "complex128"),
        (flat(CLEAN) + flat(CLEAN).T, N, "give B an rmatvec"),
        (da.full((N, N), np.nan), N, "NaN or infinity"),
        (lambda v: v * np.nan, N, "NaN or infinity"),
        (lambda v: v[1:], N, r"got shape \(69,\)"),
        (lambda v: None, N, "must return numbers"),
        (LinearOperator((N, N), np.diff, dtype=float), N, r"shape \(70,\)"),
        (LinearOperator((N, N), abs, matmat=np.transpose, dtype=float), N, "shape"),
    ],
)
@pytest.mark.parametrize("params", SETTINGS[:2])
def test_a_bad_operator_gets_a_clear_error(A, n, message, params):
    with pytest.raises(ValueError, match=message):
        fit(A, n, **params)


@pytest.mark.parametrize("n_matvecs", [20, N])
@pytest.mark.parametrize("turn", [lambda A: A.T, lambda A: A.H, lambda A: 1 * A.T])
@pytest.mark.parametrize("with_rmatvec", [False, True])
def test_a_transposed_operator_gives_its_trace(with_rmatvec, turn, n_matvecs):
    d = np.arange(N) * (1 + 2j)
    A = LinearOperator(
        (N, N),
        lambda v: d * v,
        (lambda v: d.conj() * v) if with_rmatvec else None,  # wrong for shape (n, 1)
        matmat=lambda V: d[:, None] * V,
        dtype=complex,
    )
    exact = turn(aslinearoperator(np.diag(d))).matmat(np.eye(N)).trace()
    assert fit(turn(A), n_matvecs=n_matvecs).trace_ == pytest.approx(exact)


def test_operators_made_of_matrices_get_whole_blocks():
    widths = []

    class Counted(LinearOperator):
        def _matmat(self, V):
            widths.append(V.shape[1])
            return CLEAN @ V

        def _adjoint(self):
            return self

    B = Counted(float, (N, N))
    A = 2 * B.T @ aslinearoperator(np.eye(N)).T
    assert fit(A, n_matvecs=20).trace_ == pytest.approx(
        2 * fit(CLEAN, n_matvecs=20).trace_
    )
    assert widths == [1, 2, 17]  # the first three products are examined apart


def test_a_type_error_in_the_users_product_is_not_hidden():
    A = LinearOperator(
        (N, N), lambda v: vars().get("absent")(v), rmatvec=np.negative, dtype=float
    )
    with pytest.raises(TypeError, match="not callable"):
        fit(A, n_matvecs=20)


def test_a_nan_deep_in_the_recurrence_is_an_error():
    calls = iter(range(100))
    with pytest.raises(ValueError, match="NaN or infinity"):
        fit(lambda v: CLEAN @ v * (1 if next(calls) < 9 else np.nan), **SETTINGS[1])


def test_too_many_stored_vectors_are_refused_before_any_product():
    with pytest.raises(ValueError, match="Lower n_matvecs"):
        fit(pytest.fail, 10**8, n_matvecs=1000, method="xtrace")
