"""The estimator that fits, stores and grows an index of L1 neighbours."""

import math
import threading
import warnings
from dataclasses import replace
from typing import Any, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.data import check_data
from skl1proj._checks.params import (
    MAX_COMPONENTS,
    check_int,
    check_option,
    check_output_size,
    check_real,
    resolve_seed,
)
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import n_threads
from skl1proj._rows.center import central_point
from skl1proj._rows.reading import stack, take
from skl1proj._typing import FLOATS, KERNEL_TYPES, REAL_TYPES, Data, is_dask
from skl1proj.bounds import l1_min_dim
from skl1proj.metrics._estimates import METHODS, Estimate
from skl1proj.neighbors._index import Index
from skl1proj.neighbors._planning import (
    LowRecallWarning,
    Plan,
    plan_more_neighbors,
    plan_search,
    plan_sketches_alone,
    probe_size,
)
from skl1proj.neighbors._queries import MODES, NeighborQueries

_JOINING = threading.Lock()  # threads that share an estimator join its chunks once


class L1NeighborsTransformer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, NeighborQueries
):
    """Find nearest neighbours in the Manhattan distance, exactly or through sketches.

    A replacement for `~sklearn.neighbors.KNeighborsTransformer` and
    `~sklearn.neighbors.NearestNeighbors` with ``metric="manhattan"``. On wide dense
    data it scans Cauchy sketches for candidates, and ranks these by their exact
    distances. Elsewhere it scans the data. Read more in :doc:`/guide/neighbors`.

    Parameters
    ----------
    n_neighbors : int, default=5
        The neighbours of each row. In "distance" mode the graph holds one more, since
        a training row is its own nearest neighbour.
    mode : {"distance", "connectivity"}, default="distance"
        Whether the graph of `transform` holds distances or ones.
    algorithm : {"auto", "exact", "sketch"}, default="auto"
        "auto" takes the sketch path if it is cheaper and reaches `target_recall`.
        "sketch" always does, and warns if it misses the target.
    n_components : int, "auto" or "precomputed", default="auto"
        The sketch size. "auto" takes the cheapest from 64 to 1024; without `rerank`,
        the default size of `CauchyRandomProjection`. With "precomputed", X holds
        Cauchy sketches already, and distances are estimated from them.
    method : str, default="xi"
        The estimate that ranks the sketches; see
        `~skl1proj.metrics.pairwise_l1_estimates`. None depends on the data's units.
    target_recall : float, default=0.95
        The mean share of the true neighbours to find, for queries like the training
        rows. It is measured on a sample with a margin, and is not a guarantee.
    n_candidates : int or "auto", default="auto"
        The rows to re-rank for each query. "auto" takes as few as reach the target.
    rerank : bool, default=True
        If False, store the sketches alone, and return estimated distances.
    radius : float, default=1.0
        The default for `radius_neighbors`.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Fixes the sketches and the sample of rows.
    verbose : bool or int, default=False
        Show progress on standard error, with tqdm if it is installed.

    Attributes
    ----------
    algorithm_ : {"exact", "sketch"}
        The path taken.
    recall_ : float
        The recall measured on sampled training rows, and 1 on the exact path. It is
        NaN if the rows were never all at hand: with "precomputed", or after a second
        `partial_fit` without `rerank`.
    n_components_ : int or None
        The sketch size, or None on the exact path.
    n_candidates_ : int or None
        The rows re-ranked for each query, or None if no sketches are re-ranked.
    n_samples_fit_ : int
        The number of training rows.
    effective_metric_ : str
        "manhattan".
    seed_ : int
        The `random_state` that gives this fit again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl1proj import L1NeighborsTransformer
    >>> X, y = load_digits(return_X_y=True)
    >>> model = make_pipeline(
    ...     L1NeighborsTransformer(), KNeighborsClassifier(metric="precomputed")
    ... )
    >>> model.fit(X[100:], y[100:]).score(X[:100], y[:100]) > 0.9
    True
    >>> model[0].algorithm_  # 64 features are too few for a sketch to pay
    'exact'
    """

    n_candidates_: int | None
    _rows: Data
    _sketches: Data
    _planned_rows: int

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        algorithm: str = "auto",
        n_components: int | str = "auto",
        method: str = "xi",
        target_recall: float = 0.95,
        n_candidates: int | str = "auto",
        rerank: bool = True,
        radius: float = 1.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.algorithm = algorithm
        self.n_components = n_components
        self.method = method
        self.target_recall = target_recall
        self.n_candidates = n_candidates
        self.rerank = rerank
        self.radius = radius
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the search path, and store what it needs.

        As in scikit-learn, X is kept without a copy where possible. Do not change it
        afterwards.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows. A Dask array is searched partition by partition.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        self._forget()
        self.seed_ = resolve_seed(self.random_state)
        self._method = self.method
        self._precomputed = self.n_components == "precomputed"
        self._keeps_rows = bool(self.rerank) and not self._precomputed
        self._plan(self._check_data(X, reset=True))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a chunk of rows, numbered after those before it.

        With `rerank`, the rows are copied. The search is planned anew, and `recall_`
        measured, when their number doubles, and by a query if it has grown by 5%.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            More training rows.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        started = self.__sklearn_is_fitted__()
        if is_dask(X) or (started and any(map(is_dask, (self._rows, self._sketches)))):
            raise ValueError(
                "partial_fit works on chunks in memory. Concatenate the Dask arrays, "
                "and call fit."
            )
        if not started:
            self.fit(X)
            # The caller may refill its buffer for the next chunk.
            self._rows = _copy(self._rows)
            self._sketches = _copy(self._sketches)
            return self
        self._check_params()
        X = self._check_data(X)
        total = self.n_samples_fit_ + X.shape[0]
        if self._rows is not None and total >= 2 * self._planned_rows:
            self._plan(stack([self._rows, *(rows for rows, _ in self._chunks), X]))
            return self
        sketches = None if self._sketches is None else self._stored().sketch(X)
        self._chunks.append((None if self._rows is None else X.copy(), _copy(sketches)))
        if self._rows is None:
            self.recall_ = math.nan
        self.n_samples_fit_ = self._n_features_out = total
        return self

    def transform(self, X: Any) -> Any:
        """Return the graph of the neighbours of X, for ``metric="precomputed"``.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_queries, n_features)
            The queries.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph. Rows are in order of distance, and zeros are stored.
        """
        index = self._index()
        found = self._nearest(index, self._check_data(X), self._graph_neighbors)
        return self._regular_graph(*found, self.mode)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to X and return its own graph, without sketching it twice.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows.
        y : None
            Ignored.

        Returns
        -------
        CSR matrix of shape (n_samples, n_samples)
            The graph, as from `transform`.
        """
        found = self._nearest(self.fit(X)._index(), None, self._graph_neighbors)
        return self._regular_graph(*found, self.mode)

    @property
    def _graph_neighbors(self) -> int:
        self._check_params()  # they may have been set since fit
        return int(self.n_neighbors) + (self.mode == "distance")

    def _check_params(self) -> None:
        check_int("n_neighbors", self.n_neighbors)
        check_option("mode", self.mode, MODES)
        check_option("algorithm", self.algorithm, ["auto", "exact", "sketch"])
        names = ["auto", "precomputed"]
        check_int("n_components", self.n_components, 1, MAX_COMPONENTS, also=names)
        check_option("method", self.method, METHODS)
        check_real("target_recall", self.target_recall, 0, 1, brackets="(]")
        check_int("n_candidates", self.n_candidates, self.n_neighbors, also=["auto"])
        check_option("rerank", self.rerank, [True, False])
        check_real("radius", self.radius, brackets="[]")
        n_threads(self.n_jobs)
        if not isinstance(self.n_components, str):
            Estimate(self.method).check_width(self.n_components)
        without_rows = not self.rerank or self.n_components == "precomputed"
        if self.algorithm == "exact" and without_rows:
            raise ValueError(
                "algorithm='exact' needs the rows, which rerank=False and "
                "n_components='precomputed' do without. Use algorithm='auto'."
            )

    def _check_data(self, X: Any, *, reset: bool = False) -> Data:
        raw = not self._precomputed
        # Rows that are only sketched are converted a block at a time.
        dtypes = KERNEL_TYPES if self._keeps_rows else REAL_TYPES if raw else FLOATS
        return check_data(X, self, reset=reset, dtypes=dtypes, sparse=raw, lazy=True)

    def _plan(self, X: Data) -> None:
        """Plan the search of these rows, and store it."""
        if self._keeps_rows and hasattr(X, "flags"):
            X = frozen(X)  # re-ranking reads whole rows
        index = self._new_index(X, None, None, 1.0)
        count, target = int(self.n_neighbors), self.target_recall
        k = None if isinstance(self.n_components, str) else int(self.n_components)
        if self._precomputed:
            Estimate(self.method).check_width(X.shape[1])
            plan = Plan(replace(index, rows=None).with_sketches(X), None, math.nan)
        elif self.algorithm == "exact":
            plan = Plan(index, None, 1.0)
        else:
            index = replace(index, center=central_point(X, self.seed_))
            if self._keeps_rows:
                c = self.n_candidates
                plan = plan_search(
                    index,
                    count,
                    target,
                    forced=self.algorithm == "sketch",
                    n_components=k,
                    n_candidates=None if isinstance(c, str) else int(c),
                )
            else:
                plan = plan_sketches_alone(
                    index, count, target, k or l1_min_dim(eps=0.2)
                )
        self._store(plan, X.shape[0])
        if plan.recall < target:
            remedy = (
                "n_candidates, or use algorithm='auto'" if self.rerank else "rerank"
            )
            warnings.warn(
                f"The sketches find {plan.recall:.3f} of the true neighbours, below "
                f"target_recall={target:g}. Raise n_components, or set {remedy}.",
                LowRecallWarning,
                stacklevel=3,
            )

    def _store(self, plan: Plan, n_rows: int) -> None:
        index, exact = plan.index, plan.index.sketches is None
        self._rows, self._sketches = index.rows, index.sketches
        self._center, self._scale = None if exact else index.center, index.scale
        self._planned_rows, self._planned_neighbors = n_rows, int(self.n_neighbors)
        self.algorithm_ = "exact" if exact else "sketch"
        self.recall_ = plan.recall
        self.n_components_ = None if exact else index.sketches.shape[1]
        self.n_candidates_ = plan.n_candidates
        self.effective_metric_ = "manhattan"
        self.n_samples_fit_ = self._n_features_out = n_rows
        # Rows and sketches to be joined. Last: other threads wait until it is empty.
        self._chunks: list[tuple[Data, Data]] = []

    def _new_index(
        self, rows: Data, sketches: Data, center: Any, scale: float
    ) -> Index:
        options = self.n_jobs, bool(self.verbose)
        return Index(rows, sketches, center, self.seed_, self._method, scale, *options)

    def _stored(self) -> Index:
        return self._new_index(self._rows, self._sketches, self._center, self._scale)

    def _index(self) -> Index:
        """Return the index, first joining the chunks that `partial_fit` has added."""
        check_is_fitted(self)
        if self._chunks:
            with _JOINING:
                if self._chunks:
                    self._join_chunks()
        return self._stored()

    def _join_chunks(self) -> None:
        rows, sketches = zip((self._rows, self._sketches), *self._chunks, strict=True)
        index = self._stored()
        if index.rows is not None:
            index = replace(index, rows=stack(rows))
            if self.n_samples_fit_ > 1.05 * self._planned_rows:
                self._plan(index.rows)
                return
        if index.sketches is not None:
            index = index.with_sketches(stack(sketches))
        self._rows, self._sketches = index.rows, index.sketches
        self._scale, self._chunks = index.scale, []

    def _candidates(self, index: Index, count: int, n_queries: int) -> int | None:
        # One more than planned is the query's own place, which the probe counted.
        if self.n_candidates_ is None or count <= self._planned_neighbors + 1:
            return self.n_candidates_
        if n_queries <= probe_size(self.target_recall):
            return None  # cheaper than measuring
        return plan_more_neighbors(index, count, self.target_recall, self.n_candidates_)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        for name in ("_rows", "_sketches"):
            lazy: Data = state.get(name)
            if is_dask(lazy):  # a pickle must outlive the cluster
                check_output_size(lazy.shape, lazy.dtype, "Use rerank=False.")
                state[name] = take(lazy, slice(0, lazy.shape[0]))
        return state

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_samples_fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _copy(data: Data) -> Data:
    return None if data is None else data.copy()
