"""The spectral density: a smoothed histogram of an operator's eigenvalues.

The Gauss rule of a probe is a quadrature of the spectrum. Putting a Gaussian bump on
each of its nodes gives one sample of the density, and the probes' samples are averaged.
The bumps merge into the true curve once the nodes are about a bandwidth apart, so the
depth grows as the spectrum's width over the bandwidth.

References
----------
Lin, Saad and Yang, "Approximating spectral densities of large matrices", 2016.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skl1proj._checks.data import check_values
from skl1proj._checks.params import (
    check_int,
    check_output_size,
    check_real,
    resolve_seed,
)
from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj.trace._kernels.gauss import add_bumps
from skl1proj.trace._operators.inputs import as_operator
from skl1proj.trace._operators.operator import Operator
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._quadrature.pilot import DEPTHS, Pilot
from skl1proj.trace._quadrature.rules import GaussRules, Nodes
from skl1proj.trace._runs.exact import all_eigenvalues
from skl1proj.trace._sampling.errors import NEGLIGIBLE
from skl1proj.trace._sampling.probes import Probes

_EXACT_UP_TO = 1000  # rows; all the eigenvalues then take fewer products than sampling
_PILOT_PROBES = 8  # enough to see the spread of the samples
_FIRST_DEPTH = 16  # shallower rules can agree before they have found an outlier
_AUTO_BANDWIDTH = 0.01  # of the spectrum's width: about the detail that a plot shows
_POINTS_PER_BANDWIDTH = 4  # in the default grid: enough to draw one bump smoothly
_MARGIN = 6  # bandwidths past each end, beyond which a bump has 1e-9 of its mass
_MOST_POINTS = 10**6  # in the default grid; a bandwidth that needs more is refused


class _Curve(NamedTuple):
    points: Array
    density: Array
    stderr: Array


class SpectralDensity(_Curve):
    """What :func:`spectral_density` returns. It unpacks as its first three attributes.

    Attributes
    ----------
    points : ndarray of shape (n_points,)
        Where the density was evaluated.
    density : ndarray of shape (n_points,)
        The estimate. Its integral over the real line is 1.
    stderr : ndarray of shape (n_points,)
        Its standard error at each point, with the estimated Lanczos bias added in
        quadrature. It is 0 if the density is exact.
    bandwidth : float
        The standard deviation of the Gaussian that smoothed the eigenvalues.
    n_matvecs : int
        The products used.

    Examples
    --------
    >>> from skl1proj.trace import spectral_density
    >>> result = spectral_density([[0, 1], [1, 0]], points=[-1, 0, 1])
    >>> result.bandwidth, result.density.round(2)
    (0.02, array([9.97, 0.  , 9.97]))
    """

    bandwidth: float
    n_matvecs: int


def spectral_density(
    A: Any,
    *,
    n: int | None = None,
    bandwidth: float | str = "auto",
    points: ArrayLike | None = None,
    n_probes: int = 32,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> SpectralDensity:
    """Estimate how the eigenvalues of a symmetric operator are distributed.

    The density is the mean, over the eigenvalues, of a Gaussian centred on each. Only
    products of A with vectors are used. Up to 1,000 rows the result is exact. Read more
    in :doc:`/guide/traces`.

    Parameters
    ----------
    A : array-like, sparse matrix, Dask array, LinearOperator or callable
        A symmetric or Hermitian operator of shape (n, n).
    n : int, default=None
        The dimension, required if A is a callable.
    bandwidth : float or "auto", default="auto"
        The standard deviation of the Gaussian. "auto" is a hundredth of the spectrum's
        width, which takes about 100 products for each probe. Half the bandwidth takes
        up to twice as many.
    points : array-like of shape (n_points,), default=None
        Where to evaluate the density. By default, an even grid over the whole spectrum.
    n_probes : int, default=32
        The number of random vectors. The standard error falls as its square root.
    n_jobs : int or None, default=None
        The number of threads that multiply blocks of probes; A must then allow
        concurrent calls.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the probes.

    Returns
    -------
    SpectralDensity
        A named tuple of `points`, `density` and `stderr`.

    Warns
    -----
    ConvergenceWarning
        If 2,048 Lanczos steps cannot resolve so small a bandwidth.

    See Also
    --------
    SpectralDensityDisplay : Plot the result.

    Examples
    --------
    A long chain has the density 1 / (π √(4 - x²)), which is 0.159 at 0 and 0.184 at 1.

    >>> import scipy.sparse as sp
    >>> from skl1proj.trace import spectral_density
    >>> A = sp.diags([1.0, 1.0], [-1, 1], shape=(20_000, 20_000))
    >>> points, density, stderr = spectral_density(A, points=[0, 1], random_state=0)
    >>> density.round(2), stderr.round(3)
    (array([0.16, 0.18]), array([0.002, 0.002]))
    """
    check_real("bandwidth", bandwidth, 1e-300, also=["auto"])
    chosen = None if bandwidth == "auto" else float(bandwidth)
    check_int("n_probes", n_probes, 2)
    grid = None if points is None else _check_points(points)
    operator = as_operator(A, n, n_threads(n_jobs), hermitian=True)
    probes = Probes(operator.n, "rademacher", resolve_seed(random_state))

    estimate = _exact if operator.n <= _EXACT_UP_TO else _sampled
    with np.errstate(over="ignore", invalid="ignore"):  # the products are checked
        result = estimate(_Task(operator, chosen, grid, probes, int(n_probes)))
    result.n_matvecs = operator.n_matvecs
    return result


def _check_points(points: ArrayLike) -> Array:
    values = check_values(points, "points").astype(np.float64)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            "points must be a flat array of at least one number; got shape "
            f"{values.shape}. For an even grid, use numpy.linspace."
        )
    return values


class _Task(NamedTuple):
    """The checked arguments. A bandwidth or points of None follow the spectrum."""

    A: Operator
    bandwidth: float | None
    points: Array | None
    probes: Probes
    n_probes: int

    def bandwidth_for(self, nodes: Nodes) -> float:
        """Return the bandwidth, given what is known of the spectrum."""
        width, size = np.ptp(nodes.points), abs(nodes.points).max()
        if width <= self.A.zero_threshold(size) / _AUTO_BANDWIDTH:
            width = size or 1.0  # there is only one eigenvalue, but for rounding
        return self.bandwidth or float(_AUTO_BANDWIDTH * width)

    def points_for(self, nodes: Nodes, bandwidth: float) -> Array:
        """Return the points, given what is known of the spectrum."""
        if self.points is not None:
            return self.points
        low = nodes.points.min() - _MARGIN * bandwidth
        high = nodes.points.max() + _MARGIN * bandwidth
        count = _POINTS_PER_BANDWIDTH * (high - low) / bandwidth
        if not count <= _MOST_POINTS:
            raise ValueError(
                f"bandwidth={bandwidth:g} would need {count:.2g} points to cover a "
                f"spectrum from {low:g} to {high:g}. Raise it, or pass points=."
            )
        return np.linspace(low, high, round(count) + 1)


def _exact(task: _Task) -> SpectralDensity:
    """Smooth the eigenvalues themselves."""
    eigenvalues = all_eigenvalues(task.A)[None]
    nodes = Nodes(eigenvalues, np.ones(eigenvalues.shape))
    bandwidth = task.bandwidth_for(nodes)
    points = task.points_for(nodes, bandwidth)
    density = _smooth(nodes, points, bandwidth)[0] / bandwidth
    result = SpectralDensity(points, density, np.zeros(len(points)))
    result.bandwidth = bandwidth
    return result


def _sampled(task: _Task) -> SpectralDensity:
    """Let the first probes find a depth, and run the others to it."""
    A, count = task.A, task.n_probes
    enough, deeper, bandwidth = _find_depth(task)
    size = len(task.points_for(deeper.nodes, bandwidth)) + 4 * deeper.depth
    check_output_size((count, size), np.float64, "Lower n_probes, or use fewer points.")

    def block(start: int, stop: int) -> GaussRules:
        return Recurrence(A, task.probes(start, stop)).advance(enough.depth).rules()

    later = A.map(block, deeper.count, count) if count > deeper.count else []
    nodes = _stack([rules.nodes for rules in (deeper, *later)])
    points = task.points_for(nodes, bandwidth)
    samples = _smooth(nodes, points, bandwidth)
    bias = (samples[: deeper.count] - _smooth(enough.nodes, points, bandwidth)).mean(0)
    stderr = np.hypot(samples.std(axis=0, ddof=1) / math.sqrt(count), bias)
    result = SpectralDensity(points, samples.mean(0) / bandwidth, stderr / bandwidth)
    result.bandwidth = bandwidth
    return result


def _stack(parts: list[Nodes]) -> Nodes:
    """Gather rules of different depths. Shorter ones repeat a node, with no weight."""
    size = max(part.points.shape[1] for part in parts)

    def widen(array: Array, mode: Any) -> Array:
        return np.pad(array, ((0, 0), (0, size - array.shape[1])), mode)

    return Nodes(
        np.vstack([widen(part.points, "edge") for part in parts]),
        np.vstack([widen(part.weights, "constant") for part in parts]),
    )


def _find_depth(task: _Task) -> tuple[GaussRules, GaussRules, float]:
    """Return the pilot's rules at two depths that agree, and the bandwidth."""
    pilot = Pilot(task.A, task.probes, min(_PILOT_PROBES, task.n_probes))
    deeper = pilot.advance(_FIRST_DEPTH)
    for depth in DEPTHS[DEPTHS.index(_FIRST_DEPTH) + 1 :]:
        shallower, deeper = deeper, pilot.advance(depth)
        bandwidth = task.bandwidth_for(deeper.nodes)
        if pilot.ended:  # the rules are exact
            return deeper, deeper, bandwidth
        if _agree(shallower.nodes, deeper.nodes, bandwidth, task):
            break
    else:
        warnings.warn(
            f"The spectral density has not converged at depth {deeper.depth}: "
            f"bandwidth={bandwidth:g} is too small beside the spectrum's width of "
            f"{np.ptp(deeper.ends):.3g}, so its peaks may be false. Raise bandwidth.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return shallower, deeper, bandwidth


def _agree(shallower: Nodes, deeper: Nodes, bandwidth: float, task: _Task) -> bool:
    """Tell whether two depths differ by far less than the final standard error."""
    # Rules that are too shallow differ most at their nodes, where the bumps peak.
    points = np.concatenate([shallower.points[0], deeper.points[0]])
    before, now = (_smooth(nodes, points, bandwidth) for nodes in (shallower, deeper))
    # Sign probes can all agree, so the noise of one lone eigenvalue is a floor.
    deviation = np.hypot(now.std(axis=0, ddof=1), 1 / (math.sqrt(math.pi) * task.A.n))
    allowed = NEGLIGIBLE * deviation / math.sqrt(task.n_probes)
    return bool((abs((now - before).mean(axis=0)) <= allowed).all())


def _smooth(nodes: Nodes, points: Array, bandwidth: float) -> Array:
    """Return each rule's density at the points, multiplied by the bandwidth."""
    order, centre = points.argsort(), nodes.points[0, 0]
    shares = nodes.weights / nodes.weights.sum(axis=1, keepdims=True)
    sums = np.zeros((len(shares), len(points)))
    positions, at = ((x - centre) / bandwidth for x in (nodes.points, points[order]))
    add_bumps(positions, shares, at, sums)
    return sums[:, order.argsort()] / math.sqrt(2 * math.pi)
