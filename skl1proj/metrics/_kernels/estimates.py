"""Estimates of the Cauchy scale of the differences between rows of sketches.

Each kernel fills ``out[i, j]`` for ``A[i]`` and ``B[j]``, without bias correction. It
compares one row of A with several rows of B at once, one in each lane of a vector. For
that, `pack` copies B into *tiles*: ``tiles[t, c]`` holds component c of as many rows as
there are lanes. `out` has a column for every lane of every tile. A *gap* is the
absolute difference of two sketches in one component.

A *tie* is a component whose difference is zero or subnormal. Under the Cauchy law that
has probability 0, so it comes from rounding, and all estimates but xi leave it out.
Rows that tie everywhere are at distance 0. Equations are those of Li, Hastie and
Church (2007).
"""

import math
from typing import Any

import numpy as np

from skl1proj._kernels import simd
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.simd import absolute, full, load, reinterpret, to_float, where
from skl1proj._typing import Array

# A logarithm is slow, so the kernels multiply the terms and take one logarithm at the
# end. They keep the product's exponent apart, and this many mantissas, each below 2,
# can be multiplied without overflow.
_MANTISSAS = 64
# That product is imprecise if its terms are near 1. So a pair whose rho is below this
# is computed again, by `rho_of_pair`.
_SMALL_RHO = 0.05
_NEGLIGIBLE = 1e-36  # added to a gap to keep it above 0; too small to change a term
_NEWTON_STEPS = 12  # a pair that has not converged by then is solved by bisection


@kernel
def pack(B: Array, tiles: Array) -> None:
    """Copy B into `tiles` of shape (tiles, components, lanes); repeat its last row."""
    count, k, lanes = tiles.shape
    for t in range(count):
        for lane in range(lanes):
            j = min(t * lanes + lane, len(B) - 1)
            for c in range(k):
                tiles[t, c, lane] = B[j, c]


@inline
def _gap(u: Array, tile: Array, c: int) -> Any:
    return absolute(load(tile, c * tile.shape[1]) - u[np.uint64(c)])


@inline
def _put(out: Array, i: int, t: int, tile: Array, values: Any) -> None:
    simd.store(out, i * out.shape[1] + t * tile.shape[1], values)


@inline
def _split(v: Any, like: Array) -> tuple[Any, Any]:
    """Write positive values as mantissa * 2**exponent, with 1 <= mantissa < 2."""
    width = np.finfo(like.dtype).nmant
    bits, one = reinterpret(v), reinterpret(full(v, 1))
    mantissa = reinterpret(bits & ((1 << width) - 1) | one)
    return mantissa, (bits >> width) - (one >> width)


@inline
def _log(mantissa: Any, exponent: Any, like: Array) -> Any:
    """Undo `_split` under a logarithm: log m = 2 atanh z, with z = (m - 1)/(m + 1)."""
    z = (mantissa - 1) / (mantissa + 1)
    series = full(z, 0)
    for odd in range(4 * like.itemsize + 1, 0, -2):  # z² <= 1/9: exact to rounding
        series = simd.multiply_add(series, z * z, 2 / odd)
    return series * z + to_float(exponent) * math.log(2)


@inline
def _tie(gap: Any, like: Array) -> Any:
    return gap < np.finfo(like.dtype).tiny


@inline
def _count_untied(u: Array, tile: Array) -> Any:
    count = reinterpret(full(u, 0))
    for c in range(len(u)):
        count = where(_tie(_gap(u, tile, c), u), count, count + 1)
    return to_float(count)


@kernel
def rho_of_pair(u: Array, v: Array, scale: float = 1.0) -> float:
    """Return the mean of xi(scale * |u - v|), accurate over the whole float range."""
    logs = 0.0
    excess = 0.0  # the running product, less 1
    for c in range(len(u)):
        x, y = np.float64(u[c]), np.float64(v[c])
        a = abs(x - y) * scale
        if a > 1e50:  # where xi(a) = log(a) to rounding, and x - y may overflow
            half = abs(0.5 * x - 0.5 * y)
            logs += 2.0 * (math.log(half) + math.log(2.0 * scale))
        elif a != 0.0:
            square = a + 2.0 * math.sqrt(a)
            term = square + a + square * a
            excess = excess * (1.0 + term) + term
            if excess > 1e200:
                logs += math.log(excess)
                excess = 0.0
    return (logs + math.log1p(excess)) / (2 * len(u))


