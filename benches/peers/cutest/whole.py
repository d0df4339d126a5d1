"""Whole runs: each solver goes to its own end, and is judged by the point that it returns."""

import contextlib
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np
from problems import Problem, Vector
from runs import Judge, Over, run_rust, run_scipy

OURS = "QuasiNewton, defaults"
SCIPY_DEFAULTS = "SciPy L-BFGS-B, defaults"
SCIPY_OPTIONS: dict[str, dict[str, float]] = {
    SCIPY_DEFAULTS: {},
    "SciPy L-BFGS-B, memory 25, ftol 0, gtol 1e-9": {"maxcor": 25, "ftol": 0, "gtol": 1e-9},
}
# Shares of max(1, |f|): within the first a run is right, and within the second it has arrived.
RIGHT, ARRIVED = 1e-6, 1e-8
LONG_TAIL = 10


@dataclass
class WholeRun:
    cost: float
    calls: int
    converged: bool
    # The calls over those that it took to arrive at its last cost.
    tail: float


class Recorder(Judge):
    """Stops a run only when its budget is spent."""

    budget = 8000

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.least_so_far: list[float] = []

    def visit(self, x: Vector) -> tuple[float, Vector]:
        evaluation = super().visit(x)
        self.least_so_far.append(self.least)
        return evaluation

    def gradient(self, x: Vector) -> Vector:
        return self.visit(x)[1]


def is_within(cost: float, least: float, share: float) -> bool:
    return cost - least <= share * max(1, abs(least))


def run(problem: Problem, solver: str) -> WholeRun:
    recorder, end = Recorder(problem), None
    with contextlib.suppress(Over), np.errstate(all="ignore"):
        if solver == OURS:
            end = run_rust(recorder, solver)
        else:
            end = run_scipy(recorder, SCIPY_OPTIONS[solver])
    cost = problem.evaluate(end[0])[0] if end else recorder.least
    calls = recorder.count.evaluations
    arrival = 1 + sum(not is_within(least, cost, ARRIVED) for least in recorder.least_so_far)
    return WholeRun(cost, calls, bool(end and end[1]), calls / arrival)


def compare(problem: Problem) -> dict[str, WholeRun]:
    return {solver: run(problem, solver) for solver in [*SCIPY_OPTIONS, OURS]}


def print_table(results: dict[str, dict[str, WholeRun]]) -> None:
    def is_right(runs: dict[str, WholeRun], solver: str) -> bool:
        least = float(np.nanmin([own.cost for own in runs.values()]))
        return is_within(runs[solver].cost, least, RIGHT)

    print("| solver | right | calls over SciPy's defaults | tails over 10 | not converged |")
    for solver in [*SCIPY_OPTIONS, OURS]:
        right = [runs for runs in results.values() if is_right(runs, solver)]
        both = [runs for runs in right if is_right(runs, SCIPY_DEFAULTS)]
        calls = geometric_mean(runs[solver].calls / runs[SCIPY_DEFAULTS].calls for runs in both)
        print(
            f"| {solver} | {len(right)} of {len(results)} | {calls:.2f} "
            f"| {sum(runs[solver].tail > LONG_TAIL for runs in right)} "
            f"| {sum(not runs[solver].converged for runs in results.values())} |"
        )
    wrong = [name for name, runs in results.items() if not is_right(runs, OURS)]
    print("  ours is not right on:", *wrong)
