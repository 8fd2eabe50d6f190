"""Diagnostics of single rows."""
