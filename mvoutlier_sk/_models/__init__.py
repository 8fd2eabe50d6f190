"""Models of a clean row."""
