"""Runs every solver on every problem, prints the tables and draws the performance profile."""

import argparse
import multiprocessing
from dataclasses import replace
from functools import partial
from statistics import geometric_mean

import matplotlib.pyplot as plt
import numpy as np
import problems
import whole
from runs import SCIPY, Count, run

OURS = "QuasiNewton"
WITHOUT_BOUNDS = ["LBFGS, AdaptiveLineSearch", "LBFGS, with_wolfe", "LBFGS, More-Thuente"]
Results = dict[str, dict[str, Count]]


def disturbed(problem: problems.Problem, seed: int) -> problems.Problem:
    """From a start about a tenth away, and in variables scaled by up to 10 either way."""
    random, size = np.random.default_rng(seed), problem.start.size
    start = problem.start + 0.1 * random.standard_normal(size) * (np.abs(problem.start) + 0.1)
    units = 10 ** random.uniform(-1, 1, size)

    def evaluate(x: problems.Vector) -> tuple[float, problems.Vector]:
        cost, gradient = problem.evaluate(x * units)
        return cost, gradient * units

    lower, upper = problem.lower / units, problem.upper / units
    start = np.clip(start / units, lower, upper)
    return replace(problem, evaluate=evaluate, start=start, lower=lower, upper=upper)


def load(name: str, seed: int | None) -> problems.Problem:
    return problems.load(name) if seed is None else disturbed(problems.load(name), seed)


def compare_whole(name: str, seed: int | None) -> dict[str, whole.WholeRun]:
    return whole.compare(load(name, seed))


def compare(name: str, seed: int | None, everyone: bool) -> tuple[bool, dict[str, Count]]:
    problem = load(name, seed)
    solvers = [SCIPY, OURS, *(WITHOUT_BOUNDS if everyone and not problem.bounded else [])]
    return problem.bounded, {solver: run(problem, solver) for solver in solvers}


def print_rows(title: str, results: Results) -> None:
    for solver in next(iter(results.values())):
        pairs = [(counts[solver], counts[SCIPY]) for counts in results.values()]
        both = [(own, scipy) for own, scipy in pairs if own.solved and scipy.solved]
        evaluations = geometric_mean(own.evaluations / scipy.evaluations for own, scipy in both)
        points = geometric_mean(own.points / scipy.points for own, scipy in both)
        above = [(own.cost - scipy.cost) / max(1, abs(scipy.cost)) for own, scipy in both]
        print(
            f"| {title} | {solver} | {sum(own.solved for own, _ in pairs)} of {len(pairs)} "
            f"| {evaluations:.2f} | {points:.2f} "
            f"| {sum(by < -1e-3 for by in above)} / {sum(by > 1e-3 for by in above)} |"
        )


def print_losses(results: Results) -> None:
    pairs = {name: (counts[OURS], counts[SCIPY]) for name, counts in results.items()}
    losses = {name: pair for name, pair in pairs.items() if pair[1].solved}
    print("  only SciPy solves:", *(name for name, (own, _) in losses.items() if not own.solved))
    slow = (
        name
        for name, (own, scipy) in losses.items()
        if own.solved and own.evaluations > 2 * scipy.evaluations
    )
    print("  over twice SciPy's evaluations:", *slow)


def draw(sets: dict[str, Results], file: str) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "profile"})
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    factors = np.geomspace(1, 8, 100)
    for panel, (title, results) in zip(panels, sets.items(), strict=True):
        solvers = list(next(iter(results.values())))
        rows = [counts.values() for counts in results.values()]
        spent = np.array([[c.evaluations if c.solved else np.inf for c in row] for row in rows])
        for solver, own in zip(solvers, spent.T, strict=True):
            within = np.isfinite(own) & (own <= factors[:, None] * spent.min(axis=1))
            panel.plot(factors, within.mean(axis=1), label=solver)
        panel.set_xscale("log", base=2)
        panel.set_xticks([1, 2, 4, 8], ["1", "2", "4", "8"])
        panel.set(title=f"{len(results)} {title} CUTEst problems", ylim=(0, 1), xlim=(1, 8))
        panel.set_xlabel("costs + gradients, over the best solver's")
        panel.legend(loc="lower right")
    panels[0].set_ylabel("share solved")
    figure.savefig(file, metadata={"Date": None} if file.endswith(".svg") else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="draw the performance profile")
    parser.add_argument("--disturb", metavar="SEED", type=int, help=disturbed.__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out argmin's LBFGS")
    parser.add_argument("--whole", action="store_true", help=whole.__doc__)
    args = parser.parse_args()

    problems.export_missing()
    # JAX does not survive a fork.
    with multiprocessing.get_context("spawn").Pool() as pool:
        if args.whole:
            runs = pool.map(partial(compare_whole, seed=args.disturb), problems.NAMES, 1)
            whole.print_table(dict(zip(problems.NAMES, runs, strict=True)))
            return
        job = partial(compare, seed=args.disturb, everyone=not args.quick)
        outcomes = dict(zip(problems.NAMES, pool.map(job, problems.NAMES, 1), strict=True))
    sets = {
        title: {name: counts for name, (has, counts) in outcomes.items() if has == bounded}
        for title, bounded in [("unconstrained", False), ("bounded", True)]
    }
    print("| problems | solver | solved | costs + gradients | points | lower / higher minimum |")
    for title, results in sets.items():
        print_rows(title, results)
        print_rows("up to L", {name: row for name, row in results.items() if name < "M"})
        print_rows("M to Z", {name: row for name, row in results.items() if name >= "M"})
        print_losses(results)
    if args.plot:
        draw(sets, args.plot)


if __name__ == "__main__":
    main()
