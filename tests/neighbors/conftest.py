import numpy as np
import pytest
from sklearn.datasets import load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d

from skl1proj.metrics import manhattan_distances


@pytest.fixture(scope="session")
def cut():
    """``cut(n, side)`` gives float32 patches of a photograph, as rows."""
    photo = load_sample_images().images[0]

    def patches(n, side):
        X = extract_patches_2d(photo, (side, side), max_patches=n, random_state=0)
        return X.reshape(n, -1).astype(np.float32)

    return patches


@pytest.fixture(scope="session")
def true_recall():
    """``true_recall(Q, X, indices)``, by brute force. A tie with the last is right."""

    def recall(Q, X, indices):
        exact = manhattan_distances(Q, X)
        count = indices.shape[1]
        last = np.partition(exact, count - 1)[:, count - 1, None]
        return np.mean(np.take_along_axis(exact, indices, 1) <= last)

    return recall
