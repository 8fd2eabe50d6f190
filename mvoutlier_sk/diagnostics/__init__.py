"""Deletion diagnostics as plain functions, for rows and for groups of rows."""

from ._groups import group_statistics, top_groups
from ._influence import influence_measures

__all__ = ["group_statistics", "influence_measures", "top_groups"]