@inline
def _rho_of_tile(u: Array, tile: Array, scale: float, step: int) -> Any:
    """Return rho for each lane, or -1 where a product of `step` terms overflows."""
    k = len(u)
    product, terms = full(u, 1), full(u, 0)
    exponents = reinterpret(terms)
    for start in range(0, k, _MANTISSAS):
        for c in range(start, min(start + _MANTISSAS, k), step):
            a = simd.multiply_add(_gap(u, tile, c), scale, _NEGLIGIBLE)
            term = (simd.twice_sqrt(a) + (a + 1)) * (a + 1)
            if step == 2 and c + 1 < k:  # the processor overlaps the two roots
                a = _gap(u, tile, c + 1) * scale
                term = term * (simd.multiply_add(simd.sqrt(a), 2, a + 1) * (a + 1))
            mantissa, exponent = _split(term, u)
            product, exponents = product * mantissa, exponents + exponent
            terms = terms + term
        product, exponent = _split(product, u)
        exponents = exponents + exponent
    return where(terms < np.inf, _log(product, exponents, u) / (2 * k), -1)


@kernel
def rho(A: Array, B: Array, tiles: Array, out: Array, scale: float) -> None:
    """Compute Casey's metric: 2 k rho is the log of the product of (1 + √a)²(1 + a)."""
    count, _, lanes = tiles.shape
    for t in range(count):
        tile = tiles[t]
        for i in range(len(A)):
            u = A[i]
            value = _rho_of_tile(u, tile, scale, 2)
            if simd.anywhere(value < 0):
                value = _rho_of_tile(u, tile, scale, 1)
            _put(out, i, t, tile, value)
            if simd.anywhere(value < _SMALL_RHO):
                for j in range(t * lanes, min((t + 1) * lanes, len(B))):
                    if out[i, j] < A.dtype.type(_SMALL_RHO):
                        out[i, j] = rho_of_pair(u, B[j], scale)


@inline
def rho_of_rows(A: Array, i: int, B: Array, j: int, soon: int) -> float:
    """Return rho of ``A[i]`` and ``B[j]``, in the type of A. Fetch ``B[soon]``.

    The lanes hold components here, so the result agrees with `rho` only to rounding.
    """
    k, lanes = A.shape[1], simd.lane_count(A)
    product, terms = full(A, 1), full(A, 0)
    exponents = reinterpret(terms)
    for start in range(0, k, _MANTISSAS * lanes):
        for c in range(start, min(start + _MANTISSAS * lanes, k), lanes):
            simd.prefetch(B, soon * k + c)
            if c + lanes <= k:
                u, v = load(A, i * k + c), simd.load_as(B, j * k + c, A)
            else:  # the lanes past the end are zero, which gives terms of 1
                u = simd.load_part(A, i * k + c, k - c, A)
                v = simd.load_part(B, j * k + c, k - c, A)
            a = absolute(u - v)
            term = simd.multiply_add(simd.sqrt(a), 2, a + 1) * (a + 1)
            mantissa, exponent = _split(term, A)
            product, exponents = product * mantissa, exponents + exponent
            terms = terms + term
        product, exponent = _split(product, A)
        exponents = exponents + exponent
    value = simd.total(_log(product, exponents, A)) / (2 * k)
    if value >= _SMALL_RHO and simd.total(terms) < np.inf:
        return value
    return rho_of_pair(A[i], B[j], 1.0)


@inline
def _mean_log(u: Array, tile: Array) -> tuple[Any, Any]:
    """Return the mean logarithm of the untied gaps, and their number."""
    product = full(u, 1)
    exponents = count = reinterpret(full(u, 0))
    for start in range(0, len(u), _MANTISSAS):
        for c in range(start, min(start + _MANTISSAS, len(u))):
            gap = _gap(u, tile, c)
            tie = _tie(gap, u)
            mantissa, exponent = _split(where(tie, 1, gap), u)
            product = product * mantissa
            exponents = exponents + exponent
            count = where(tie, count, count + 1)
        product, exponent = _split(product, u)
        exponents = exponents + exponent
    n = to_float(count)
    return where(n > 0, _log(product, exponents, u) / n, -np.inf), n


@kernel
def log_geometric_mean(A: Array, B: Array, tiles: Array, out: Array, _: float) -> None:
    """Compute the logarithm of equation (42)."""
    for t in range(len(tiles)):
        tile = tiles[t]
        for i in range(len(A)):
            _put(out, i, t, tile, _mean_log(A[i], tile)[0])


