"""Logistic regression: whole fits, single evaluations, and reading."""

import gzip
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

from common import (
    GAP,
    Timer,
    Vector,
    data,
    example,
    kernel,
    loosest,
    output,
    race,
    show,
    show_mean,
    timer,
)

SETS = ["w1a", "mushrooms", "phishing", "a9a"]
SOLVERS = ["lbfgs", "liblinear", "newton-cg", "newton-cholesky"]


class Problem:
    def __init__(self, name: str) -> None:
        self.file = data(name)
        self.a, labels = load_svmlight_file(str(self.file))
        self.a.indices = self.a.indices.astype(np.int32)
        self.a.indptr = self.a.indptr.astype(np.int32)
        self.transposed = self.a.T
        self.y = np.where(labels == labels.max(), 1.0, -1.0)
        self.n = len(self.y)
        smoothness = np.linalg.eigvalsh((self.a.T @ self.a).toarray())[-1] / (4 * self.n)
        self.l2 = smoothness / (10 * self.n)
        self.optimum = self.evaluate(self.fit("newton-cholesky", 1e-14))[0]

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        margins = self.y * (self.a @ x)
        cost = np.logaddexp(0, -margins).mean() + 0.5 * self.l2 * x @ x
        return cost, self.transposed @ (-self.y * expit(-margins)) / self.n + self.l2 * x

    def solved_by(self, x: Vector) -> bool:
        return bool(self.evaluate(x)[0] - self.optimum <= GAP)

    def fit(self, solver: str, tol: float) -> Any:
        c = 1 / (self.l2 * self.n)
        model = LogisticRegression(C=c, solver=solver, tol=tol, fit_intercept=False, max_iter=10**5)
        return model.fit(self.a, self.y).coef_[0]

    def ours(self) -> float:
        report = example("logistic", self.file)
        assert self.solved_by(np.array(report["weights"]))
        return float(report["solve_seconds"])

    def sklearn(self, solver: str) -> Timer | None:
        tol = loosest(lambda tol: self.solved_by(self.fit(solver, tol)))
        return timer(partial(self.fit, solver, tol)) if tol else None

    def linfa(self, table: Path) -> Timer | None:
        np.column_stack([self.a.toarray(), self.y]).astype("<f8").tofile(table)

        def run(tol: float) -> Vector:
            command = ["target/linfa/release/linfa-peer", table, self.a.shape[1], self.l2 * self.n]
            return np.array(output(*command, tol).split(), dtype=float)

        # Slow: on a9a this search alone takes many minutes.
        tol = loosest(lambda tol: self.solved_by(run(tol)[1:]))
        return (lambda: float(run(tol)[0])) if tol else None


def fits() -> None:
    print("Logistic regression to a gap of 1e-9")
    results = []
    for name in SETS:
        problem = Problem(name)
        with tempfile.TemporaryDirectory() as folder:
            peers = {solver: problem.sklearn(solver) for solver in SOLVERS}
            peers["linfa"] = problem.linfa(Path(folder) / "table")
            for peer in (peer for peer, run in peers.items() if not run):
                print(f"  {name}: {peer} does not reach the gap")
            results.append(
                race({"ours": problem.ours} | {p: run for p, run in peers.items() if run})
            )
        show(name, results[-1])
    show_mean(
        "fastest of scikit-learn",
        (min(r[s] for s in SOLVERS if s in r) / r["ours"] for r in results),
    )
    show_mean("linfa", (r["linfa"] / r["ours"] for r in results if "linfa" in r))


def evaluations() -> None:
    print("Sparse logistic cost + gradient")
    results = []
    for name in SETS:
        problem = Problem(name)
        x = 0.1 * np.sin(np.arange(problem.a.shape[1]))
        scipy = timer(partial(problem.evaluate, x), 100)
        results.append(race({"ours": partial(kernel, "logistic", problem.file), "SciPy": scipy}, 5))
        show(name, results[-1])
    show_mean("SciPy", (r["SciPy"] / r["ours"] for r in results))


def reading() -> None:
    print("Reading 100 MB of LIBSVM")
    file = data("a9a")
    text = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    with tempfile.NamedTemporaryFile() as large:
        large.write(text * (10**8 // len(text) + 1))
        large.flush()
        timers: dict[str, Timer] = {
            "ours": lambda: example("logistic", large.name, "--max-iters", 0)["read_seconds"],
            "scikit-learn": timer(partial(load_svmlight_file, large.name)),
        }
        show("a9a, repeated", race(timers, 3))
