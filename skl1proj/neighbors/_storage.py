"""Store an index as plain data, so that no pickle names an index's class."""

import sys
from typing import Any

import numpy as np

from skl1proj._checks.params import check_output_size
from skl1proj._rows.reading import entries_per_row, sample, stack, take
from skl1proj._typing import is_dask
from skl1proj.neighbors._indexes.base import Index, Work
from skl1proj.neighbors._indexes.cells import Cells
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.partitioned import Partitioned
from skl1proj.neighbors._indexes.scan import PlainScan
from skl1proj.neighbors._indexes.sketches import Sketches
from skl1proj.neighbors._indexes.tree import Tree
from skl1proj.neighbors._planning import plan
from skl1proj.neighbors._settings import Settings

_KINDS: dict[str, Any] = {
    kind.kind: kind
    for kind in (Tree, Inverted, PlainScan, Cells, Sketches, Partitioned)
}


def lazy_arrays(index: Index) -> list[Any]:
    """List the Dask arrays that an index reads."""
    return [value for value in vars(index).values() if is_dask(value)]


def stored(index: Index) -> dict[str, Any]:
    """Return the plain data of an index. Dask arrays are gathered."""
    for array in lazy_arrays(index):
        _check_gathering(array)
    state = {"kind": index.kind, **index.state()}
    if "parts" in state:
        state["parts"] = [stored(part) for part in state["parts"]]
    return state


def restored(state: dict[str, Any]) -> Index:
    """Undo `stored`."""
    fields = dict(state)
    if "parts" in fields:
        fields["parts"] = [restored(part) for part in fields["parts"]]
    return _KINDS[fields.pop("kind")].restore(**fields)


def _check_gathering(array: Any) -> None:
    """Refuse to gather too much, or while Dask itself waits for the pickle."""
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        if frame.f_globals.get("__name__", "").split(".")[0] in ("dask", "distributed"):
            raise ValueError(
                "This search was fitted on a Dask array, so it runs Dask tasks itself, "
                "and cannot be sent to one. Pass it the queries directly, as an array "
                "or a Dask array, or send pickle.loads(pickle.dumps(search)), which "
                "holds the rows in memory."
            )
    some = take(array, sample(array.shape[0], 16, 0))
    shape = array.shape[0], int(entries_per_row(some))
    check_output_size(shape, some.dtype, "Use rerank=False, or keep fewer rows.")


def from_format_1(state: dict[str, Any]) -> None:
    """Turn a fitted estimator's state into today's, in place."""
    rows, sketches, chunks = (state.pop(k) for k in ("_rows", "_sketches", "_chunks"))
    size, candidates = state["n_components"], state["n_candidates"]
    settings = Settings(
        n_neighbors=state.pop("_planned_neighbors"),
        metric="manhattan",
        algorithm=state["algorithm"],
        codes="auto",
        target=state["target_recall"],
        seed=state["seed_"],
        method=state.pop("_method"),
        n_components=None if isinstance(size, str) else size,
        n_candidates=None if isinstance(candidates, str) else candidates,
        keeps_rows=state.pop("_keeps_rows"),
        precomputed=state.pop("_precomputed"),
        fixed_effort=sketches is not None,  # so waiting chunks are joined as they were
    )
    center, scale, planned = (
        state.pop(k) for k in ("_center", "_scale", "_planned_rows")
    )
    if sketches is None:
        rows = stack([rows, *(more for more, _ in chunks)])
        index = plan(rows, settings._replace(algorithm="exact"), Work())
    else:
        fields = {"rows": rows, "sketches": sketches, "added": tuple(chunks)}
        fields |= {"center": center, "scale": scale, "recall": state["recall_"]}
        if rows is not None:
            fields |= {"n_candidates": state["n_candidates_"], "planned_rows": planned}
            fields["planned_neighbors"] = settings.n_neighbors
        index = Sketches.restore(seed=settings.seed, method=settings.method, **fields)
    state |= {"_settings": settings, "_index": index, "index_": index.kind}
    state["_float32"] = rows is not None and rows.dtype == np.float32
    state["codes_"] = index.summary.codes
