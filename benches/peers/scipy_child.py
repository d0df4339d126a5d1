"""SciPy's `minimize` on a problem of `benches/long_runs`, over standard input and output.

Everything is little-endian f64. It reads the start. For each evaluation it writes the point, and
reads the cost and the gradient. Its status is 0 if it has converged, and 2 if not.
"""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

Vector = NDArray[np.float64]
NOT_CONVERGED = 2


def read(count: int) -> Vector:
    values = np.frombuffer(sys.stdin.buffer.read(8 * count)).copy()
    if values.size < count:
        sys.exit(NOT_CONVERGED)
    return values


def evaluate(x: Vector) -> tuple[float, Vector]:
    sys.stdout.buffer.write(x.tobytes())
    sys.stdout.buffer.flush()
    answer = read(1 + x.size)
    return float(answer[0]), answer[1:]


def main() -> None:
    method, size, limit, is_endless = sys.argv[1:]
    tolerances = {"gtol": 0} if method == "BFGS" else {"gtol": 0, "ftol": 0}
    result = minimize(
        evaluate,
        read(int(size)),
        jac=True,
        method=method,
        bounds=None if limit == "inf" else Bounds(-float(limit), float(limit)),
        options=tolerances if is_endless == "true" else {},
    )
    sys.exit(0 if result.success else NOT_CONVERGED)


main()
