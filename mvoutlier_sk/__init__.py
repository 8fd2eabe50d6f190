"""Outlier detection for regressions with one or several responses."""

from . import cutoffs, datasets, exceptions
from .detectors._bayesian import BayesianRealizedErrorDetector
from .detectors._cook import CooksDistanceDetector
from .detectors._high_breakdown import HighBreakdownRegressionDetector
from .detectors._hotelling import HotellingDeletionDetector
from .detectors._residual_robust import ResidualRobustDistanceDetector
from .detectors._robust_distance import RobustDistanceDetector
from .detectors._studentized import StudentizedResidualDetector
from .diagnostics import influence_measures

__version__ = "0.1.0"

__all__ = [
    "BayesianRealizedErrorDetector",
    "CooksDistanceDetector",
    "HighBreakdownRegressionDetector",
    "HotellingDeletionDetector",
    "ResidualRobustDistanceDetector",
    "RobustDistanceDetector",
    "StudentizedResidualDetector",
    "cutoffs",
    "datasets",
    "exceptions",
    "influence_measures",
]
