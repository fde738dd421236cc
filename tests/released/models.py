"""Models of every kind that users store. Run this file to record a new format."""

import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.pipeline import Pipeline

import skl1proj
from skl1proj._base import FORMAT_VERSION

FOLDER = Path(__file__).parent
X = 500 + np.random.RandomState(0).randint(0, 50, (30, 30)).astype(float)
MANY = np.uint8(np.random.RandomState(1).randint(0, 256, (300, 30)))
TABLE = [
    [a, None if c < 510 else b, "xyz"[int(c) % 3]] for a, b, c in X[:, :3].tolist()
]
NEW_ROWS = [[900, 520, None], [None, 505, "y"], [530, None, "z"]]
DENSITIES = [np.histogram(row, 4) for row in X[:6]]
KERNELS = [
    skl1proj.densities.from_samples(row[:3], kernel=kernel, bandwidth=20)
    for row, kernel in zip(X, ["linear", "linear", "epanechnikov"], strict=False)
]


def fit_all():
    s = skl1proj
    on_rows = {
        "cauchy": s.CauchyRandomProjection(6),
        "cauchy_xi": s.CauchyRandomProjection(6, method="xi"),
        "cauchy_sparse": s.CauchyRandomProjection(6, density=0.5),
        "xi": s.XiMetricTransformer(6),
        "xi_sparse": s.XiMetricTransformer(6, density=0.5),
        **{
            law: s.SubGaussianBulkJL(6, distribution=law)
            for law in [
                "gaussian",
                "rademacher",
                "achlioptas",
                "uniform",
                "very_sparse",
                "sparse_sign",
            ]
        },
        **{f"stable_{p}": s.StableRandomProjection(6, p=p) for p in [0.5, 1.5, 2]},
        "exact": s.L1NeighborsTransformer(2, algorithm="exact"),
        "sketch": s.L1NeighborsTransformer(2, algorithm="sketch", n_components=6),
        "sketches_alone": s.L1NeighborsTransformer(2, n_components=6, rerank=False),
        "cells": s.L1NeighborsTransformer(2, algorithm="sketch"),
        "cells_cauchy": s.L1NeighborsTransformer(2, algorithm="sketch", codes="cauchy"),
        "braycurtis": s.L1NeighborsTransformer(2, metric="braycurtis"),
        "kmedians": s.KMedians(3),
        "kmedoids": s.KMedians(3, centers="medoid"),
        "trace": s.HutchinsonTrace(8),
    }
    with warnings.catch_warnings(action="ignore"):
        models = {k: m.set_params(random_state=7).fit(X) for k, m in on_rows.items()}
        chunked = s.L1NeighborsTransformer(2, algorithm="sketch", random_state=7)
        models["chunked"] = chunked.partial_fit(X[:20]).partial_fit(X[20:])
        fixed = s.L1NeighborsTransformer(
            2, n_components=6, rerank=False, random_state=7
        )
        models["chunked_sketches"] = fixed.partial_fit(X[:20]).partial_fit(X[20:])
    for name, algorithm in [("byte_scan", "exact"), ("many_cells", "sketch")]:
        search = s.L1NeighborsTransformer(2, algorithm=algorithm, random_state=7)
        models[name] = search.fit(MANY)
    for metric in ("xi", "braycurtis"):
        options = {"metric": metric, "algorithm": "approximate", "random_state": 7}
        models[f"{metric}_cells"] = s.L1NeighborsTransformer(2, **options).fit(X)
    models["sampler"] = s.LaplacianSampler(6, random_state=7).fit(X)
    models["ridge"] = s.LaplacianKernelRidge(random_state=7).fit(X, X[:, 0])
    landmarks = s.LaplacianKernelRidgeClassifier(n_components=9, random_state=7)
    models["ridge_classifier"] = landmarks.fit(X, np.arange(30) % 3)
    models["removed"] = s.L1NeighborsTransformer(2).fit(X).remove([0, 2])
    options = {"algorithm": "sketch", "n_components": 6, "n_candidates": 30}
    models["candidates"] = s.L1NeighborsTransformer(2, **options, random_state=7).fit(X)
    models["tree"] = s.L1NeighborsTransformer(2).fit(X[:, :2])
    models["parts"] = s.L1NeighborsTransformer(2).fit(X[:25]).partial_fit(X[25:])
    models["classifier"] = s.L1NeighborsClassifier(3).fit(X, np.arange(30) % 3)
    models["regressor"] = s.L1NeighborsRegressor(3, weights="distance").fit(X, X[:, 0])
    weighted = s.L1NeighborsClassifier(3, class_weight="balanced")
    weighted.fit(X[:25], np.arange(25) % 3, sample_weight=X[:25, 0] - 499)
    models["weighted"] = weighted.partial_fit(X[25:], np.arange(5) % 3)
    models["gower"] = s.GowerEncoder().fit(TABLE)
    models["gower_gaps"] = s.GowerEncoder(clip=False).fit(TABLE)
    models["imputer"] = s.GowerImputer(3, random_state=7).fit(TABLE)
    shifted = s.HutchinsonTrace(function="log", shift=[1.0, 9.0], random_state=7)
    models["trace_shifts"] = shifted.fit(np.cov(X))
    several = s.HutchinsonTrace(function=["log", "sqrt"], shift=1.0, random_state=7)
    models["trace_functions"] = several.set_params(atol=0.1).fit(np.cov(X))
    diagonal = s.HutchinsonTrace(8, diagonal=True, random_state=7)
    models["trace_diagonal"] = diagonal.fit(X)
    models["sparse"] = s.L1NeighborsTransformer(2).fit(sp.csr_array(X))
    models["densities"] = s.DensityProjection(6, random_state=7).fit(DENSITIES)
    models["kernels"] = s.DensityProjection(6, random_state=7).fit(KERNELS)
    models["kernels_l2"] = s.DensityProjection(6, norm=2, random_state=7).fit(KERNELS)
    models["stream"] = s.CauchyAccumulator(6, random_state=7).update([0, 2], 10**12, 1)
    models["metric"] = s.metrics.xi_distance
    models["scorer"] = s.inspection.preservation_scorer(0.3)
    models["refit"] = s.inspection.smallest_sketch(0.5)
    return models


