"""Runs the named comparisons, or all. `benches/peers/run` prepares what this needs."""

import sys
import warnings

import large_fits
import lasso
import logistic
import models
import numpy_models
import pictures
import quasi_newton

PARTS = {
    "fits": logistic.fits,
    "evaluations": logistic.evaluations,
    "reading": logistic.reading,
    "iterations": quasi_newton.iterations,
    "dense": large_fits.dense,
    "curves": large_fits.curves,
    "poses": large_fits.poses,
    "pictures": pictures.deblurring,
    "lasso": lasso.fits,
    "l1-logistic": lasso.logistic_fits,
    "paths": lasso.paths,
    "memory": models.memory,
    "fit": models.fits,
    "growth": models.growth,
    "factorization": numpy_models.factorization,
    "mlp": numpy_models.mlp,
}

if __name__ == "__main__":
    # Loose tolerances and iteration caps make the peers warn; the gap is checked here instead.
    warnings.simplefilter("ignore")
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no such part: {', '.join(unknown)}; there are {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
