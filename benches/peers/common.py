"""Running our programs, and timing the peers in turn with them."""

import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Timer = Callable[[], float]

GAP = 1e-9


def data(name: str) -> Path:
    folder = Path(os.environ["ABLS_DATA"])
    return folder / name if (folder / name).exists() else folder / f"{name}.gz"


def output(*command: object) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def example(name: str, *args: object) -> Any:
    return json.loads(output(f"target/release/examples/{name}", "--json", *args))


def bench(*args: object) -> str:
    return output("cargo", "bench", "-q", "--bench", "kernels", "--", *args)


def kernel(name: str, argument: object) -> float:
    return float(bench(name, argument))


def timer(work: Callable[[], object], calls: int = 1) -> Timer:
    def seconds() -> float:
        start = time.perf_counter()
        for _ in range(calls):
            work()
        return (time.perf_counter() - start) / calls

    return seconds


def race(timers: dict[str, Timer], rounds: int = 7) -> dict[str, float]:
    """Median seconds, with the contestants taking turns."""

    def rested(seconds: Timer) -> float:
        time.sleep(0.2)  # BLAS threads spin for a while after their last job
        return seconds()

    times = [{name: rested(run) for name, run in timers.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in times) for name in timers}


def loosest(reaches_gap: Callable[[float], bool]) -> float | None:
    """The loosest tolerance that reaches the gap, in steps of half a decade."""
    tolerances = (10 ** (-half / 2) for half in range(-2, 33))
    return next(filter(reaches_gap, tolerances), None)


def show(label: str, seconds: dict[str, float]) -> None:
    ours = seconds["ours"]
    peers = (f"{n} {1e3 * s:.3f} ms ({s / ours:.1f}x)" for n, s in seconds.items() if n != "ours")
    print(f"  {label}: ours {1e3 * ours:.3f} ms;", ", ".join(peers), flush=True)


def show_mean(label: str, ratios: Iterable[float]) -> None:
    print(f"  geometric mean, {label}: {statistics.geometric_mean(ratios):.1f}x", flush=True)
