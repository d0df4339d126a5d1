"""Deblurring under total variation beside pyproximal, which is stopped from outside at our cost."""

import json
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from scipy.ndimage import gaussian_filter

from common import Vector, output

Callback = Callable[[Vector], None]

CHECK_PERIOD = 20
# A peer is given up at this multiple of our time.
PATIENCE = 30


class Ended(Exception):
    """Carries the seconds out of a solver that has no other way to stop."""


class Deblurring:
    def __init__(self, side: int, weight: float) -> None:
        ours = json.loads(output("target/proximal/release/proximal-peers", "python", side, weight))
        self.shape, self.weight = (side, side), weight
        self.picture, self.ours = np.array(ours["picture"]), float(ours["seconds"])
        self.target = float(ours["cost"])

        def blur(x: Vector) -> Any:
            return gaussian_filter(x.reshape(self.shape), ours["blur"], truncate=3).ravel()

        self.blur = pylops.FunctionOperator(blur, blur, side * side)
        self.gradient = pylops.Gradient(self.shape, kind="forward")

    def cost(self, x: Vector) -> float:
        variation = np.hypot(*(self.gradient @ x).reshape(2, -1)).sum()
        return float(0.5 * np.sum((self.blur @ x - self.picture) ** 2) + self.weight * variation)

    def fista(self, inner_steps: int, callback: Callback) -> None:
        data = pyproximal.L2(Op=self.blur, b=self.picture)
        penalty = pyproximal.TV(self.shape, sigma=self.weight, niter=inner_steps, rtol=0)
        options = {"tau": 1.0, "acceleration": "fista", "niter": 10**6, "callback": callback}
        ProximalGradient(data, penalty, self.picture.copy(), **options)

    def primal_dual(self, dual_step: float, callback: Callback) -> None:
        size, mu = self.picture.size, dual_step * self.weight
        terms = [pyproximal.L2(b=self.picture), pyproximal.L21(ndim=2, sigma=self.weight)]
        stacked = pyproximal.VStack(terms, nn=[size, 2 * size])
        operator = pylops.VStack([self.blur, self.gradient])
        options = {"tau": 0.99 / (9 * mu), "mu": mu, "niter": 10**6, "callback": callback}
        PrimalDual(pyproximal.Box(), stacked, operator, self.picture.copy(), **options)

    def seconds(self, solve: Callable[[Callback], None], limit: float) -> float:
        """The time to our cost without that of looking at the cost, or ∞ if it is over `limit`."""
        count, started = 0, time.perf_counter()

        def callback(x: Vector) -> None:
            nonlocal count, started
            count += 1
            if count % CHECK_PERIOD == 0:
                spent = time.perf_counter() - started
                if spent > limit or self.cost(x) <= self.target:
                    raise Ended(spent if spent <= limit else math.inf)
                started = time.perf_counter() - spent

        try:
            solve(callback)
        except Ended as ended:
            return float(ended.args[0])
        return math.inf


def deblurring() -> None:
    print(f"Deblurring: pyproximal's best time over ours, or inf if that is over {PATIENCE}")
    for side, weight in [(96, 2e-4), (96, 2e-3), (96, 2e-2), (256, 2e-3)]:
        problem = Deblurring(side, weight)
        solvers = [partial(problem.primal_dual, step) for step in [30, 10, 100]]
        best = math.inf
        for solve in [*solvers, partial(problem.fista, 25)]:
            best = min(best, problem.seconds(solve, min(best, PATIENCE * problem.ours)))
        print(
            f"  {side}, λ = {weight}: ours {problem.ours:.2f} s; {best / problem.ours:.1f}",
            flush=True,
        )
