"""What the random projections share.

A projection multiplies rows by a random matrix, and a row of the product is a *sketch*.
The matrix follows from a seed, so `fit` has little to learn: it resolves the seed,
looks at the data where a setting depends on it, and chooses the size. A subclass says
which matrix to use, and how to estimate a distance from two sketches.
"""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_data, check_pair, check_sketch_width
from skl1proj._checks.params import resolve_float_type, resolve_seed
from skl1proj._checks.values import warn_user
from skl1proj._parallel import n_threads
from skl1proj._rows.matrix import Center, SeededMatrix
from skl1proj._rows.rounding import RoundingCheck
from skl1proj._typing import REAL_TYPES, Array, Data, float_type, is_dask
from skl1proj._updates import reads, writes
from skl1proj.inspection._pairs import measure
from skl1proj.inspection._sketcher import Sketcher
from skl1proj.metrics._distance import SketchDistance
from skl1proj.metrics._estimates import pairwise_sketches

MAX_MATRIX_ENTRIES = 2**28  # 2 GiB in float64
_MAX_DISPLAYED_ENTRIES = 2**20  # few enough to build whenever the estimator is shown


class MatrixTooLargeError(ValueError, AttributeError):
    """A refusal to build `components_`. `hasattr` needs it to be an AttributeError."""


