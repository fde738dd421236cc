"""Compute what must agree between processors. Other interpreters run this script.

Usage: answers.py THEIRS OURS. It searches the indexes in the pickle THEIRS, and pickles
its own `report` in OURS. It needs only the package's required dependencies.
"""

import pickle
import platform
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from llvmlite import binding

from skl1proj import (
    CauchyRandomProjection,
    HutchinsonTrace,
    KMedians,
    L1NeighborsTransformer,
    metrics,
)
from skl1proj._kernels.processor import FEATURES, VECTOR_BYTES
from skl1proj.metrics._exact import Manhattan, paired_distances
from skl1proj.neighbors._indexes.base import ALONE

# Tenths have no exact binary form, and their distances are full of ties. So the order
# of a sum decides the neighbours. 1,100 columns are more than one stretch of any type.
_DRAW = np.random.RandomState(0).randint
WIDE = _DRAW(0, 10, (40, 1_100)) / 10
ROWS = _DRAW(0, 10, (1_200, 141)) / 10
# Some columns are nearly full and most nearly empty, for both parts of the postings.
SPARSE = sp.csr_array(
    ROWS * (_DRAW(0, 141, ROWS.shape) < 2 + 99 * (np.arange(141) < 9))
)
COPIES = ROWS[np.minimum(np.arange(600), 400)]

_APPROXIMATE = {"algorithm": "sketch", "target_recall": 0.8}
SEARCHES = {
    "tree": (ROWS[:, :5].copy(), {}),
    "plain scan": (ROWS[:200], {}),
    "byte scan": (ROWS, {"algorithm": "exact"}),
    "copies": (COPIES, {"algorithm": "exact"}),
    "inverted": (SPARSE, {}),
    "Bray-Curtis": (ROWS[:200], {"metric": "braycurtis"}),
    "byte cells": (ROWS, {"codes": "bytes", **_APPROXIMATE}),
    "Cauchy cells": (ROWS, {"codes": "cauchy", **_APPROXIMATE}),
    "Bray-Curtis cells": (ROWS, {"metric": "braycurtis", **_APPROXIMATE}),
    "xi cells": (ROWS, {"metric": "xi", **_APPROXIMATE}),
    "sketches": (ROWS, {"rerank": False, "n_components": 64, "target_recall": 0.01}),
}
ROUNDED_BY_BLAS = "Cauchy cells", "xi cells", "sketches"


def queries(name):
    return SEARCHES[name][0][:70:2] * 2


def fitted(name, convert=lambda rows: rows):
    rows, options = SEARCHES[name]
    return L1NeighborsTransformer(random_state=0, **options).fit(convert(rows))


def to_travel():
    """Pickle each search as a user would, and its live index as Dask does."""
    searches = {name: fitted(name) for name in SEARCHES}
    return {name: pickle.dumps((s, s._index)) for name, s in searches.items()}


def neighbors(travelled):
    found = {}
    for name, stored in travelled.items():
        (search, index), Q = pickle.loads(stored), queries(name)
        found[name] = *search.kneighbors(Q), *index.nearest(Q, 5, ALONE)
    return found


def clustering(X, n_clusters, **options):
    model = KMedians(n_clusters, n_init=1, random_state=0, **options).fit(X)
    return model.labels_, model.cluster_centers_, model.inertia_, model.n_iter_


def to_the_last_bit():
    first, second = np.triu_indices(len(WIDE), 1)
    single, octets = np.float32(WIDE), np.uint8(WIDE * 280)
    return {
        "float64": [metrics.manhattan_distances(WIDE[:, :n]) for n in (3, 13, 1_100)],
        "float32": [
            Manhattan().block(single[:, :n], single[:, :n]) for n in (29, 1_100)
        ],
        "uint8": [metrics.manhattan_distances(octets)],
        "pairs": [paired_distances(WIDE, WIDE, first, second, p) for p in (1, 2)],
        "sparse": [metrics.manhattan_distances(SPARSE[:99])],
        "Gower": [metrics.gower_distances(np.where(WIDE > 0, WIDE, np.nan)[:, :21])],
        "medians": clustering(np.float32(ROWS), 20),
        "medoids": clustering(ROWS[:300], 5, centers="medoid"),
        "Cauchy matrix": [
            CauchyRandomProjection(19, random_state=0).fit(WIDE).components_
        ],
    }


def to_rounding():
    projection = CauchyRandomProjection(19, random_state=0).fit(ROWS)
    trace = HutchinsonTrace(function="exp", n_matvecs=200, random_state=0)
    return {
        "sketches": [projection.transform(X[:9]) for X in (ROWS, SPARSE)],
        "xi": [metrics.pairwise_xi_distances(np.float32(ROWS[:19]))],
        "trace": [trace.fit(sp.diags_array(np.linspace(0, 1, 999)).tocsr()).trace_],
    }


def report():
    travelling = to_travel()
    return {
        "processor": (VECTOR_BYTES, FEATURES),
        "travelling": travelling,
        "neighbors": neighbors(travelling),
        "to the last bit": to_the_last_bit(),
        "to rounding": to_rounding(),
    }


if __name__ == "__main__":
    if platform.machine() == "aarch64" and "neon" not in FEATURES:
        # No real ARM lacks NEON, and this pass of LLVM's would use it all the same.
        binding.set_option("", "-aarch64-enable-ext-to-tbl=false")
    theirs, ours = map(Path, sys.argv[1:])
    in_theirs = neighbors(pickle.loads(theirs.read_bytes()))
    ours.write_bytes(pickle.dumps(report() | {"neighbors in theirs": in_theirs}))
