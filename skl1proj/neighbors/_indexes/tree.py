"""Exact search among few columns, on SciPy's k-d tree."""

from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from skl1proj._parallel import blocks, run
from skl1proj._typing import Array, Data
from skl1proj.metrics._recall import ROUNDING
from skl1proj.metrics._search import Matches, smallest
from skl1proj.neighbors._indexes.base import Found, Index, Pairs, Work
from skl1proj.neighbors._indexes.ranking import like, paired
from skl1proj.neighbors._indexes.scan import PlainScan
from skl1proj.neighbors._indexes.subset import Subset

_LARGEST = 1e300  # beyond it the tree's sums can overflow
_TREE_STEP = 64  # a neighbour from the tree costs about this many rows of a scan
_LEAST_THREADED = 256  # queries; fewer are answered before a thread has started
_TASK_NEIGHBORS = 2**16  # Ctrl-C cannot stop a call to the tree, so each is short
_TALLIED_QUERIES = 256  # the same, where their neighbours are yet to be counted
_DEEPENING = 4  # each deeper query of the tree starts afresh, so there should be few
_LEAF_ROWS = 16  # the default of SciPy's cKDTree


def fits_tree(X: Array) -> bool:
    """Tell whether a tree can hold these rows, or answer them."""
    return max(float(X.max()), -float(X.min())) < _LARGEST


@dataclass(frozen=True)
class Tree(Index):
    """The tree proposes rows, and the package's own distance ranks them."""

    kind = "tree"

    tree: KDTree

    @classmethod
    def restore(cls, rows: Array) -> Self:
        """Build the tree, which is quick, and so is not stored."""
        return cls(rows, KDTree(rows, leafsize=_LEAF_ROWS, balanced_tree=False))

    def state(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def only(self, allowed: Array) -> Index:
        return Subset.of(self.rows, allowed, self.restore)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        Q = like(Q, self.rows)
        if not fits_tree(Q):
            return PlainScan(self.rows).nearest(Q, count, work)
        distances, indices = (
            np.empty((len(Q), count)),
            np.empty((len(Q), count), np.intp),
        )
        open_ = np.ones(len(Q), bool)

        def search(queries: Array) -> None:
            reached, found = self.tree.query(Q[queries], depth, p=1)
            first = np.repeat(queries, depth)
            exact = paired(Q, self.rows, first, found.ravel(), 1).reshape(found.shape)
            unsorted = (exact[:, 1:] <= exact[:, :-1]).any(axis=1)
            if unsorted.any():
                ranked = smallest(exact[unsorted], found[unsorted], depth)
                exact[unsorted], found[unsorted] = ranked
            distances[queries], indices[queries] = exact[:, :count], found[:, :count]
            open_[queries] = reached[:, -1] <= exact[:, count - 1] * ROUNDING

        # The tree breaks ties as it likes, so look further until past the last tie.
        depth = count + 1
        most = max(_DEEPENING * count + _TREE_STEP, self.n_rows // _TREE_STEP)
        most = min(most, self.n_rows)
        while depth <= most and len(left := np.flatnonzero(open_)):
            threads = work.n_jobs if len(left) > _LEAST_THREADED else 1
            parts = blocks(len(left), _TASK_NEIGHBORS / depth, threads)
            run(
                search, [left[part] for part in parts], threads, work.label("Searching")
            )
            depth *= _DEEPENING
        if open_.any():
            rest = PlainScan(self.rows).nearest(Q[open_], count, work)
            distances[open_], indices[open_] = rest
        return distances, indices

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q, matches = like(Q, self.rows), Matches()
        if not fits_tree(Q):
            return PlainScan(self.rows).within(Q, radii, work)
        reach, counts = np.minimum(radii, 100 * _LARGEST) * ROUNDING, np.empty(len(Q))

        def tally(part: slice) -> None:
            ball = self.tree.query_ball_point
            counts[part] = ball(Q[part], reach[part], p=1, return_length=True)

        def search(part: Array) -> None:
            lists = self.tree.query_ball_point(
                Q[part], reach[part], 1, return_sorted=False
            )
            first = np.repeat(part, list(map(len, lists)))
            second = np.fromiter(chain.from_iterable(lists), np.intp, len(first))
            distances = paired(Q, self.rows, first, second, 1)
            inside = distances <= radii[first]
            matches.add(first[inside], second[inside], distances[inside])

        run(tally, blocks(len(Q), _TALLIED_QUERIES), work.n_jobs)
        matches.expect(int(counts.sum()))
        cuts = np.flatnonzero(np.diff(np.cumsum(counts + 1) // _TASK_NEIGHBORS)) + 1
        parts = np.split(np.arange(len(Q), dtype=np.intp), cuts)
        run(search, parts, work.n_jobs, work.label("Searching"))
        return matches.arrays()
