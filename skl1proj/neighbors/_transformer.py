"""The estimator that fits, stores and grows an index of L1 neighbours."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from skl1proj._checks.params import (
    MAX_COMPONENTS,
    check_int,
    check_option,
    check_real,
    foresee_seed,
    resolve_seed,
)
from skl1proj._checks.values import warn_user
from skl1proj._parallel import n_threads
from skl1proj._typing import Data, is_dask
from skl1proj._updates import reads, writes
from skl1proj.metrics._estimates import METHODS, Estimate
from skl1proj.neighbors import _graphs, _migrations, _storage
from skl1proj.neighbors._indexes.base import Index
from skl1proj.neighbors._planning import LowRecallWarning, extend, plan
from skl1proj.neighbors._queries import NeighborQueries
from skl1proj.neighbors._selection import check_rows
from skl1proj.neighbors._settings import (
    ALGORITHMS,
    SKLEARN_DEFAULTS,
    Settings,
    check_metric,
)

_DEFAULT_NEIGHBORS = 5


class L1NeighborsTransformer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, NeighborQueries
):
    """Find nearest neighbours in the Manhattan distance, with nothing to tune.

    A replacement for `~sklearn.neighbors.KNeighborsTransformer`,
    `~sklearn.neighbors.RadiusNeighborsTransformer` and
    `~sklearn.neighbors.NearestNeighbors` with ``metric="manhattan"``. It builds the
    index that suits the data. On many dense rows that index is approximate: it returns
    exact distances, but can miss a neighbour. Read more in :doc:`/guide/neighbors`.

    Parameters
    ----------
    n_neighbors : int or None, default=5
        The neighbours of each row. In "distance" mode the graph holds one more, since
        a training row is its own nearest neighbour. With None, `transform` gives the
        graph of `radius`.
    mode : {"distance", "connectivity"}, default="distance"
        Whether the graph of `transform` holds distances or ones.
    metric : {"manhattan", "braycurtis", "xi"}, default="manhattan"
        The distance; "l1", "cityblock" and "minkowski" mean "manhattan". "xi" takes
        rows from `~skl1proj.XiMetricTransformer`. Sparse rows under "braycurtis" are
        searched exactly, whatever the `algorithm`.
    algorithm : {"auto", "exact", "approximate"}, default="auto"
        "auto" is approximate where that is faster, and meets the target. "sketch"
        means "approximate", and scikit-learn's three algorithms mean "exact".
    codes : {"auto", "bytes", "cauchy"}, default="auto"
        What an approximate index compares: columns rounded to bytes, or Cauchy
        sketches. "auto" tries them on a sample. Sparse rows get sketches. The
        metrics other than "manhattan" always get bytes.
    target_recall : float, default=0.95
        The least share of the true neighbours to find, on average over the queries.
        Most data gets more. It is not a guarantee; `score` checks it on your queries.
    symmetric : bool, default=False
        Whether the graph of `fit_transform` joins two rows both ways if either is a
        neighbour of the other. It does not change `transform`.
    radius : float or None, default=1.0
        The default for `radius_neighbors`.
    n_components : int, "auto" or "precomputed", default="auto"
        An integer gives the approximate index Cauchy sketches of that length as its
        codes. With "precomputed", X holds Cauchy sketches already, and distances are
        estimated from them.
    n_candidates : int or "auto", default="auto"
        The rows whose exact distances an approximate query computes, in each part of
        the index. By default each query decides, as does one for more neighbours than
        this.
    rerank : bool, default=True
        If False, store the sketches alone, and return estimated distances. Their size
        is by default that of `~skl1proj.CauchyRandomProjection`.
    method : str, default="xi"
        How distances are estimated when only sketches are stored; see
        `~skl1proj.metrics.pairwise_l1_estimates`. The results do not depend on the
        data's units, whichever method you choose.
    p : {1}, default=1
        The exponent of "minkowski". Only 1, the Manhattan distance, is accepted.
    leaf_size, metric_params : default=30 and None
        Accepted so that code for scikit-learn's estimators runs. `leaf_size` has no
        effect, and `metric_params` can hold only ``p=1``.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Fixes the codes, the cells and the samples of rows.
    verbose : bool or int, default=False
        Show progress on standard error, with tqdm if it is installed.

    Attributes
    ----------
    index_ : {"tree", "inverted", "scan", "cells", "sketches", "partitioned"}
        The kind of index that was built.
    algorithm_ : {"exact", "sketch"}
        Whether it is exact, or approximate ("sketch").
    recall_ : float
        The recall measured on sampled training rows, and 1 for an exact index. It is
        NaN if the rows were never all at hand: with "precomputed", or after a second
        `partial_fit` without `rerank`. Of several parts, it and the next three
        describe the one with the least recall.
    codes_ : {"bytes", "cauchy"} or None
        The codes, or None for an exact index.
    n_components_ : int or None
        The length of a code, or None for an exact index.
    n_candidates_ : int or None
        The exact distances that a query computes, on average over the sample. None if
        the index is exact or holds only sketches.
    n_samples_fit_ : int
        The number of training rows, removed ones included.
    effective_metric_ : str
        The name of `metric`.
    effective_metric_params_ : dict
        Empty, as in scikit-learn.
    seed_ : int
        The `random_state` that gives this fit again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skl1proj import L1NeighborsTransformer
    >>> X = load_digits().data
    >>> search = L1NeighborsTransformer(3).fit(X[1:])
    >>> search.kneighbors(X[:1])
    (array([[54., 60., 62.]]), array([[ 876, 1166, 1364]]))
    >>> search.index_, search.algorithm_  # too few rows for an approximation to pay
    ('scan', 'exact')
    """

    def __init__(
        self,
        n_neighbors: int | None = _DEFAULT_NEIGHBORS,
        *,
        mode: str = "distance",
        metric: Any = "manhattan",
        algorithm: str = "auto",
        codes: str = "auto",
        symmetric: bool = False,
        n_components: int | str = "auto",
        method: str = "xi",
        target_recall: float = 0.95,
        n_candidates: int | str = "auto",
        rerank: bool = True,
        radius: float | None = 1.0,
        p: float | None = 1,
        leaf_size: int = 30,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.algorithm = algorithm
        self.codes = codes
        self.symmetric = symmetric
        self.n_components = n_components
        self.method = method
        self.target_recall = target_recall
        self.n_candidates = n_candidates
        self.rerank = rerank
        self.radius = radius
        self.p = p
        self.leaf_size = leaf_size
        self.metric_params = metric_params
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the kind of index, and build it.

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
        return self._fit(X, copy=False)

    def _fit(self, X: Any, *, copy: bool) -> Self:
        self._check_params()
        self._forget()
        self.seed_ = foresee_seed(self.random_state)
        self._settings = self._read_settings(self.seed_)
        self.effective_metric_ = self._settings.metric
        X = self._check_data(X, reset=True)
        if self._settings.precomputed:
            Estimate(self.method).check_width(X.shape[1])
        if copy and (self._settings.keeps_rows or self._settings.precomputed):
            X = X.copy()
        self._float32 = X.dtype == np.float32 and self._settings.keeps_rows
        self._removed = np.empty(0, np.intp)
        self._adopt(plan(X, self._settings, self._work()))
        if self.random_state is None and self.algorithm_ != "exact":
            resolve_seed(None)  # the seed has mattered, so the next fit gets another
        return self

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a chunk of rows, numbered after those before it.

        Rows that the search keeps are copied. They get an index of their own, and
        indexes are merged as they grow. So the recall holds if the data drifts, and
        `index_` is often "partitioned".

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
        if is_dask(X) or (started and self._index.lazy_array is not None):
            raise ValueError(
                "partial_fit works on chunks in memory. Concatenate the Dask arrays, "
                "and call fit."
            )
        if not started:
            return self._fit(X, copy=True)  # the caller may refill its buffer
        self._check_params()
        X = self._check_data(X)
        X = X.copy() if self._settings.keeps_rows else X
        self._adopt(extend(self._index, X, self._settings, self._work()))
        return self

    @writes
    def remove(self, indices: Any) -> Self:
        """Keep some training rows from being found. The others keep their numbers.

        The rows are hidden and not erased: they still take memory, are still stored in
        a pickle, and still get neighbours of their own when X is None. To be rid of
        them, fit again.

        Parameters
        ----------
        indices : int or array-like of int or bool
            The rows' numbers, or a mask of all the training rows. Removing a row twice
            does no harm.

        Returns
        -------
        self
            The estimator.

        Examples
        --------
        >>> from skl1proj import L1NeighborsTransformer
        >>> search = L1NeighborsTransformer(2).fit([[0], [1], [2], [3]])
        >>> search.remove([1]).kneighbors([[0.9]], return_distance=False)
        array([[0, 2]])
        """
        rows = np.flatnonzero(
            check_rows(indices, self._fitted_index().n_rows, "indices")
        )
        self._removed = np.union1d(self._removed, rows)
        return self

    @reads
    def transform(self, X: Any) -> Any:
        """Return the graph of the neighbours of X, for ``metric="precomputed"``.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_queries, n_features)
            The queries. None means the training rows, each without itself.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph. Rows are in order of distance, and zeros are stored.
        """
        return self._graph(*self._queries(X, None), fitting=False)

    @writes
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to X and return its own graph.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows.
        y : None
            Ignored.

        Returns
        -------
        CSR matrix of shape (n_samples, n_samples)
            The graph, as from `transform` unless it is `symmetric`. An approximate
            one is built faster, and may miss other neighbours.
        """
        return self._graph(self._fit(X, copy=False)._index, None, fitting=True)

    def _graph(self, index: Index, Q: Data, *, fitting: bool) -> Any:
        """Build the graph. While `fitting`, each row is its own nearest neighbour."""
        self._check_params()  # they may have been set since fit
        if self.n_neighbors is None:
            edges = self._within(index, Q, None, loops=fitting)
        else:
            count = int(self.n_neighbors) + (self.mode == "distance")
            find = self._nearest if fitting else self._others
            self._warn_of_unused_radius()
            edges = _graphs.regular(*find(index, Q, count))
        if self.symmetric and fitting:
            edges = _graphs.both_ways(edges)
        return _graphs.graph(edges, index.n_rows, self.mode)

    def _warn_of_unused_radius(self) -> None:
        """Warn a user who has set `radius` and not `n_neighbors`, as for DBSCAN."""
        if self.n_neighbors == _DEFAULT_NEIGHBORS and self.radius not in (1, None):
            warn_user(
                f"The graph holds {self.n_neighbors} neighbours of each row, and "
                f"ignores radius={self.radius!r}. For the graph of that radius, set "
                "n_neighbors=None.",
                UserWarning,
            )

    def _check_params(self) -> None:
        check_int("n_neighbors", self.n_neighbors, also=[None])
        check_option("mode", self.mode, _graphs.MODES)
        check_option("algorithm", self.algorithm, ALGORITHMS)
        check_option("codes", self.codes, ["auto", "bytes", "cauchy"])
        check_option("symmetric", self.symmetric, [True, False])
        names = ["auto", "precomputed"]
        check_int("n_components", self.n_components, 1, MAX_COMPONENTS, also=names)
        check_option("method", self.method, METHODS)
        check_real("target_recall", self.target_recall, 0, 1, brackets="(]")
        least = self.n_neighbors or 1
        check_int("n_candidates", self.n_candidates, least, also=["auto"])
        check_option("rerank", self.rerank, [True, False])
        check_real("radius", self.radius, brackets="[]", also=[None])
        n_threads(self.n_jobs)
        if not isinstance(self.n_components, str):
            Estimate(self.method).check_width(self.n_components)
        self._read_settings(0).check()

    def _read_settings(self, seed: int) -> Settings:
        size, candidates = self.n_components, self.n_candidates
        # A search by radius is exact, so cells would be built for nothing.
        algorithm = ALGORITHMS[self.algorithm]
        by_radius = self.n_neighbors is None and algorithm == "auto"
        keeps_rows = bool(self.rerank) and size != "precomputed"
        return Settings(
            n_neighbors=int(self.n_neighbors or 1),
            metric=check_metric(
                self.metric, self.p, self.leaf_size, self.metric_params
            ),
            algorithm="exact" if by_radius and keeps_rows else algorithm,
            codes=self.codes,
            target=float(self.target_recall),
            seed=seed,
            method=self.method,
            n_components=None if isinstance(size, str) else int(size),
            n_candidates=None if isinstance(candidates, str) else int(candidates),
            keeps_rows=keeps_rows,
            precomputed=size == "precomputed",
        )

    def _adopt(self, index: Index) -> None:
        """Make `index` the fitted one, and report it."""
        before, summary = getattr(self, "recall_", None), index.summary
        self._index = index
        self._report()
        if summary.recall < self._settings.target and summary.recall != before:
            warn_user(
                f"The search finds {summary.recall:.3f} of the true neighbours, below "
                f"target_recall={self._settings.target:g}. {self._settings.remedy()}",
                LowRecallWarning,
            )

    def _report(self) -> None:
        """Set the public attributes that describe the index."""
        index, summary = self._index, self._index.summary
        self.recall_, self.codes_, self.n_components_, self.n_candidates_ = summary
        self.index_, self.algorithm_ = index.kind, "sketch" if self.codes_ else "exact"
        self.effective_metric_params_: dict[str, Any] = {}
        self.n_samples_fit_ = self._n_features_out = index.n_rows

    def _forget(self) -> None:
        super()._forget()
        for name in ("_index", "_selection"):
            self.__dict__.pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_selection", None)
        if "_settings" in state:
            state["_settings"] = state["_settings"]._asdict()
        if "_index" in state:
            state["_index"] = _storage.stored(state["_index"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(settings := vars(self).get("_settings"), dict):
            self._settings = Settings(
                **{name: settings[name] for name in Settings._fields}
            )
        if isinstance(index := vars(self).get("_index"), dict):
            self._index = _storage.restored(index)
        if index is not None:
            self._removed = np.asarray(self._removed)  # joblib may have mapped it
            self._report()

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        fitted = "n_samples_fit_" in state
        if version < 5:
            state |= SKLEARN_DEFAULTS
        if version < 2:
            state |= {"metric": "manhattan", "codes": "auto", "symmetric": False}
            if fitted:
                _migrations.from_format_1(state)
                state["effective_metric_"] = "manhattan"
        if fitted and version < 5 and state["_settings"]["metric"] != "manhattan":
            state["_settings"] |= {"algorithm": "exact"}  # for rows yet to be added
        if fitted and version < 3:
            _migrations.from_format_2(state)
        # Cells of format 3 need no change: today's rule reads their effort as stricter.

    @reads
    def __dask_tokenize__(self) -> Any:
        """Name this search for Dask, without computing the arrays that it reads."""
        from dask.base import normalize_token

        lazy = self._index.lazy_array if hasattr(self, "_index") else None
        if lazy is None:
            return normalize_token((type(self), self.__getstate__()))
        held = lazy.name, self._settings, self._removed
        return normalize_token((type(self), self.get_params(), held))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_samples_fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
