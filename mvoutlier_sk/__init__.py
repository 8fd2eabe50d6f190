"""Outlier detection for regressions with one or several responses."""

__version__ = "0.1.0"
