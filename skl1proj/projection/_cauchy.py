"""Cauchy random projections, which keep L1 distances.

A weighted sum of independent Cauchy numbers is Cauchy, and its scale is the L1 norm of
the weights. So each component of the difference of two sketches is a Cauchy number
whose scale is the distance between their rows. Estimating that scale is the subject of
Li, Hastie and Church, "Nonlinear Estimators and Tail Bounds for Dimension Reduction in
l1 Using Cauchy Random Projections" (JMLR 8, 2007).
"""

from typing import Any

from skl1proj._checks.params import check_option, check_real
from skl1proj._rows.matrix import SeededMatrix
from skl1proj._rows.sparse_matrix import cauchy_matrix
from skl1proj._typing import Data
from skl1proj.bounds import l1_min_dim, l1_tail_probability
from skl1proj.bounds._bias import MIN_COMPONENTS
from skl1proj.metrics._estimates import METHODS, Estimate
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.projection._density import choose_density
from skl1proj.projection._sized import SizedProjection


class L1Projection(SizedProjection):
    """A projection by Cauchy entries, sized by the error law of its `method`."""

    density: float | str
    _method: str

    @property
    def _least_size(self) -> int:  # type: ignore[override]
        return MIN_COMPONENTS[self._method]

    def _check_params(self) -> None:
        super()._check_params()
        check_real("density", self.density, 0, 1, brackets="(]", also=["auto"])

    def _fit_data_settings(self, X: Data) -> None:
        promise = self.eps, self.eta, self.delta
        self.density_ = choose_density(
            self.density, X, *promise, self.seed_, self.n_jobs
        )

    def _is_sparse(self) -> bool:
        return self.density_ < 1

    def _cauchy_matrix(self, k: int, factor: float = 1.0) -> SeededMatrix:
        return cauchy_matrix(self.seed_, k, self.density_, factor)

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        super()._migrate(state, version)
        if version < 3:
            state["density"] = 1.0
            if "seed_" in state:
                state["density_"] = 1.0

    def _size_by_law(self, n_samples: int | None, *, typical: bool = False) -> int:
        method = "geometric_mean" if typical else self._method
        return l1_min_dim(
            n_samples, eps=self.eps, eta=self.eta, delta=self.delta, method=method
        )

    def _failure_probability(self, k: int, eps: float) -> float | None:
        if self._method in ("fractional_moment", "interquartile"):
            return None
        return l1_tail_probability(k, eps, method=self._method)


class CauchyRandomProjection(L1Projection):
    """Sketch rows by a matrix of Cauchy entries, to estimate their L1 distances.

    ``transform(X)`` is ``X @ components_.T``. Each component of the difference of two
    sketches is Cauchy, with the rows' L1 distance as its scale. So compare sketches by
    `pairwise_distances`, never by a norm. Read more in :doc:`/guide/sketches`.

    Parameters
    ----------
    n_components : int, "auto" or "certified", default="auto"
        The sketch size. "auto" and "certified" choose it to keep this promise: with
        probability at least 1 - `delta`, a share 1 - `eta` of the pairs of rows has
        its distance within a factor 1 ± `eps`. "auto" takes a size from theory, without
        looking at the rows. "certified" measures this very matrix on the training
        rows, and usually finds a smaller size.
    eps : float, default=0.2
        The relative error that a pair may have, between 0 and 1.
    eta : float, default=0.05
        The share of pairs that may err by more. 0 covers every pair of training rows.
    delta : float, default=0.05
        The probability that the promise fails.
    method : str, default="geometric_mean"
        How a distance is estimated; see `~skl1proj.metrics.pairwise_l1_estimates`.
        With the dense matrix, the size from ``n_components="auto"`` is proved for
        "geometric_mean" and "median". For "xi" it is a numerical bound, which covers
        distances of at least ``10 / scale_``. For "mle" it is an approximation. The
        other methods need an integer size, or "certified".
    density : float or "auto", default=1.0
        The share of the matrix's entries that are not zero, in (0, 1]. A low one is
        several times as fast, but holds only for pairs of rows whose difference is
        spread over many features. "auto" measures that on sampled training pairs, and
        takes the least density that keeps the promise for rows like them, or else 1.
        That rests on an approximation, not on a proof. `fit` warns if a given density
        is too low. See :ref:`sparse-matrices`.
    dtype : {float32, float64}, default=None
        The type of the sketches. None is float32 for float32 rows, and else float64.
    n_jobs : int, default=None
        The number of threads. It does not apply to dense rows with a `density` above
        0.25, whose matrix product runs on the threads of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix. An integer gives the same matrix in every release.

    Attributes
    ----------
    n_components_ : int
        The sketch size.
    components_ : ndarray of shape (n_components, n_features)
        The matrix, built when read, and refused past 2**28 entries.
    density_ : float
        The density in use. Each feature has ``ceil(density_ * n_components_)`` entries.
    seed_ : int
        The `random_state` that gives this matrix again.
    scale_ : float
        The factor that "xi" applies to the sketches, so that it does not depend on
        the data's units. It is 1 for the other methods.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    XiMetricTransformer : Sketches with a true metric.
    L1NeighborsTransformer : Nearest neighbours in L1.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj import CauchyRandomProjection
    >>> X = np.outer([0, 1, 3], np.full(10_000, 1e-4))  # at distances 1, 2 and 3
    >>> projection = CauchyRandomProjection(random_state=0)
    >>> sketches = projection.fit_transform(X)
    >>> projection.pairwise_distances(sketches).round()
    array([[0., 1., 3.],
           [1., 0., 2.],
           [3., 2., 0.]])
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.2,
        eta: float = 0.05,
        delta: float = 0.05,
        method: str = "geometric_mean",
        density: float | str = 1.0,
        dtype: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(n_components, eps, eta, delta, dtype, n_jobs, random_state)
        self.method = method
        self.density = density

    def _check_params(self) -> None:
        super()._check_params()
        check_option("method", self.method, METHODS)

    def _keep_settings(self) -> None:
        self._method = self.method

    def _fit_data_settings(self, X: Data) -> None:
        super()._fit_data_settings(X)
        self.scale_ = fit_xi_scale(X, self.seed_) if self._method == "xi" else 1.0

    def _matrix(self, k: int) -> SeededMatrix:
        return self._cauchy_matrix(k)

    def _estimate(self) -> Estimate:
        return Estimate(self._method, self.scale_)
