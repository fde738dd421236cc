"""Codes stored in tiles, and the keys between them and queries."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.simd import aligned
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes, entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import ALONE, Work
from skl1proj.neighbors._indexes.codes import Codes
from skl1proj.neighbors._kernels.codes import TILE, Coded, schedule

Keys = tuple[Array, Array, Array, Array]
"""Queries; where each one's keys start, and the last ones end; keys; their tiles."""

_ENCODED_VALUES = 2**22
_KEY_BYTES = 2**24


def encode(codes: Codes, X: Data, work: Work, label: str | None = None) -> Coded:
    """Encode rows in blocks, on threads."""
    parts = blocks(X.shape[0], _ENCODED_VALUES / entries_per_row(X))
    if len(parts) == 1 and label is None:
        return codes.encode(X)
    words, slack, excess = whole = _room(codes.encode(X[:1]), X.shape[0])

    def fill(rows: slice) -> None:
        words[rows], slack[rows], excess[rows] = codes.encode(X[rows])

    run(fill, parts, work.n_jobs, label)
    return whole


def _room(like: Coded, n: int) -> Coded:
    return np.empty((n, like[0].shape[1]), like[0].dtype), np.zeros(n), np.zeros(n)


def bare(words: Array) -> Coded:
    """Return codes without slack or excess, as centres have them."""
    return words, np.zeros(len(words)), np.zeros(len(words))


@dataclass(frozen=True)
class Table:
    """The codes of `n_rows` rows, in the layout of `_kernels.codes`."""

    codes: Codes
    arrays: Coded
    n_rows: int

    def __getstate__(self) -> dict[str, Any]:
        return {"codes": self.codes, "arrays": self.arrays, "n_rows": self.n_rows}

    def _put(self, start: int, coded: Coded) -> None:
        (tiles, slack, excess), words = self.arrays, coded[0]
        rows = slice(start, start + len(words))
        slack[rows], excess[rows] = coded[1:]
        by_row, whole = tiles[start // TILE :].transpose(0, 2, 1), len(words) // TILE
        by_row[:whole] = words[: whole * TILE].reshape(whole, TILE, words.shape[1])
        by_row[whole : whole + 1, : len(words) % TILE] = words[whole * TILE :]

    @classmethod
    def of_codes(
        cls, codes: Codes, coded: Coded, order: Array | None = None, work: Work = ALONE
    ) -> Self:
        """Store codes, by default in their own order."""
        words, slack, excess = coded
        n, count = len(words), -(-len(words) // TILE)
        tiles = aligned((count, words.shape[1], TILE), words.dtype)
        table = cls(codes, (tiles, np.zeros(count * TILE), np.zeros(count * TILE)), n)

        def put(part: slice) -> None:
            span = slice(TILE * part.start, min(n, TILE * part.stop))
            rows = span if order is None else order[span]
            table._put(span.start, (words[rows], slack[rows], excess[rows]))

        run(put, blocks(count, 2**16 / (TILE * words.shape[1])), work.n_jobs)
        return table

    @cached_property
    def _frozen(self) -> tuple[Array, ...]:
        return tuple(map(frozen, self.arrays))

    def _run(
        self, coded: Coded, job: tuple[Array, ...], size: int
    ) -> tuple[Array, Array]:
        keys, places = np.empty(size), np.empty(size // TILE, np.intp)
        self.codes.kernel(self._frozen, coded, job, self.codes.step, keys, places)
        return keys, places

    def matrix(self, coded: Coded) -> Array:
        """Return the keys of all queries to all rows."""
        m, width = len(coded[0]), -(-self.n_rows // TILE) * TILE
        queries, edges = np.arange(m, dtype=np.intp), frozen([0, self.n_rows], np.intp)
        job = edges, np.array([0, m], np.intp), queries, queries * width
        return self._run(coded, job, m * width)[0].reshape(m, width)[:, : self.n_rows]

    def visits(
        self, coded: Coded, edges: Array, gaps: Array, band: Array
    ) -> Iterator[Keys]:
        """Yield the keys of each query to the ranges whose gaps lie in its band."""
        first, most = 0, max(1, int(block_bytes(_KEY_BYTES) / 8))
        room = min(gaps.size, most // TILE + len(edges)) + 1
        chosen, visitors, targets = np.empty((3, room), np.intp)
        while first < len(gaps):
            job = frozen(edges), np.zeros(len(edges), np.intp), visitors, targets
            starts = np.zeros(len(gaps) + 1, np.intp)
            m = schedule(gaps[first:], band[first:], most, job, chosen, starts)
            own = coded[0][first:], coded[1][first:], coded[2][first:]
            queries = np.arange(first, first + m, dtype=np.intp)
            yield queries, starts[: m + 1], *self._run(own, job, starts[m])
            first += m