@kernel
def _mle_of_pair(u: Array, v: Array) -> float:
    """Solve equation (24) by bisection, however far apart the gaps lie."""
    gaps = np.empty(len(u))
    n, low, high = 0, np.inf, 0.0
    for c in range(len(u)):
        gap = abs(u[c] - v[c])
        if gap >= np.finfo(u.dtype).tiny:
            gaps[n] = gap
            n, low, high = n + 1, min(low, gap), max(high, gap)
    for _ in range(64):
        d = math.sqrt(low) * math.sqrt(high)
        # Each term of (24) is 0 or 1, plus a remainder that may be tiny. The remainders
        # are summed on their own, so that the whole parts do not round them away.
        whole, remainders = -0.5 * n, 0.0
        for c in range(n):
            r = (min(gaps[c], d) / max(gaps[c], d)) ** 2
            whole += gaps[c] < d
            remainders += (-r if gaps[c] < d else r) / (1.0 + r)
        low, high = (low, d) if whole + remainders > 0 else (d, high)
    return high


@kernel
def mle(A: Array, B: Array, tiles: Array, out: Array, _: float) -> None:
    """Solve equation (24) by Newton's method in log d, from the geometric mean."""
    count, k, lanes = tiles.shape
    tolerance = math.sqrt(np.finfo(A.dtype).eps)  # a step this small errs by eps
    for t in range(count):
        tile = tiles[t]
        for i in range(len(A)):
            u = A[i]
            one = full(u, 1)
            logs, n = _mean_log(u, tile)
            d = where(n > 0, simd.exp(logs), 1)
            step = slope = one
            for _step in range(_NEWTON_STEPS):
                inverse = one / d
                score, slope = (n - k) * 0.5, full(u, 0)  # a tie has weight 1
                for c in range(k):
                    r = _gap(u, tile, c) * inverse
                    weight = one / (r * r + 1)
                    score = score + (weight - 0.5)
                    slope = slope + weight * (one - weight)
                step = where(n > 0, score / slope * -0.25, 0)
                step = where(step < 0.5, where(step > -0.5, step, -0.5), 0.5)
                d = d * ((one + step) / (one - step))  # about exp(2 * step)
                if not simd.anywhere(absolute(step) > tolerance):
                    break
            d = where(absolute(step) > tolerance, -1, where(slope * 32 < n, -1, d))
            _put(out, i, t, tile, where(n > 0, d, 0))
            for j in range(t * lanes, min((t + 1) * lanes, len(B))):
                if out[i, j] < 0:  # Newton's method did not converge, or is imprecise
                    out[i, j] = _mle_of_pair(u, B[j])


@kernel
def fractional_moment(A: Array, B: Array, tiles: Array, out: Array, _: float) -> None:
    """Compute equation (37) with lambda = 1/4."""
    for t in range(len(tiles)):
        tile = tiles[t]
        for i in range(len(A)):
            u = A[i]
            roots = full(u, 0)
            for c in range(len(u)):
                gap = _gap(u, tile, c)
                roots = roots + simd.sqrt(simd.sqrt(where(_tie(gap, u), 0, gap)))
            n = _count_untied(u, tile)
            mean = where(n > 0, roots / n, 0) * math.cos(math.pi / 8)
            _put(out, i, t, tile, mean * mean * mean * mean)


@kernel
def quantile(A: Array, B: Array, tiles: Array, out: Array, q: float) -> None:
    """Compute a quantile of the gaps, interpolated linearly as NumPy does."""
    count, k, lanes = tiles.shape
    gaps = np.empty((k, lanes), A.dtype)
    for t in range(count):
        tile = tiles[t]
        for i in range(len(A)):
            u = A[i]
            for c in range(k):
                simd.store(gaps, c * lanes, _gap(u, tile, c))
            n = _count_untied(u, tile)
            position = (n - 1) * q - n + k  # the ties sort first
            rank = simd.floor(position)
            # Positive floats sort as their bits do. So find the gap of that rank one
            # bit at a time, from the highest, by counting the gaps below a trial value.
            found = zero = reinterpret(full(u, 0))
            for bit in range(8 * A.itemsize - 2, -1, -1):
                trial, below = found | (1 << bit), zero
                for c in range(k):
                    smaller = reinterpret(load(gaps, c * lanes)) < trial
                    below = where(smaller, below + 1, below)
                found = where(to_float(below) > rank, found, trial)
            low, high, reached = reinterpret(found), full(u, np.inf), zero
            for c in range(k):
                gap = load(gaps, c * lanes)
                reached = where(gap > low, reached, reached + 1)
                high = where(gap > low, where(gap < high, gap, high), high)
            high = where(to_float(reached) > rank + 1, low, high)
            value = where(position > rank, low + (high - low) * (position - rank), low)
            _put(out, i, t, tile, where(n > 0, value, 0))
