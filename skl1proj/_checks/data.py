"""Turn the data that users hold into arrays that the kernels trust."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skl1proj._checks.blocks import as_declared, check_block_shape, with_true_shapes
from skl1proj._checks.cells import (
    column_names,
    has_large_values,
    refuse_missing,
    warn_if_rounded,
)
from skl1proj._checks.params import check_output_size
from skl1proj._parallel import configured
from skl1proj._typing import FLOATS, Array, Data, float_type, is_dask

_SAMPLED_ROWS = 16
_UNCHECKED = {"ensure_all_finite": False}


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
    sketched: bool = False,
    **options: Any,
) -> Data:
    """Validate two-dimensional data, and never modify it.

    Dense data of a type outside `dtypes` becomes float64. With an `estimator`, the
    width and the column names are recorded (`reset`) or compared with those of `fit`.
    Sparse data is made dense unless `sparse`.
    With `lazy`, a Dask array stays one, and its blocks are checked as they are used:
    they hold whole rows, in the declared shape and type. Without, it is gathered.
    Rows that will only be `sketched` may have blocks of any real type, and a sample of
    them is enough to find integers that float64 would round.
    Other `options` go to `sklearn.utils.check_array`.
    """
    if is_dask(X):
        if lazy:
            _check_declared_shape(X, estimator, reset, name)
            return _check_dask(X, dtypes, sparse, name, sketched)
        X = _gather(X, name)
    given = _readable(X, name)
    X = _convert(given, estimator, reset, name, {**options, "dtype": list(dtypes)})
    step = max(1, X.shape[0] // _SAMPLED_ROWS) if sketched else 1
    warn_if_rounded(given, X, name, slice(None, None, step))
    return _canonical(X, sparse, name)


def _readable(X: Any, name: str) -> Any:
    """Refuse or convert what `check_array` would misread."""
    if type(X) is np.ndarray and X.dtype.kind in "biuf":
        return X
    _refuse_text_columns(X, name)
    fills = {getattr(dtype, "fill_value", 0) for dtype in _column_types(X)}
    if not fills <= {0} and hasattr(X, "sparse"):
        X = X.sparse.to_dense()  # SciPy can leave out only zeros
    if np.ma.is_masked(X):
        raise ValueError(f"{name} has masked (missing) values. Fill or drop them.")
    _refuse_missing_dates(X, name)
    X = _as_scipy(X)
    if sp.issparse(X) and X.ndim == 2 and X.format in ("csr", "csc"):
        _refuse_stray_indices(X, name)
    # First, for DOK and LIL cannot be checked for NaN.
    return X.tocsr() if sp.issparse(X) and X.ndim == 2 else X


def _refuse_stray_indices(X: Any, name: str) -> None:
    """SciPy builds a matrix from any indices, and a kernel would follow them."""
    size, starts = X.shape[X.format == "csr"], X.indptr
    unsigned = X.indices[: starts[-1]].view(f"u{X.indices.itemsize}")
    if unsigned.max(initial=0) >= max(size, 1) or (starts[1:] < starts[:-1]).any():
        raise ValueError(
            f"The sparse matrix {name} has indices outside its shape {X.shape}, or an "
            "indptr that decreases. Check the arrays and the shape it was built from."
        )


def _as_scipy(X: Any) -> Any:
    """Convert an array of the PyData `sparse` package, which Dask recommends."""
    return X.to_scipy_sparse() if hasattr(type(X), "to_scipy_sparse") else X


def _convert(
    X: Any,
    estimator: BaseEstimator | None,
    reset: bool,
    name: str,
    options: dict[str, Any],
    first_row: int = 0,
) -> Data:
    """Call scikit-learn's check, and put its complaints about values in our words."""
    if _is_clean(X, **options):  # its many questions take longer than a small call
        known = getattr(estimator, "n_features_in_", None) == X.shape[1]
        settled = known and not (reset or hasattr(estimator, "feature_names_in_"))
        if estimator is not None and not settled:
            validate_data(estimator, X, reset=reset, skip_check_array=True)
        return X
    options = {**options, "accept_sparse": "csr"}
    try:
        if estimator is None:
            return check_array(X, input_name=name, **options)
        return validate_data(estimator, X, reset=reset, **options)
    except TypeError:
        _refuse_mixed_dates(X, name)
        raise
    except ValueError as error:
        if "contains NaN" in str(error) or "contains infinity" in str(error):
            values = check_array(X, accept_sparse="csr", dtype=FLOATS, **_UNCHECKED)
            refuse_missing(values, name, column_names(X), first_row)
        raise


