"""Tests of the linear normal model."""
