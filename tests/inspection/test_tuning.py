import warnings

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skl1proj import CauchyRandomProjection, SubGaussianBulkJL
from skl1proj.inspection import preservation_scorer, sketch_size, smallest_sketch

X, y = (part[:300] for part in load_digits(return_X_y=True))


def pipeline():
    steps = [
        ("sketch", SubGaussianBulkJL(random_state=0)),
        ("model", RidgeClassifier()),
    ]
    return Pipeline(steps)


def assert_smallest_good_size_won(search, sizes, least, column="mean_test_score"):
    good = np.array(sizes)[search.cv_results_[column] >= least]
    assert 1 < len(good) < len(sizes)
    assert sketch_size(search) == good.min()


def test_a_size_is_tuned_without_labels():
    sizes = [1_200, 20, 600, 60]
    search = GridSearchCV(
        CauchyRandomProjection(random_state=0),
        {"n_components": sizes},
        scoring=preservation_scorer(0.2),
        refit=smallest_sketch(0.9),
        n_jobs=2,
    )
    assert_smallest_good_size_won(search.fit(X), sizes, 0.9)


def test_eps_is_tuned_in_a_pipeline_at_a_fixed_tolerance():
    grid = {"sketch__eps": [0.2, 0.9, 0.3]}
    sizes = [SubGaussianBulkJL(eps=e).fit(X).n_components_ for e in grid["sketch__eps"]]
    options = {"scoring": preservation_scorer(0.2), "refit": smallest_sketch(0.9)}
    search = GridSearchCV(pipeline(), grid, **options).fit(X, y)
    assert_smallest_good_size_won(search, sizes, 0.9)


def test_a_size_is_tuned_through_a_downstream_model():
    sizes = [60, 2, 40]
    grid = {"sketch__n_components": sizes}
    search = GridSearchCV(pipeline(), grid, refit=smallest_sketch(0.8)).fit(X, y)
    assert_smallest_good_size_won(search, sizes, 0.8)


def test_named_sizes_are_compared_by_what_they_resolve_to():
    grid = {"n_components": ["auto", "certified", 10]}
    search = GridSearchCV(SubGaussianBulkJL(random_state=0), grid, cv=2)
    with pytest.raises(ValueError, match="sketch_size"):
        search.set_params(refit=smallest_sketch(0.9)).fit(X)
    scoring = {"kept": preservation_scorer(0.2), "n_components": sketch_size}
    search.set_params(scoring=scoring).fit(X)
    assert search.best_params_ == {"n_components": "certified"}


@pytest.mark.parametrize(
    ("scores", "chosen", "advice"),
    [
        ({4: 0.2, 8: 0.5, 16: 0.6}, 16, "Add larger sketches"),
        ({4: 0.2, 8: 0.5, 16: 0.4}, 8, "no better"),
        ({4: 0.2, 8: 0.5, 16: 0.5}, 8, "no better"),
        ({16: 0.5, 8: 0.5, 4: 0.2}, 8, "no better"),
        ({4: 0.2, 8: 0.5, 16: np.nan}, 8, "larger sketches in the grid failed"),
        ({4: 0.2, 8: 0.5, 16: 1.0}, 16, "cannot be higher"),
    ],
)
def test_the_best_is_taken_with_advice_if_none_is_good_enough(scores, chosen, advice):
    results = {
        "params": [{"n_components": k} for k in scores],
        "mean_test_score": list(scores.values()),
    }
    with pytest.warns(UserWarning, match=f"No candidate reaches.*{advice}"):
        assert list(scores)[smallest_sketch(90)(results)] == chosen


def test_a_search_without_any_score_is_refused():
    results = {"params": [{"n_components": 4}], "mean_test_score": [np.nan]}
    with pytest.raises(ValueError, match="score is NaN.*error_score='raise'"):
        smallest_sketch(0.9)(results)


def test_the_step_is_named_when_another_has_n_components():
    sizes = [(9, 1), (3, 5)]
    results = {
        "params": [{"jl__n_components": a, "pca__n_components": b} for a, b in sizes],
        "mean_test_score": [1, 1],
    }
    with pytest.raises(ValueError, match="as step"):
        smallest_sketch(0.9)(results)
    assert smallest_sketch(0.9, step="jl")(results) == 1


def test_eps_beside_integer_sizes_gets_a_warning_unless_it_is_another_steps():
    def results(name):
        grid = [{"s__n_components": k, name: e} for k in (8, 4) for e in (0.1, 0.2)]
        return {"params": grid, "mean_test_score": [1] * 4}

    with pytest.warns(UserWarning, match="s__eps chose nothing"):
        assert smallest_sketch(0.9)(results("s__eps")) == 2
    with warnings.catch_warnings(action="error"):
        smallest_sketch(0.9)(results("dbscan__eps"))