class BaseProjection(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, StoredEstimator, ABC
):
    """A linear sketch by a seeded matrix, whose rows estimate Lp distances."""

    n_components: int | str
    eps: float
    dtype: Any
    n_jobs: int | None
    random_state: Any

    _norm = 1.0  # the p of the distances that are kept
    _power = 1  # the power of the distances to which eps applies
    _least_size = 1
    _method: str | None = None  # the estimate, where there is a choice
    _center: Center | None = None  # subtracted from every row
    _output_type: type | None = None  # `dtype` as it was in `fit`

    @abstractmethod
    def _check_params(self) -> None:
        """Refuse bad parameters."""

    @abstractmethod
    def _choose_size(self, X: Data, n_samples: int | None) -> int:
        """Resolve `n_components`. `n_samples` is None if more rows may follow."""

    @abstractmethod
    def _matrix(self, k: int) -> SeededMatrix:
        """Describe the matrix for sketches of k components."""

    @abstractmethod
    def _estimate(self) -> SketchDistance:
        """Return the distance that turns sketches into the data's units."""

    def _keep_settings(self) -> None:
        """Copy the parameters that define the sketches.

        A later `set_params` then cannot change the sketches without a new fit.
        """

    def _fit_data_settings(self, X: Data) -> None:
        """Choose the settings that depend on the data, such as a scale or a density."""

    def _fit_report(self, X: Data, sketches: Array | None) -> None:
        """Measure the finished projection on the training data."""

    def _failure_probability(self, k: int, eps: float) -> float | None:
        """Predict the chance that a pair misses eps, if a law is known."""
        return None

    def _is_sparse(self) -> bool:
        """Tell whether the matrix is sparse. Each size then has an unrelated matrix."""
        return False

    def _prefix_factor(self, k: int, drawn: int) -> float:
        """Return the factor that makes a sketch of size k from one of size `drawn`.

        It multiplies the first k components of the larger sketch.
        """
        return 1.0

    def _sketch(self, X: Data, k: int, *, watch: bool = False) -> Data:
        """Sketch validated rows; with `watch`, warn if rounding spoils the result."""
        check = self._rounding_check(X)
        # Under a sparse matrix, a large column shows in only a few of the components.
        watcher = check.on_rows if self._is_sparse() else check.on_sketches
        return self._matrix(k).project(
            X,
            self._center,
            self.n_jobs,
            dtype=check.dtype,
            watch=watcher if watch else None,
            names=check.names,
        )

    def _rounding_check(self, X: Data) -> RoundingCheck:
        names = getattr(self, "feature_names_in_", None)
        return RoundingCheck(self._sketch_type(X), self._norm, self._center, names)

    def _sketch_type(self, X: Data) -> type:
        return self._output_type or float_type(X)

    def __sketcher__(self) -> Sketcher:
        return Sketcher(
            check_data=self._check_data,
            sketch=self._sketch,
            prefix_factor=None if self._is_sparse() else self._prefix_factor,
            least_size=self._least_size,
            distance=self._estimate(),
            norm=self._norm,
            power=self._power,
            failure_probability=self._failure_probability,
            n_jobs=self.n_jobs,
        )

    def _check_data(self, X: Any, **options: Any) -> Data:
        options |= {"dtypes": REAL_TYPES, "lazy": True, "sketched": True}
        return check_data(X, self, **options)

    def _fit(self, X: Any, *, complete: bool = True, transform: bool = False) -> Data:
        """Fit, and return the sketches of X if `transform` is set.

        `complete` is false if X is only the first chunk of the training data.
        """
        self._check_params()
        n_threads(self.n_jobs)
        output_type = resolve_float_type(self.dtype)
        self._forget()
        self._output_type = output_type
        self._keep_settings()
        self.seed_ = resolve_seed(self.random_state)
        # A NaN in X shows in its sketches, so `fit_transform` can skip a pass over X.
        # That does not work if a size or a scale is measured on X beforehand.
        sampled = self.n_components == "certified" or self._method == "xi"
        X = self._check_data(X, reset=True, ensure_all_finite=sampled or not transform)
        self._dtype = np.dtype(self._sketch_type(X)).name
        self._fit_data_settings(X)
        # Check whether rounding would hide the distances. That is quicker on the
        # sketches, if they are about to be made. But the search for a certified size
        # comes before them, and may fail for this very reason, so it checks the rows.
        early = not is_dask(X) and (self.n_components == "certified" or not transform)
        if early and self.n_components != "precomputed":
            self._rounding_check(X).on_rows(X)
        k = self._choose_size(X, X.shape[0] if complete else None)
        sketches = self._sketch(X, k, watch=not early) if transform else None
        self.n_components_ = self._n_features_out = k
        self._fit_report(X, sketches if isinstance(sketches, np.ndarray) else None)
        self._warn_unless_smaller(X)
        return sketches

    def _warn_unless_smaller(self, X: Data) -> None:
        """Warn if a sketch has as many values as a dense row, or as many bytes."""
        k, width, dtype = self.n_components_, self.n_features_in_, np.dtype(self._dtype)
        if k < width and k * dtype.itemsize < width * X.dtype.itemsize:
            return
        narrower = 'dtype="float32", ' if dtype == np.float64 and k < width else ""
        warn_user(
            f"A sketch has {k} components in {k * dtype.itemsize:,} bytes, but a row "
            f"has only {width} features in {width * X.dtype.itemsize:,} bytes, so "
            f"nothing is saved. Use {narrower}a smaller n_components, a larger eps "
            "where it sets the size, or exact distances on the data itself.",
            DataDimensionalityWarning,
        )

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the size and the seed of the projection.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training data.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X)
        return self

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Fit on the first chunk, and check that later chunks match it.

        Later chunks change nothing, so sketches made in between stay comparable.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            A chunk of the training data.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.__sklearn_is_fitted__():
            self._check_data(X)
        else:
            self._fit(X, complete=False)
        return self

    @writes
    def fit_transform(self, X: Any, y: Any = None) -> Data:
        """Fit to X and sketch it.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training data.
        y : None
            Ignored.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The sketches, as from `transform`.
        """
        return self._fit(X, transform=True)

    @reads
    def transform(self, X: Any) -> Data:
        """Sketch the rows of X, in blocks that fit scikit-learn's `working_memory`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The sketches, of the type that `dtype` says. Lazy for a Dask array.

        Warns
        -----
        PrecisionWarning
            If the rows lie so far from the origin that rounding hides their distances.
        """
        check_is_fitted(self)
        # NaN and infinity show in the much smaller product, and are refused there.
        X = self._check_data(X, ensure_all_finite=False)
        return self._sketch(X, self.n_components_, watch=True)

    @reads
    def pairwise_distances(self, A: Any, B: Any = None) -> Array:
        """Estimate the distances between the rows behind two sets of sketches.

        Parameters
        ----------
        A : array-like of shape (n_samples_A, n_components)
            Output of `transform`.
        B : array-like of shape (n_samples_B, n_components), default=None
            Output of `transform`. None means A.

        Returns
        -------
        ndarray of shape (n_samples_A, n_samples_B)
            The estimates, in the units of the data.
        """
        check_is_fitted(self)
        A, B = check_pair(A, B, names="AB", sparse=False)
        check_sketch_width(A, self.n_components_)
        return pairwise_sketches(self._estimate(), A, B, self.n_jobs)

    @available_if(lambda self: self.n_components != "precomputed")
    @reads
    def score(self, X: Any, y: Any = None) -> float:
        """Measure the share of the pairs of rows that are kept within 1 ± `eps`.

        Up to 500 rows, all pairs are counted; beyond that, 5,000 are sampled. To
        compare different `eps`, use `~skl1proj.inspection.preservation_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            At least two rows of data.
        y : None
            Ignored.

        Returns
        -------
        float
            The preserved share. Pairs of identical rows count as preserved.
        """
        return measure(self, X).share(self.eps)

    @property
    @reads
    def components_(self) -> Array:
        """The matrix, of shape (n_components, n_features), built anew when read."""
        check_is_fitted(self)
        shape = self.n_components_, self.n_features_in_
        if shape[0] * shape[1] > MAX_MATRIX_ENTRIES:
            raise MatrixTooLargeError(
                f"components_ would have shape {shape}, over the limit of "
                f"{MAX_MATRIX_ENTRIES:,} entries. transform never builds it; for some "
                "of its columns, transform the matching rows of a sparse identity."
            )
        return self._matrix(shape[0]).rows(np.arange(shape[1]), self._dtype).T

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 5:
            state["dtype"] = None

    def __dir__(self) -> list[str]:
        # scikit-learn reads every listed attribute to display an estimator.
        size = getattr(self, "n_components_", 0) * getattr(self, "n_features_in_", 0)
        names = set(object.__dir__(self))
        if size > _MAX_DISPLAYED_ENTRIES:
            names.discard("components_")
        return [name for name in names if hasattr(self, name)]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_components_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if self.dtype is not None:
            tags.transformer_tags.preserves_dtype = []
        return tags
