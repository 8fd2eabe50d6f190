"""Diagnostics as plain functions: for rows, for groups of rows, and for the model."""

from ._groups import group_statistics, top_groups
from ._influence import influence_measures
from ._model import check_model

__all__ = ["check_model", "group_statistics", "influence_measures", "top_groups"]
