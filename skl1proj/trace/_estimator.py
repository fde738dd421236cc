"""The scikit-learn estimator of traces."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import validate_data

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_values
from skl1proj._checks.params import check_int, check_option, check_real, resolve_seed
from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj.trace._functions import FUNCTIONS, Function
from skl1proj.trace._inputs import as_operator
from skl1proj.trace._interval import Goal
from skl1proj.trace._methods import METHODS
from skl1proj.trace._operator import Operator
from skl1proj.trace._policy import solve
from skl1proj.trace._probes import DISTRIBUTIONS, Probes
from skl1proj.trace._reductions import REDUCTIONS
from skl1proj.trace._request import Budget, Request
from skl1proj.trace._sampling import Result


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
    method : str, default="auto"
        "auto" starts with plain sampling, and removes A's outlying eigenvalues if that
        saves products and fits in ``working_memory``. With an integer `n_matvecs` it
        is "hutchinson". The methods by name are:

        - "hutchinson": average v'Av over probes v, in little memory.
        - "hutch++", "xtrace", "xnystrace": first remove A's dominant part, storing a
          few vectors for each product. "xnystrace" needs a positive semidefinite A.
        - "krylov": the same for a `function`, from one block Lanczos run.
        - "nystrom": precondition A, for ``function="log"``.
    distribution : {"rademacher", "gaussian", "sphere"}, default="rademacher"
        The law of the probes: random signs, standard normal entries, or uniform on the
        sphere of radius √n.
    function : {"log", "inverse", "exp", "sqrt"}, callable or None, default=None
        Estimate tr f(A) for symmetric or Hermitian A, by Lanczos quadrature. A callable
        maps an array of eigenvalues to real or complex values.
    shift : float or array-like of shape (n_shifts,), default=0.0
        Use A + shift · I in place of A. Several shifts share their products, and give
        `trace_`, `stderr_`, `converged_`, `diagonal_` and both ends of `interval_` a
        first axis of length n_shifts. Pass a ridge here rather than adding it to A: on
        a positive semidefinite A it bounds the spectrum, which saves products.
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
        quadrature; 0 if the answer is exact, and infinite if the interval is open.
    interval_ : tuple of (low, high)
        An approximate 1 - `delta` confidence interval. For a complex trace, the corners
        of a square in the complex plane. An end is infinite if A may have an
        eigenvalue, not yet found, at which `function` is infinite.
    diagonal_ : ndarray of shape (n,) or None
        The estimated diagonal of A or f(A), if `diagonal` is true.
    method_ : str
        The method that gave the estimate, or "exact".
    n_matvecs_ : int
        The products used. Reading an exact answer off a matrix counts as n.
    n_probes_ : int
        The number of samples averaged; 0 if the answer is exact.
    lanczos_depth_ : int
        The Lanczos steps for each vector; 0 if there was no quadrature.
    converged_ : bool
        False if "auto" did not reach `eps`, if the Lanczos bias did not fall below the
        sampling error, or if the interval is open. Each comes with a
        ``ConvergenceWarning``.
    history_ : dict of ndarray
        The estimate "trace" and the longer arm "radius" of its interval after
        "n_matvecs" products, with a row for each of a few points of the run.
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

    Chen and Hallman, "Krylov-Aware Stochastic Trace Estimation", 2023.

    Frangella, Tropp and Udell, "Randomized Nyström Preconditioning", 2023.

    Examples
    --------
    The determinant of this tridiagonal matrix of order n is about 1.17 · 2.618ⁿ.

    >>> import scipy.sparse as sp
    >>> from skl1proj import HutchinsonTrace
    >>> A = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(10_000, 10_000))
    >>> logdet = HutchinsonTrace(function="log", random_state=0).fit(A)
    >>> [round(end) for end in logdet.interval_]  # the exact value is 9624.4
    [9562, 9657]

    Several shifts cost about as much as one.

    >>> logdet.set_params(shift=[0, 1, 10]).fit(A).trace_.round()
    array([ 9609., 13158., 25586.])
    """

    # A is the data, and not metadata for a meta-estimator to route.
    __metadata_request__fit: ClassVar = {"A": metadata_routing.UNUSED}

    def __init__(
        self,
        n_matvecs: int | str = "auto",
        *,
        method: str = "auto",
        distribution: str = "rademacher",
        function: str | Callable[[Array], Array] | None = None,
        shift: ArrayLike = 0.0,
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
        self.shift = shift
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
        shifts = self._check_shift()
        operator = as_operator(A, n, n_threads(self.n_jobs))
        seed = resolve_seed(self.random_state)
        request = self._request(operator, shifts.ravel(), seed)
        with np.errstate(over="ignore", invalid="ignore"):  # the results are checked
            result = solve(request, self.method)

        columns = A if operator.matrix is not None else np.empty((0, operator.n))
        validate_data(self, columns, skip_check_array=True)
        self.n_features_in_ = operator.n
        self.seed_ = seed
        self._store(result, shifts)
        if result.warning:
            warnings.warn(result.warning, ConvergenceWarning, stacklevel=2)
        return self

    def _check_params(self) -> None:
        check_int("n_matvecs", self.n_matvecs, also=["auto"])
        check_option("method", self.method, ["auto", *METHODS, *REDUCTIONS])
        check_option("distribution", self.distribution, DISTRIBUTIONS)
        if not callable(self.function):
            check_option(
                "function, unless callable,", self.function, [*FUNCTIONS, None]
            )
        check_real("eps", self.eps, 0, 1)
        check_real("delta", self.delta, 1e-15, 1, brackets="[)")
        check_int("max_matvecs", self.max_matvecs)
        check_option("diagonal", self.diagonal, [False, True])
        if self.method == "nystrom" and self.function != "log":
            raise ValueError(
                "method='nystrom' gives log-determinants, so it needs function='log'; "
                f"got {self.function!r}. Use method='auto'."
            )
        if self.method == "krylov" and self.function is None:
            raise ValueError(
                "method='krylov' needs a function. For the plain trace use "
                "method='xtrace' or 'auto'."
            )
        if self.method in REDUCTIONS and self.diagonal:
            raise ValueError(
                f"method={self.method!r} gives no diagonal. Use method='auto'."
            )

    def _check_shift(self) -> Array:
        shifts = check_values(self.shift, "shift").astype(np.float64)
        if shifts.ndim > 1 or shifts.size == 0:
            raise ValueError(
                "shift must be a number, or a flat array of at least one; got shape "
                f"{shifts.shape}."
            )
        shared = self.function is None or self.method in {
            "auto",
            "hutchinson",
            "krylov",
        }
        if shifts.size > 1 and not shared:
            raise ValueError(
                f"method={self.method!r} cannot share its products among {shifts.size} "
                "shifts of a function. Use method='auto', or fit one shift at a time."
            )
        return shifts

    def _request(self, A: Operator, shifts: Array, seed: int) -> Request:
        adaptive = self.n_matvecs == "auto"
        return Request(
            A,
            shifts,
            None if self.function is None else Function(self.function, shifts, A),
            bool(self.diagonal),
            Probes(A.n, self.distribution, seed),
            Goal(float(self.eps), float(self.delta), adaptive),
            Budget(
                A,
                int(self.max_matvecs if adaptive else self.n_matvecs),
                adaptive,
                memory=get_config()["working_memory"] * 2**20,
                exact_is_dense=self.function is not None,
            ),
        )

    def _store(self, result: Result, shifts: Array) -> None:
        def shaped(values: Any) -> Any:
            """Drop the leading axis of shifts if `shift` is a number."""
            if shifts.ndim:
                return np.array(values)
            return values[0].item() if np.ndim(values) == 1 else np.array(values[0])

        self.n_matvecs_, last = max(result.history.items())
        self.trace_, self.stderr_ = shaped(last.trace), shaped(last.stderr)
        self.interval_ = tuple(map(shaped, last.interval))
        self.diagonal_ = None if result.diagonal is None else shaped(result.diagonal)
        self.method_ = result.method
        self.n_probes_ = last.n_probes
        self.lanczos_depth_ = result.depth
        self.converged_ = shaped(result.converged)
        estimates, shape = result.history.values(), (-1, *shifts.shape)
        self.history_ = {
            "n_matvecs": np.array(list(result.history)),
            "trace": np.reshape([e.trace for e in estimates], shape),
            "radius": np.reshape(
                [e.radius + e.beyond.max(axis=0) for e in estimates], shape
            ),
        }

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 2:
            state["shift"] = 0.0
            if "trace_" in state:
                state["method_"] = state["method"] if state["n_probes_"] else "exact"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True
        tags.input_tags.sparse = True
        return tags
