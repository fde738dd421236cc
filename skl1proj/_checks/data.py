"""Turn the data that users hold into arrays that the kernels trust."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skl1proj._checks.params import check_output_size
from skl1proj._typing import FLOATS, Array, Data, float_type, is_dask


class ResultOverflowError(ValueError):
    """Finite data gave a result that its type cannot hold."""


def check_data(
    X: Any,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = False,
    dtypes: tuple[type, ...] = FLOATS,
    sparse: bool = True,
    lazy: bool = False,
    name: str = "X",
    **options: Any,
) -> Data:
    """Validate two-dimensional data, and never modify it.

    Dense data of a type outside `dtypes` becomes float64. With an `estimator`, the
    width and the column names are recorded (`reset`) or compared with those of `fit`.
    Sparse data is made dense unless `sparse`.
    With `lazy`, a Dask array stays one, and its blocks are checked as they are used.
    Other `options` go to `sklearn.utils.check_array`.
    """
    if lazy and is_dask(X):
        return _check_dask(X, estimator, reset, dtypes, sparse)
    _refuse_text_columns(X, name)
    fills = {getattr(dtype, "fill_value", 0) for dtype in _column_types(X)}
    if not fills <= {0} and hasattr(X, "sparse"):
        X = X.sparse.to_dense()  # SciPy can leave out only zeros
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked (missing) values. Fill or drop them.")
    if sp.issparse(X) and X.ndim == 2:
        X = X.tocsr()  # first, for DOK and LIL cannot be checked for NaN
    options |= {"dtype": list(dtypes), "accept_sparse": "csr"}
    if estimator is None:
        X = check_array(X, input_name=name, **options)
    else:
        X = validate_data(estimator, X, reset=reset, **options)
    if not sp.issparse(X):
        return np.asarray(X)
    X = sp.csr_array(X, dtype=float_type(X))
    if not sparse:
        return _densify(X, name)
    if not X.has_canonical_format:
        # Transposing twice sorts by counting, at a cost that grows with the width.
        X = X.tocsc().tocsr() if X.shape[1] < X.nnz else X.copy()
        X.sum_duplicates()
    return X


def check_pair(A: Any, B: Any, *, names: str, **options: Any) -> tuple[Data, Data]:
    """Validate two sets of rows with the same columns. B defaults to A."""
    first = check_data(A, name=names[0], **options)
    second = first if B is None else check_data(B, name=names[1], **options)
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"{names[0]} has {first.shape[1]} columns but {names[1]} has "
            f"{second.shape[1]}. Pass rows of the same width."
        )
    named = hasattr(A, "columns") and hasattr(B, "columns")
    if named and list(A.columns) != list(B.columns):
        raise ValueError(
            f"{names[0]} and {names[1]} have different column names, or the same in "
            f"another order. Pass {names[1]}[{names[0]}.columns]."
        )
    return first, second


def check_sketch_width(sketches: Data, n_components: int) -> None:
    """Refuse sketches that a fitted projection did not make."""
    if sketches.shape[1] != n_components:
        raise ValueError(
            f"Expected sketches of {n_components} components; got "
            f"{sketches.shape[1]} columns. Pass the output of transform."
        )


def check_values(values: Any, name: str) -> Array:
    """Validate finite real numbers of any shape, as float32 or float64."""
    if sp.issparse(values):
        values = _densify(values, name)
    if hasattr(values, "columns"):
        return check_data(values, name=name, sparse=False)
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise ValueError(f"{name} must be real numbers; got the type {array.dtype}.")
    array = array.astype(float_type(array), copy=False)
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be free of NaN, infinity and missing values.")
    return array


def check_non_negative(values: Any, name: str) -> Array:
    """Validate distances of any shape."""
    array = check_values(values, name)
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative; got {array.min()}.")
    return array


def refuse_overflow(result: Array, what: str) -> Array:
    """Return a result computed from finite data, unless it overflowed."""
    if not np.isfinite(result).all():
        raise ResultOverflowError(
            f"The {what} overflow: the values are too large. Rescale the data, or "
            "convert it to float64 if it is float32."
        )
    return result


def _check_dask(
    X: Any,
    estimator: BaseEstimator,
    reset: bool,
    dtypes: tuple[type, ...],
    sparse: bool,
) -> Any:
    """Return a Dask array of validated blocks that each hold whole rows."""
    if np.isnan(X.shape).any():
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes().")
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must be a non-empty 2D array; got shape {X.shape}.")
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if len(X.chunks[1]) > 1:
        X = X.rechunk({0: "auto", 1: -1})
    meta = np.empty((0, 0), X.dtype if X.dtype in dtypes else np.float64)
    check = partial(check_data, dtypes=dtypes, sparse=sparse, ensure_min_samples=0)
    return X.map_blocks(check, meta=meta)


def _densify(X: Any, name: str) -> Array:
    check_output_size(X.shape, X.dtype, f"{name} should hold sketches, not raw data.")
    return X.toarray()


def _column_types(X: Any) -> list[Any]:
    return list(X.dtypes) if hasattr(X, "columns") and hasattr(X, "dtypes") else []


def _refuse_text_columns(X: Any, name: str) -> None:
    """Name a data frame's first text column; NumPy would parse it, or not say which."""
    for position, dtype in enumerate(_column_types(X)):
        if getattr(dtype, "kind", "O") in "biuf":
            continue
        column = X.columns[position]
        values = X.iloc[:, position] if hasattr(X, "iloc") else X[column]
        text = next((v for v in values.head(100) if isinstance(v, str | bytes)), None)
        if text is not None:
            raise ValueError(
                f"Column {column!r} of {name} holds text (the string {text!r}). Drop "
                "it, or encode it as numbers, for example with OneHotEncoder."
            )
