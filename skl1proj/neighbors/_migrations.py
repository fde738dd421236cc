"""Bring the stored state of a fitted search from formats 1 and 2 up to date.

Exact indexes and sketches without rows are kept as they are. An approximate index that
holds its rows is built again from them, under the stored settings and seed.
"""

from typing import Any

import numpy as np

from skl1proj._rows.reading import stack
from skl1proj.neighbors import _storage
from skl1proj.neighbors._indexes.base import Index, Work
from skl1proj.neighbors._indexes.partitioned import Partitioned
from skl1proj.neighbors._planning import plan
from skl1proj.neighbors._settings import Settings


def from_format_1(state: dict[str, Any]) -> None:
    """Turn the state into that of format 2, in place."""
    rows, sketches, chunks = (state.pop(k) for k in ("_rows", "_sketches", "_chunks"))
    center, scale, _ = (state.pop(k) for k in ("_center", "_scale", "_planned_rows"))
    size, candidates = state["n_components"], state["n_candidates"]
    state["_settings"] = settings = {
        "n_neighbors": state.pop("_planned_neighbors"),
        "metric": "manhattan",
        "algorithm": state["algorithm"],
        "codes": "auto",
        "target": state["target_recall"],
        "seed": state["seed_"],
        "method": state.pop("_method"),
        "n_components": None if isinstance(size, str) else size,
        "n_candidates": None if isinstance(candidates, str) else candidates,
        "keeps_rows": state.pop("_keeps_rows"),
        "precomputed": state.pop("_precomputed"),
    }
    state["_float32"] = rows is not None and rows.dtype == np.float32
    state["_index"] = {
        "kind": "sketches",
        "rows": rows,
        "sketches": sketches,
        "center": center,
        "seed": settings["seed"],
        "method": settings["method"],
        "scale": scale,
        "recall": state["recall_"],
        "added": tuple(chunks),
    }


def from_format_2(state: dict[str, Any]) -> None:
    """Turn the state into today's, with live settings and index, in place."""
    settings = Settings(**{name: state["_settings"][name] for name in Settings._fields})
    index = _rebuilt(state["_index"], settings, Work(state["n_jobs"]))
    state |= {"_settings": settings, "_index": index, "_removed": np.empty(0, np.intp)}


def _rebuilt(stored: dict[str, Any], settings: Settings, work: Work) -> Index:
    kind = stored["kind"]
    if kind == "partitioned":
        return Partitioned.restore(
            [_rebuilt(p, settings, work) for p in stored["parts"]]
        )
    if kind not in ("cells", "sketches"):
        return _storage.restored(stored)
    added = stored.get("added", ())
    if stored["rows"] is None:
        return _storage.restored(stored | {"added": tuple(s for _, s in added)})
    if kind == "sketches" and stored["sketches"] is None:  # format 1's exact search
        settings = settings._replace(algorithm="exact")
    return plan(stack([stored["rows"], *(rows for rows, _ in added)]), settings, work)
