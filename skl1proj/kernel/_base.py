"""What the kernel regressor and classifier share: all but their targets."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_data
from skl1proj._checks.params import (
    check_int,
    check_option,
    check_output_size,
    check_real,
    resolve_seed,
)
from skl1proj._checks.targets import check_targets
from skl1proj._checks.values import warn_user
from skl1proj._checks.weights import check_sample_weight, refuse_all_zero
from skl1proj._parallel import n_threads
from skl1proj._typing import REAL_TYPES, Array
from skl1proj._updates import writes
from skl1proj.kernel._all_rows import Solution, fits_in_memory, solve_all_rows
from skl1proj.kernel._defaults import SAMPLED_ROWS, choose_parameters
from skl1proj.kernel._landmarks import megabytes_needed, most_landmarks, solve_landmarks
from skl1proj.kernel._problem import Model, Problem, distinct_rows

# For "auto". The time for a row grows as the square of the landmarks, and the error
# falls only slowly. See `fashion` in benchmarks/bench_laplacian.py.
_AUTO_LANDMARKS = 5000


class BaseKernelRidge(MultiOutputMixin, StoredEstimator, ABC):
    """Kernel ridge regression on the numbers into which a subclass turns y."""

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        gamma: float | str = "auto",
        n_components: Any = "auto",
        fit_intercept: bool = True,
        tol: float = 1e-3,
        max_iter: int = 500,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.alpha = alpha
        self.gamma = gamma
        self.n_components = n_components
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @abstractmethod
    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array, dict[str, Any]]:
        """Return the numbers to fit, the rows' weights, and attributes that decode."""

    @writes
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, first choosing the parameters that are "auto".

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            How much each row counts. A row of weight 0 is left out.

        Returns
        -------
        self
            The fitted estimator.

        Warns
        -----
        ConvergenceWarning
            If the solver for all rows does not reach `tol`.
        """
        self._check_params()
        self._forget()
        seed = resolve_seed(self.random_state)
        X = check_data(X, self, reset=True, dtypes=REAL_TYPES, lazy=True)
        y = check_targets(self, X, y)
        weights = refuse_all_zero(
            check_sample_weight(sample_weight, len(y)), "sample_weight"
        )
        targets, weights, decoding = self._encode(y, weights)
        problem, units = Problem.in_plain_units(
            X, targets.reshape(len(y), -1), weights, self.fit_intercept
        )
        landmarks = self._choose_landmarks(problem, seed)
        gamma, alpha = self._choose_parameters(problem, units.weight, seed)
        if landmarks is None:
            merged = problem.merge_copies(np.flatnonzero(problem.weights))
            solution = self._solve_all_rows(merged.problem, gamma, alpha, seed)
            model, support, n_iter = solution.model, merged.rows, solution.n_iter
        else:
            support, rows = distinct_rows(X, landmarks)
            model = solve_landmarks(
                problem, rows, gamma, alpha, self.n_jobs, self.verbose
            )
            n_iter = 1
        coef, intercept = units.restore(model)
        self.__dict__.update(
            decoding,
            X_fit_=model.rows,
            support_=support,
            dual_coef_=coef if targets.ndim == 2 else coef[:, 0],
            intercept_=intercept if targets.ndim == 2 else float(intercept[0]),
            alpha_=alpha * units.weight if self.alpha == "auto" else float(self.alpha),
            gamma_=gamma,
            n_components_=len(support),
            n_iter_=n_iter,
            seed_=seed,
        )
        return self

    def _check_params(self) -> None:
        check_real("alpha", self.alpha, brackets="[)", also=["auto"])
        check_real("gamma", self.gamma, also=["auto"])
        if np.ndim(self.n_components) == 0:
            check_int("n_components", self.n_components, also=["auto", "all"])
        check_option("fit_intercept", self.fit_intercept, [True, False])
        check_real("tol", self.tol, 0, 1)
        check_int("max_iter", self.max_iter)
        n_threads(self.n_jobs)

    def _choose_landmarks(self, problem: Problem, seed: int) -> Array | None:
        """Return the landmarks' sorted row numbers, or None to solve for all rows."""
        if np.ndim(self.n_components) > 0:
            landmarks = _check_row_numbers(self.n_components, len(problem.Y))
        elif self.n_components == "all":
            return None
        elif self.n_components != "auto":
            landmarks = problem.sample(self.n_components, seed)
        elif fits_in_memory(int(np.count_nonzero(problem.weights))):
            return None
        else:
            landmarks = problem.sample(min(_AUTO_LANDMARKS, most_landmarks()), seed)
        if len(landmarks) > most_landmarks():
            raise ValueError(
                f"n_components asks for {len(landmarks):,} landmarks, but "
                f"scikit-learn's working_memory allows {most_landmarks():,}. Use "
                "fewer, or n_components='all', or fit within sklearn.config_context("
                f"working_memory={megabytes_needed(len(landmarks))})."
            )
        return landmarks

    def _choose_parameters(
        self, problem: Problem, weight: float, seed: int
    ) -> tuple[float, float]:
        """Return gamma, and alpha for weights that were divided by `weight`."""
        alpha = self.alpha if isinstance(self.alpha, str) else self.alpha / weight
        if "auto" not in (self.gamma, alpha):
            return float(self.gamma), float(alpha)
        sample = problem.merge_copies(problem.sample(SAMPLED_ROWS, seed))
        label = "Choosing parameters" if self.verbose else None
        return choose_parameters(sample, self.gamma, alpha, self.n_jobs, label)

    def _solve_all_rows(
        self, problem: Problem, gamma: float, alpha: float, seed: int
    ) -> Solution:
        solution = solve_all_rows(
            problem,
            gamma,
            alpha,
            tol=self.tol,
            max_iter=self.max_iter,
            seed=seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        reached = solution.residual + solution.rounding
        if not reached <= self.tol:
            remedy = "Raise alpha or gamma, since rounding stops it"
            if (
                solution.residual > solution.rounding
                and solution.n_iter == self.max_iter
            ):
                remedy = "Raise max_iter or alpha"
            warn_user(
                f"The solver stopped after {solution.n_iter} iterations at a residual "
                f"of {reached:.2g}, above tol={self.tol:g}. {remedy}; or use "
                "landmarks, with an integer n_components.",
                ConvergenceWarning,
            )
        return solution

    def _evaluate(self, X: Any) -> Array:
        """Return the fitted function, in the shape of the numbers that were fitted."""
        check_is_fitted(self)
        X = check_data(X, self, dtypes=REAL_TYPES, lazy=True)
        coef, intercept = self.dual_coef_, np.atleast_1d(self.intercept_)
        check_output_size(
            (X.shape[0], len(intercept)), float, "Pass fewer rows at a time."
        )
        model = Model(self.X_fit_, coef.reshape(len(coef), -1), intercept, self.gamma_)
        values = model.predict(X, self.n_jobs)
        return values if coef.ndim == 2 else values[:, 0]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "dual_coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _check_row_numbers(given: Any, n_rows: int) -> Array:
    """Return the landmarks that `n_components` names, sorted and each once."""
    rows = np.asarray(given)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError(
            "An array as n_components must list the row numbers of the landmarks; got "
            f"shape {rows.shape} and type {rows.dtype}. For a mask, pass "
            "np.flatnonzero(mask)."
        )
    if rows.min() < 0 or rows.max() >= n_rows:
        raise ValueError(
            f"n_components names rows from {rows.min()} to {rows.max()}, but X has "
            f"rows 0 to {n_rows - 1}. In cross-validation, which splits the rows, pass "
            "the number of landmarks instead."
        )
    return np.unique(rows).astype(np.intp)
