"""L1 models at real sizes, beside skglm, celer, scikit-learn, liblinear and adelie."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import adelie
import celer
import numpy as np
import skglm
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression

from common import Timer, Vector, bench, example, loosest, race, show, show_mean, timer
from sparse_sets import load

ACCURACY = 1e-8
PATH_ACCURACY = 1e-6
FRACTIONS = [20, 100]
MANY = 10**6

Fit = Callable[[float], Any]


def contest(
    label: str, ours: dict[str, Timer], peers: dict[str, Fit], good: Callable[[Any], bool]
) -> float:
    """Our lead over the fastest peer. The search for each peer's tolerance also warms it up."""
    timers = dict(ours)
    for name, fit in peers.items():

        def suffices(tol: float, fit: Fit = fit) -> bool:
            return good(fit(tol))

        if tol := loosest(suffices):
            timers[name] = timer(partial(fit, tol))
        else:
            print(f"  {label}: {name} does not reach the cost")
    seconds = race(timers, 5)
    show(label, seconds)
    return min(each for name, each in seconds.items() if name in peers) / seconds["ours"]


def single(
    label: str, command: list[object], cost: Callable[[Vector], float], peers: dict[str, Fit]
) -> float:
    """Our certified fit sets the cost to reach, by a formula that is the same for all."""
    run = partial(example, str(command[0]), *command[1:])
    report = run()
    assert report["converged"]
    weights = np.array(report["weights"])
    limit = cost(weights) * (1 + ACCURACY)
    label += f", {np.count_nonzero(weights)} non-zeros"

    def good(x: Vector) -> bool:
        return cost(x) <= limit

    gap = loosest(lambda gap: gap <= 1e-3 and good(np.array(run("--tol", gap)["weights"])))
    ours: dict[str, Timer] = {
        "ours": lambda: run()["solve_seconds"],
        "ours at its loosest tolerance": lambda: run("--tol", gap)["solve_seconds"],
    }
    return contest(label, ours, peers, good)


def lasso_cost(a: Any, y: Vector, penalty: float, x: Vector) -> float:
    return float(0.5 * np.sum((a[:, : len(x)] @ x - y) ** 2) + penalty * np.abs(x).sum())


def lasso(name: str, fraction: int) -> float:
    a, y, file = load(name)
    penalty = np.abs(a.T @ y).max() / fraction

    def fit(model: Any, tol: float, **caps: int) -> Any:
        return model(alpha=penalty / len(y), fit_intercept=False, tol=tol, **caps).fit(a, y).coef_

    peers: dict[str, Fit] = {
        "skglm": partial(fit, skglm.Lasso, max_iter=1000),
        "celer": partial(fit, celer.Lasso, max_iter=1000),
        "scikit-learn": partial(fit, partial(Lasso, copy_X=False), max_iter=MANY),
    }
    command = ["lasso", file, "--lambda", penalty]
    return single(f"{name} 1/{fraction}", command, partial(lasso_cost, a, y, penalty), peers)


def logistic(name: str, fraction: int) -> float:
    a, y, file = load(name)
    penalty = np.abs(a.T @ y).max() / (2 * len(y) * fraction)
    by_rows = sparse.csr_matrix(a)

    def cost(x: Vector) -> float:
        margins = y * (a[:, : len(x)] @ x)
        return float(np.logaddexp(0, -margins).mean() + penalty * np.abs(x).sum())

    def by_liblinear(tol: float) -> Any:
        options = {"solver": "liblinear", "l1_ratio": 1, "fit_intercept": False, "random_state": 0}
        model = LogisticRegression(C=1 / (penalty * len(y)), tol=tol, max_iter=1000, **options)
        return model.fit(by_rows, y).coef_[0]

    def by_skglm(tol: float) -> Any:
        model = skglm.SparseLogisticRegression(penalty, tol=tol, fit_intercept=False, max_iter=1000)
        return model.fit(a, y).coef_[0]

    command = ["logistic", file, "--l2", 0, "--l1", penalty]
    peers: dict[str, Fit] = {"liblinear": by_liblinear, "skglm": by_skglm}
    return single(f"{name} 1/{fraction}", command, cost, peers)


def path(name: str) -> float:
    a, y, file = load(name)
    penalties = np.abs(a.T @ y).max() * np.geomspace(1, 0.01, 100)
    alphas = penalties / len(y)

    def ours(gap: float) -> Any:
        return json.loads(bench("path", file, gap))

    limits = np.array(ours(1e-10)["costs"]) * (1 + PATH_ACCURACY)
    gap = loosest(lambda gap: gap <= 0.01 and all(ours(gap)["costs"] <= limits))
    assert gap
    timers: dict[str, Timer] = {
        "ours": lambda: ours(gap)["seconds"],
        "ours to a gap of 1e-6": lambda: ours(PATH_ACCURACY)["seconds"],
    }

    def good(weights: Any) -> bool:
        costs = [lasso_cost(a, y, *each) for each in zip(penalties, weights, strict=False)]
        return len(costs) == len(limits) and all(costs <= limits)

    def by_celer(tol: float) -> Any:
        return celer.celer_path(a, y, "lasso", alphas=alphas, tol=tol, max_iter=1000)[1].T

    def by_adelie(threads: int, tol: float) -> Any:
        wrap = adelie.matrix.sparse if sparse.issparse(a) else adelie.matrix.dense
        options: dict[str, Any] = {"intercept": False, "early_exit": False, "progress_bar": False}
        options |= {"lmda_path": alphas, "tol": tol * 1e-4, "max_iters": 100 * MANY}
        matrix = wrap(a, method="naive", n_threads=threads)
        state = adelie.grpnet(matrix, adelie.glm.gaussian(y), n_threads=threads, **options)
        return state.betas.toarray()

    peers: dict[str, Fit] = {"celer": by_celer}
    peers |= {f"adelie on {threads}": partial(by_adelie, threads) for threads in [1, 2]}
    return contest(f"{name}, our gap {gap:.0e}", timers, peers, good)


def fits() -> None:
    print("Lasso: ours to a relative gap of 1e-9, the peers to a cost within 1e-8")
    leads = [lasso(name, part) for name in ["wide", "dictionary", "text"] for part in FRACTIONS]
    show_mean("the fastest peer", leads)


def logistic_fits() -> None:
    print("L1 logistic regression: ours to a gap of 1e-9, the peers to a cost within 1e-8")
    leads = [logistic(name, part) for name in ["text", "parity"] for part in FRACTIONS]
    show_mean("the fastest peer", leads)


def paths() -> None:
    print("Lasso paths of 100 penalties down to 1/100, each cost within 1e-6")
    show_mean("the fastest peer", [path(name) for name in ["wide", "text"]])
