"""Finding the detector inside the estimators that wrap it."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """The transformers that X passes through, and the estimator at the end."""
    transformers = []
    while isinstance(estimator, Pipeline):
        # imbalanced-learn's samplers act only in fit, and a step may be "passthrough".
        transformers += [step for _, step in estimator.steps[:-1] if hasattr(step, "transform")]
        estimator = estimator[-1]
    return transformers, estimator


def last_step(estimator: Any) -> Any:
    return unwrap(estimator)[1]
