"""The estimator: it checks its parameters, calls `solve`, and stores the result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import validate_data

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_values
from skl1proj._checks.params import (
    check_int,
    check_option,
    check_output_size,
    check_real,
    resolve_seed,
)
from skl1proj._checks.values import warn_user
from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj._updates import writes
from skl1proj.trace._operators.inputs import as_operator
from skl1proj.trace._operators.operator import LEAST_WIDTH, Operator
from skl1proj.trace._operators.scaling import unit_diagonal
from skl1proj.trace._quadrature.integrand import FUNCTIONS, Function, Integrand
from skl1proj.trace._quadrature.reductions import REDUCTIONS
from skl1proj.trace._runs.prices import default_budget, find_prices
from skl1proj.trace._runs.request import Request
from skl1proj.trace._sampling.interval import Goal
from skl1proj.trace._sampling.methods import SAMPLERS, check_semidefinite
from skl1proj.trace._sampling.probes import DISTRIBUTIONS, Probes
from skl1proj.trace._solve import Result, solve

FunctionLike = str | Callable[[Array], Array]
_BLOCK_SHARE = 1 / 16  # of the memory: sampling holds about five blocks at once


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
        until the interval is within `eps` or `atol`, and turns exact if sampling proves
        dearer.
    method : str, default="auto"
        "auto" samples plainly, deflates (removes A's outlying eigenvalues) or is exact,
        whichever is cheapest and fits in ``working_memory``. It weighs time for a
        stored matrix, and products for any other operator. With an integer `n_matvecs`
        it is "hutchinson". The methods by name are:

        - "hutchinson": average v'Av over probes v, in little memory.
        - "hutch++", "xtrace", "xnystrace": first remove A's dominant part, storing a
          few vectors for each product. "xnystrace" needs a positive semidefinite A.
        - "krylov": the same for a `function`, from one block Lanczos run.
        - "nystrom": precondition A, for ``function="log"``.
    distribution : {"rademacher", "gaussian", "sphere"}, default="rademacher"
        The law of the probes: random signs, standard normal entries, or uniform on the
        sphere of radius √n.
    function : {"log", "inverse", "exp", "sqrt"}, callable, list or None, default=None
        Estimate tr f(A) for symmetric or Hermitian A, by Lanczos quadrature. A callable
        maps an array of eigenvalues to real or complex values. The functions in a list
        share their products, and give each result a first axis of that length.
    shift : float or array-like of shape (n_shifts,), default=0.0
        Use A + shift · I in place of A. Several shifts share their products, and give
        each result an axis of length n_shifts, after that of a list of functions. The
        results are `trace_`, `stderr_`, `converged_`, both ends of `interval_`,
        `diagonal_` and `diagonal_stderr_`.
    assume_semidefinite : bool, default=False
        Whether you know that A, before its shift, has no negative eigenvalue, as for a
        kernel or a Gram matrix. A positive shift then bounds the spectrum, which saves
        products under "log" and "inverse". It matters only with a `function`.
    eps : float, default=0.01
        The relative half-width of the interval at which "auto" stops. A Lanczos bias
        under a thousandth of `eps` is accepted, except at shallow depths that the
        budget could double.
    atol : float, default=0.0
        An absolute half-width that is enough too. Set it if a trace may be near zero.
    delta : float, default=0.05
        The interval is meant to miss the trace with at most this probability.
    max_matvecs : int or "auto", default="auto"
        The budget if `n_matvecs` is "auto". By default it is 10,000 for an operator. A
        stored matrix may take more, for up to about two minutes, if that is forecast to
        reach `eps`. Its exact answer is not charged to the budget.
    diagonal : bool, default=False
        Whether to estimate the diagonal too.
    n_jobs : int or None, default=None
        The number of threads that multiply blocks of probes; A must then allow
        concurrent calls. A Dask array uses its own scheduler instead.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the probes.
    verbose : bool or int, default=False
        Whether to print each step, and the estimate so far, on standard error.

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
        eigenvalue, not yet found, at which `function` is infinite. Under a named
        function, the ends stay within what known bounds on the eigenvalues allow.
    diagonal_ : ndarray of shape (n,) or None
        The estimated diagonal of A or f(A), if `diagonal` is true.
    diagonal_stderr_ : ndarray of shape (n,) or None
        The standard error of each of those entries. `eps` and `converged_` concern only
        the trace, and single entries are far noisier than their sum. By "xtrace" and
        "xnystrace" it errs on the low side, since their samples share probes.
    method_ : str
        The method that gave the estimate, or "exact".
    n_matvecs_ : int
        The products used. Reading an exact answer off a matrix counts as n.
    n_probes_ : int
        The number of samples averaged; 0 if the answer is exact.
    lanczos_depth_ : int
        The Lanczos steps for each vector; 0 if there was no quadrature.
    converged_ : bool
        False if "auto" reached neither `eps` nor `atol`, if the Lanczos bias stayed
        above the sampling error, or if the interval is open. Each comes with a
        ``ConvergenceWarning``. A trace that only rounding limits counts as converged.
    history_ : dict of ndarray
        The estimate "trace" after "n_matvecs" products, the ends "low" and "high" of
        its interval, and a "radius" that reaches both, for a few points of the run.
    seed_ : int
        The seed that `random_state` resolved to.
    n_features_in_ : int
        The dimension n.
    feature_names_in_ : ndarray of shape (n,)
        The column names, if A was a data frame with string names.

    See Also
    --------
    skl1proj.trace.TraceConvergenceDisplay : Plot `history_`.
    skl1proj.trace.spectral_density : The distribution of the eigenvalues.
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

    # A is the data, and not metadata for a meta-estimator to route. Marking n in this
    # way would remove `set_fit_request`, so `get_metadata_routing` hides it instead.
    __metadata_request__fit: ClassVar = {"A": metadata_routing.UNUSED}

    def __init__(
        self,
        n_matvecs: int | str = "auto",
        *,
        method: str = "auto",
        distribution: str = "rademacher",
        function: FunctionLike | Sequence[FunctionLike] | None = None,
        shift: ArrayLike = 0.0,
        assume_semidefinite: bool = False,
        eps: float = 0.01,
        atol: float = 0.0,
        delta: float = 0.05,
        max_matvecs: int | str = "auto",
        diagonal: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_matvecs = n_matvecs
        self.method = method
        self.distribution = distribution
        self.function = function
        self.shift = shift
        self.assume_semidefinite = assume_semidefinite
        self.eps = eps
        self.atol = atol
        self.delta = delta
        self.max_matvecs = max_matvecs
        self.diagonal = diagonal
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @writes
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
        functions, shifts = self._check_function(), self._check_shift()
        shape = (len(functions),) * is_list(self.function) + shifts.shape
        self._check_sharing(len(functions) * shifts.size)
        operator = as_operator(
            A,
            n,
            n_threads(self.n_jobs),
            hermitian=bool(functions) or self.method == "xnystrace",
            verbose=bool(self.verbose),
        )
        if self.diagonal:  # the entries and their standard errors
            remedy = "Fit fewer shifts or functions at a time, or set diagonal=False."
            check_output_size((2, *shape, operator.n), np.float64, remedy)
        seed = resolve_seed(self.random_state)
        with np.errstate(over="ignore", invalid="ignore"):  # the results are checked
            result = solve(self._request(operator, functions, shifts.ravel(), seed))

        columns = A if operator.matrix is not None else np.empty((0, operator.n))
        validate_data(self, columns, skip_check_array=True)
        self.n_features_in_ = operator.n
        self.seed_ = seed
        self._store(result, shape)
        if result.advice:
            message = self._unconverged(result, shifts) + result.advice
            warn_user(message, ConvergenceWarning)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the metadata that `fit` takes from a meta-estimator.

        The dimension `n` describes the operator, and is not offered as metadata unless
        ``set_fit_request`` has asked for it.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRequest
            The requests.
        """
        routing = super().get_metadata_routing()  # a copy
        if routing.fit.requests.get("n") is None:
            routing.fit.requests.pop("n", None)
        return routing

    def _check_params(self) -> None:
        check_int("n_matvecs", self.n_matvecs, also=["auto"])
        check_option("method", self.method, ["auto", *SAMPLERS, *REDUCTIONS])
        check_option("distribution", self.distribution, DISTRIBUTIONS)
        check_option("assume_semidefinite", self.assume_semidefinite, [False, True])
        check_real("eps", self.eps, 0, 1)
        check_real("atol", self.atol, 0, brackets="[)")
        check_real("delta", self.delta, 1e-15, 1, brackets="[)")
        check_int("max_matvecs", self.max_matvecs, also=["auto"])
        check_option("diagonal", self.diagonal, [False, True])
        is_log = isinstance(self.function, str) and self.function == "log"
        if self.method == "nystrom" and not is_log:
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

    def _check_function(self) -> tuple[Function, ...]:
        if self.function is None:
            return ()
        listed: Any = self.function if is_list(self.function) else [self.function]
        if len(listed) == 0:
            raise ValueError("function must not be an empty list. Use None for tr A.")
        for f in listed:
            if not callable(f):
                check_option("function, unless callable,", f, FUNCTIONS)
        return tuple(map(Function, listed))

    def _check_shift(self) -> Array:
        shifts = check_values(self.shift, "shift").astype(np.float64)
        if shifts.ndim > 1 or shifts.size == 0:
            raise ValueError(
                "shift must be a number, or a flat array of at least one; got shape "
                f"{shifts.shape}."
            )
        return shifts

    def _check_sharing(self, outputs: int) -> None:
        if outputs > 1 and self.method not in {"auto", "hutchinson", "krylov"}:
            raise ValueError(
                f"method={self.method!r} cannot share its products among {outputs} "
                "functions or shifts. Use method='auto', or fit one "
                "function and one shift at a time."
            )

    def _request(
        self, A: Operator, functions: tuple[Function, ...], shifts: Array, seed: int
    ) -> Request:
        memory = get_config()["working_memory"] * 2**20
        A = replace(
            A,
            semidefinite=bool(self.assume_semidefinite),
            accepts_noise=not functions and self.method in {"auto", "hutchinson"},
        )
        if A.matrix is not None and self.method == "xnystrace" and not functions:
            check_semidefinite(A.matrix.diagonal().real.astype(float), A)

        offset, applied = shifts, 0.0
        if functions:
            offset = np.zeros(len(functions) * len(shifts))
            if len(offset) == 1 and functions[0].name == "log" and not self.diagonal:
                A, log_diagonal = unit_diagonal(A, shifts[0], memory)
                if A.is_scaled:
                    offset += log_diagonal / A.n
                    shifts, applied = np.zeros(1), shifts[0]
        fitting = max(LEAST_WIDTH, _BLOCK_SHARE * memory / (8 * A.n))
        A = replace(A, most_width=int(min(A.most_width, fitting)))
        integrand = Integrand(functions, shifts, A, applied) if functions else None

        adaptive = self.n_matvecs == "auto"
        budget = self.max_matvecs if adaptive else self.n_matvecs
        return Request(
            A,
            self.method,
            integrand,
            offset,
            bool(self.diagonal),
            Probes(A.n, self.distribution, seed),
            Goal(float(self.eps), float(self.atol), float(self.delta), adaptive),
            budget=default_budget(A) if budget == "auto" else int(budget),
            is_timed=budget == "auto" and A.matrix is not None,
            memory=memory,
            prices=find_prices(A, integrand, self.method, bool(self.diagonal)),
        )

    def _unconverged(self, result: Result, shifts: Array) -> str:
        """Say which of several outputs the warning is about."""
        converged = result.converged
        if len(converged) == 1 or converged.all():
            return ""
        function, shift = divmod(result.worst, shifts.size)
        names = [f"shift={shifts.ravel()[shift]:g}"] * shifts.ndim
        kind = "shifts"
        if is_list(self.function):
            kind, names = "traces", [f"function[{function}]", *names]
        return (
            f"{np.sum(~converged)} of {len(converged)} {kind} have not converged, "
            f"among them {' at '.join(names)}. "
        )

    def _store(self, result: Result, shape: tuple[int, ...]) -> None:
        def shaped(values: Any) -> Any:
            """Turn the axis of outputs into those of the functions and the shifts."""
            values = np.array(values).reshape(shape + np.shape(values)[1:])
            return values if values.ndim else values.item()

        self.n_matvecs_, last = max(result.history.items())
        self.trace_, self.stderr_ = shaped(last.trace), shaped(last.stderr)
        self.interval_ = tuple(map(shaped, last.interval))
        self.diagonal_ = self.diagonal_stderr_ = None
        if result.diagonal is not None:
            self.diagonal_, self.diagonal_stderr_ = map(shaped, result.diagonal)
        self.method_ = result.method
        self.n_probes_ = last.n_probes
        self.lanczos_depth_ = result.depth
        self.converged_ = shaped(result.converged)
        estimates = result.history.values()
        trace = np.reshape([e.trace for e in estimates], (-1, *shape))
        low, high = np.stack([e.interval for e in estimates], axis=1).reshape(
            2, *trace.shape
        )
        self.history_ = {
            "n_matvecs": np.array(list(result.history)),
            "trace": trace,
            "radius": np.reshape([e.radius for e in estimates], trace.shape),
            "low": low,
            "high": high,
        }

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 2:
            state["shift"] = 0.0
            if "trace_" in state:
                state["method_"] = state["method"] if state["n_probes_"] else "exact"
        if version < 3:
            state["atol"], state["assume_semidefinite"] = 0.0, False
            if "trace_" in state:  # it was not recorded, and cannot be recovered
                diagonal = state["diagonal_"]
                unknown = np.full(
                    np.shape(diagonal), np.nan if state["n_probes_"] else 0.0
                )
                state["diagonal_stderr_"] = None if diagonal is None else unknown
        if version < 5:
            state["verbose"] = False
            if "history_" in state:  # only the last interval was kept whole
                history = state["history_"]
                low, high = (history["trace"] + s * history["radius"] for s in (-1, 1))
                low[-1], high[-1] = state["interval_"]
                state["history_"] = history | {"low": low, "high": high}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True
        tags.input_tags.sparse = True
        return tags


def is_list(function: Any) -> bool:
    """Tell whether the parameter `function` holds several functions."""
    return isinstance(function, list | tuple) or (
        isinstance(function, np.ndarray) and function.ndim == 1
    )
