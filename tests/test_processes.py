"""Threads, forks, interrupts and limits: how the package sits in a process."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed, parallel_config

import skl1proj
from skl1proj._parallel import n_threads, run

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
X = np.random.default_rng(0).random((200, 200))
DENSITIES = [np.histogram(row, 5) for row in X[:20]]


def everything(n_jobs=2):
    """Fit every estimator, and return a function that gives all their results."""
    options = {"n_jobs": n_jobs, "random_state": 0}
    on_rows = [
        skl1proj.CauchyRandomProjection(16, **options),
        skl1proj.XiMetricTransformer(16, **options),
        skl1proj.SubGaussianBulkJL("certified", eps=0.5, **options),
        skl1proj.StableRandomProjection(16, p=0.7, **options),
        skl1proj.KMedians(3, **options),
        skl1proj.KMedians(3, metric="xi", centers="medoid", **options),
    ]
    on_rows = [estimator.fit(X) for estimator in on_rows]
    search = skl1proj.L1NeighborsTransformer(algorithm="sketch", **options)
    search.partial_fit(X[:150]).partial_fit(X[150:])
    densities = skl1proj.DensityProjection(16, **options).fit(DENSITIES)
    trace = skl1proj.HutchinsonTrace(20, function="log", **options)
    trace.fit(X @ X.T + 100 * np.eye(200))

    def results(_=None):
        parts = [search.kneighbors(X)[0], densities.transform(DENSITIES), trace.trace_]
        parts += [estimator.transform(X) for estimator in on_rows]
        return np.concatenate([np.ravel(part) for part in parts])

    return results


def fit_and_use(_=None):
    return everything()()


def test_a_seed_leaves_the_global_random_state_alone():
    before = np.random.get_state()  # noqa: NPY002
    fit_and_use()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_an_unseeded_search_draws_from_the_global_state_only_if_it_is_approximate():
    def seeds(algorithm):
        model = skl1proj.L1NeighborsClassifier(algorithm=algorithm)
        return {model.fit(X, X[:, 0] > 0.5).search_.seed_ for _ in range(2)}

    before = np.random.get_state()  # noqa: NPY002
    seeds("exact")
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert len(seeds("approximate")) == 2


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_positive_n_jobs_is_that_many_threads_wherever_it_runs():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(n_threads, [None, 2, 5]) == [1, 2, 5]
    with parallel_config(n_jobs=3):
        assert list(map(n_threads, [None, 2, -1])) == [3, 2, cpu_count()]


def test_four_threads_share_fitted_estimators():
    expected, shared = everything(n_jobs=1)(), everything()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(shared, range(12)):
            np.testing.assert_allclose(found, expected, rtol=1e-9)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fitting_works_after_a_fork():
    expected = fit_and_use()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_allclose(fit_and_use(), expected), daemon=True
    )
    child.start()
    child.join(300)
    assert child.exitcode == 0


def test_loky_workers_give_the_same_results():
    shared = everything()
    for found in Parallel(2, backend="loky")(delayed(shared)() for _ in range(2)):
        np.testing.assert_allclose(found, shared(), rtol=1e-9)


def test_importing_compiles_nothing_and_loads_no_extra(python):
    code = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as recorder:
            import skl1proj
        print(len(recorder.buffer), {"dask", "matplotlib", "tqdm"} & set(sys.modules))
    """
    assert python(code) == "0 set()"


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run(lambda n: 1 / (n - 50), range(100), 2)


@posix
def test_requests_past_the_limits_are_refused_under_a_memory_cap(python):
    code = """
        import resource
        import numpy as np, scipy.sparse as sp
        import skl1proj as s
        tall, wide = np.zeros((200_000, 2)), sp.csr_array((3, 2**24))
        projection = s.CauchyRandomProjection(2**20).fit(tall)
        search = s.L1NeighborsTransformer()
        spread = np.random.default_rng(0).random((200_000, 3))
        def approximate(*args, **options):
            return s.L1NeighborsTransformer(*args, algorithm="approximate", **options)
        requests = [
            lambda: s.CauchyRandomProjection(2**20 + 1).fit(tall),
            lambda: s.CauchyRandomProjection(eps=1e-4).fit(tall),
            lambda: s.SubGaussianBulkJL(eps=1e-4).fit(tall),
            lambda: s.SubGaussianBulkJL("certified", eps=1e-4).fit(tall),
            lambda: s.SubGaussianBulkJL(2**20).fit_transform(tall),
            lambda: s.CauchyRandomProjection(256).fit(wide).components_,
            lambda: s.CauchyAccumulator(n_rows=10**10),
            lambda: search.set_params(n_components=2**20, rerank=False).fit(tall),
            lambda: s.DensityProjection(2**20 + 1).fit([([1], [0, 1])]),
            lambda: projection.transform(tall),
            lambda: s.L1NeighborsTransformer().fit(tall).kneighbors(tall, 100_000),
            lambda: approximate(n_components=2**20).fit(spread),
            lambda: approximate(100_000).fit_transform(spread),
            lambda: s.L1NeighborsTransformer(None, radius=9).fit_transform(spread),
            lambda: approximate().fit(spread).radius_neighbors(spread, 9),
            lambda: s.metrics.manhattan_distances(tall),
            lambda: s.metrics.pairwise_xi_distances(tall),
            lambda: s.metrics.pairwise_l1_estimates(tall),
            lambda: s.metrics.pairwise_l1_estimates(sp.csr_array((10**4, 2**24))),
        ]
        pages = int(open("/proc/self/statm").read().split()[0])
        cap = pages * resource.getpagesize() + 2**30
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for request in requests:
            try:
                request()
            except ValueError as error:
                print(error)
    """
    messages = python(code).splitlines()
    assert len(messages) == 19
    assert all("limit" in text or "1,048,576" in text for text in messages)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    projection = skl1proj.CauchyRandomProjection(8).fit(X)
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        skl1proj.inspection.DistortionDisplay.from_estimator(projection, X)
