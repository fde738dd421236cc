"""Kernel ridge regression with the Laplacian kernel."""

from typing import Any

from sklearn.base import RegressorMixin

from skl1proj._checks.data import check_values
from skl1proj._typing import Array
from skl1proj._updates import reads
from skl1proj.kernel._base import BaseKernelRidge


class LaplacianKernelRidge(RegressorMixin, BaseKernelRidge):
    """Ridge regression with the kernel ``exp(-gamma * |x - z|_1)``, tuned by itself.

    It predicts ``laplacian_kernel(X, X_fit_, gamma=gamma_) @ dual_coef_ + intercept_``.
    Every column counts in its own units, so scale a table's columns first, or encode it
    with `~skl1proj.GowerEncoder`. Read more in :doc:`/guide/kernel`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The strength of the penalty, as in `~sklearn.kernel_ridge.KernelRidge`. "auto"
        takes the least leave-one-out error on a sample of 1,000 rows.
    gamma : float or "auto", default="auto"
        The rate at which the kernel falls with the distance. "auto" chooses it in the
        same way, among a few multiples of 1 over the median distance.
    n_components : int, array-like of int, "all" or "auto", default="auto"
        The rows on which the model is built. "all" solves the full problem. An integer
        samples that many *landmarks*, and an array gives their row numbers; every row
        is still fitted, in one pass over blocks. "auto" takes all rows while their
        kernel fits scikit-learn's `working_memory`, and else up to 5,000 landmarks.
        Beside that setting, the data and its result, a fit takes about 64 MiB.
    fit_intercept : bool, default=True
        Whether to fit a constant that is not penalised. `KernelRidge` has none.
    tol : float, default=1e-3
        For all rows: the residual at which to stop, relative to the norm of each output
        less its mean, or as it is without an intercept. The predictions for the
        training rows are then as close to the exact ones.
    max_iter : int, default=500
        For all rows: the most iterations of conjugate gradients.
    n_jobs : int, default=None
        The number of threads for the kernel. Matrix products run on those of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the landmarks, and the samples that tune and speed up the fit.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    alpha_, gamma_ : float
        The values used.
    n_components_ : int
        The number of rows in the model. Copies of a row count once.
    support_ : ndarray of shape (n_support,)
        Their numbers among the training rows; n_support is `n_components_`.
    X_fit_ : {ndarray, sparse matrix} of shape (n_support, n_features)
        A copy of them.
    dual_coef_ : ndarray of shape (n_support,) or (n_support, n_outputs)
        Their coefficients.
    intercept_ : float or ndarray of shape (n_outputs,)
        The constant, or 0.
    n_iter_ : int
        The iterations of conjugate gradients, or 1 with landmarks.
    seed_ : int
        The `random_state` that gives this model again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    LaplacianKernelRidgeClassifier : The same for labels.
    LaplacianSampler : Features for any linear model, with no stored rows.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from skl1proj import LaplacianKernelRidge
    >>> X, y = make_friedman1(600, noise=1, random_state=0)
    >>> model = LaplacianKernelRidge(random_state=0).fit(X[100:], y[100:])
    >>> round(model.score(X[:100], y[:100]), 2)
    0.92
    """

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array, dict[str, Any]]:
        return check_values(y, "y").astype(float, copy=False), weights, {}

    @reads
    def predict(self, X: Any) -> Array:
        """Predict the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array is predicted block by block.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions, as float64.
        """
        return self._evaluate(X)
