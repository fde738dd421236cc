"""Random Fourier features for the Laplacian kernel.

A component of the difference of two Cauchy sketches is a Cauchy number whose scale is
the L1 distance d. Its cosine, after a factor gamma, has the mean exp(-gamma d). With a
uniform phase b, 2 cos(u + b) cos(v + b) has the mean cos(u - v). So cosines of shifted
sketches are features whose inner products estimate the kernel: Rahimi and Recht,
"Random Features for Large-Scale Kernel Machines" (NeurIPS 2007).
"""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_data
from skl1proj._checks.params import MAX_COMPONENTS, check_int, check_real, resolve_seed
from skl1proj._checks.values import warn_user
from skl1proj._kernels import entries
from skl1proj._parallel import blocks, configured, n_threads, run
from skl1proj._rows.center import median_point
from skl1proj._rows.matrix import Center, SeededMatrix
from skl1proj._rows.reading import sample, take
from skl1proj._rows.sparse_matrix import cauchy_matrix
from skl1proj._typing import REAL_TYPES, Array, Data, float_type, is_dask
from skl1proj._updates import reads, writes
from skl1proj.kernel._defaults import all_distances, median_gamma
from skl1proj.projection._density import choose_density

_MEDIAN_ROWS = 256  # their 32,640 pairs give the median distance to a few percent
_CACHED_VALUES = 2**16  # that are shifted, turned into cosines and scaled in one go
# The eps, eta and delta by which `density` is judged: the projections' defaults.
_DENSITY_PROMISE = 0.2, 0.05, 0.05


class LaplacianSampler(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, StoredEstimator
):
    """Map rows to random features whose inner products estimate the Laplacian kernel.

    A linear model on the features approximates a kernel model with
    ``exp(-gamma * |x - y|_1)``. The features are cosines of a Cauchy sketch, so the
    estimator holds a seed, and neither a matrix nor rows. An estimate of the kernel is
    unbiased, with a standard deviation of at most ``1 / sqrt(n_components)``. Read more
    in :doc:`/guide/kernel`.

    Parameters
    ----------
    n_components : int, default=1000
        The number of features.
    gamma : float or "median", default="median"
        The rate at which the kernel falls with the distance. "median" is 1 over the
        median distance in a sample of the rows. The features then do not depend on the
        data's units. They never depend on its offset.
    density : float or "auto", default=1.0
        The share of the Cauchy matrix's entries that are not zero, in (0, 1]. A low one
        is faster, but overestimates the kernel for rows that differ in few features.
        "auto" chooses it, and `fit` warns if it is too low, as
        `~skl1proj.CauchyRandomProjection` does by default. See :ref:`sparse-matrices`.
    n_jobs : int, default=None
        The number of threads. A dense matrix product runs on those of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix, the phases and the sample of rows.

    Attributes
    ----------
    gamma_ : float
        The value used.
    n_components_ : int
        The number of features.
    density_ : float
        The density in use.
    seed_ : int
        The `random_state` that gives these features again, from the same training rows.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianKernelRidge : More accurate, but it stores rows and cannot learn a stream.
    sklearn.kernel_approximation.RBFSampler : The same for the Gaussian kernel.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.linear_model import RidgeClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl1proj import LaplacianSampler
    >>> X, y = load_digits(return_X_y=True)
    >>> model = make_pipeline(LaplacianSampler(random_state=0), RidgeClassifier(0.1))
    >>> model.fit(X[100:], y[100:]).score(X[:100], y[:100])
    0.96
    """

    def __init__(
        self,
        n_components: int = 1000,
        *,
        gamma: float | str = "median",
        density: float | str = 1.0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.gamma = gamma
        self.density = density
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_data(self, X: Any, **options: Any) -> Data:
        return check_data(
            X, self, dtypes=REAL_TYPES, lazy=True, sketched=True, **options
        )

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the seed, and take `gamma` and a centre from a sample of the rows.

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
        check_int("n_components", self.n_components, high=MAX_COMPONENTS)
        check_real("gamma", self.gamma, also=["median"])
        check_real("density", self.density, 0, 1, brackets="(]", also=["auto"])
        n_threads(self.n_jobs)
        self._forget()
        seed = resolve_seed(self.random_state)
        X = self._check_data(X, reset=True)
        rows = take(X, sample(X.shape[0], _MEDIAN_ROWS, seed))
        self.__dict__.update(
            gamma_=self._choose_gamma(rows),
            n_components_=int(self.n_components),
            density_=choose_density(
                self.density, X, *_DENSITY_PROMISE, seed, self.n_jobs
            ),
            seed_=seed,
            # Phases are as large as the rows' norms, and are rounded in proportion.
            _center=median_point(rows, seed),
        )
        return self

    def _choose_gamma(self, rows: Data) -> float:
        if self.gamma != "median":
            return float(self.gamma)
        distances = all_distances(rows, self.n_jobs)
        if not distances.any():
            warn_user(
                "The sampled rows are all equal, so they have no median distance, and "
                "gamma=1 is used. Fit on rows that differ, or set gamma.",
                UserWarning,
            )
        return median_gamma(distances)

    @writes
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Fit on the first chunk, and check that later chunks match it.

        Later chunks change nothing, so features made in between stay comparable.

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
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self._check_data(X)
        return self

    @reads
    def transform(self, X: Any) -> Data:
        """Compute the features of the rows of X.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The features: float32 if X is, and else float64. Lazy for a Dask array.
        """
        check_is_fitted(self)
        # NaN and infinity show in the sketches, and are refused there.
        X = self._check_data(X, ensure_all_finite=False)
        matrix = cauchy_matrix(
            self.seed_, self.n_components_, self.density_, self.gamma_
        )
        names = getattr(self, "feature_names_in_", None)
        features = partial(_features, matrix, self._center, float_type(X), names)
        if not is_dask(X):
            return features(self.n_jobs, X)
        chunks, meta = (X.chunks[0], (matrix.width,)), np.empty((0, 0), float_type(X))
        return X.map_blocks(configured(partial(features, 1)), chunks=chunks, meta=meta)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_components_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _phases(seed: int, count: int) -> Array:
    """Return uniform angles, of which each depends on the seed and its place alone."""
    bits = entries.random_bits(seed, entries.PHASES, np.zeros(1, np.int64), count)[0]
    return bits * (2 * math.pi / 2**64)


def _features(
    matrix: SeededMatrix,
    center: Center,
    dtype: type,
    names: Any,
    n_jobs: int | None,
    X: Data,
) -> Array:
    out = matrix.project(X, center, n_jobs, dtype=dtype, names=names)
    phases: Array = _phases(matrix.seed, matrix.width).astype(dtype)

    def finish(rows: slice) -> None:
        block = out[rows]
        block += phases
        np.cos(block, out=block)
        block *= math.sqrt(2 / matrix.width)

    run(finish, blocks(len(out), _CACHED_VALUES / matrix.width), n_jobs)
    return out
