"""The one place where a Display meets a detector."""

import inspect
from collections.abc import Iterator
from typing import Any

from .._data.frames import find_index
from .._utils.wrappers import unwrap
from ..detectors._base import BaseDetector


def score_rows(
    display: type, part: str, detector: Any, X: Any, y: Any, sample_weight: Any = None
) -> Any:
    """The detector's ``PlotData`` for these rows, if it has the part that the Display needs."""
    inner = unwrap(detector)
    index, detector = find_index(X), inner.final
    if not _offers(type(detector), part):
        raise _unsuited(display.__name__, part, detector)
    X = inner.transform(X)
    return detector._plot_data(display.__name__, detector, X, y, sample_weight, index)


def _offers(cls: type, part: str) -> bool:
    return issubclass(cls, BaseDetector) and cls._plot_data.offers(part, cls)


def _unsuited(display: str, part: str, detector: Any) -> ValueError:
    given = (
        f"the class {detector.__name__}" if isinstance(detector, type) else type(detector).__name__
    )
    suited = sorted({cls.__name__ for cls in _released(BaseDetector) if _offers(cls, part)})
    return ValueError(
        f"{display} does not suit {given}. It takes a fitted {' or '.join(suited)}, alone or at "
        "the end of a Pipeline."
        + " ScoreDisplay suits every detector."
        * isinstance(detector, BaseDetector)
    )


def _released(base: Any) -> Iterator[type]:
    for cls in base.__subclasses__():
        if cls.__module__.startswith("mvoutlier_sk.") and not inspect.isabstract(cls):
            yield cls
        yield from _released(cls)
