"""The audit of a table, and its report."""

from ._audit import audit
from ._report import AuditReport

__all__ = ["AuditReport", "audit"]
