"""Deletion diagnostics as plain functions, for rows and for groups of rows."""

from ._influence import influence_measures

__all__ = ["influence_measures"]
