"""Data of the sizes at which people fit sparse models, generated or taken from MNIST."""

import gzip
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer

from common import Vector, data

SEED = int(os.environ.get("ABLS_SEED", "0"))


def idx(name: str, header: int) -> Vector:
    file = data(f"mnist-train-{name}-ubyte")
    raw = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    return np.frombuffer(raw, np.uint8, offset=header).astype(float)


def images(count: int) -> tuple[Vector, Vector]:
    """MNIST images with pixels in [0, 1], and their digits."""
    pixels = idx("images-idx3", 16).reshape(-1, 784)
    rows = np.random.default_rng(SEED).permutation(len(pixels))[:count]
    return pixels[rows] / 255, idx("labels-idx1", 8)[rows]


def wide() -> tuple[Any, Vector]:
    """Neighbouring columns correlated 0.6, 1 % true weights, noise a third of the signal."""
    random = np.random.default_rng(SEED)
    a = random.standard_normal((10_000, 500))
    for column in range(1, len(a)):
        a[column] = 0.6 * a[column - 1] + 0.8 * a[column]
    truth = np.zeros(len(a))
    truth[random.choice(len(a), 100, replace=False)] = random.standard_normal(100)
    signal, noise = truth @ a, random.standard_normal(500)
    return a.T, signal + noise * np.linalg.norm(signal) / (3 * np.linalg.norm(noise))


def dictionary() -> tuple[Any, Vector]:
    """10,000 images as columns, and another as y."""
    pixels, _ = images(10_001)
    return pixels[1:].T, pixels[0]


def text() -> tuple[Any, Vector]:
    """70 Zipf words a row, as tf-idf with unit rows. 2 % of the words decide y = ±1, with noise."""
    random, rows, words = np.random.default_rng(SEED), 20_000, 50_000
    frequency = 1 / np.arange(1, words + 1)
    drawn = random.choice(words, 70 * rows, p=frequency / frequency.sum())
    places = (np.repeat(np.arange(rows), 70), random.permutation(words)[drawn])
    counts = sparse.csr_matrix((np.ones(len(drawn)), places), (rows, words))
    a = TfidfTransformer().fit_transform(counts)
    a.sort_indices()
    signal = a @ (random.standard_normal(words) * (random.random(words) < 0.02))
    signal += signal.std() / 3 * random.standard_normal(rows)
    return a.tocsc(), np.where(signal > np.median(signal), 1.0, -1.0)


def parity() -> tuple[Any, Vector]:
    """20,000 images, odd against even."""
    pixels, digits = images(20_000)
    return np.asfortranarray(pixels), 2 * (digits % 2) - 1


def saved(name: str, a: Any, y: Vector) -> Path:
    """The data as our examples read it: LIBSVM if it is sparse, and CSV if not."""
    file = Path("target/peers-data") / f"{name}-{SEED}"
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        draft = file.with_suffix(".draft")
        if sparse.issparse(a):
            dump_svmlight_file(a.tocsr(), y, str(draft), zero_based=False)
        else:
            np.savetxt(draft, np.column_stack([a, y]), delimiter=",", fmt="%.17g")
        draft.rename(file)
    return file


@cache
def load(name: str) -> tuple[Any, Vector, Path]:
    """The matrix by columns, as the peers like it, the targets, and the file."""
    a, y = {"wide": wide, "dictionary": dictionary, "text": text, "parity": parity}[name]()
    return a, y, saved(name, a, y)
