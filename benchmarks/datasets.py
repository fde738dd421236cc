"""The data of the benchmarks. Each function returns training rows and queries."""

import gzip
import os
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.datasets import load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.feature_extraction.text import TfidfVectorizer

from skl1proj import GowerEncoder, XiMetricTransformer

Split = tuple[Any, Any]

CACHE = Path(__file__).parent / "cache"
PHOTOGRAPHS = [Path("/usr/share/wallpapers"), Path("/usr/share/backgrounds/mate")]
WORD_MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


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


def _fashion_file(name: str, header: int) -> Any:
    """Read Zalando's Fashion-MNIST from $FASHION_MNIST, or from Debian's package."""
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    if not folder.is_dir():
        raise SystemExit(
            "Install dataset-fashion-mnist with apt, or set FASHION_MNIST to a folder "
            "with the data set's .gz files."
        )
    raw = gzip.decompress((folder / f"{name}-ubyte.gz").read_bytes())
    return np.frombuffer(raw, np.uint8, offset=header)


def fashion_mnist(n: int, n_queries: int, dtype: type = np.float32) -> Split:
    """Read the first training and test images of Fashion-MNIST."""
    X, Q = (_fashion_file(f"{name}-images-idx3", 16) for name in ("train", "t10k"))
    X, Q = X.reshape(-1, 784)[:n], Q.reshape(-1, 784)[:n_queries]
    return X.astype(dtype), Q.astype(dtype)


def fashion_labels(n: int, n_queries: int) -> Split:
    """Read the labels of those images."""
    y, truth = (_fashion_file(f"{name}-labels-idx1", 8) for name in ("train", "t10k"))
    return y[:n], truth[:n_queries]


def _held_out(rows: Any, n: int, n_queries: int) -> Split:
    """Draw queries at random, and up to n of the other rows."""
    order = np.random.default_rng(0).permutation(len(rows))
    return np.float32(rows[order[n_queries:][:n]]), np.float32(rows[order[:n_queries]])


def _sift_descriptors() -> Any:
    import cv2

    largest: dict[Path, Path] = {}  # a wallpaper may come in several sizes
    files = [f for folder in PHOTOGRAPHS for f in sorted(folder.rglob("*.[jp][pn]g"))]
    for file in sorted(files, key=lambda file: file.stat().st_size):
        if "screenshot" not in file.name and not file.is_symlink():
            sizes = "contents" in file.parts
            name = file.parents[2] if sizes else file.with_name(file.stem.split("_")[0])
            largest[name] = file
    if not largest:
        raise SystemExit("Install plasma-workspace-wallpapers and mate-backgrounds.")
    detector, found = cv2.SIFT_create(100_000, contrastThreshold=0.008), []
    for file in sorted(largest.values()):
        photo = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)
        shrink = min(1, 3_600 / max(photo.shape))
        photo = cv2.resize(photo, None, None, shrink, shrink, cv2.INTER_AREA)
        descriptors = detector.detectAndCompute(photo, None)[1]
        found += [] if descriptors is None else [np.uint8(descriptors)]
    return np.concatenate(found)


def sift(n: int, n_queries: int) -> Split:
    """Describe points in the desktop photographs of KDE and MATE, by OpenCV's SIFT."""
    path = CACHE / "sift.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, _sift_descriptors())
    return _held_out(np.load(path), n, n_queries)


def word_vectors(n: int, n_queries: int, model: str = WORD_MODEL) -> Split:
    """Read the token embeddings of a language model, from Hugging Face."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download(model, "model.safetensors"), "np") as weights:
        vectors = weights.get_tensor("embeddings.word_embeddings.weight")
    return _held_out(vectors, n, n_queries)


def text(n: int, n_queries: int) -> Split:
    """Weight the words of the installed Python source files by TF-IDF."""
    folders = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
    files = sorted({file for folder in folders for file in Path(folder).rglob("*.py")})
    files = [file for file in files if 1_000 < file.stat().st_size < 100_000]
    order = np.random.default_rng(0).permutation(len(files))[: n + n_queries]
    documents = [files[i].read_text(errors="ignore") for i in order]
    X = TfidfVectorizer().fit_transform(documents)
    X.sort_indices()  # scikit-learn's sparse L1 distances are wrong without
    return X[n_queries:], X[:n_queries]


def noise(n: int, n_queries: int, width: int = 4_096) -> Split:
    """Draw uniform noise, in which all rows are about equally far apart."""
    X = np.random.default_rng(0).random((n + n_queries, width), np.float32)
    return X[:n], X[n:]


def linear_light(n: int, n_queries: int, side: int = 16) -> Split:
    """Undo the patches' gamma, which leaves real values on no even grid."""
    X, Q = patches(n, n_queries, side)
    return (X / 255) ** 2.2, (Q / 255) ** 2.2


