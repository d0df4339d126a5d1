"""The example `fit` beside scikit-learn, and how it grows with the rows."""

import subprocess
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from common import GAP, Timer, Vector, example, loosest, race, show, timer
from sparse_sets import images, load, saved

# scikit-learn's other solvers take minutes on MNIST.
SOLVERS = {"digits": ["lbfgs", "newton-cg", "newton-cholesky"], "mnist": ["newton-cg"]}


def seconds(*args: object) -> Timer:
    return lambda: float(example("fit", *args)["solve_seconds"])


def multinomial(name: str, a: Vector, y: Vector) -> None:
    file = saved(name, a, y)
    least = example("fit", file)["cost"]

    def fit(solver: str, tol: float) -> Any:
        model = LogisticRegression(solver=solver, tol=tol, max_iter=10**5)
        return make_pipeline(StandardScaler(), model).fit(a, y)

    def reaches_gap(solver: str, tol: float) -> bool:
        if tol > 1e-4:
            return False
        model = fit(solver, tol)
        penalty = (model[-1].coef_ ** 2).sum() / (2 * len(y))
        return bool(log_loss(y, model.predict_proba(a)) + penalty <= least + GAP)

    timers = {"ours": seconds(file)}
    for solver in SOLVERS[name]:
        if tol := loosest(partial(reaches_gap, solver)):
            timers[solver] = timer(partial(fit, solver, tol))
    show(name, race(timers, 7 if name == "digits" else 3))


def fits() -> None:
    print("Multinomial regression: ours at its default, scikit-learn to a cost within 1e-9")
    digits = np.loadtxt("data/digits.csv.gz", delimiter=",", skiprows=1)
    multinomial("digits", digits[:, :-1], digits[:, -1])
    multinomial("mnist", *images(10_000))

    print("Choosing l1 on five folds of the wide set")
    a, y, file = load("wide")
    penalties = [point["penalty"] for point in example("fit", file, "--l1", "auto")["path"]]

    def tune(**options: Any) -> Timer:
        return timer(lambda: make_pipeline(StandardScaler(), LassoCV(**options)).fit(a, y))

    timers = {"ours": seconds(file, "--l1", "auto"), "LassoCV": tune(n_jobs=2)}
    show("wide", race(timers | {"LassoCV on our penalties": tune(alphas=penalties, n_jobs=2)}, 1))


def peak_megabytes(*command: object) -> float:
    words = ["/usr/bin/time", "-f", "%M", *map(str, command)]
    return int(subprocess.run(words, check=True, capture_output=True).stderr.split()[-1]) / 1000


def growth() -> None:
    print("Seconds and peak memory of fit on MNIST, with the images' digits as classes")
    for rows in [1_000, 10_000]:
        file = saved(f"mnist-{rows}", *images(rows))
        peak = peak_megabytes("target/release/examples/fit", file)
        print(f"  {rows} rows: {seconds(file)():.2f} s, {peak:.0f} MB", flush=True)


def memory() -> None:
    print("Peak memory over the matrix, at 8 bytes a dense entry and 12 a sparse one")
    for name in ["wide", "dictionary", "text", "parity"]:
        a, y, file = load(name)
        size = (12 * a.nnz if name == "text" else 8 * a.size) / 1e6
        penalty = np.abs(a.T @ y).max() / 100
        command = ["lasso", file, "--lambda", penalty]
        if name == "parity":
            command = ["logistic", file, "--l2", 0, "--l1", penalty / (2 * len(y))]
        peak = peak_megabytes(f"target/release/examples/{command[0]}", *command[1:])
        print(f"  {name}: {peak:.0f} MB over {size:.0f} MB, {peak / size:.1f}x", flush=True)