def _is_clean(X: Any, dtype: Any, ensure_all_finite: Any = True, **more: Any) -> bool:
    """Tell an array that `check_array` would return as it is."""
    if more or not (type(X) is np.ndarray and X.ndim == 2 and X.size):
        return False
    if X.dtype not in dtype:
        return False
    if X.dtype.kind != "f" or not ensure_all_finite or get_config()["assume_finite"]:
        return True
    with np.errstate(over="ignore", invalid="ignore"):
        return math.isfinite(X.sum())


def _canonical(X: Data, sparse: bool, name: str) -> Data:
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


def check_pair(
    A: Any, B: Any, *, names: str, shift: bool = False, **options: Any
) -> tuple[Data, Data]:
    """Validate two sets of rows with the same columns. B defaults to A.

    With `shift`, for callers that use differences alone, the origin may be moved.
    """
    if shift:
        A, B = _from_least(A, B)
    first = check_data(A, name=names[0], **options)
    second = first if B is None else check_data(B, name=names[1], **options)
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"{names[0]} has {first.shape[1]} columns but {names[1]} has "
            f"{second.shape[1]}. Pass rows of the same width."
        )
    named = hasattr(A, "columns") and hasattr(B, "columns")
    if named and list(column_names(A)) != list(column_names(B)):
        raise ValueError(
            f"{names[0]} and {names[1]} have different column names, or the same in "
            f"another order. Pass {names[1]}[{names[0]}.columns]."
        )
    return first, second


def _from_least(A: Any, B: Any) -> tuple[Any, Any]:
    """Count long integers from each column's least, so that float64 can hold them."""
    arrays = [A] if B is None else [A, B]
    if not (
        all(type(X) is np.ndarray and X.ndim == 2 and X.size for X in arrays)
        and len({(X.dtype, X.shape[1]) for X in arrays}) == 1
        and A.dtype.kind in "iu"
        and any(map(has_large_values, arrays))
    ):
        return A, B
    least = np.min([X.min(axis=0) for X in arrays], axis=0)
    shifted = [(X - least).astype(np.uint64) for X in arrays]  # exact modulo 2**64
    return shifted[0], None if B is None else shifted[1]


def check_sketch_width(sketches: Data, n_components: int) -> None:
    """Refuse sketches that a fitted projection did not make."""
    if sketches.shape[1] != n_components:
        raise ValueError(
            f"Expected sketches of {n_components} components; got "
            f"{sketches.shape[1]} columns. Pass the output of transform."
        )


def check_values(values: Any, name: str) -> Array:
    """Validate finite real numbers of any shape, as float32 or float64."""
    if is_dask(values):
        values = _gather(values, name)
    if sp.issparse(values):
        values = _densify(_readable(values, name), name)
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


def refuse_overflow(
    result: Array, what: str, cause: str = "the values are too large"
) -> Array:
    """Return a result computed from finite data, unless it overflowed."""
    if not np.isfinite(result).all():
        raise ResultOverflowError(
            f"The {what} overflow: {cause}. Rescale the data, or "
            "convert it to float64 if it is float32."
        )
    return result


def _check_declared_shape(
    X: Any, estimator: BaseEstimator | None, reset: bool, name: str
) -> None:
    if np.isnan(X.shape).any():
        raise ValueError(
            f"{name} has unknown chunk sizes. Call {name}.compute_chunk_sizes()."
        )
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"{name} must be a non-empty 2D array; got shape {X.shape}.")
    if estimator is not None:
        validate_data(estimator, X, reset=reset, skip_check_array=True)


def _check_dask(
    X: Any, dtypes: tuple[type, ...], sparse: bool, name: str, sketched: bool
) -> Any:
    """Return a Dask array of validated blocks that each hold whole rows."""
    dtype = np.dtype(X.dtype if X.dtype in dtypes else np.float64)
    if is_sparse := _declares_sparse(X):
        dtype = np.dtype(float_type(X))
    if len(X.chunks[1]) > 1:
        X = with_true_shapes(X, name).map_blocks(partial(_joinable, name), meta=X._meta)
        # "auto" would count a sparse array's zeros.
        X = X.rechunk({1: -1} if is_sparse else {0: "auto", 1: -1})
    declared = None if sketched else dtype
    check = configured(partial(_check_block, dtypes, declared, sparse, name))
    # Dask passes block_info to a function that names it.
    return X.map_blocks(_call_on_block, check=check, meta=np.empty((0, 0), dtype))


def _joinable(name: str, block: Any) -> Any:
    """Dask 2024.12 joins SciPy's sparse matrices, but not its sparse arrays."""
    return sp.csr_matrix(_readable(block, name)) if sp.issparse(block) else block


def _call_on_block(block: Any, *, check: Any, block_info: Any) -> Data:
    return check(block, block_info)


def _check_block(
    dtypes: tuple[type, ...],
    declared: np.dtype | None,
    sparse: bool,
    name: str,
    block: Any,
    block_info: Any,
) -> Data:
    check_block_shape(block, name, block_info)
    first_row = block_info[None]["array-location"][0][0]
    options: dict[str, Any] = {"dtype": dtypes}
    if np.shape(block)[0] == 0:
        options["ensure_min_samples"] = 0
    given = _readable(block, name)
    X = _convert(given, None, False, name, options, first_row)
    warn_if_rounded(given, X, name)
    X = _canonical(X, sparse, name)
    return X if declared is None else as_declared(X, declared, name)


def _declares_sparse(X: Any) -> bool:
    return sp.issparse(X._meta) or hasattr(X._meta, "to_scipy_sparse")


def _gather(X: Any, name: str) -> Any:
    """Compute a Dask array from blocks of the declared shapes, of whatever type."""
    import dask

    if not (np.isnan(X.shape).any() or _declares_sparse(X)):
        remedy = f"{name} is needed in memory. Pass a sample of it, or its sketches."
        check_output_size(X.shape, X.dtype, remedy)
    X = with_true_shapes(X, name)
    if X.ndim != 2:
        return X.compute()
    # Dask's own join would cast every block to the type of the first.
    (grid,) = dask.compute(X.to_delayed(optimize_graph=False).tolist())
    grid = [[_as_scipy(block) for block in row] for row in grid]
    flat = [block for row in grid for block in row]
    if any(map(sp.issparse, flat)):
        return sp.block_array([list(map(sp.csr_array, row)) for row in grid])
    masked = [block for block in flat if np.ma.is_masked(block)]
    return masked[0] if masked else np.block(grid)  # a masked one will be refused


def _densify(X: Any, name: str) -> Array:
    check_output_size(X.shape, X.dtype, f"{name} should hold sketches, not raw data.")
    return X.toarray()


def _column_types(X: Any) -> list[Any]:
    return list(X.dtypes) if hasattr(X, "columns") and hasattr(X, "dtypes") else []


def _refuse_missing_dates(X: Any, name: str) -> None:
    """NumPy would turn NaT into the number -2**63."""
    dtypes = _column_types(X) or [getattr(X, "dtype", None)]
    if all(getattr(dtype, "kind", "") in ("m", "M") for dtype in dtypes):
        dates = np.asarray(X)
        if dates.ndim == 2 and (missing := dates != dates).any():
            names = column_names(X)
            refuse_missing(np.where(missing, np.nan, 0), name, names)


def _refuse_mixed_dates(X: Any, name: str) -> None:
    for position, dtype in enumerate(_column_types(X)):
        if getattr(dtype, "kind", "") in ("m", "M"):
            raise TypeError(
                f"Column {X.columns[position]!r} of {name} holds dates or durations. "
                "Turn it into numbers in the unit that it should count in, such as "
                "(column - column.min()) / pd.Timedelta(days=1)."
            ) from None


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
