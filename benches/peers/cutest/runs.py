"""One solver on one problem, counted and judged on the problem's side."""

import contextlib
import subprocess
from dataclasses import dataclass

import numpy as np
from problems import Problem, Vector
from scipy.optimize import Bounds, minimize

BUDGET = 4000
RUNNER = "target/cutest/release/cutest-runner"
SCIPY = "SciPy L-BFGS-B"
# The first of the runner's codes for the end of a run.
CONVERGED = 2


class Over(Exception):
    """The problem is solved, or the budget is spent."""


@dataclass
class Count:
    solved: bool = False
    evaluations: int = 0
    points: int = 0
    cost: float = np.inf


class Judge:
    """Stops a run from outside, once it has a small gradient."""

    budget = BUDGET

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count, self.least = problem, Count(), np.inf
        self.seen: set[int] = set()
        self.last: tuple[int, float, Vector] | None = None

    def visit(self, x: Vector) -> tuple[float, Vector]:
        if self.count.evaluations == self.budget:
            raise Over
        key = hash(x.tobytes())
        if self.last is None or self.last[0] != key:
            self.last = (key, *self.problem.evaluate(x))
        self.seen.add(key)
        self.count.evaluations += 1
        self.count.points = len(self.seen)
        _, cost, gradient = self.last
        if np.isfinite(cost):
            self.least = min(self.least, cost)
        return cost, gradient

    def cost(self, x: Vector) -> float:
        return self.visit(x)[0]

    def gradient(self, x: Vector) -> Vector:
        cost, gradient = self.visit(x)
        lower, upper = self.problem.lower, self.problem.upper
        projected = np.clip(gradient, x - upper, x - lower)
        if (
            np.all((lower <= x) & (x <= upper))
            and np.max(np.abs(projected)) <= 1e-5
            and cost - self.least <= 1e-8 * max(1, abs(cost)) < np.inf
        ):
            self.count.solved, self.count.cost = True, cost
            raise Over
        return gradient


def run_scipy(judge: Judge, options: dict[str, float]) -> tuple[Vector, bool]:
    problem = judge.problem
    result = minimize(
        lambda x: (judge.cost(x), judge.gradient(x).copy()),
        problem.start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(problem.lower, problem.upper) if problem.bounded else None,
        options=options,
    )
    return result.x, bool(result.success)


def run_rust(judge: Judge, solver: str) -> tuple[Vector, bool] | None:
    """The best point and whether the run has converged, unless it ends in an error."""
    problem, pipe = judge.problem, subprocess.PIPE
    command = [RUNNER, solver, str(problem.start.size)]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as child:
        assert child.stdin and child.stdout
        answer = np.concatenate([problem.start, problem.lower, problem.upper])
        while True:
            child.stdin.write(answer.tobytes())
            child.stdin.flush()
            request = np.frombuffer(child.stdout.read(8 * (problem.start.size + 1)))
            if request.size == 0:
                return None
            x = request[1:]
            if request[0] >= CONVERGED:
                return x, bool(request[0] == CONVERGED)
            answer = judge.gradient(x) if request[0] else np.array([judge.cost(x)])


def run(problem: Problem, solver: str) -> Count:
    judge = Judge(problem)
    with contextlib.suppress(Over), np.errstate(all="ignore"):
        if solver == SCIPY:
            run_scipy(judge, {"ftol": 0, "gtol": 0, "maxiter": BUDGET, "maxfun": BUDGET})
        else:
            run_rust(judge, solver)
    return judge.count
