"""Matrix factorization and the multilayer perceptron, as one would write them in NumPy."""

import gzip
import tempfile
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from common import data, example, kernel, race, show, timer


def factorization() -> None:
    print("Factorization cost + gradient, 943 x 1682 with 100,000 ratings, rank 10")
    random = np.random.default_rng(0)
    a = np.zeros((943, 1682))
    a.flat[random.choice(a.size, 100_000, replace=False)] = random.integers(1, 6, 100_000)
    u, v = random.normal(size=(943, 10)), random.normal(size=(1682, 10))

    def evaluate() -> object:
        residual = u @ v.T - a
        return 0.5 * np.vdot(residual, residual), residual @ v, residual.T @ u

    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, np.column_stack([*a.nonzero(), a[a != 0]]), fmt="%d", delimiter="\t")
        ours = partial(kernel, "factorization", Path(file.name))
        show("generated", race({"ours": ours, "NumPy": timer(evaluate, 30)}, 5))


def forward(layers: list[Any], images: Any, labels: Any) -> tuple[float, list[Any], Any]:
    """The loss, the input of each layer, and the softmax."""
    inputs = [images]
    for weights, biases in layers[:-1]:
        inputs.append(np.maximum(inputs[-1] @ weights + biases, 0))
    scores = inputs[-1] @ layers[-1][0] + layers[-1][1]
    scores -= scores.max(axis=1, keepdims=True)
    powers = np.exp(scores)
    totals = powers.sum(axis=1, keepdims=True)
    loss = np.log(totals).mean() - scores[np.arange(len(labels)), labels].mean()
    return float(loss), inputs, powers / totals


def epoch(layers: list[Any], images: Any, labels: Any) -> None:
    """The least that a line search does: a gradient and one trial a batch, then the full loss."""
    order = np.random.default_rng(0).permutation(len(labels))
    for first in range(0, len(order), 128):
        batch = order[first : first + 128]
        x, y = images[batch], labels[batch]
        loss, inputs, delta = forward(layers, x, y)
        delta[np.arange(len(y)), y] -= 1
        delta /= len(y)
        gradients: list[Any] = []
        for (weights, _), below in zip(layers[::-1], inputs[::-1], strict=True):
            gradients.insert(0, (below.T @ delta, delta.sum(axis=0)))
            if below is not x:
                delta = (delta @ weights.T) * (below > 0)
        squared = sum(float(np.vdot(part, part)) for layer in gradients for part in layer)
        step = min(loss / squared, 0.1)
        pairs = zip(layers, gradients, strict=True)
        layers = [(w - step * dw, b - step * db) for (w, b), (dw, db) in pairs]
        forward(layers, x, y)
    forward(layers, images, labels)


def mlp() -> None:
    print("The mean epoch of the 784-512-256-10 network on MNIST")

    def read(name: str, header: int) -> Any:
        return np.frombuffer(gzip.decompress(data(name).read_bytes()), np.uint8, offset=header)

    images = read("mnist-train-images-idx3-ubyte", 16).reshape(-1, 784) / np.float32(127.5) - 1
    labels = read("mnist-train-labels-idx1-ubyte", 8)
    random = np.random.default_rng(0)
    layers = [
        (random.uniform(-(m**-0.5), m**-0.5, (m, n)).astype("f4"), np.zeros(n, "f4"))
        for m, n in pairwise([784, 512, 256, 10])
    ]
    seeds = count()

    def ours(*flags: object) -> float:
        report = example("mlp", data("a9a").parent, *flags)
        print(f"    {report['epochs']} epochs, accuracy {report['test_accuracy']:.4f}", flush=True)
        return float(report["solve_seconds"] / report["epochs"])

    theirs = timer(partial(epoch, layers, images, labels), 2)
    show("whole runs", race({"ours": lambda: ours("--seed", next(seeds)), "NumPy": theirs}, 3))
    show("first three epochs", race({"ours": partial(ours, "--epochs", 3), "NumPy": theirs}, 3))
