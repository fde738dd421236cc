import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

from skl1proj import LaplacianKernelRidgeClassifier

DIGITS, NUMBERS = load_digits(return_X_y=True)
X, y, Q = DIGITS[:300], NUMBERS[:300], DIGITS[300:400]


def classifier(**options):
    return LaplacianKernelRidgeClassifier(
        0.1, gamma=0.005, tol=1e-9, random_state=0, **options
    )


@pytest.mark.parametrize(
    ("labels", "class_weight"),
    [
        (y, None),
        (np.minimum(y, 2), "balanced"),
        (np.where(y == 3, "three", "other"), {"three": 5}),
        (np.column_stack([y > 4, y % 2, y < 0]).astype(int), None),
    ],
)
def test_it_scores_as_a_ridge_classifier_on_the_kernels_features(labels, class_weight):
    features = Nystroem("laplacian", gamma=0.005, n_components=len(X)).fit(X)
    theirs = RidgeClassifier(0.1, class_weight=class_weight)
    theirs.fit(features.transform(X), labels)
    ours = classifier(class_weight=class_weight).fit(X, labels)
    np.testing.assert_allclose(
        ours.decision_function(Q),
        theirs.decision_function(features.transform(Q)),
        atol=1e-6,
    )
    np.testing.assert_array_equal(
        ours.predict(Q), theirs.predict(features.transform(Q))
    )
    np.testing.assert_array_equal(ours.classes_, theirs.classes_)


def test_several_outputs_are_predicted_as_each_is_alone():
    columns = [y, np.where(y > 4, "high", "low")]
    both = classifier().fit(X, np.column_stack([c.astype(object) for c in columns]))
    for found, classes, column in zip(
        both.predict(Q).T, both.classes_, columns, strict=True
    ):
        alone = classifier().fit(X, column)
        assert found.tolist() == alone.predict(Q).tolist()
        assert classes.tolist() == alone.classes_.tolist()


def test_the_defaults_beat_neighbours_on_the_digits():
    ours, theirs = (
        model.fit(DIGITS[::3], NUMBERS[::3]).score(DIGITS[1::3], NUMBERS[1::3])
        for model in (LaplacianKernelRidgeClassifier(), KNeighborsClassifier(p=1))
    )
    assert ours > theirs


def test_calibration_gives_probabilities():
    model = CalibratedClassifierCV(classifier(), cv=2).fit(X, y)
    assert np.mean(model.predict_proba(Q).argmax(axis=1) == NUMBERS[300:400]) > 0.8


def test_one_class_is_always_predicted():
    assert set(classifier().fit(X, ["a"] * len(X)).predict(Q)) == {"a"}


@pytest.mark.parametrize(
    ("labels", "class_weight", "message"),
    [
        (y + 0.5, None, "continuous"),
        (y, {"0": 2}, "'0', which is no class"),
        (y, "even", "class_weight must be"),
        (y, {0: -1}, "class_weight"),
    ],
)
def test_bad_labels_and_class_weights_are_named(labels, class_weight, message):
    with pytest.raises(ValueError, match=message):
        classifier(class_weight=class_weight).fit(X, labels)
