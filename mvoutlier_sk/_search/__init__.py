"""Enumerating, bounding and scanning groups, and running work through joblib."""
