"""Exact distances between piecewise-polynomial densities.

Between the merged breakpoints of two densities, their difference is one polynomial.
The kernels integrate its square, or its absolute value from root to root.
"""

from typing import Any

import numpy as np

from skl1proj._checks.params import check_option, check_output_size
from skl1proj._checks.results import refuse_overflow
from skl1proj._parallel import blocks, n_threads, run
from skl1proj._typing import Array
from skl1proj.densities._inputs import check_densities
from skl1proj.densities._kernels.density import (
    Pieces,
    linear_distances,
    polynomial_distances,
)

_TASK_PIECES = 2**21  # the pieces that one task visits, during which Ctrl-C must wait


def pairwise_density_distances(
    densities: Any, others: Any = None, *, norm: int = 1, n_jobs: int | None = None
) -> Array:
    """Compute the exact L1 or L2 distances between one-dimensional densities.

    A pair costs time in proportion to its pieces. The L1 distance of two probability
    densities is at most 2, and is twice their total variation distance.

    Parameters
    ----------
    densities : sequence of n_densities densities
        In any form that `~skl1proj.DensityProjection` takes. A Gaussian mixture is
        first approximated by `from_mixture`.
    others : sequence of n_others densities, default=None
        None means `densities`.
    norm : {1, 2}, default=1
        The integral of ``|f - g|``, or the root of that of ``(f - g) ** 2``.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.

    Returns
    -------
    ndarray of shape (n_densities, n_others)
        The distances.

    Examples
    --------
    >>> from skl1proj.densities import from_samples, pairwise_density_distances
    >>> box = ([1], [-1, 1])  # counts and edges
    >>> triangle = from_samples([0], kernel="linear", bandwidth=1)
    >>> pairwise_density_distances([box, triangle])
    array([[0. , 0.5],
           [0.5, 0. ]])
    """
    check_option("norm", norm, [1, 2])
    n_threads(n_jobs)
    if hasattr(densities, "__len__") and (others is None or hasattr(others, "__len__")):
        _check_size(len(densities), len(densities if others is None else others))
    A = check_densities(densities, "densities")
    B = A if others is None else check_densities(others, "others")
    return exact_distances(A, B, int(norm), n_jobs)


def exact_distances(A: Pieces, B: Pieces, norm: int, n_jobs: int | None) -> Array:
    """Return all distances of validated densities. If B is A, visit each pair once."""
    m, n = len(A.starts) - 1, len(B.starts) - 1
    _check_size(m, n)
    symmetric = A is B
    width = max(A.coefs.shape[1], B.coefs.shape[1])
    A, B = _widened(A, width), _widened(B, width)
    linear = max(A.degrees.max(), B.degrees.max()) <= 1
    fill = linear_distances if linear else polynomial_distances
    out = np.zeros((m, n))
    pairs = _TASK_PIECES / (len(A.edges) / m + len(B.edges) / n)

    def visit(task: tuple[slice, slice]) -> None:
        rows, columns = task
        for row in range(rows.start, rows.stop):
            start = max(columns.start, row + 1) if symmetric else columns.start
            fill(A, B, norm, row, start, columns.stop, out)
            if symmetric:
                out[start : columns.stop, row] = out[row, start : columns.stop]

    tasks = [(r, c) for r in blocks(m, pairs / n, n_jobs) for c in blocks(n, pairs)]
    run(visit, tasks, n_jobs)
    return refuse_overflow(out, "distances")


def _check_size(m: int, n: int) -> None:
    check_output_size((m, n), np.float64, "Pass fewer densities at a time.")


def _widened(pieces: Pieces, width: int) -> Pieces:
    extra = width - pieces.coefs.shape[1]
    if extra == 0:
        return pieces
    return pieces._replace(coefs=np.pad(pieces.coefs, [(0, 0), (0, extra)]))
