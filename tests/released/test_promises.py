"""Programs and stored models from every released format keep working."""

import io
import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import skl1proj
from skl1proj._base import FORMAT_VERSION

FOLDER = Path(__file__).parent
MODELS = runpy.run_path(str(FOLDER / "models.py"))
released = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))

# "auto" gives the old default's results under an integer budget, and else its accuracy.
# Nor does max_matvecs="auto" ever allow fewer products than the old default did.
CHANGED_DEFAULTS = {
    "HutchinsonTrace": {
        "*method='hutchinson'": "*method='auto'",
        "*max_matvecs=10000": "*max_matvecs='auto'",
    }
}


def recorded(version, what):
    return json.loads((FOLDER / f"format{version}.{what}.json").read_text())


def assert_results(models, expected):
    for name, values in expected.items():
        found = MODELS["use"](name, models[name])
        np.testing.assert_allclose(found, values, rtol=1e-7, err_msg=name)


@released
def test_released_pickles_open_and_give_their_results(version):
    models = pickle.loads((FOLDER / f"format{version}.pickle").read_bytes())
    expected = recorded(version, "results")
    expected.pop("many_cells", None)  # approximate, and so tested by its recall below
    assert_results(models, expected)


@released
def test_released_approximate_searches_hold_their_rows_and_meet_their_target(version):
    models = pickle.loads((FOLDER / f"format{version}.pickle").read_bytes())
    for name in models.keys() & {"sketch", "cells", "cells_cauchy", "many_cells"}:
        rows, search = MODELS["MANY" if name == "many_cells" else "X"], models[name]
        exact = cdist(rows, rows, "cityblock")
        distances, indices = search.kneighbors(rows, len(rows))
        np.testing.assert_array_equal(distances, np.sort(exact))
        np.testing.assert_array_equal(distances, np.take_along_axis(exact, indices, 1))
        right = search.kneighbors()[0] <= np.sort(exact)[:, 2:3]
        assert right.mean() >= search.target_recall
        assert 0 not in search.remove(0).partial_fit(rows[:1]).kneighbors(rows[:1])[1]


@released
def test_a_seed_gives_the_released_sketches(version):
    models, expected = MODELS["fit_all"](), recorded(version, "results")
    sketching = [
        name for name in expected if hasattr(models[name], "pairwise_distances")
    ]
    assert len(sketching) >= 12
    assert_results(models, {name: expected[name] for name in [*sketching, "stream"]})


@released
def test_released_signatures_are_only_extended(version):
    current = MODELS["signatures"]()
    for name, old in recorded(version, "signatures").items():
        changed = CHANGED_DEFAULTS.get(name.rpartition(".")[2], {})
        old = [changed.get(parameter, parameter) for parameter in old]
        positional = [parameter for parameter in old if not parameter.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(old) <= set(current[name]), name
        assert all("=" in new for new in set(current[name]) - set(old)), name


def test_models_hold_plain_data():
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    models = MODELS["fit_all"]()
    Recorder(io.BytesIO(pickle.dumps(models))).load()
    public = {type(model).__module__ for model in models.values()}
    public.add(models["metric"].__module__)
    assert {
        m for m in modules - public if not m.startswith(("numpy", "scipy"))
    } == set()


def test_models_open_in_a_new_process_and_from_a_read_only_map(tmp_path):
    models = MODELS["fit_all"]()
    joblib.dump(models, tmp_path / "models.joblib")
    (tmp_path / "models.pickle").write_bytes(pickle.dumps(models))
    code = f"""if True:
        import json, pickle, runpy, joblib
        use = runpy.run_path({str(FOLDER / "models.py")!r})["use"]
        mapped = joblib.load("models.joblib", mmap_mode="r")
        for models in (mapped, pickle.load(open("models.pickle", "rb"))):
            print(json.dumps({{k: use(k, m).tolist() for k, m in models.items()}}))
    """
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    first, second = map(json.loads, printed.splitlines())
    assert first.keys() == second.keys() == models.keys()
    assert_results(models, first)
    assert_results(models, second)


def test_a_newer_format_is_refused(monkeypatch):
    models = [m for m in MODELS["fit_all"]().values() if not callable(m)]
    with monkeypatch.context() as patch:
        patch.setattr(skl1proj._base, "FORMAT_VERSION", FORMAT_VERSION + 1)
        stored = [pickle.dumps(model) for model in models]
    for data in stored:
        with pytest.raises(ValueError, match="Upgrade skl1proj"):
            pickle.loads(data)


def test_a_stored_warning_class_opens_under_its_released_name():
    stored = b"cskl1proj._checks.cells\nPrecisionWarning\n."
    assert pickle.loads(stored) is skl1proj.PrecisionWarning
