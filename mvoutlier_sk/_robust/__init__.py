"""High-breakdown fits."""
