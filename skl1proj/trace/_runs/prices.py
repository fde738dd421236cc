"""How long things take, counted in products with A, without reading a clock.

The entries of a stored matrix tell the time of a product. Any other operator may be
arbitrarily dear, so beside its products our own algebra counts as free.

The unit below is the time of one entry of a sparse matrix in one Lanczos step, about
half a nanosecond. The constants need only be right to a factor of two.
`python benchmarks/bench_trace_speed.py prices` compares them with this machine.
"""

from typing import NamedTuple

import scipy.sparse as sp

from skl1proj.trace._operators.operator import Operator
from skl1proj.trace._quadrature.integrand import Integrand

_CALL = 20_000  # Python's share of a product
_ROW = 4  # the vector updates of a Lanczos step, for each row
_DENSE_ENTRY = 0.12  # an entry of a dense matrix, which has no index to read
_DEFLATED_ROW = 40  # what any basis adds to each row, besides a unit for each vector
_EIGENVALUES, _CHOLESKY = 0.15, 0.012  # times n³

USUAL_BUDGET = 10_000  # the products of max_matvecs="auto", at the least
_STORED_BUDGET = 2e11  # for a stored matrix, as many as take this long: two minutes


class Prices(NamedTuple):
    """Times, in products with A."""

    exact: float
    """The exact answer."""
    per_row: float = 0.0
    """One unit for each row of A."""

    def product(self, rank: int) -> float:
        """Return the time of a product that also goes through a basis of this rank."""
        return 1 + self.per_row * (_DEFLATED_ROW + rank) if rank else 1


def find_prices(
    A: Operator, integrand: Integrand | None, method: str, diagonal: bool
) -> Prices:
    """Return the prices for a fit."""
    if A.matrix is None:
        return Prices(A.n)
    exact: float = A.n  # to read the diagonal
    if integrand:
        factorises = integrand.is_one_log and not diagonal
        exact = A.n**3 * (_CHOLESKY if factorises else _EIGENVALUES)
    if (
        method != "auto"
    ):  # a method that is asked for by name is used even if it is slow
        return Prices(max(exact / _product_time(A), A.n))
    return Prices(exact / _product_time(A), A.n / _product_time(A))


def default_budget(A: Operator) -> int:
    """Return the products that max_matvecs="auto" allows for sampling."""
    if A.matrix is None:
        return USUAL_BUDGET
    return max(USUAL_BUDGET, int(_STORED_BUDGET / _product_time(A)))


def _product_time(A: Operator) -> float:
    entries = A.matrix.nnz if sp.issparse(A.matrix) else _DENSE_ENTRY * A.n**2
    return entries + _ROW * A.n + _CALL
