"""The package's own warnings and errors, so that each can be filtered or caught by its class."""

__all__ = [
    "DegenerateDataWarning",
    "LabelsAsResponseWarning",
    "MissingResponsesWarning",
    "ModelMisfitWarning",
    "MostRowsFlaggedWarning",
    "NumbersAsTextWarning",
    "OutlierDetectionWarning",
    "PerfectFitWarning",
    "RedundantResponsesWarning",
    "TooFewRowsError",
    "TooFewRowsWarning",
    "UntestableRowsWarning",
]


class OutlierDetectionWarning(UserWarning):
    """The base class of every warning that this package raises."""


class MissingResponsesWarning(OutlierDetectionWarning):
    """A detector fitted with y was asked about rows without y, and judged their predictors."""


class LabelsAsResponseWarning(OutlierDetectionWarning):
    """A regression detector was given a y of only -1 and +1, which looks like outlier labels."""


class UntestableRowsWarning(OutlierDetectionWarning):
    """Some rows cannot be tested, because the other rows predict nothing about them."""


class RedundantResponsesWarning(OutlierDetectionWarning):
    """Some responses are constant or follow exactly from the other columns."""


class PerfectFitWarning(OutlierDetectionWarning):
    """The model fits to within rounding, so the residuals hold no evidence."""


class DegenerateDataWarning(OutlierDetectionWarning):
    """Ties made a robust estimate or a cutoff meaningless, and a fallback took its place."""


class TooFewRowsWarning(OutlierDetectionWarning):
    """A pipeline step kept the rows, or one class of them, untested: they were too few to judge."""


class MostRowsFlaggedWarning(OutlierDetectionWarning):
    """A pipeline step dropped more than half of the rows, or of a class."""


class ModelMisfitWarning(OutlierDetectionWarning):
    """The flags are probably the model's fault: the data are not linear and normal."""


class NumbersAsTextWarning(OutlierDetectionWarning):
    """A column of text looks like numbers, and was taken for categories."""


class TooFewRowsError(ValueError):
    """The data have too few usable rows for their columns."""
