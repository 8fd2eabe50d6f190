"""How far the residuals bear out that sample weights are precisions."""

import numpy as np
from scipy.stats import rankdata

from .._utils.arrays import FloatArray

_EVIDENCE = 3.0  # standard errors; importance weights pass for precisions in 1 sample of 700
_AGREEMENT = 3.0
_LOG_SQUARE_DEVIATION = np.pi / np.sqrt(2)  # of log χ²(1)


def precision_exponent(residuals: FloatArray, log_weights: FloatArray) -> float:
    """γ such that the variance goes as weight^-γ: 0 without evidence, and 1 if 1 fits.

    ``residuals`` has shape (responses, rows), and comes from a fit that ignores the weights.
    """
    centered = log_weights - log_weights.mean()
    if len(centered) < 5 or np.ptp(centered) < 1e-9:
        return 0.0
    sizes = np.abs(residuals)
    floor = 0.02 * np.quantile(sizes, 0.25, axis=1, keepdims=True) + 1e-300
    logs = 2 * np.log(np.maximum(sizes, floor))
    logs = np.mean(logs - logs.mean(axis=1, keepdims=True), axis=0)
    if not np.ptp(logs):
        return 0.0
    # By ranks, so that a few errors among the light rows are no evidence.
    agreement = np.corrcoef(rankdata(logs), rankdata(centered))[0, 1]
    if -agreement * np.sqrt(len(logs)) < _EVIDENCE:
        return 0.0
    exponent = -float(centered @ logs / (centered @ centered))
    error = _LOG_SQUARE_DEVIATION / np.sqrt(centered @ centered)
    return 1.0 if exponent > min(1 - _AGREEMENT * error, 0.8) else max(exponent, 0.0)
