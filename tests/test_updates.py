"""An update happens whole or not at all, under errors and among threads."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skl1proj as s

pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

X = np.random.default_rng(0).random((24, 8))
y = np.arange(24) % 3
NEW = X[:9] + 1, y[:9] + 2
HISTOGRAMS = [np.histogram(row, 2) for row in X[:4]]
PACKAGE = str(Path(s.__file__).parent)


def stream():
    return s.CauchyAccumulator(4, random_state=0).update([0, 1], [5, 6], 1.0)


OTHER = stream().update(3, 1, 1.0)
# A fitted object, and an update of it.
UPDATES = {
    "JL": (s.SubGaussianBulkJL(4).fit(X), lambda m: m.fit(NEW[0])),
    "xi": (s.XiMetricTransformer(4).fit(X), lambda m: m.fit_transform(NEW[0])),
    "first chunk": (s.CauchyRandomProjection(4), lambda m: m.partial_fit(X)),
    "densities": (
        s.DensityProjection(4).fit(HISTOGRAMS),
        lambda m: m.fit(HISTOGRAMS[:2]),
    ),
    "sampler": (s.LaplacianSampler(4).fit(X), lambda m: m.fit(NEW[0])),
    "ridge": (
        s.LaplacianKernelRidgeClassifier(1, gamma=1).fit(X, y),
        lambda m: m.fit(*NEW),
    ),
    "clusters": (s.KMedians(2).fit(X), lambda m: m.fit_predict(NEW[0])),
    "search": (s.L1NeighborsTransformer().fit(X), lambda m: m.fit_transform(NEW[0])),
    "remove": (s.L1NeighborsTransformer().fit(X), lambda m: m.remove([1, 2])),
    "classifier": (
        s.L1NeighborsClassifier().fit(X, y),
        lambda m: m.partial_fit(*NEW, sample_weight=NEW[1]),
    ),
    "regressor": (s.L1NeighborsRegressor().fit(X, y), lambda m: m.partial_fit(*NEW)),
    "encoder": (s.GowerEncoder().fit(X), lambda m: m.fit_transform(NEW[0][:, :2])),
    "imputer": (s.GowerImputer(2).fit(X[:, :2]), lambda m: m.fit(NEW[0][:, :2])),
    "trace": (s.HutchinsonTrace(4).fit(X[:8]), lambda m: m.fit(X[8:16])),
    "update": (stream(), lambda m: m.update([1, 4], 7, 2.0)),
    "merge": (stream(), lambda m: m.merge(OTHER)),
}


def interrupted(update, model, line):
    """Raise Ctrl-C at the first pass of this many distinct lines; tell if it came."""
    seen = set()

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            seen.add((frame.f_code, frame.f_lineno))
            if len(seen) > line:
                raise KeyboardInterrupt
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        update(model)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(earlier)
    return False


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", UPDATES)
def test_ctrl_c_at_any_line_leaves_the_old_state_or_the_new(name):
    fitted, update = UPDATES[name]
    fitted = copy.deepcopy(fitted)
    if hasattr(fitted, "random_state"):
        fitted.set_params(random_state=1)
    updated = copy.deepcopy(fitted)
    update(updated)
    states = [joblib.hash(fitted), joblib.hash(updated)]
    assert states[0] != states[1]
    for line in count():
        model = copy.deepcopy(fitted)
        stopped = interrupted(update, model, line)
        assert joblib.hash(model) in (states if stopped else states[1:]), line
        if not stopped:
            break
    assert line > 10


def test_threads_that_add_rows_lose_none_and_readers_see_whole_chunks():
    rows = np.random.default_rng(0).random((1_620, 8))
    labels, weights = np.arange(1_620) % 7, np.arange(1_620) > 0
    model = s.L1NeighborsClassifier(1).fit(rows[:20], labels[:20], weights[:20])

    def add(chunk):
        model.partial_fit(rows[chunk], labels[chunk])
        assert_array_equal(model.predict(rows[chunk]), labels[chunk])

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(add, np.arange(20, 1_620).reshape(-1, 10)))
    finally:
        sys.setswitchinterval(interval)
    assert model.n_samples_fit_ == len(rows)
    assert_array_equal(model.predict(rows[1:]), labels[1:])


def test_threads_that_update_an_accumulator_lose_nothing():
    shared, alone = (s.CauchyAccumulator(64, random_state=0) for _ in range(2))
    rows = np.arange(2_000).reshape(400, 5) // 3
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda some: shared.update(some, 0, 1.0), rows))
    np.testing.assert_allclose(shared.sketches_, alone.update(rows, 0, 1.0).sketches_)


def test_a_failed_fit_leaves_the_old_model():
    model = s.L1NeighborsRegressor().fit(X, y)
    expected = model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.full((9, 2), np.nan), np.ones(9))
    assert_array_equal(model.predict(X), expected)


classifiers = pytest.mark.parametrize(
    "kind", [s.L1NeighborsClassifier, s.LaplacianKernelRidgeClassifier]
)


@classifiers
@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "first"), [("boolean", 0), ("Int64", 2**60), ("int64[pyarrow]", 2**60)]
)
def test_nullable_labels_come_back_as_they_were_given(kind, outputs, dtype, first):
    labels = pd.Series(first + (X[:, 0] > 0.5)).astype(dtype)
    given = labels if outputs == 1 else pd.concat([labels, labels], axis=1)
    found = kind(1).fit(X, given).predict(X)
    assert found.dtype == labels.dtype.numpy_dtype
    assert set(found.ravel().tolist()) == set(labels)


@classifiers
@pytest.mark.parametrize("form", [list, pd.Series, pd.array])
def test_a_blank_label_is_refused_by_name(kind, form):
    with pytest.raises(ValueError, match="y contains NaN.*row 3"):
        kind().fit(X[:6], form(["a", "b", "a", None, "b", "a"]))


@pytest.mark.parametrize("weights", [{"0": 1, "1": 9}, {0: 1, 11: 9}])
def test_a_class_weight_that_names_no_class_is_refused_however_it_is_set(weights):
    with pytest.raises(ValueError, match="which is no class"):
        s.L1NeighborsClassifier().fit(X, y).set_params(class_weight=weights).predict(X)
    with pytest.raises(ValueError, match="which is no class"):
        s.L1NeighborsClassifier(class_weight=weights).partial_fit(X, y, [0, 1, 2])
