"""Turn one array or sparse matrix in memory into what the kernels read.

There are three steps. `readable` deals with the inputs that scikit-learn would misread.
`convert` runs scikit-learn's own check. `canonical` gives the result one of two forms:
a plain array, or a CSR array with sorted entries.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skl1proj._checks.params import check_output_size
from skl1proj._checks.results import all_finite
from skl1proj._checks.values import is_masked, refuse_missing
from skl1proj._typing import FLOATS, Array, Data, float_type


def readable(X: Any, name: str, labels: Sequence[Any] | None = None) -> Any:
    """Refuse or convert what `check_array` would misread."""
    if type(X) is np.ndarray and X.dtype.kind in "biuf":
        return X
    if is_masked(X):
        raise ValueError(f"{name} has masked (missing) values. Fill or drop them.")
    dates = isinstance(X, np.ndarray) and X.dtype.kind in "mM" and X.ndim == 2
    if dates and (missing := np.isnat(X)).any():  # NaT would become the number -2**63
        refuse_missing(np.where(missing, np.nan, 0), name, labels)
    X = as_scipy(X)
    if sp.issparse(X) and X.ndim == 2 and X.format in ("csr", "csc"):
        _refuse_stray_indices(X, name)
    # Convert now, because scikit-learn cannot look for NaN in the DOK and LIL formats.
    return X.tocsr() if sp.issparse(X) and X.ndim == 2 else X


def _refuse_stray_indices(X: Any, name: str) -> None:
    """Refuse indices outside the shape. SciPy allows them, but a kernel would crash."""
    size, starts = X.shape[X.format == "csr"], X.indptr
    # Read as unsigned, a negative index is huge, so one maximum finds both faults.
    unsigned = X.indices[: starts[-1]].view(f"u{X.indices.itemsize}")
    if unsigned.max(initial=0) >= max(size, 1) or (starts[1:] < starts[:-1]).any():
        raise ValueError(
            f"The sparse matrix {name} has indices outside its shape {X.shape}, or an "
            "indptr that decreases. Check the arrays and the shape it was built from."
        )


def as_scipy(X: Any) -> Any:
    """Convert an array of the PyData `sparse` package, which Dask recommends."""
    return X.to_scipy_sparse() if hasattr(type(X), "to_scipy_sparse") else X


def convert(
    X: Any,
    estimator: BaseEstimator | None,
    reset: bool,
    name: str,
    options: dict[str, Any],
    first_row: int = 0,
    labels: Sequence[Any] | None = None,
) -> Data:
    """Call scikit-learn's check, and put its complaints about values in our words."""
    if _is_clean(X, **options):  # `check_array` can take longer than a small query
        other_width = getattr(estimator, "n_features_in_", None) != X.shape[1]
        has_names = hasattr(estimator, "feature_names_in_")
        if estimator is not None and (reset or other_width or has_names):
            validate_data(estimator, X, reset=reset, skip_check_array=True)
        return X
    options = {**options, "accept_sparse": "csr"}
    try:
        if estimator is None:
            return check_array(X, input_name=name, **options)
        return validate_data(estimator, X, reset=reset, **options)
    except ValueError as error:
        if "contains NaN" in str(error) or "contains infinity" in str(error):
            values = check_array(
                X, accept_sparse="csr", dtype=FLOATS, ensure_all_finite=False
            )
            refuse_missing(values, name, labels, first_row)
        raise


def _is_clean(X: Any, dtype: Any, ensure_all_finite: Any = True, **more: Any) -> bool:
    """Tell whether `check_array` would return X as it is."""
    if more or not (type(X) is np.ndarray and X.ndim == 2 and X.size):
        return False
    if X.dtype not in dtype:
        return False
    if X.dtype.kind != "f" or not ensure_all_finite or get_config()["assume_finite"]:
        return True
    if len(X) == 1:
        return all_finite(X)
    with np.errstate(over="ignore", invalid="ignore"):  # a sum needs no memory
        return math.isfinite(X.sum())


def canonical(X: Data, sparse: bool, name: str) -> Data:
    """Return a plain array or, if `sparse`, a CSR array with sorted, unique entries."""
    if not sp.issparse(X):
        return np.asarray(X)
    X = sp.csr_array(X, dtype=float_type(X))
    if not sparse:
        return densify(X, name)
    if not X.has_canonical_format:
        # Going to CSC and back sorts the entries quickly, unless the matrix is very
        # wide: it takes time and memory for each column.
        X = X.tocsc().tocsr() if X.shape[1] < X.nnz else X.copy()
        X.sum_duplicates()
    return X


def densify(X: Any, name: str) -> Array:
    """Make sparse data dense, unless it would pass the size limit."""
    check_output_size(X.shape, X.dtype, f"{name} should hold sketches, not raw data.")
    return X.toarray()