def standardised(n: int, n_queries: int) -> Split:
    """Scale each pixel of Fashion-MNIST to unit variance: real values, long tails."""
    X, Q = fashion_mnist(n, n_queries)
    mean, spread = X.mean(axis=0), X.std(axis=0)
    return (X - mean) / spread, (Q - mean) / spread


def spectra(n: int, n_queries: int) -> Split:
    """Take the power spectra of grey patches, whose values span many decades."""

    def power(rows: Any) -> Any:
        grey = rows.reshape(-1, 48, 48, 3).mean(axis=3)
        return np.float32(np.abs(np.fft.rfft2(grey)) ** 2).reshape(len(rows), -1)

    X, Q = patches(n, n_queries, 48)
    return power(X), power(Q)


def windows(n: int, n_queries: int, width: int = 2_048) -> Split:
    """Slide a window along a slow random signal. The queries come from later on."""
    steps = np.random.default_rng(0).normal(size=n + 5_000 + 900 * n_queries + width)
    W = np.lib.stride_tricks.sliding_window_view(
        lfilter([1], [1, -0.998], steps), width
    )
    return W[:n].copy(), W[n + 5_000 :: 900][:n_queries].copy()


def near_copies(n: int, n_queries: int, copies: int = 200) -> Split:
    """Repeat patches with a little noise. The queries are other patches."""
    X, Q = patches(n // copies, n_queries, 32)
    X = np.repeat(X, copies, axis=0)
    return X + np.random.default_rng(0).standard_normal(X.shape, np.float32), Q


def occluded(n: int, n_queries: int) -> Split:
    """Black out the top third of the queries."""
    X, Q = patches(n, n_queries, 16)
    Q[:, : Q.shape[1] // 3] = 0
    return X, Q


def negatives(n: int, n_queries: int) -> Split:
    """Swap black and white in the queries, which puts them far from every row."""
    X, Q = fashion_mnist(n, n_queries)
    return X, 255 - Q


def fine_cluster(n: int, n_queries: int) -> Split:
    """Put the queries and a tenth of the rows within one step of the bytes."""
    rng, few = np.random.default_rng(0), n // 10
    X = rng.normal(size=(n, 3)) @ rng.normal(size=(3, 64))
    fine = 1e-3 * rng.normal(size=(few + n_queries, 10)) @ rng.normal(size=(10, 64))
    X[:few] = fine[:few]
    return np.float32(X), np.float32(fine[few:])


def shifted(n: int, n_queries: int) -> Split:
    """Make the queries brighter than the patches, by a quarter of their range."""
    X, Q = patches(n, n_queries, 32)
    return X, Q + 64


def categories(n: int, n_queries: int, levels: tuple[int, ...] = (100, 100)) -> Split:
    """Encode a table of four normal columns, and some of equally likely categories."""
    rng, total = np.random.default_rng(0), n + n_queries
    table = pd.DataFrame(rng.normal(size=(total, 4))).add_prefix("number")
    for i, count in enumerate(levels):
        table[f"category{i}"] = pd.Categorical(rng.integers(0, count, total))
    X = GowerEncoder().fit_transform(table)
    return X[:n], X[n:]


def counts(n: int, n_queries: int, least: float = 10) -> Split:
    """Count 200 species in samples whose totals span four decades, from `least` up."""
    rng, total = np.random.default_rng(0), n + n_queries
    logs = rng.normal(size=(total, 6)) @ rng.normal(size=(6, 200)) / 2
    shares = np.exp(logs + rng.normal(0, 1.5, 200))
    shares /= shares.sum(axis=1, keepdims=True)
    X = np.float32(rng.poisson(least * 10 ** rng.uniform(0, 4, (total, 1)) * shares))
    return X[:n], X[n:]


def sketched(X: Any, Q: Any) -> Split:
    """Turn rows and queries into xi sketches of 256 components."""
    projection = XiMetricTransformer(256, dtype=np.float32, random_state=0).fit(X)
    return projection.transform(X), projection.transform(Q)
