"""Turn the data that users hold into arrays that the kernels trust."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = Any
"""Validated rows: a NumPy array, or a float CSR matrix in canonical form."""

FLOATS = (np.float64, np.float32)
KERNEL_TYPES = (*FLOATS, np.uint8)
"""What the exact kernels read without a copy."""
REAL_TYPES = (*FLOATS, *(np.dtype(code).type for code in "e?bBhHiIqQ"))
"""What a caller accepts that converts one block at a time."""


def check_data(
    X: Any,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = False,
    dtypes: tuple[type, ...] = FLOATS,
    sparse: bool = True,
    name: str = "X",
    **options: Any,
) -> Data:
    """Validate two-dimensional data, and never modify it.

    Dense data of a type outside `dtypes` becomes float64. With an `estimator`, the
    width and the column names are recorded (`reset`) or compared with those of `fit`.
    Other `options` go to `sklearn.utils.check_array`.
    """
    _refuse_text_columns(X, name)
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked (missing) values. Fill or drop them.")
    if sp.issparse(X) and sparse and X.ndim == 2:
        X = X.tocsr()  # first, for DOK and LIL cannot be checked for NaN
    options |= {"dtype": list(dtypes), "accept_sparse": "csr" if sparse else False}
    if estimator is None:
        X = check_array(X, input_name=name, **options)
    else:
        X = validate_data(estimator, X, reset=reset, **options)
    if not sp.issparse(X):
        return np.asarray(X)
    X = sp.csr_array(X, dtype=float_type(X))
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def float_type(*arrays: Data) -> type[np.floating[Any]]:
    """Return float32 if all the arrays are float32, and else float64."""
    return np.float32 if all(a.dtype == np.float32 for a in arrays) else np.float64


def is_dask(X: Any) -> bool:
    """Tell a Dask array from other data, without importing Dask."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "chunks")


def _refuse_text_columns(X: Any, name: str) -> None:
    """Name a data frame's first text column; NumPy would parse it, or not say which."""
    if not (hasattr(X, "columns") and hasattr(X, "dtypes")):
        return
    for position, (column, dtype) in enumerate(zip(X.columns, X.dtypes, strict=True)):
        if getattr(dtype, "kind", "O") in "biuf":
            continue
        values = X.iloc[:, position] if hasattr(X, "iloc") else X[column]
        text = next((v for v in values.head(100) if isinstance(v, str | bytes)), None)
        if text is not None:
            raise ValueError(
                f"Column {column!r} of {name} holds text (the string {text!r}). Drop "
                "it, or encode it as numbers, for example with OneHotEncoder."
            )
