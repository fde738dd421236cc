"""The estimator that sketches one-dimensional densities.

`fit` lays a grid over the breakpoints of the densities (`_grid`), and chooses the size
of the sketches. `transform` integrates each density against random motion that is drawn
on that grid (`_motion`). Distances are then estimated as from any other sketches.
"""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_pair, check_sketch_width
from skl1proj._checks.params import (
    MAX_COMPONENTS,
    check_int,
    check_option,
    check_output_size,
    check_promise,
    resolve_float_type,
    resolve_seed,
)
from skl1proj._checks.results import refuse_overflow
from skl1proj._checks.values import warn_user
from skl1proj._parallel import n_threads
from skl1proj._rows.reading import sample
from skl1proj._typing import Array
from skl1proj._updates import reads, writes
from skl1proj.bounds import jl_min_dim, l1_min_dim
from skl1proj.densities._exact import exact_distances
from skl1proj.densities._grid import Grid, discretization_error, fit_grid, steps_needed
from skl1proj.densities._inputs import check_densities, select
from skl1proj.densities._kernels.density import Pieces, norm_powers
from skl1proj.densities._motion import Motion
from skl1proj.metrics._estimates import METHODS, Estimate, pairwise_sketches
from skl1proj.metrics._euclidean import Euclidean
from skl1proj.metrics._scale import NEAR_DISTANCE, NEAR_QUANTILE

_SAMPLED_DENSITIES = 64  # compared exactly, to learn how close near neighbours are

# Above degree 1 the motion is summed over small steps, which adds an error. A smaller
# one takes more steps, and a larger one leaves less of `eps`, so takes more components.
# It is `eps` over this divisor, within two limits. The lower limit caps the steps. It
# acts only on an `eps` that no sketch within the size limit could keep.
_STEP_ERROR_DIVISOR = 10
_LEAST_STEP_ERROR = 1e-4
_MOST_STEP_ERROR = 0.01

# A density's approximation error may be this share of `eps` without a warning. The two
# densities of a pair then add at most half of `eps` to a near neighbour's error.
_COARSE_SHARE = 0.25


class CoarseGridWarning(UserWarning):
    """A density has detail that the grid laid by `fit` is too coarse to follow."""


