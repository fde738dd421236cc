"""The data of the benchmarks. Each function returns training rows and queries."""

import gzip
import os
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.feature_extraction.text import TfidfVectorizer

Split = tuple[Any, Any]


def patches(n: int, n_queries: int, side: int = 64, dtype: type = np.float32) -> Split:
    """Cut colour patches at random from the two photographs in scikit-learn."""
    total = n + n_queries
    parts = [
        extract_patches_2d(
            photo, (side, side), max_patches=(total + 1) // 2, random_state=seed
        )
        for seed, photo in enumerate(load_sample_images().images)
    ]
    rows = np.concatenate(parts).reshape(-1, 3 * side * side)
    order = np.random.default_rng(0).permutation(len(rows))
    return rows[order[:n]].astype(dtype), rows[order[n:total]].astype(dtype)


def fashion_mnist(n: int, n_queries: int, dtype: type = np.float32) -> Split:
    """Read Zalando's Fashion-MNIST from $FASHION_MNIST, or from Debian's package."""
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    if not folder.is_dir():
        raise SystemExit(
            "Install dataset-fashion-mnist with apt, or set FASHION_MNIST to a folder "
            "with the data set's .gz files."
        )

    def read(name: str, count: int) -> Any:
        raw = gzip.decompress((folder / f"{name}-images-idx3-ubyte.gz").read_bytes())
        images = np.frombuffer(raw, np.uint8, offset=16).reshape(-1, 784)
        return images[:count].astype(dtype)

    return read("train", n), read("t10k", n_queries)


def text(n: int, n_queries: int) -> Split:
    """Weight the words of the installed Python source files by TF-IDF."""
    folders = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
    files = sorted({file for folder in folders for file in Path(folder).rglob("*.py")})
    files = [file for file in files if 1_000 < file.stat().st_size < 100_000]
    order = np.random.default_rng(0).permutation(len(files))[: n + n_queries]
    documents = [files[i].read_text(errors="ignore") for i in order]
    X = TfidfVectorizer().fit_transform(documents)
    return X[n_queries:], X[:n_queries]


def noise(n: int, n_queries: int, width: int = 4_096) -> Split:
    """Draw uniform noise, in which all rows are about equally far apart."""
    X = np.random.default_rng(0).random((n + n_queries, width), np.float32)
    return X[:n], X[n:]
