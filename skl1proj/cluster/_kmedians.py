"""The estimator for k-medians and k-medoids clustering."""

import sys
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_data
from skl1proj._checks.params import (
    check_int,
    check_option,
    check_output_size,
    check_real,
    resolve_seed,
)
from skl1proj._checks.results import refuse_overflow
from skl1proj._checks.values import warn_user
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import n_threads
from skl1proj._typing import FLOATS, KERNEL_TYPES, Array, Data, float_type
from skl1proj._updates import reads, writes
from skl1proj.cluster._lloyd import lloyd
from skl1proj.cluster._medoids import swap_search
from skl1proj.cluster._points import Clustering, Points
from skl1proj.cluster._seeding import rows_near, seed_rows
from skl1proj.metrics._braycurtis import BrayCurtis
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._names import resolve_metric
from skl1proj.metrics._xi import Rho

_METRICS = {"manhattan": Manhattan, "braycurtis": BrayCurtis, "xi": Rho}
_RANDOM_STARTS = 10  # for n_init="auto", as in scikit-learn's KMeans


class KMedians(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, StoredEstimator
):
    """Cluster rows to minimise the sum of their Manhattan distances to the centres.

    This is `~sklearn.cluster.KMeans` for the L1 distance, with the same methods. An
    outlier does not drag its centre away. Memory is linear in the number of rows, for
    medoids too. Read more in :doc:`/guide/clustering`.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters, at most the number of rows.
    metric : {"manhattan", "braycurtis", "xi"}, default="manhattan"
        "manhattan" is for dense or sparse data, and "xi" for the output of
        `XiMetricTransformer`. "braycurtis" is for counts, and needs
        ``centers="medoid"``. "l1", "cityblock" and `~skl1proj.metrics.xi_distance` are
        accepted too.
    centers : {"median", "medoid"}, default="median"
        Whether a centre is its cluster's coordinate-wise median, or a row of X. Medians
        need not lower the "xi" cost, so there the best iteration is kept.
    init : {"k-means++", "random"}, array-like or callable, default="k-means++"
        The start: rows drawn far apart in `metric`, rows drawn by weight, an array of
        shape (n_clusters, n_features), or ``init(X, n_clusters, random_state)`` that
        returns one. Medoids start at the rows nearest to given centres.
    n_init : int or "auto", default="auto"
        The number of starts, of which the best is kept. "auto" is 10 for "random" or
        a callable, and else 1.
    max_iter : int, default=300
        The most iterations from one start. For medoids, each is a round of swaps.
    tol : float, default=1e-4
        Medians stop when no label changes, or no centre moves by more than `tol` times
        the mean distance from a row to its centre; under "xi", also after 20 iterations
        without a gain. Medoids stop when a round lowers the cost by no more than this
        share. Rows over 100 times as far from their centre as the median row count in
        neither that mean nor that cost.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores. Results do not change.
    random_state : int, RandomState or Generator, default=None
        Fixes the starts, and the rows tried as medoids.
    verbose : bool or int, default=False
        Show progress on standard error, with tqdm if it is installed.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The centres: float32 if X is, and else float64.
    labels_ : ndarray of shape (n_samples,)
        The nearest centre of each row, with ties going to the lowest number.
    inertia_ : float
        The weighted sum of the distances in `metric`, not squared, to those centres.
    medoid_indices_ : ndarray of shape (n_clusters,)
        The distinct row numbers of the centres. Only with ``centers="medoid"``.
    n_iter_ : int
        The iterations of the start that was kept.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    XiMetricTransformer : Makes the sketches for ``metric="xi"``.

    Examples
    --------
    >>> from skl1proj import KMedians
    >>> X = [[0, 0], [1, 0], [2, 9], [20, 1], [21, 2], [23, 2]]
    >>> model = KMedians(2, random_state=0).fit(X)
    >>> model.cluster_centers_
    array([[ 1.,  0.],
           [21.,  2.]])
    >>> model.predict([[3, 3], [18, 0]])
    array([0, 1], dtype=int32)
    >>> KMedians(2, centers="medoid", random_state=0).fit(X).medoid_indices_
    array([1, 4])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: Any = "manhattan",
        centers: str = "median",
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.centers = centers
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @writes
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows. Except under "xi", uint8 and sparse data is read as it is.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. A weight of 2 counts as the row written twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        metric = resolve_metric(self.metric, _METRICS)
        if metric == "braycurtis" and self.centers != "medoid":
            raise ValueError(
                "metric='braycurtis' needs centers='medoid', since a median does not "
                f"minimise that distance; got centers={self.centers!r}."
            )
        self._forget()
        self._metric = metric
        points = self._points(X, sample_weight, reset=True, order="C")
        self._check_size(points.X)
        # RandomState, because NumPy never changes its stream and `init` expects one.
        rng = np.random.RandomState(divmod(resolve_seed(self.random_state), 2**32))
        runs = (self._run(points, rng) for _ in range(self._count_starts()))
        best = next(runs)
        for run in runs:
            if points.gain(best.distances, run.distances) > 0:
                best = run
        self._store(best, points.weights)
        return self

    @writes
    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Find the clusters, and return `labels_`. The arguments are those of `fit`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    @writes
    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Find the clusters, and `transform` X. The arguments are those of `fit`."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    @reads
    def predict(self, X: Any) -> Array:
        """Return the number of the nearest centre for each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        return self._queries(X).nearest(self.cluster_centers_)[1]

    @reads
    def transform(self, X: Any) -> Array:
        """Return the distances, in `metric`, from each row to each centre.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The distances: float32 if X and the centres are, and else float64.
        """
        points, centers = self._queries(X), self.cluster_centers_
        dtype = float_type(points.X, centers)
        remedy = "Transform fewer rows at a time, or use predict."
        check_output_size((len(points), len(centers)), dtype, remedy)
        return points.distances(centers, dtype).T

    @reads
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the sum of the distances from the rows to their nearest centres.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the rows.

        Returns
        -------
        float
            The score, which is ``-inertia_`` for the training data.
        """
        points = self._queries(X, sample_weight)
        return -points.cost(points.nearest(self.cluster_centers_)[0])

    def _check_params(self) -> None:
        check_int("n_clusters", self.n_clusters)
        check_option("centers", self.centers, ["median", "medoid"])
        if np.isscalar(self.init) or self.init is None:
            check_option("init", self.init, ["k-means++", "random"])
        check_int("n_init", self.n_init, also=["auto"])
        check_int("max_iter", self.max_iter)
        check_real("tol", self.tol, brackets="[)")
        n_threads(self.n_jobs)

    def _points(self, X: Any, sample_weight: Any, **options: Any) -> Points:
        raw = self._metric != "xi"
        dtypes = KERNEL_TYPES if raw else FLOATS
        X = check_data(X, self, dtypes=dtypes, sparse=raw, **options)
        weights = _check_weights(sample_weight, X.shape[0])
        return Points(X, weights, _METRICS[self._metric](), self.n_jobs)

    def _queries(self, X: Any, sample_weight: Any = None) -> Points:
        check_is_fitted(self)
        return replace(self._points(X, sample_weight), label=self._label("Distances"))

    def _label(self, text: str) -> str | None:
        return text if self.verbose else None

    def _check_size(self, X: Data) -> None:
        if X.shape[0] < self.n_clusters:
            raise ValueError(
                f"n_samples={X.shape[0]} should be >= n_clusters={self.n_clusters}. "
                "Ask for fewer clusters."
            )
        remedy = "The centres are dense: use fewer clusters, or drop empty columns."
        check_output_size((self.n_clusters, X.shape[1]), float_type(X), remedy)

    def _count_starts(self) -> int:
        named = isinstance(self.init, str)
        if isinstance(self.n_init, str):
            at_random = callable(self.init) or (named and self.init == "random")
            return _RANDOM_STARTS if at_random else 1
        if named or callable(self.init) or self.n_init == 1:
            return self.n_init
        warn_user(
            f"init is an array, so there is one start and not n_init={self.n_init}. "
            "Leave n_init at 'auto'.",
            RuntimeWarning,
        )
        return 1

    def _run(self, points: Points, rng: np.random.RandomState) -> Clustering:
        """Cluster from one start."""
        start, label = self._start(points, rng), self._label("Iterations")
        if self.centers == "medoid":
            run = swap_search(points, start, self.max_iter, self.tol, rng, label)
        else:
            run = lloyd(points, start, self.max_iter, self.tol, label)
        if self.verbose:
            print(f"Inertia {run.cost:g} at iteration {run.n_iter}", file=sys.stderr)
        return run

    def _start(self, points: Points, rng: np.random.RandomState) -> Data:
        """Return the first centres, or for medoids their row numbers."""
        k, init, medoid = int(self.n_clusters), self.init, self.centers == "medoid"
        if isinstance(init, str):
            rows = seed_rows(points, k, init, rng, self._label("Seeding"))
            return rows if medoid else points.centers_at(rows)
        given = init(points.X, k, random_state=rng) if callable(init) else init
        centers = _check_centers(given, k, points.X)
        return rows_near(points, centers) if medoid else centers

    def _store(self, best: Clustering, weights: Array) -> None:
        self.cluster_centers_ = _dense(best.centers)
        self.labels_, self.inertia_, self.n_iter_ = best.labels, best.cost, best.n_iter
        if best.medoids is not None:
            self.medoid_indices_ = best.medoids
        self._n_features_out = len(self.cluster_centers_)
        found = np.count_nonzero(np.bincount(best.labels, weights))
        if found < self.n_clusters:
            warn_user(
                f"Found {found} distinct clusters, fewer than n_clusters="
                f"{self.n_clusters}: X has too few distinct rows of non-zero weight. "
                "Ask for fewer clusters.",
                ConvergenceWarning,
            )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cluster_centers_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_weights(sample_weight: Any, n_rows: int) -> Array:
    if sample_weight is None or isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, 1 if sample_weight is None else sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Pass "
            "one weight for each row."
        )
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            "sample_weight must be non-negative, and not all zero; got values from "
            f"{weights.min():g} to {weights.max():g}."
        )
    with np.errstate(over="ignore"):
        refuse_overflow(weights.sum(), "summed weights")
    return frozen(weights)


def _check_centers(given: Any, n_clusters: int, X: Data) -> Data:
    centers = check_data(given, name="init")
    if centers.shape != (n_clusters, X.shape[1]):
        raise ValueError(
            "init must give centres of shape (n_clusters, n_features) = "
            f"{(n_clusters, X.shape[1])}; got {centers.shape}."
        )
    with np.errstate(over="ignore"):
        centers = refuse_overflow(_dense(centers).astype(float_type(X), "C"), "centres")
    return sp.csr_array(centers) if sp.issparse(X) else centers


def _dense(centers: Data) -> Array:
    return centers.toarray() if sp.issparse(centers) else centers
