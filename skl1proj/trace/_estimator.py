"""The scikit-learn estimator of traces."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import validate_data

from skl1proj._base import StoredEstimator
from skl1proj._checks.params import check_int, check_option, check_real, resolve_seed
from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj.trace._functions import FUNCTIONS
from skl1proj.trace._methods import METHODS
from skl1proj.trace._operator import as_operator
from skl1proj.trace._probes import DISTRIBUTIONS, Probes
from skl1proj.trace._sampling import Job, Result


class HutchinsonTrace(StoredEstimator):
    """Estimate the trace of an operator, or of a function of it, with an error bar.

    Only products of the operator A with vectors are used. With ``function="log"`` the
    result is the log-determinant. Read more in :doc:`/guide/traces`.

    Parameters
    ----------
    n_matvecs : int or "auto", default="auto"
        The budget of products with A, Lanczos steps included; it is never exceeded. A
        budget of at least A's dimension gives the exact answer (with `function`, if the
        dense matrix also fits in scikit-learn's ``working_memory``). "auto" samples
        until the interval is within `eps`, and turns exact if sampling proves dearer.
    method : {"hutchinson", "hutch++", "xtrace", "xnystrace"}, default="hutchinson"
        "hutchinson" averages v'Av over probes v, in little memory. The others first
        remove A's dominant part, and store a few vectors for each product; they are far
        more accurate if the spectrum decays. "xnystrace" needs a positive semidefinite
        operator.
    distribution : {"rademacher", "gaussian", "sphere"}, default="rademacher"
        The law of the probes: random signs, standard normal entries, or uniform on the
        sphere of radius √n.
    function : {"log", "inverse", "exp", "sqrt"}, callable or None, default=None
        Estimate tr f(A) for symmetric or Hermitian A, by Lanczos quadrature. A callable
        maps an array of eigenvalues to real or complex values.
    eps : float, default=0.01
        The relative half-width of the interval at which "auto" stops. A Lanczos bias
        under a thousandth of `eps` is accepted at any budget.
    delta : float, default=0.05
        The interval is meant to miss the trace with at most this probability.
    max_matvecs : int, default=10_000
        The budget of "auto". Ignored if `n_matvecs` is an integer.
    diagonal : bool, default=False
        Whether to estimate the diagonal too.
    n_jobs : int or None, default=None
        The number of threads that multiply blocks of probes; A must then allow
        concurrent calls. A Dask array uses its own scheduler instead.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the probes.

    Attributes
    ----------
    trace_ : float or complex
        The estimate. It is a float unless its imaginary part exceeds rounding.
    stderr_ : float
        Its standard error, with rounding and the estimated Lanczos bias added in
        quadrature; 0 if the answer is exact.
    interval_ : tuple of (low, high)
        An approximate 1 - `delta` confidence interval. For a complex trace, the corners
        of a square in the complex plane.
    diagonal_ : ndarray of shape (n,) or None
        The estimated diagonal of A or f(A), if `diagonal` is true.
    n_matvecs_ : int
        The products used. Reading an exact answer off a matrix counts as n.
    n_probes_ : int
        The number of samples averaged; 0 if the answer is exact.
    lanczos_depth_ : int
        The Lanczos steps for each vector; 0 if there was no quadrature.
    converged_ : bool
        False if "auto" did not reach `eps`, or if the Lanczos bias did not fall below
        the sampling error. Either comes with a ``ConvergenceWarning``.
    history_ : dict of ndarray
        The estimate "trace" and its interval's half-width "radius" after "n_matvecs"
        products, at a few points of the run.
    seed_ : int
        The seed that `random_state` resolved to.
    n_features_in_ : int
        The dimension n.
    feature_names_in_ : ndarray of shape (n,)
        The column names, if A was a data frame with string names.

    See Also
    --------
    skl1proj.trace.TraceConvergenceDisplay : Plot `history_`.
    skl1proj.bounds.trace_min_matvecs : A number of probes with a proved guarantee.

    References
    ----------
    Meyer, Musco, Musco and Woodruff, "Hutch++: Optimal Stochastic Trace Estimation",
    2021.

    Epperly, Tropp and Webber, "XTrace: Making the Most of Every Sample in Stochastic
    Trace Estimation", 2024.

    Ubaru, Chen and Saad, "Fast Estimation of tr(f(A)) via Stochastic Lanczos
    Quadrature", 2017.

    Examples
    --------
    The determinant of this tridiagonal matrix of order n is about 1.17 · 2.618ⁿ.

    >>> import scipy.sparse as sp
    >>> from skl1proj import HutchinsonTrace
    >>> A = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(10_000, 10_000))
    >>> logdet = HutchinsonTrace(function="log", random_state=0).fit(A)
    >>> low, high = logdet.interval_
    >>> low < 9624.39 < high, high - low < 100
    (True, True)
    """

    # A is the data, and not metadata for a meta-estimator to route.
    __metadata_request__fit: ClassVar = {"A": metadata_routing.UNUSED}

    def __init__(
        self,
        n_matvecs: int | str = "auto",
        *,
        method: str = "hutchinson",
        distribution: str = "rademacher",
        function: str | Callable[[Array], Array] | None = None,
        eps: float = 0.01,
        delta: float = 0.05,
        max_matvecs: int = 10_000,
        diagonal: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_matvecs = n_matvecs
        self.method = method
        self.distribution = distribution
        self.function = function
        self.eps = eps
        self.delta = delta
        self.max_matvecs = max_matvecs
        self.diagonal = diagonal
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, A: Any, y: Any = None, *, n: int | None = None) -> Self:
        """Estimate the trace. No reference to the operator is kept.

        Parameters
        ----------
        A : array-like, sparse matrix, Dask array, LinearOperator or callable
            A real or complex operator of shape (n, n). A callable maps a vector of
            shape (n,) to its product.
        y : None
            Ignored.
        n : int, default=None
            The dimension, required if A is a callable. It is at most 2**28.

        Returns
        -------
        self : HutchinsonTrace
            The fitted estimator.
        """
        self._forget()
        self._check_params()
        operator = as_operator(A, n, n_threads(self.n_jobs))
        seed = resolve_seed(self.random_state)
        adaptive = self.n_matvecs == "auto"
        job = Job(
            operator,
            Probes(operator.n, self.distribution, seed),
            METHODS[self.method],
            function=self.function,
            diagonal=bool(self.diagonal),
            budget=int(self.max_matvecs if adaptive else self.n_matvecs),
            adaptive=adaptive,
            eps=float(self.eps),
            delta=float(self.delta),
        )
        with np.errstate(over="ignore", invalid="ignore"):  # the results are checked
            result = job.run()

        columns = A if operator.matrix is not None else np.empty((0, operator.n))
        validate_data(self, columns, skip_check_array=True)
        self.n_features_in_ = operator.n
        self.seed_ = seed
        self._store(result)
        if result.warning:
            warnings.warn(result.warning, ConvergenceWarning, stacklevel=2)
        return self

    def _check_params(self) -> None:
        check_int("n_matvecs", self.n_matvecs, also=["auto"])
        check_option("method", self.method, METHODS)
        check_option("distribution", self.distribution, DISTRIBUTIONS)
        if not callable(self.function):
            check_option(
                "function, unless callable,", self.function, [*FUNCTIONS, None]
            )
        check_real("eps", self.eps, 0, 1)
        check_real("delta", self.delta, 1e-15, 1, brackets="[)")
        check_int("max_matvecs", self.max_matvecs)
        check_option("diagonal", self.diagonal, [False, True])

    def _store(self, result: Result) -> None:
        self.n_matvecs_ = max(result.history)
        self.trace_, self.stderr_, radius, self.n_probes_ = result.history[
            self.n_matvecs_
        ]
        corner = radius * (1 + 1j) if isinstance(self.trace_, complex) else radius
        self.interval_ = (self.trace_ - corner, self.trace_ + corner)
        self.diagonal_ = result.diagonal
        self.lanczos_depth_ = result.depth
        self.converged_ = result.warning is None
        self.history_ = {
            "n_matvecs": np.array(list(result.history)),
            "trace": np.array([e.trace for e in result.history.values()]),
            "radius": np.array([e.radius for e in result.history.values()]),
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True
        tags.input_tags.sparse = True
        return tags