def use(name, model):
    """Return a flat array of what a user would get from a stored model."""
    if name == "densities":
        result = model.transform([*DENSITIES, np.histogram(1.01 * X[7], 3)])
    elif name.startswith("kernels"):
        result = model.transform(KERNELS)
    elif name == "stream":
        result = model.update(1, 5, 0.0).sketches_
    elif name == "trace":
        result = [model.trace_, model.stderr_, *model.interval_]
    elif name in ("trace_shifts", "trace_functions"):
        result = model.trace_
    elif name == "trace_diagonal":
        result = model.diagonal_, model.diagonal_stderr_
    elif name in ("classifier", "regressor", "ridge", "ridge_classifier"):
        result = model.predict(X[:9] + 0.5)
    elif name == "weighted":
        result = model.predict_proba(X[:9] + 0.5)
    elif name == "gower":
        result = model.transform(TABLE)
    elif name == "gower_gaps":
        result = model.transform(NEW_ROWS)
    elif name == "imputer":
        result = [[a, b, ord(c)] for a, b, c in model.transform(NEW_ROWS)]
    elif name == "many_cells":
        result = model.kneighbors()[1][:20]
    elif name == "metric":
        result = model(X[0], X[1])
    elif name == "scorer":
        projection = skl1proj.CauchyRandomProjection(6, random_state=7)
        result = model(Pipeline([("sketch", projection)]).fit(X), X)
    elif name == "refit":
        sizes = [{"n_components": k} for k in (9, 3, 1)]
        result = model({"params": sizes, "mean_test_score": [0.9, 0.6, 0.1]})
    elif hasattr(model, "kneighbors"):
        result = model.kneighbors(X[:3, : model.n_features_in_] + 0.5)
    else:
        result = model.transform(X[:3])
        if hasattr(model, "pairwise_distances"):
            result = np.append(result, model.pairwise_distances(result))
    return np.ravel(result)


def signatures():
    """Map each public function, class and method to its parameters and defaults."""
    found = {}
    packages = [getattr(skl1proj, name) for name in skl1proj.__all__]
    packages.append(skl1proj.trace)
    for package in [skl1proj, *filter(inspect.ismodule, packages)]:
        for name in package.__all__:
            value = getattr(package, name)
            if callable(value) and not name.endswith("Warning"):
                found[f"{package.__name__}.{name}"] = value
    for name, value in list(found.items()):
        for member, method in inspect.getmembers(value, inspect.isroutine):
            ours = (getattr(method, "__module__", None) or "").startswith("skl1proj")
            if ours and not member.startswith(("_", "set_")):
                found[f"{name}.{member}"] = method
    return {
        name: [
            "*" * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
            for p in inspect.signature(value).parameters.values()
        ]
        for name, value in found.items()
    }


if __name__ == "__main__":
    models = fit_all()
    stored = pickle.dumps(models, protocol=4)  # before use, which may join chunks
    results = {name: use(name, model).tolist() for name, model in models.items()}
    with open(FOLDER / f"format{FORMAT_VERSION}.pickle", "xb") as file:
        file.write(stored)
    for suffix, content in [("results", results), ("signatures", signatures())]:
        lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items()]
        path = FOLDER / f"format{FORMAT_VERSION}.{suffix}.json"
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
