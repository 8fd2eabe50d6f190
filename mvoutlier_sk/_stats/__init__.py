"""The mathematics: arrays in, small frozen dataclasses out. NumPy and SciPy only."""
