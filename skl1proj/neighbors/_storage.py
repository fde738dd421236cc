"""Store an index as plain data, so that no pickle names an index's class."""

from typing import Any

from skl1proj._checks.params import check_output_size
from skl1proj._rows.lazy import dask_is_pickling
from skl1proj._rows.reading import entries_per_row, sample, take
from skl1proj.neighbors._indexes.base import Index
from skl1proj.neighbors._indexes.cells import Cells
from skl1proj.neighbors._indexes.copies import Copies
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.partitioned import Partitioned
from skl1proj.neighbors._indexes.scan import PlainScan
from skl1proj.neighbors._indexes.sketches import Sketches
from skl1proj.neighbors._indexes.tree import Tree

_SIZED_ROWS = 16  # enough to tell roughly how many entries a sparse row has
_KINDS: dict[str, Any] = {
    kind.kind: kind
    for kind in (Tree, Inverted, PlainScan, Cells, Sketches, Partitioned)
}


def stored(index: Index) -> dict[str, Any]:
    """Return the plain data of an index. Dask arrays are gathered."""
    if index.lazy_array is not None:
        _refuse_if_dask_is_pickling()
        index = index.ready()
        _check_size(index.lazy_array)
    state = {"kind": index.kind, **index.state()}
    if "parts" in state:
        state["parts"] = [stored(part) for part in state["parts"]]
    return state


def restored(state: dict[str, Any]) -> Index:
    """Undo `stored`."""
    fields = dict(state)
    if "parts" in fields:
        fields["parts"] = [restored(part) for part in fields["parts"]]
    index = _KINDS[fields.pop("kind")].restore(**fields)
    return index if index.rows is None else Copies.find(index.rows).hidden_in(index)


def _refuse_if_dask_is_pickling() -> None:
    """Let the user pickle anywhere. Dask itself may not."""
    if dask_is_pickling():
        raise ValueError(
            "This search was fitted on a Dask array, so its pickle gathers the rows, "
            "and a cluster cannot do that while it sends the search. Pass it the "
            "queries directly, as an array or a Dask array. Or send, or return from "
            "your task, pickle.loads(pickle.dumps(search)), which holds the rows in "
            "memory."
        )


def _check_size(array: Any) -> None:
    some = take(array, sample(array.shape[0], _SIZED_ROWS, 0))
    shape = array.shape[0], int(entries_per_row(some))
    check_output_size(shape, some.dtype, "Use rerank=False, or keep fewer rows.")
