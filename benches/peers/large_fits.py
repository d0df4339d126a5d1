"""Large least squares on one thread, beside SciPy, GTSAM and basin.

The problems are those of `tests/suite/support/large.rs`.
"""

import json
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gtsam
import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array
from threadpoolctl import threadpool_limits

from common import Vector, output

Figures = dict[str, float]
Function = Callable[[Vector], Any]

POINTS = 40
ILL = 1e4


def scattered(index: Any) -> Vector:
    z = (np.asarray(index, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**52 - 1)


def in_rust(kind: str, argument: object) -> Figures:
    return dict(
        json.loads(output("target/least-squares/release/least-squares-peers", kind, argument))
    )


def by_scipy(residuals: Function, start: Vector, jac: Function | None, **options: Any) -> Figures:
    in_model: list[float] = []

    def watched(function: Function, x: Vector) -> Any:
        clock = time.perf_counter()
        result = function(x)
        in_model.append(time.perf_counter() - clock)
        return result

    jacobian = partial(watched, jac) if jac else "2-point"
    with threadpool_limits(1):
        clock = time.perf_counter()
        found = least_squares(partial(watched, residuals), start, jacobian, **options)
        whole = time.perf_counter() - clock
    outside = whole - sum(in_model)
    return {"whole": whole, "outside": outside, "calls": len(in_model), "cost": 2 * found.cost}


def compare(label: str, runs: dict[str, Callable[[], Figures]], key: str = "outside") -> None:
    """Prints each contestant's medians, and its time by this `key` over that of the first."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(5)]
    medians = {
        name: {figure: statistics.median(each[name][figure] for each in rounds) for figure in own}
        for name, own in rounds[0].items()
    }
    print(f"  {label}")
    for name, own in medians.items():
        figures = ", ".join(f"{k} {v:{'.10g' if k == 'cost' else '.4g'}}" for k, v in own.items())
        print(f"    {name}: {own[key] / medians['ours'][key]:.2f}x; {figures}", flush=True)


def bent(size: int, share: float) -> tuple[Function, Vector, Function]:
    entries = scattered(np.arange(3 * size * size)).reshape(3 * size, size)
    matrix = 3 / np.sqrt(size) * (entries + share * entries[:, :1]) / (1 + share)

    def model(x: Vector) -> Any:
        sums = matrix @ x
        return sums + 0.6 * np.sin(sums)

    def jacobian(x: Vector) -> Any:
        return matrix * (1 + 0.6 * np.cos(matrix @ x))[:, None]

    noise = 0.01 * scattered(11 * np.arange(3 * size)) / (1 + share)
    targets = model(scattered(7 * np.arange(size))) + noise
    return lambda x: model(x) - targets, np.zeros(size), jacobian


def dense() -> None:
    print("Dense least squares: seconds outside the model")
    for kind, share in [("dense", 0.0), ("ill", ILL)]:
        for size in [100, 400, 1000]:
            scipy = partial(by_scipy, *bent(size, share))
            peers = {method: partial(scipy, method=method) for method in ["lm", "trf"]}
            compare(f"{kind}, {size} parameters", {"ours": partial(in_rust, kind, size), **peers})


def curves_by_scipy(count: int) -> Figures:
    times = 0.25 * np.arange(POINTS)

    def model(x: Vector) -> Any:
        height, place, offset = x[2:].reshape(count, 3).T[:, :, None]
        bell = np.exp(-0.5 * ((times - place) / x[0]) ** 2)
        return (height * bell + x[1] * times + offset).ravel()

    own = scattered(np.arange(3 * count)).reshape(count, 3) * [1, 0.5, 1] + [3, 5, 0]
    rows = np.arange(count * POINTS)
    measured = model(np.append([1.0, 0.1], own)) + 0.05 * scattered(5 * rows)
    first = 2 + 3 * (rows // POINTS)
    columns = np.concatenate([0 * rows, 0 * rows + 1, first, first + 1, first + 2])
    pattern = coo_array((np.ones(len(columns)), (np.tile(rows, 5), columns)))
    start = np.append([1.4, 0.0], np.tile([2.0, 5.0, 0.0], count))
    return by_scipy(lambda x: model(x) - measured, start, None, jac_sparsity=pattern)


def curves() -> None:
    print("Curves that share two parameters, by differences: seconds outside the model")
    for count in [500, 5000]:
        ours, scipy = partial(in_rust, "curves", count), partial(curves_by_scipy, count)
        compare(f"{count} curves", {"ours": ours, "trf": scipy})


def poses_by_gtsam(path: str) -> Figures:
    graph, start = gtsam.load2D(path)
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), gtsam.noiseModel.Unit.Create(3)))
    clock, processor = time.perf_counter(), time.process_time()
    end = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    whole, busy = time.perf_counter() - clock, time.process_time() - processor
    return {"whole": whole, "processor": busy, "cost": 2 * graph.error(end)}


def poses() -> None:
    print("A pose graph: whole seconds, since GTSAM's model is its own")
    path = gtsam.findExampleDataFile("w10000.graph")
    runs: dict[str, Callable[[], Figures]] = {
        "ours": partial(in_rust, "poses", path),
        "GTSAM": partial(poses_by_gtsam, path),
        "basin": partial(in_rust, "basin-poses", path),
        "ours with no pose fixed": partial(in_rust, "free-poses", path),
    }
    compare("10,000 poses", runs, "whole")