class DensityProjection(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, StoredEstimator
):
    """Sketch one-dimensional densities, each with its own bins, to estimate distances.

    A component of a sketch is the density's integral against a path of Cauchy motion
    [1]_. The difference of two is Cauchy, with the densities' L1 distance as its scale,
    just as for `CauchyRandomProjection`. Read more in :doc:`/guide/densities`.

    X is a sequence in which each item is any of these:

    - a ``scipy.interpolate.PPoly`` of degree at most 7, taken as it is between its
      breakpoints and as zero outside them; see `~skl1proj.densities.from_samples`;
    - a pair of counts and edges from ``np.histogram``, or a
      ``scipy.stats.rv_histogram``; see `~skl1proj.densities.from_histogram`;
    - a fitted ``GaussianMixture`` or ``gaussian_kde`` of one feature, approximated
      within 0.001 in L1; see `~skl1proj.densities.from_mixture`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The sketch size. "auto" chooses it so that, with probability at least
        1 - `delta`, a share 1 - `eta` of the pairs is within 1 ± `eps`. For densities
        that `fit` did not see, their `approximation_error` comes on top.
    eps : float, default=0.2
        The relative error that a pair may have, between 0 and 1. With ``norm=2`` it
        applies to squared distances, as in `SubGaussianBulkJL`.
    eta : float, default=0.05
        The share of pairs that may miss `eps`. 0 means none of the training pairs.
    delta : float, default=0.05
        The probability that the promise fails.
    norm : {1, 2}, default=1
        2 uses Brownian motion. The Euclidean distance between two sketches then
        estimates the L2 distance between the densities.
    method : str, default="geometric_mean"
        The estimate of L1 distances, as in `CauchyRandomProjection`. It has no effect
        with ``norm=2``.
    dtype : {float32, float64}, default=None
        The type of the sketches. None is float64.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Fixes the motion. An integer and the same training densities give the same
        sketches in every release. Sketches from different fits are not comparable.

    Attributes
    ----------
    n_components_ : int
        The sketch size.
    discretization_error_ : float
        A bound on the relative error that pieces above degree 1 add to L1 distances. It
        is at most 0.01 and ``eps / 10``, and "auto" counts it into `eps`. It is 0 if no
        training density has such a piece, and with ``norm=2``.
    scale_ : float
        The factor that "xi" applies to the sketches. It is 1 for the other methods.
    seed_ : int
        The `random_state` that gives this motion again.

    See Also
    --------
    skl1proj.densities.pairwise_density_distances : Exact, and faster for few densities.

    References
    ----------
    .. [1] S. Mahalanabis and D. Štefankovič, "Approximating L1-distances between
       mixture distributions using random projections".

    Examples
    --------
    >>> from skl1proj import DensityProjection
    >>> histograms = [([1], [0, 2]), ([1, 1], [1, 2, 3]), ([3, 1], [5, 6, 9])]
    >>> projection = DensityProjection(random_state=0)
    >>> sketches = projection.fit_transform(histograms)
    >>> projection.pairwise_distances(sketches).round()
    array([[0., 1., 2.],
           [1., 0., 2.],
           [2., 2., 0.]])
    """

    _output_type: type | None = None  # `dtype` as it was in `fit`

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.2,
        eta: float = 0.05,
        delta: float = 0.05,
        norm: int = 1,
        method: str = "geometric_mean",
        dtype: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.eta = eta
        self.delta = delta
        self.norm = norm
        self.method = method
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.random_state = random_state

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Lay a grid over the densities' breakpoints, and choose the size and seed.

        Parameters
        ----------
        X : sequence of n_densities densities
            The training densities.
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
    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit to the densities and sketch them.

        Parameters
        ----------
        X : sequence of n_densities densities
            The training densities.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_densities, n_components)
            The sketches, as from `transform`.
        """
        return self._sketch(self._fit(X))

    @reads
    def transform(self, X: Any) -> Array:
        """Sketch densities. A sketch does not depend on the rest of its batch.

        Each call draws the motion under its densities anew, so pass many at once.

        Parameters
        ----------
        X : sequence of n_densities densities
            The densities, with any breakpoints and any support.

        Returns
        -------
        ndarray of shape (n_densities, n_components)
            The sketches, of the type that `dtype` says.

        Warns
        -----
        CoarseGridWarning
            If a density's `approximation_error` exceeds ``eps / 4`` times its norm, or
            times the distance between near neighbours in a sample of the training set.
        """
        check_is_fitted(self)
        return self._sketch(check_densities(X, "X"))

    @reads
    def approximation_error(self, X: Any) -> Array:
        """Bound the distance from each density to the function sketched in its place.

        The sketches of two densities estimate a distance that differs from the true one
        by at most the sum of their two bounds. A training density has the bound 0.

        Parameters
        ----------
        X : sequence of n_densities densities
            The densities.

        Returns
        -------
        ndarray of shape (n_densities,)
            The bounds, in the distance that `norm` names. They leave out the `tol` of
            `~skl1proj.densities.from_mixture`.
        """
        check_is_fitted(self)
        return self._motion().sketch(check_densities(X, "X"), 0, None)[1]

    @reads
    def pairwise_distances(self, A: Any, B: Any = None) -> Array:
        """Estimate the distances between two sets of densities from their sketches.

        Parameters
        ----------
        A : array-like of shape (n_densities_A, n_components)
            Output of `transform`.
        B : array-like of shape (n_densities_B, n_components), default=None
            Output of `transform`. None means A.

        Returns
        -------
        ndarray of shape (n_densities_A, n_densities_B)
            The estimates of the L1 or L2 distances.
        """
        check_is_fitted(self)
        A, B = check_pair(A, B, names="AB", sparse=False)
        check_sketch_width(A, self.n_components_)
        estimate = (
            Estimate(self._method, self.scale_) if self._norm == 1 else Euclidean()
        )
        return pairwise_sketches(estimate, A, B, self.n_jobs)

    def _fit(self, X: Any) -> Pieces:
        self._check_params()
        output_type = resolve_float_type(self.dtype)
        self._forget()
        self._output_type = output_type
        pieces = check_densities(X, "X")
        self.seed_ = resolve_seed(self.random_state)
        self._norm, self._method = int(self.norm), self.method
        self._edges, self._degrees = fit_grid(pieces, self._norm)
        self._fit_steps()
        self._fit_units(pieces)
        self.n_components_ = self._choose_size(len(pieces.starts) - 1)
        self._n_features_out = self.n_components_
        return pieces

    def _check_params(self) -> None:
        check_int("n_components", self.n_components, 1, MAX_COMPONENTS, also=["auto"])
        check_promise(self.eps, self.eta, self.delta)
        check_option("norm", self.norm, [1, 2])
        check_option("method", self.method, METHODS)
        n_threads(self.n_jobs)

    def _fit_steps(self) -> None:
        """Set aside a part of `eps` for pieces above degree 1, which need steps."""
        wanted = float(self.eps) / _STEP_ERROR_DIVISOR
        self._step_error = min(_MOST_STEP_ERROR, max(wanted, _LEAST_STEP_ERROR))
        errors = [
            discretization_error(degree, steps_needed(degree, self._step_error))
            for degree in np.unique(self._degrees)
        ]
        self.discretization_error_ = max(errors) if self._norm == 1 else 0.0

    def _fit_units(self, pieces: Pieces) -> None:
        """Measure how far apart near neighbours are, on a sample."""
        rows = sample(len(pieces.starts) - 1, _SAMPLED_DENSITIES, self.seed_)
        some = select(pieces, rows)
        distances = exact_distances(some, some, self._norm, self.n_jobs)
        closest = np.where(distances > 0, distances, np.inf).min(axis=1)
        self._near_distance = float(np.sort(closest)[int(NEAR_QUANTILE * len(closest))])
        self.scale_ = 1.0
        if self.method == "xi" and self._norm == 1:
            near = self._near_distance
            self.scale_ = NEAR_DISTANCE / (near if near < math.inf else 1.0)

    def _choose_size(self, n_densities: int) -> int:
        if not isinstance(self.n_components, str):
            return int(self.n_components)
        # The two errors multiply, so solve (1 + eps)(1 + error) = 1 + self.eps. Then
        # (1 - eps)(1 - error) is at least 1 - self.eps too. The floor keeps eps
        # positive even if self.eps is below the least step error.
        error = self.discretization_error_
        eps = max(self.eps - error, self.eps / 2) / (1 + error)
        promise: dict[str, Any] = {"eps": eps, "eta": self.eta, "delta": self.delta}
        # A size for the few training pairs would not cover the densities yet to come.
        n_samples = n_densities if self.eta == 0 else None
        if self._norm == 2:
            return jl_min_dim(n_samples, **promise)
        return l1_min_dim(n_samples, method=self.method, **promise)

    def _motion(self) -> Motion:
        grid = Grid(self._edges, self._degrees)
        return Motion(grid, self.seed_, self._norm, self._step_error)

    def _sketch(self, pieces: Pieces) -> Array:
        shape = len(pieces.starts) - 1, self.n_components_
        check_output_size(shape, np.float64, "Pass fewer densities at a time.")
        sketches, errors = self._motion().sketch(pieces, shape[1], self.n_jobs)
        if self._norm == 2:
            sketches /= math.sqrt(shape[1])
        if errors.any():
            self._warn_if_coarse(pieces, errors)
        with np.errstate(over="ignore"):
            sketches = sketches.astype(self._output_type or float, copy=False)
        return refuse_overflow(sketches, "sketches")

    def _warn_if_coarse(self, pieces: Pieces, errors: Array) -> None:
        norms = norm_powers(pieces, self._norm) ** (1 / self._norm)
        limits = _COARSE_SHARE * self.eps * np.minimum(norms, self._near_distance)
        if len(coarse := np.flatnonzero(errors > limits)):
            worst = coarse[errors[coarse].argmax()]
            warn_user(
                f"The grid from fit is too coarse for {len(coarse)} of {len(errors)} "
                f"densities. Distances from item {worst} may be off by "
                f"{errors[worst]:.2g}, where {limits[worst]:.2g} would be small; see "
                "approximation_error. Include such densities in fit, and sketch all "
                "densities again.",
                CoarseGridWarning,
            )

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 5:
            state["dtype"] = None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_components_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags
