"""Check that the blocks of a Dask array are what the array declares.

Dask takes shapes and types on trust, and a kernel would read past a smaller block.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._typing import Data


def with_true_shapes(X: Any, name: str = "X") -> Any:
    """Return X, with tasks that refuse a block of another shape than declared."""
    return X.map_blocks(_shaped, what=name, meta=X._meta)


def _shaped(block: Any, *, what: str, block_info: Any) -> Any:
    check_block_shape(block, what, block_info)
    return block


def check_block_shape(block: Any, name: str, block_info: Any) -> None:
    """Compare a block with the `block_info` that ``map_blocks`` passes."""
    declared, found = block_info[None]["chunk-shape"], np.shape(block)
    if len(found) != len(declared) or not all(
        a == b or math.isnan(a) for a, b in zip(declared, found, strict=True)
    ):
        raise ValueError(
            f"Block {block_info[None]['chunk-location']} of the Dask array {name} has "
            f"shape {found}, but the array declares {declared}. Pass chunks= to the "
            f"map_blocks that changes the shape, or call {name}.compute_chunk_sizes()."
        )


def as_declared(block: Data, dtype: np.dtype, name: str) -> Data:
    """Give a validated block its array's type, unless that would change a value."""
    if block.dtype == dtype:
        return block
    values = block.data if sp.issparse(block) else block
    with np.errstate(all="ignore"):
        cast = values.astype(dtype)
    if not np.array_equal(cast, values):
        raise ValueError(
            f"A block of the Dask array {name} holds {block.dtype} values, but the "
            f"array declares {dtype}. Pass the right dtype= or meta= where it is made."
        )
    if not sp.issparse(block):
        return cast
    return block.astype(dtype if dtype == np.float32 else np.float64, copy=False)
