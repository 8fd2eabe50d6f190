"""The interfaces: a clean value's distribution, the models of rows, and a way of going wrong."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol

from .._data.dataset import Dataset
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .results import Band, CellEstimates, RowTests


class Predictive(Protocol):
    """One distribution for each row. Values are in the caller's units, or level codes."""

    def logpdf(self, values: FloatArray) -> FloatArray:
        """A normalised density, or for a category a probability."""

    def standardize(self, values: FloatArray) -> FloatArray:
        """How many scales each value lies from the expected one."""

    def quantile(self, probability: float) -> FloatArray:
        """A category gives its mode."""


class RowModel(Protocol):
    """It is frozen, and judges a training row without that row."""

    def conditional(
        self, rows: Any, which: IntArray | slice, column: int, masked: BoolArray
    ) -> Predictive:
        """Of one column in some rows, given their other cells that are not masked."""


class ResponsesModel(Protocol):
    """What the adaptive detector asks of a flexible model, which judges a row without that row."""

    def test(self, data: Dataset, alternative: str) -> RowTests:
        """Each row's responses, given its predictors."""

    def band(self, data: Dataset, response: int, log_level: float, alternative: str) -> Band:
        """What is expected of one response, and where its row's log p falls to ``log_level``."""

    def locate_errors(self, data: Dataset, log_level: float) -> CellEstimates:
        """In flagged rows, the fewest cells without which the log p reaches ``log_level``."""


class ErrorMechanism(Protocol):
    """It has variants, such as ×10 and ×100, and a rate for each."""

    cause: ClassVar[str]

    @property
    def rates(self) -> FloatArray: ...

    def log_likelihood(self, values: FloatArray, clean: Any) -> FloatArray:
        """Shape (variants, cells): of the recorded values, if the true ones follow ``clean``."""

    def repair(self, values: FloatArray, variant: int, column: Any) -> FloatArray:
        """The true values, or NaN where they are lost."""
