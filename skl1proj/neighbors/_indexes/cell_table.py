"""An inverted file: codes grouped in cells, each with a centre.

See Jégou, Douze and Schmid, "Product quantization for nearest neighbor search" (2011).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skl1proj._codes.base import KeyScale, bare
from skl1proj._codes.table import key_matrix, read_only, tiled
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import TILE, Coded
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.order import order_cells
from skl1proj.neighbors._kernels.pools import KEY_SHIFT, NO_ROW, empty_pools, ranked
from skl1proj.neighbors._kernels.walk import Layout, Stop, walk


def visible_bits(shown: Array) -> Array:
    """Pack a mask over a table's positions into one uint16 for each tile."""
    padded = np.append(shown, np.zeros(-len(shown) % TILE, bool))
    return frozen(np.packbits(padded, bitorder="little").view("<u2"), np.uint16)


@dataclass(frozen=True)
class CellTable:
    """Codes in order of cell. Position p of the table holds that of row ``ids[p]``."""

    table: Coded
    centers: Coded
    ids: Array
    layout: Layout

    @classmethod
    def of(cls, table: Coded, centers: Coded, ids: Array, edges: Array) -> Self:
        """Put together the stored arrays, with every row visible."""
        visible = visible_bits(np.ones(len(ids), bool))
        layout = Layout(frozen(edges), frozen(np.diff(edges)), visible)
        return cls(table, centers, frozen(ids), layout)

    @classmethod
    def build(
        cls, coded: Coded, centers: Array, ids: Array, edges: Array, n_jobs: int | None
    ) -> Self:
        """Store codes, with the rows ``ids[edges[c]:edges[c + 1]]`` in cell c."""
        return cls.of(tiled(coded, ids, n_jobs), tiled(bare(centers)), ids, edges)

    @property
    def n_cells(self) -> int:
        return len(self.layout.sizes)

    def only(self, allowed: Array) -> Self:
        """Return this table with the rows outside a mask hidden."""
        shown, edges = allowed[self.ids], self.layout.edges
        sizes = np.add.reduceat(shown, edges[:-1], dtype=np.intp)
        return replace(self, layout=Layout(edges, frozen(sizes), visible_bits(shown)))

    @cached_property
    def _landmarks(self) -> Coded:
        """The first tile of centres, which lie at random among the rows."""
        return read_only(
            (self.centers.words[:1], *(a[:TILE] for a in self.centers[1:]))
        )

    def by_region(self, queries: Coded) -> Array:
        """Order queries so that near ones, which read the same cells, come together."""
        which = np.arange(len(queries.words), dtype=np.intp)
        keys = key_matrix(self._landmarks, queries, which)
        return np.lexsort(np.argsort(keys)[:, 3::-1].astype(np.uint8).T)

    def search(self, queries: Coded, size: int, stop: Stop) -> tuple[Array, Array]:
        """Return each query's pool of `size` rows, and how many rows it scanned."""
        m = len(queries.words)
        order = np.empty((m, len(self.layout.sizes)), np.uint16)
        order_cells(self.centers, queries, order)
        pools, scanned = empty_pools(m, size), np.empty(m, np.int64)
        walk(
            self.table, self.centers, self.layout, queries, order, stop, pools, scanned
        )
        return ranked(pools), scanned

    def reaches(self, queries: Coded, depth: int, scale: KeyScale) -> Array:
        """Tell how far off the centres of each query's `depth` best rows lie.

        Each result is a multiple of the distance to the last of those rows.
        """
        pools = self.search(queries, depth, Stop(len(self.ids)))[0]
        cells = np.searchsorted(self.layout.edges, pools & NO_ROW, side="right") - 1
        which = np.arange(len(pools), dtype=np.intp)
        keys = np.take_along_axis(key_matrix(self.centers, queries, which), cells, 1)
        limits = (pools[:, -1:] >> KEY_SHIFT) + queries.slack[:, None]
        if scale.logarithmic:
            return np.exp2(scale.per_key * (keys - limits))
        return keys / np.maximum(limits, 1)
