"""Outlier detection for regressions with one or several responses."""

from . import compose, cutoffs, datasets, exceptions, metrics, plotting
from .compose import (
    OutlierFilteredClassifier,
    OutlierFilteredRegressor,
    OutlierRemover,
    OutlierScoreTransformer,
)
from .detectors._adaptive import AdaptiveRegressionDetector
from .detectors._bayesian import BayesianRealizedErrorDetector
from .detectors._cook import CooksDistanceDetector
from .detectors._high_breakdown import HighBreakdownRegressionDetector
from .detectors._hotelling import HotellingDeletionDetector
from .detectors._multivariate import MultivariateRegressionOutlierDetector
from .detectors._residual_robust import ResidualRobustDistanceDetector
from .detectors._robust_distance import RobustDistanceDetector
from .detectors._studentized import StudentizedResidualDetector
from .diagnostics import group_statistics, influence_measures, top_groups
from .metrics import make_outlier_scorer

__version__ = "0.1.0"

__all__ = [
    "AdaptiveRegressionDetector",
    "BayesianRealizedErrorDetector",
    "CooksDistanceDetector",
    "HighBreakdownRegressionDetector",
    "HotellingDeletionDetector",
    "MultivariateRegressionOutlierDetector",
    "OutlierFilteredClassifier",
    "OutlierFilteredRegressor",
    "OutlierRemover",
    "OutlierScoreTransformer",
    "ResidualRobustDistanceDetector",
    "RobustDistanceDetector",
    "StudentizedResidualDetector",
    "compose",
    "cutoffs",
    "datasets",
    "exceptions",
    "group_statistics",
    "influence_measures",
    "make_outlier_scorer",
    "metrics",
    "plotting",
    "top_groups",
]
