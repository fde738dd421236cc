"""The product of a large dense matrix with a few vectors."""

from skl1proj._kernels.jit import kernel
from skl1proj._kernels.simd import full, load, multiply_add, store
from skl1proj._typing import Array
from skl1proj.trace._kernels.lanczos import LANES

PANEL = 2 * LANES
"""The vectors that are multiplied together; four rows of sums fill 8 registers."""


@kernel(allocates=False)
def multiply_rows(rows: Array, panels: Array, out: Array) -> None:
    """Set out[:, p] = rows @ panels[p], in float64 whatever the type of `rows`.

    `panels` has the shape (n_panels, n, PANEL), and `out` (len(rows), n_panels, PANEL).
    """
    (count, n, _), last = panels.shape, len(rows) - 1
    for i0 in range(0, len(rows), 4):
        i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
        for p in range(count):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = full(panels, 0.0)
            for k in range(n):
                at = (p * n + k) * PANEL
                u, v = load(panels, at), load(panels, at + LANES)
                a0, a1, a2, a3 = rows[i0, k], rows[i1, k], rows[i2, k], rows[i3, k]
                s0, t0 = multiply_add(u, a0, s0), multiply_add(v, a0, t0)
                s1, t1 = multiply_add(u, a1, s1), multiply_add(v, a1, t1)
                s2, t2 = multiply_add(u, a2, s2), multiply_add(v, a2, t2)
                s3, t3 = multiply_add(u, a3, s3), multiply_add(v, a3, t3)
            for i, s, t in ((i0, s0, t0), (i1, s1, t1), (i2, s2, t2), (i3, s3, t3)):
                store(out, (i * count + p) * PANEL, s)
                store(out, (i * count + p) * PANEL + LANES, t)
