"""Tests and searches of groups of rows."""
