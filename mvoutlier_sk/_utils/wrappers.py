"""Finding the detector inside the estimators that wrap it, in any nesting."""

from dataclasses import dataclass
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


@dataclass(frozen=True)
class Unwrapped:
    transformers: list[Any]  # that X passes through
    final: Any
    is_frozen: bool
    prefix: str  # of the final estimator's fit parameters, with metadata routing off

    def transform(self, X: Any) -> Any:
        for transformer in self.transformers:
            X = transformer.transform(X)
        return X


def unwrap(estimator: Any) -> Unwrapped:
    """A search gives its best estimator once it is fitted, and until then its template."""
    transformers, is_frozen, prefix = [], False, ""
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator, is_frozen = estimator.estimator, True
        elif isinstance(estimator, Pipeline):
            # imbalanced-learn's samplers act only in fit, and a step may be "passthrough".
            transformers += [step for _, step in estimator.steps[:-1] if hasattr(step, "transform")]
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
        elif all(hasattr(estimator, name) for name in ("estimator", "cv", "refit")):
            estimator = getattr(estimator, "best_estimator_", estimator.estimator)
        else:
            return Unwrapped(transformers, estimator, is_frozen, prefix)


def last_step(estimator: Any) -> Any:
    return unwrap(estimator).final
