"""The estimators whose pickles are kept under tests/pickles/, one folder for each format.

``python -m tests.helpers.stored_estimators`` writes those that the current format lacks. It never
replaces one, since a stored pickle stands for what users have on their disks. Run it with the
oldest supported NumPy, whose arrays every later NumPy reads.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.linear_model import Ridge

import mvoutlier_sk as mv
from mvoutlier_sk._data.index import keep_index
from mvoutlier_sk._storage import FORMAT
from mvoutlier_sk.cutoffs import IQRCutoff

from .indexes import INDEXES
from .support import ALL_DETECTORS, ESTIMATORS, build, ignoring

FOLDER = Path(__file__).parents[1] / "pickles"


def data(messy=False):
    """Forty training rows and ten new ones, from a random stream that never changes."""
    rng = np.random.RandomState(0)
    X = rng.normal(size=(50, 2))
    Y = X @ [[1, 2], [-1, 0.5]] + rng.normal(size=(50, 2))
    Y[[3, 8, 45]] += 7
    if messy:  # fill values that cancel, a category seen once, a redundant column and a gap
        X = np.c_[X, np.arange(50) == 5, X[:, 0]]
        X[11, 1] = Y[11, 0] = 9.97e36
        X[20, 1] = np.nan
    names, index = list("abcd")[: X.shape[1]], [f"row {i}" for i in range(50)]
    return pd.DataFrame(X, columns=names, index=index), Y, rng.uniform(0.5, 2, 50)


def cases():
    """Each case's name, its unfitted estimator, and whether it gets the messy data."""
    for cls in ESTIMATORS:
        yield cls.__name__, build(cls), False
    for cls in ALL_DETECTORS:
        yield f"{cls.__name__}-messy", build(cls, nan_policy="omit"), True
    for name, detector in {
        "contrast": mv.CooksDistanceDetector(contrast=["a"], cutoff=IQRCutoff(fence=True)),
        "deletions": mv.HotellingDeletionDetector(include_y=True, max_deletions=3),
        "sampled": mv.BayesianRealizedErrorDetector(method="monte_carlo", n_draws=200),
        "flexible": mv.AdaptiveRegressionDetector(model="flexible"),
        "own_regressor": mv.AdaptiveRegressionDetector(model="flexible", regressor=Ridge()),
        "simulated": mv.MultivariateRegressionOutlierDetector(calibration="simulation"),
    }.items():
        yield name, detector, False
    yield "flexible-messy", mv.AdaptiveRegressionDetector(model="flexible"), True
    yield "shape-messy", mv.RobustDistanceDetector(calibration="adaptive", nan_policy="use"), True


def _inputs(estimator, messy, rows):
    X, Y, weights = data(messy)
    y = np.arange(50) % 2 if is_classifier(estimator) else Y
    weighted = messy and "responses" in estimator.get_params(deep=False)
    return (X[rows], y[rows], weights[rows])[: 2 + weighted]


def answers(estimator, messy):
    """What a fitted estimator says about all fifty rows, and its public arrays, as lists."""
    inputs, found = _inputs(estimator, messy, slice(None)), {}
    with ignoring():
        if type(estimator) in ALL_DETECTORS:
            found["score_samples"] = estimator.score_samples(*inputs)
            found["predict"] = estimator.predict(*inputs)
            found["summary"] = estimator.summary().select_dtypes(["number", "bool"])
        else:
            for method in ("predict", "transform"):
                if hasattr(estimator, method):
                    found[method] = getattr(estimator, method)(inputs[0])
    for name, value in vars(estimator).items():
        if name.endswith("_") and isinstance(value, np.ndarray) and value.dtype.kind in "bif":
            found[name] = value
    return {name: np.asarray(value, dtype=float).tolist() for name, value in found.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format-{FORMAT}"
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / "indexes.pkl").exists():
        kept = {name: keep_index(index) for name, index in INDEXES.items()}
        path.write_bytes(pickle.dumps(kept, protocol=4))
    for name, estimator, messy in cases():
        path = folder / f"{name}.pickle"
        if not path.exists():
            with ignoring():
                estimator.fit(*_inputs(estimator, messy, slice(40)))
            path.write_bytes(pickle.dumps(estimator, protocol=4))
            path.with_suffix(".json").write_text(json.dumps(answers(estimator, messy)) + "\n")
