"""The Lasso on the first two classes of the bundled data, to a relative duality gap of 1e-9."""

import time
from functools import partial
from typing import Any

import copt
import copt.penalty
import numpy as np
from sklearn.linear_model import Lasso

from common import GAP, Timer, Vector, example, loosest, race, show, show_mean, timer

SETS = {"iris.csv": 0.01, "digits.csv.gz": 0.1, "wine.csv": 0.01}
FISTA_CAP = 50_000


class Problem:
    def __init__(self, name: str, penalty: float) -> None:
        self.file, self.penalty = f"data/{name}", penalty
        table = np.loadtxt(self.file, delimiter=",", skiprows=1)
        table = table[table[:, -1] < 2]
        self.a, self.y = np.asfortranarray(table[:, :-1]), 2 * table[:, -1] - 1

    def solved_by(self, x: Vector) -> bool:
        residual = self.y - self.a @ x
        cost = 0.5 * residual @ residual + self.penalty * np.abs(x).sum()
        dual = residual * min(1, self.penalty / np.abs(self.a.T @ residual).max())
        return bool(cost - (dual @ self.y - 0.5 * dual @ dual) <= GAP * cost)

    def ours(self) -> float:
        report = example("lasso", self.file, "--classes", "0,1", "--lambda", self.penalty)
        assert self.solved_by(np.array(report["weights"]))
        return float(report["solve_seconds"])

    def coordinate_descent(self, tol: float) -> Any:
        model = Lasso(self.penalty / len(self.y), fit_intercept=False, tol=tol, max_iter=10**6)
        return model.fit(self.a, self.y).coef_

    def fista(self, iterations: int, callback: Any = None) -> Any:
        def evaluate(x: Vector) -> tuple[float, Vector]:
            residual = self.a @ x - self.y
            return float(0.5 * residual @ residual), self.a.T @ residual

        start, prox = np.zeros(self.a.shape[1]), copt.penalty.L1Norm(self.penalty).prox
        return copt.minimize_proximal_gradient(
            evaluate,
            start,
            prox,
            jac=True,
            tol=0,
            max_iter=iterations,
            accelerated=True,
            callback=callback,
        )

    def fista_seconds(self) -> float:
        """Untimed, find the iterations that reach the gap; then time that many."""
        iterations = self.fista(FISTA_CAP, lambda state: not self.solved_by(state["x"])).nit
        if iterations >= FISTA_CAP:
            print(
                f"  {self.file}: copt is short of the gap at its cap, so its time is a lower bound"
            )
        start = time.perf_counter()
        self.fista(iterations)
        return time.perf_counter() - start


def fits() -> None:
    print("Lasso to a relative duality gap of 1e-9")
    results = []
    for name, penalty in SETS.items():
        problem = Problem(name, penalty)

        def reaches_gap(tol: float, problem: Problem = problem) -> bool:
            return problem.solved_by(problem.coordinate_descent(tol))

        tol = loosest(reaches_gap)
        assert tol, f"scikit-learn does not reach the gap on {name}"
        timers: dict[str, Timer] = {
            "ours": problem.ours,
            "scikit-learn": timer(partial(problem.coordinate_descent, tol), 5),
        }
        results.append(race(timers) | {"copt": problem.fista_seconds()})
        show(name, results[-1])
    for peer in ["scikit-learn", "copt"]:
        show_mean(peer, (r[peer] / r["ours"] for r in results))
