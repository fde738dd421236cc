"""Johnson-Lindenstrauss projections that report how many pairs they preserve.

A random matrix with light-tailed entries nearly keeps squared Euclidean distances. To
keep every pair, the size must grow with the number of rows. To keep only the *bulk* of
them, all but a small share, it need not grow. That is the idea of Casey, "Bulk
Johnson-Lindenstrauss Lemmas" (arXiv 2307.07704). The sizes here come from
`skl1proj.bounds`, not from that paper's theorems.
"""

import math
from typing import Any

import scipy.linalg
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.data import check_data, check_sketch_width
from skl1proj._checks.params import check_option, check_output_size
from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels.entries import LAWS
from skl1proj._rows.matrix import RandomMatrix, SeededMatrix
from skl1proj._rows.sparse_matrix import SparseMatrix
from skl1proj._typing import Array, Data, float_type
from skl1proj._updates import reads
from skl1proj.bounds import jl_min_dim, jl_tail_probability
from skl1proj.bounds._sparse import sign_blocks
from skl1proj.inspection._pairs import measure_valid
from skl1proj.metrics._euclidean import Euclidean
from skl1proj.projection._sized import SizedProjection

_DISTRIBUTIONS = [law for law in LAWS if law != "stable"] + ["sparse_sign"]


class SubGaussianBulkJL(SizedProjection):
    """Reduce dimension while keeping the bulk of the Euclidean distances.

    A replacement for scikit-learn's Gaussian and sparse random projections. Allowing a
    small share of pairs to miss the tolerance makes the sketch several times smaller,
    and `fit` reports the share that is kept. Read more in :doc:`/guide/sizes`.

    Parameters
    ----------
    n_components : int, "auto" or "certified", default="auto"
        The sketch size. "auto" and "certified" choose it to keep this promise: with
        probability at least 1 - `delta`, a share 1 - `eta` of the pairs of rows has
        its distance within a factor 1 ± `eps`. "auto" takes a size from theory, without
        looking at the rows. "certified" measures this very matrix on the training
        rows, and usually finds a smaller size.
    eps : float, default=0.2
        The relative error that a pair's *squared* distance may have, between 0 and 1.
    eta : float, default=0.05
        The share of pairs that may err by more. 0 covers every pair of training rows.
    delta : float, default=0.05
        The probability that the promise, or the reported interval, fails.
    distribution : str, default="gaussian"
        The distribution of the matrix's entries:

        - "gaussian", "rademacher" (signs), "achlioptas" (signs with density 1/3) and
          "uniform" all take a dense matrix product. Their "auto" size is proved.
        - "sparse_sign" has about 0.55 √n_components signs for each feature, and is
          several times as fast on wide rows. Its "auto" size is the Gaussian's, or
          more where one-hot rows need it. That rests on simulation, not on a proof.
          See :ref:`sparse-matrices`.
        - "very_sparse" (signs with density 1/√n_features) is scikit-learn's sparse
          matrix. It fails on rows with few non-zeros, so it does not offer "auto".
    compute_inverse_components : bool, default=False
        Store the pseudo-inverse in `fit`, rather than compute it in each call of
        `inverse_transform`.
    dtype : {float32, float64}, default=None
        The type of the sketches. None is float32 for float32 rows, and else float64.
    n_jobs : int, default=None
        The number of threads. Except with "sparse_sign", it does not apply to the
        matrix product of dense rows, which runs on the threads of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix. An integer gives the same matrix in every release.

    Attributes
    ----------
    n_components_ : int
        The sketch size.
    components_ : ndarray of shape (n_components, n_features)
        The matrix, built when read, and refused past 2**28 entries.
    inverse_components_ : ndarray of shape (n_features, n_components)
        Its pseudo-inverse, if `compute_inverse_components` is set.
    preserved_fraction_ : float
        The share of training pairs within 1 ± `eps`, measured as by `score`. After
        `partial_fit` it describes the first chunk.
    preserved_fraction_interval_ : tuple of two floats
        Its Clopper-Pearson interval at confidence 1 - `delta`. The interval is a
        single point if all pairs were counted.
    seed_ : int
        The `random_state` that gives this matrix again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj import SubGaussianBulkJL
    >>> X = np.random.RandomState(0).rand(100, 5_000)
    >>> projection = SubGaussianBulkJL(random_state=0).fit(X)
    >>> projection.n_components_
    465
    >>> round(projection.preserved_fraction_, 3)
    0.997
    """

    _norm = 2.0
    _power = 2

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.2,
        eta: float = 0.05,
        delta: float = 0.05,
        distribution: str = "gaussian",
        compute_inverse_components: bool = False,
        dtype: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(n_components, eps, eta, delta, dtype, n_jobs, random_state)
        self.distribution = distribution
        self.compute_inverse_components = compute_inverse_components

    @reads
    def inverse_transform(self, X: Any) -> Array:
        """Return the shortest rows whose sketches are X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            Sketches.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Dense rows in the original space.
        """
        check_is_fitted(self)
        X = check_data(X)
        check_sketch_width(X, self.n_components_)
        dtype = float_type(X)
        shape = X.shape[0], self.n_features_in_
        check_output_size(shape, dtype, "Pass fewer rows at a time.")
        inverse = getattr(self, "inverse_components_", None)
        if inverse is None:
            inverse = scipy.linalg.pinv(self.components_)
        return refuse_overflow(X @ inverse.T.astype(dtype, copy=False), "rows")

    def _check_params(self) -> None:
        super()._check_params()
        check_option("distribution", self.distribution, _DISTRIBUTIONS)
        check_option(
            "compute_inverse_components", self.compute_inverse_components, [False, True]
        )

    def _keep_settings(self) -> None:
        self._law = self.distribution

    def _size_by_law(self, n_samples: int | None, *, typical: bool = False) -> int:
        law = "gaussian" if typical else self._law
        return jl_min_dim(
            n_samples, eps=self.eps, eta=self.eta, delta=self.delta, distribution=law
        )

    def _failure_probability(self, k: int, eps: float) -> float | None:
        if self._law == "very_sparse":
            return None
        return jl_tail_probability(k, eps, distribution=self._law)

    def _matrix(self, k: int) -> SeededMatrix:
        if self._is_sparse():
            s = sign_blocks(k)
            return SparseMatrix(self.seed_, k, s, "sign", 1 / math.sqrt(s))
        density = 1 / math.sqrt(self.n_features_in_)  # for "very_sparse"
        return RandomMatrix(self.seed_, k, self._law, density, 1 / math.sqrt(k))

    def _estimate(self) -> Euclidean:
        return Euclidean()

    def _is_sparse(self) -> bool:
        return self._law == "sparse_sign"

    def _prefix_factor(self, k: int, drawn: int) -> float:
        return math.sqrt(drawn / k)

    def _fit_report(self, X: Data, sketches: Array | None) -> None:
        measured = measure_valid(self, X, sketches)
        self.preserved_fraction_ = measured.share(self.eps)
        self.preserved_fraction_interval_ = measured.interval(self.eps, self.delta)
        if self.compute_inverse_components:
            self.inverse_components_ = scipy.linalg.pinv(self.components_)
